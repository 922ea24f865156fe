"""The level μ and the loadings Λ of every date, by factor analysis of the pixels' series.

    y(s, t) = μₜ + Σₖ Λₜₖ aₖ(s) + noise        aₖ(s) ~ N(0, 1)

The aₖ are the spatial factors (EOFs). Pixels are taken as independent here, on purpose: that gives the loadings that
explain the most variance, which is what fills a large gap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.kernels.sweeping import packed_places, sweep
from qmgp_cli.numerics.threads import in_threads

MOST_FACTORS = 20
FIRST_STEPS = 10
LAST_STEPS = 2
"""EM steps before and after the weak factors are dropped."""
FIRST_PIXELS, MOST_PIXELS = 1200, 5000
"""The early steps only have to find the factors roughly, for which fewer pixels do."""
PIXELS_AT_ONCE = 328
"""So many pixels' matrices stay in the processor's cache."""
PIXELS_PER_OBSERVATION = 20.0
"""Neighbouring residuals are alike, so this many pixels count as one when loadings meet their prior."""
WELL_OBSERVED = 0.3
"""A date with this share of the clearest date's pixels stands for the typical date."""
LEAST_SIGNAL = 2.0
"""A factor is kept if its signal at a pixel is so many times its noise."""


class Factors(NamedTuple):
    """The fitted factor model."""

    coefficients: NDArray
    """[date, 1 + factor]: μ, then Λ."""
    noise: NDArray
    """[date]: the variance that the factors leave."""


class _DateSums(NamedTuple):
    """Over each date's pixels, with x = (1, the pixel's factors): E Σ x xᵀ, E Σ x y, Σ y² and Σ 1."""

    gram: NDArray
    cross: NDArray
    squares: NDArray
    counts: NDArray

    @property
    def well_observed(self) -> NDArray[np.bool_]:
        return self.counts >= WELL_OBSERVED * self.counts.max()


def fit_factors(values: NDArray, trust: NDArray, days: NDArray) -> Factors:
    """Fit to `values` [date, pixel] by EM, with as many factors as stand clear of the noise. Gaps have no `trust`."""
    thinning = max(values.shape[1] / MOST_PIXELS, 1)
    pixels = np.unique(np.arange(0, values.shape[1], thinning).astype(int))
    y = np.nan_to_num(values[:, pixels])
    trust = trust[:, pixels]
    most = min(MOST_FACTORS, len(y) // 2, y.shape[1] // 8)
    coefficients, noise = _principal_components(y, trust, most)
    some = np.s_[:, :: max(y.shape[1] // FIRST_PIXELS, 1)]
    redundancy = PIXELS_PER_OBSERVATION / thinning
    for _ in range(FIRST_STEPS):
        sums, _ = _expect(y[some], trust[some], coefficients, noise)
        coefficients = _loadings(sums, coefficients, noise, days, redundancy / some[1].step)
        noise = _noise(sums, coefficients)
    coefficients = _strong_factors(coefficients, noise, trust)
    coefficients = _whiten(coefficients, noise, trust, _expect(y[some], trust[some], coefficients, noise)[1])
    for _ in range(LAST_STEPS):
        sums, _ = _expect(y, trust, coefficients, noise)
        coefficients = _loadings(sums, coefficients, noise, days, redundancy)
        noise = _noise(sums, coefficients)
    return Factors(coefficients, noise)


def _principal_components(y: NDArray, trust: NDArray, count: int) -> tuple[NDArray, NDArray]:
    counts = trust.sum(axis=1)
    level = (y * trust).sum(axis=1, dtype=float) / (counts + 1e-9)
    anomaly = (y - level[:, None]) * trust
    squares = (anomaly**2).sum(axis=1)
    variance = (squares + 5 * squares.sum() / counts.sum()) / (counts + 5) + 1e-6
    scaled = anomaly / np.sqrt(variance)[:, None]
    strengths, directions = np.linalg.eigh(scaled @ scaled.T / y.shape[1])
    loadings = (directions * np.sqrt(np.maximum(strengths, 0)))[:, ::-1][:, :count] * np.sqrt(variance)[:, None]
    return np.hstack([level[:, None], loadings]), variance / 2


def _expect(y: NDArray, trust: NDArray, coefficients: NDArray, noise: NDArray) -> tuple[_DateSums, NDArray]:
    """The E step: the sums, and the pixels' expected factors as [pixel, factor].

    A pixel's factors have a precision P and a mean a = P⁻¹ e. Sweeping [[P, e], [eᵀ, ·]] on P gives a, and one more
    sweep on a corner of 1 gives [[−E a aᵀ, a], [aᵀ, −1]].
    """
    level = coefficients[:, :1]
    loadings = coefficients[:, 1:]
    size = loadings.shape[1]
    first, second = np.tril_indices(size)
    scaled = loadings.T / noise
    outer = scaled[first] * loadings.T[second]
    places = packed_places(size + 1)

    def of_pixels(start: int) -> tuple[NDArray, ...]:
        seen = trust[:, start : start + PIXELS_AT_ONCE].astype(float)
        data = y[:, start : start + PIXELS_AT_ONCE]
        weighted = seen * data
        packed = np.zeros((len(outer) + size + 1, seen.shape[1]))
        last_row = packed[len(outer) :]
        np.matmul(outer, seen, out=packed[: len(outer)])
        packed[places.diagonal()] += 1
        last_row[:-1] = scaled @ (weighted - level * seen)
        sweep(packed, size + 1, range(size))
        last_row[-1] = 1
        x = np.roll(last_row, 1, axis=0).T
        sweep(packed, size + 1, range(size, size + 1))
        last_row[:-1] *= -1
        return -seen @ packed.T, weighted @ x, np.vecdot(weighted, data), seen.sum(axis=1), x[:, 1:]

    *totals, factors = zip(*in_threads(of_pixels, range(0, y.shape[1], PIXELS_AT_ONCE)), strict=True)
    moments, *others = (np.sum(total, axis=0) for total in totals)
    return _DateSums(moments[:, np.roll(places, 1, axis=(0, 1))], *others), np.vstack(factors)


def _loadings(sums: _DateSums, current: NDArray, noise: NDArray, days: NDArray, redundancy: float) -> NDArray:
    """The M step, with each date drawn towards a straight line between the well-observed dates on either side."""
    known = np.where(sums.well_observed[:, None], current, np.nan)
    line = line_through(days, known).mean
    centre = np.where(np.isnan(line), known, line)
    spread = np.nanmean((known - centre) ** 2, axis=0) + 0.05 * np.median(noise)
    precision = redundancy * noise[:, None] / spread
    gram = sums.gram + precision[:, :, None] * np.eye(current.shape[1])
    return np.linalg.solve(gram, (sums.cross + precision * centre)[..., None])[..., 0]


def _noise(sums: _DateSums, coefficients: NDArray) -> NDArray:
    """Each date's residual variance, drawn towards the typical date's as if by 30 more pixels."""
    fitted = np.einsum("tj,tjk,tk->t", coefficients, sums.gram, coefficients)
    left = sums.squares - 2 * (coefficients * sums.cross).sum(axis=1) + fitted
    typical = max(np.median((left / np.maximum(sums.counts, 1))[sums.well_observed]), 1e-6)
    # The floor stops a factor from becoming a copy of one date.
    return np.maximum((left + 30 * typical) / (sums.counts + 30), 0.2 * typical)


def _strong_factors(coefficients: NDArray, noise: NDArray, trust: NDArray) -> NDArray:
    """Keep the combinations of factors whose signal is strong, and more than chance would give."""
    loadings = coefficients[:, 1:]
    clear = trust.mean(axis=1)
    _, strengths, directions = np.linalg.svd(loadings * np.sqrt(clear / noise)[:, None], full_matrices=False)
    chance = (1 + np.sqrt(clear.sum() / trust.shape[1])) ** 2
    return np.hstack([coefficients[:, :1], loadings @ directions[strengths**2 > max(LEAST_SIGNAL, chance)].T])


def _whiten(coefficients: NDArray, noise: NDArray, trust: NDArray, factors: NDArray) -> NDArray:
    """The same fit, with factors of mean 0 and variance 1, uncorrelated and in order of strength."""
    if not factors.shape[1]:
        return coefficients
    counts = trust.sum(axis=1)
    level = coefficients[:, 0] + coefficients[:, 1:] @ factors.mean(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(factors.T)) + 1e-6 * np.eye(factors.shape[1]))
    loadings = coefficients[:, 1:] @ root
    directions = np.linalg.svd(loadings * np.sqrt(counts / noise)[:, None], full_matrices=False)[2]
    return np.hstack([level[:, None], loadings @ directions.T])
