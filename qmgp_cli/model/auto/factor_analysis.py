"""The level μ and the loadings Λ of every date, by factor analysis of the pixels' time series.

Pixels are taken as independent here, on purpose. That gives the loadings that explain the most variance, which is
what fills a large gap; under the spatial likelihood they would be the ones that explain the finest texture, and on
real cubes those fill worse.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from qmgp_cli.mesh.dag import number_distinct
from qmgp_cli.mesh.lattice import typical_step
from qmgp_cli.model.auto.factors import (
    PIXELS_AT_ONCE,
    Factors,
    find_outliers,
    pixel_evidence,
    pixel_precisions,
    series_precisions,
    with_ones,
)
from qmgp_cli.model.auto.seasons import Dates, Series, fit_series
from qmgp_cli.sampler.threads import in_threads

MOST_MAPS = 24
PIXELS_PER_OBSERVATION = 30
"""Neighbouring residuals are alike, so this many pixels count as one when loadings meet their prior over dates."""


def fit_factors(values: NDArray, days: NDArray, year_days: float) -> Factors:
    """Fit to [date, pixel] values by EM, with as many maps as stand clear of the noise."""
    values = values[:, np.isfinite(values).any(axis=0)]
    y, observed = np.nan_to_num(values).astype(float), np.isfinite(values)
    counts, pixels = observed.sum(axis=1), observed.shape[1]
    dates = Dates(days, np.where(counts > 0, 1 - counts / max(pixels, 1), 0), year_days, typical_step(days))
    if not pixels:  # the sample missed every observation
        unknown = Series(0.0, 1.0, np.log([0.4, 1, 0.2, 30, 0.02, 0.2]), np.ones(len(days)))
        return Factors(np.zeros((len(days), 1)), np.full((len(days), 1), 100.0), np.ones(len(days)), dates, [unknown])

    coefficients, noise = _principal_components(y, observed, min(MOST_MAPS, int(np.sum(counts > 0)) // 2, pixels // 8))
    kept = observed
    for iteration in range(15 if coefficients.shape[1] > 1 else 0):
        sums = _expect(y, kept, coefficients, noise)
        if iteration >= 2:
            kept = observed & ~_outliers(y, observed, coefficients, sums.maps, noise)
        coefficients = _loadings_alone(sums, coefficients, noise)
        noise = _noise(sums, coefficients)
    coefficients = _strong_maps(coefficients, noise, counts / pixels, pixels)
    if coefficients.shape[1] > 1:
        coefficients = _whiten_maps(coefficients, noise, counts, _expect(y, kept, coefficients, noise).maps[:, 1:])

    sums = _expect(y, kept, coefficients, noise)
    coefficients = _loadings_alone(sums, coefficients, noise)
    noise = _noise(sums, coefficients)
    information = sums.gram * _trust(sums, noise)[:, None, None]
    uncertainty = np.einsum("tjj->tj", np.linalg.inv(information + 1e-2 * np.eye(coefficients.shape[1])))
    usable = counts >= 0.1 * counts.max()
    series = [
        fit_series(dates, coefficients[:, j], uncertainty[:, j], usable, white=0.05 if j else 0.02)
        for j in range(coefficients.shape[1])
    ]
    precisions = series_precisions(series, dates)
    for iteration in range(3):
        sums = _expect(y, kept, coefficients, noise) if iteration else sums
        coefficients = _loadings_over_dates(sums, noise, np.array([s.centre for s in series]), precisions)
        noise = _noise(sums, coefficients)
    return Factors(coefficients, uncertainty, noise, dates, series)


class _Sums(NamedTuple):
    """Over each date's pixels, with x = (1, the pixel's maps): E Σ x xᵀ, E Σ x y, Σ y² and Σ 1."""

    gram: NDArray
    cross: NDArray
    squares: NDArray
    counts: NDArray
    maps: NDArray
    """[pixel, 1 + map]: E x"""


def _expect(y: NDArray, observed: NDArray, coefficients: NDArray, noise: NDArray) -> _Sums:
    starts = range(0, y.shape[1], PIXELS_AT_ONCE)
    parts = in_threads(partial(_expect_some, y, observed, coefficients, noise), starts)
    *totals, maps = zip(*parts, strict=True)
    return _Sums._make([*(np.sum(total, axis=0) for total in totals), np.vstack(maps)])


def _expect_some(y: NDArray, observed: NDArray, coefficients: NDArray, noise: NDArray, start: int) -> _Sums:
    y, observed = y[:, start : start + PIXELS_AT_ONCE], observed[:, start : start + PIXELS_AT_ONCE]
    # Pixels under the same clouds share their posterior covariance.
    pattern, examples = number_distinct(np.packbits(observed, axis=0).T)
    covariance = np.linalg.inv(pixel_precisions(observed[:, examples], coefficients, noise))[pattern]
    x = with_ones(np.einsum("skl,sl->sk", covariance, pixel_evidence(y, observed, coefficients, noise)))
    second = x[:, :, None] * x[:, None]
    second[:, 1:, 1:] += covariance
    gram, seen = observed.astype(float) @ second.reshape(len(x), -1), y * observed
    return _Sums(gram.reshape(len(y), *second.shape[1:]), seen @ x, (seen * y).sum(axis=1), observed.sum(axis=1), x)


def _outliers(y: NDArray, observed: NDArray, coefficients: NDArray, maps: NDArray, noise: NDArray) -> NDArray:
    def of_some(start: int) -> NDArray:
        some = slice(start, start + PIXELS_AT_ONCE)
        return find_outliers(y[:, some] - coefficients @ maps[some].T, observed[:, some], noise)

    return np.hstack(in_threads(of_some, range(0, y.shape[1], PIXELS_AT_ONCE)))


def _principal_components(y: NDArray, observed: NDArray, maps: int) -> tuple[NDArray, NDArray]:
    counts = observed.sum(axis=1)
    level = (y * observed).sum(axis=1) / np.maximum(counts, 1)
    anomaly = (y - level[:, None]) * observed
    squares = (anomaly**2).sum(axis=1)
    variance = (squares + 5 * squares.sum() / counts.sum()) / (counts + 5) + 1e-6
    scaled = anomaly / np.sqrt(variance)[:, None]
    strengths, directions = np.linalg.eigh(scaled @ scaled.T / y.shape[1])
    loadings = (directions * np.sqrt(np.maximum(strengths, 0)))[:, ::-1][:, :maps] * np.sqrt(variance)[:, None]
    return np.hstack([level[:, None], loadings]), variance / 2


def _well_observed(sums: _Sums) -> NDArray[np.bool_]:
    return sums.counts >= 0.3 * sums.counts.max()


def _loadings_alone(sums: _Sums, current: NDArray, noise: NDArray) -> NDArray:
    """Each date by itself, drawn weakly towards the typical date."""
    typical = current[_well_observed(sums)]
    spread = (typical**2).mean(axis=0) + 0.05 * np.median(noise[sums.counts > 0])
    precision = np.append(1e-5, 10 / spread[1:]) * noise[:, None]
    gram = sums.gram + precision[:, :, None] * np.eye(current.shape[1])
    return np.linalg.solve(gram, (sums.cross + precision * np.median(typical, axis=0))[..., None])[..., 0]


def _noise(sums: _Sums, coefficients: NDArray) -> NDArray:
    fitted = np.einsum("tj,tjk,tk->t", coefficients, sums.gram, coefficients)
    left = sums.squares - 2 * (coefficients * sums.cross).sum(axis=1) + fitted
    typical = max(np.median((left / np.maximum(sums.counts, 1))[_well_observed(sums)]), 1e-6)
    # The floor stops a map from becoming a copy of one date.
    return np.maximum((left + 30 * typical) / (sums.counts + 30), 0.2 * typical)


def _strong_maps(coefficients: NDArray, noise: NDArray, clear: NDArray, pixels: int) -> NDArray:
    """Keep the combinations of maps whose signal at a pixel is twice its noise, and more than chance would give."""
    loadings = coefficients[:, 1:]
    _, strengths, directions = np.linalg.svd(loadings * np.sqrt(clear / noise)[:, None], full_matrices=False)
    chance = (1 + np.sqrt(clear.sum() / pixels)) ** 2
    return np.hstack([coefficients[:, :1], loadings @ directions[strengths**2 > max(2, chance)].T])


def _whiten_maps(coefficients: NDArray, noise: NDArray, counts: NDArray, maps: NDArray) -> NDArray:
    """The same fit, with maps of mean 0 and variance 1, uncorrelated and in order of strength."""
    level, loadings = coefficients[:, 0], coefficients[:, 1:]
    level = level + loadings @ maps.mean(axis=0)
    loadings = loadings @ np.linalg.cholesky(np.atleast_2d(np.cov(maps.T)) + 1e-6 * np.eye(maps.shape[1]))
    directions = np.linalg.svd(loadings * np.sqrt(counts / noise)[:, None], full_matrices=False)[2]
    loadings = loadings @ directions.T
    return np.hstack([level[:, None], loadings * np.where(counts @ loadings < 0, -1, 1)])


def _trust(sums: _Sums, noise: NDArray) -> NDArray:
    return 1 / (noise * np.clip(sums.counts, 1, PIXELS_PER_OBSERVATION))


def _loadings_over_dates(sums: _Sums, noise: NDArray, centre: NDArray, precisions: NDArray) -> NDArray:
    """All dates together, under the prior that ties each to its season and its neighbours."""
    trust, shape = _trust(sums, noise), sums.cross.shape
    gram = sums.gram * trust[:, None, None]
    by_date = np.linalg.inv(gram + np.einsum("jtt->tj", precisions)[:, :, None] * np.eye(shape[1]))

    def each_date(matrices: NDArray, x: NDArray) -> NDArray:
        return (matrices @ x.reshape(*shape, 1)).ravel()

    def times(x: NDArray) -> NDArray:
        return each_date(gram, x) + (precisions @ x.reshape(shape).T[..., None])[..., 0].T.ravel()

    square = (sums.cross.size,) * 2
    right = (sums.cross * trust[:, None] - gram @ centre).ravel()
    solution, _ = cg(
        LinearOperator(square, times), right, rtol=1e-9, M=LinearOperator(square, partial(each_date, by_date))
    )
    return solution.reshape(shape) + centre
