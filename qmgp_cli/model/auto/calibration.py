"""Intervals that hold on real cubes, where errors are larger and longer-tailed than any Gaussian model believes.

Cloud shapes are hidden in a part of the cube, the model is fitted again without them, and its errors there are
regressed on what is known at a gap. On data that does follow the model this changes next to nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.optimize import minimize
from scipy.special import gammaln, ndtri, stdtrit

from qmgp_cli.mesh.cubic import Tiling
from qmgp_cli.model.auto.factor_analysis import fit_factors
from qmgp_cli.model.auto.factors import Factors
from qmgp_cli.model.auto.geometry import Geometry
from qmgp_cli.model.auto.posterior import Posterior, explain
from qmgp_cli.model.auto.scales import Scales, rescale
from qmgp_cli.model.auto.seasons import leave_one_out
from qmgp_cli.model.holdout import hide_cloud_shapes
from qmgp_cli.model.journal import Journal
from qmgp_cli.model.scene import Tile, sample_stride
from qmgp_cli.sampler.momentum import MomentumChain
from qmgp_cli.sampler.streams import Stream
from qmgp_cli.sampler.threads import in_threads

TRIAL_CELLS = 1_000_000
TRIAL_ITERATIONS = 150
MOST_ERRORS = 60_000
FEWEST_ERRORS = 200
LEAST_DOF = 3.5
PRIOR_SDS = np.array([1.0, 0.1, 0.5, 0.5, 0.5])
FEATURES = len(PRIOR_SDS)


@dataclass(frozen=True)
class Calibration:
    slopes: NDArray
    """log(true variance / model variance) = slopes · features"""
    dof: NDArray
    empty_dates: NDArray
    """[date]: the same ratio if the date has no observation, and the error is mostly in its level."""

    def inflation(self, residual: NDArray, scales: Scales) -> NDArray[np.float32]:
        """The true standard deviation over the model's, as [time, y, x]."""
        features = _Features(residual, scales)

        def of_date(date: int) -> NDArray:
            if np.isnan(residual[date]).all():
                return np.full(residual.shape[1:], np.sqrt(self.empty_dates[date]), np.float32)
            return np.exp(features(date) @ self.slopes / 2).astype(np.float32)

        return np.array(in_threads(of_date, range(len(residual))))


def calibrate(tile: Tile, block: tuple[int, int, int], factors: Factors, scales: Scales) -> Calibration:
    squares, features = _trial(_trial_part(tile), block, factors.dates.year, scales)
    slopes, dof = _regress(squares, features) if len(squares) else (np.zeros(FEATURES), np.inf)
    return Calibration(slopes, np.array(dof), _empty_date_ratios(factors, scales, dof))


class _Features:
    """At each cell of a date: 1, depth in the gap, and how restless the pixel, its district and the date nearby are."""

    def __init__(self, residual: NDArray, scales: Scales) -> None:
        self._residual = residual
        self._variance = scales.variance_by_date
        energy, count = np.zeros((2, *residual.shape[1:]))
        for date in range(len(residual)):
            squares, seen = self._energy(date)
            energy, count = energy + squares, count + seen
        district = _local_mean(energy, count, 8, _local_mean(energy, count, 32, 1.0, 0.05), 0.5)
        self._district, self._pixel = np.log(district), np.log(_local_mean(energy, count, 1.5, district, 4) / district)
        self._lasting = district * np.exp(self._pixel)

    def __call__(self, date: int) -> NDArray:
        squares, seen = self._energy(date)
        depth = np.log1p(np.minimum(distance_transform_edt(~seen), 30) / 4) - 1
        nearby = np.log(_local_mean(squares / self._lasting, seen.astype(float), 6, 1.0, 0.2))
        return np.stack([np.ones_like(depth), depth, self._pixel, self._district, nearby], axis=-1)

    def _energy(self, date: int) -> tuple[NDArray, NDArray]:
        image = self._residual[date]
        return np.minimum(np.nan_to_num(image) ** 2 / self._variance[date], 25), np.isfinite(image)


def _local_mean(totals: NDArray, counts: NDArray, radius: float, prior: NDArray | float, prior_count: float) -> NDArray:
    return (gaussian_filter(totals, radius) + prior * prior_count) / (gaussian_filter(counts, radius) + prior_count)


def _trial_part(tile: Tile) -> Tile:
    """The dates with data, in the best observed of a few windows of about TRIAL_CELLS."""
    dates = np.flatnonzero(tile.observed.any(axis=(1, 2)))
    side = max(48, int(np.sqrt(TRIAL_CELLS / max(len(dates), 1))))
    rows, columns = (
        [slice(s, s + side) for s in np.linspace(0, max(n - side, 0), 3, dtype=int)] for n in tile.lattice.pixels
    )
    counts = tile.observed.sum(axis=0)
    row, column = max(((r, c) for r in rows for c in columns), key=lambda window: counts[window].sum())
    values = tile.values[dates, row, column]
    lattice = replace(tile.lattice, days=tile.lattice.days[dates], pixels=values.shape[1:])
    return Tile(values, lattice, tile.masked[row, column])


def _trial(tile: Tile, block: tuple[int, int, int], year: float, scales: Scales) -> tuple[NDArray, NDArray]:
    """Squared errors over model variances at hidden cells, and the features there."""
    stream = Stream(0).child("calibration")
    hidden = hide_cloud_shapes(tile.observed, stream.rng("clouds"))
    if hidden.sum() < FEWEST_ERRORS:
        return np.empty(0), np.empty((0, FEATURES))
    thinned = replace(tile, values=np.where(hidden, np.nan, tile.values))
    stride = sample_stride(tile.lattice.pixels)
    factors = fit_factors(thinned.values[:, ::stride, ::stride].reshape(len(hidden), -1), tile.lattice.days, year)
    first = explain(thinned, factors)
    scales = rescale(scales, first.residual, tile.lattice, factors.dates, factors.noise)
    geometry = Geometry(Tiling(tile.lattice, block))
    posterior = Posterior(thinned, geometry, factors, scales, first, Journal())

    chain = MomentumChain(posterior.errors, posterior.stiffness, stream)
    state = chain.start(posterior.independent_error("start", stream.rng("start"), stream.rng("dates")))
    cells = geometry.pixels.locate(np.flatnonzero(hidden))
    variance = np.zeros(len(cells))
    for iteration in range(TRIAL_ITERATIONS):
        chain.advance(state, iteration)
        variance += posterior.errors.total(state["x"]).ravel()[cells] ** 2 / TRIAL_ITERATIONS
    variance *= scales.fine_by_date[np.nonzero(hidden)[0]] ** 2

    of_date = _Features(first.residual, scales)
    features = np.vstack([of_date(date)[mask] for date, mask in enumerate(hidden) if mask.any()])
    return (posterior.mean.ravel()[cells] - tile.values[hidden]) ** 2 / variance, features


def _regress(squares: NDArray, features: NDArray) -> tuple[NDArray, float]:
    """The posterior mode of a Student-t regression of the errors' variance, with priors at no change."""
    # Errors are alike over an area that grows with their depth in the gap, and together they count as one.
    area = 50 + (4 * np.expm1(features[:, 1] + 1)) ** 2
    weight, every = len(squares) / area.mean(), -(-len(squares) // MOST_ERRORS)
    squares, features = squares[::every], features[::every]

    def loss(parameters: NDArray) -> float:
        slopes, dof = parameters[:-1], 1 / parameters[-1]
        log_ratio = features @ slopes
        fit = np.mean(log_ratio + (dof + 1) * np.log1p(squares * np.exp(-log_ratio) / (dof - 2))) / 2
        normalising = gammaln(dof / 2) - gammaln((dof + 1) / 2) + np.log(dof - 2) / 2
        return float(fit + normalising + (slopes**2 @ (0.5 / PRIOR_SDS**2) + 10 * parameters[-1] ** 2) / weight)

    bounds = [(-3, 3)] + [(-1.5, 1.5)] * (FEATURES - 1) + [(1e-3, 1 / LEAST_DOF)]
    best = minimize(loss, np.append(np.zeros(FEATURES), 0.1), method="L-BFGS-B", bounds=bounds).x
    return best[:-1], float(1 / best[-1])


def _empty_date_ratios(factors: Factors, scales: Scales, dof: float) -> NDArray:
    """Leave each clear date out of the priors over dates, and find the variance ratio that best fits the errors.

    Each date weighs those of its own season most: snow makes winter far harder to foresee than summer.
    """
    seen = factors.uncertainty[:, 0] < 1
    if not seen.any():
        return np.ones(len(seen))
    # An empty date is predicted as if it were clear, so it is the clearest that stand in for it.
    clear = seen & (factors.dates.cloud <= max(0.01, np.quantile(factors.dates.cloud[seen], 0.3)))
    columns = zip(factors.series, factors.coefficients.T, factors.uncertainty.T, strict=True)
    errors, variances = np.array([leave_one_out(series, factors.dates, *rest) for series, *rest in columns]).swapaxes(
        0, 1
    )
    left = scales.variance_by_date
    # A date's cells err by its level's error, give or take that of its loadings and what the maps leave.
    within = np.sqrt((errors[1:] ** 2).sum(axis=0) + left)
    cells = errors[0, :, None] + within[:, None] * ndtri((np.arange(20) + 0.5) / 20)
    sizes = np.abs(cells / np.sqrt(variances.sum(axis=0) + left.mean())[:, None])[clear]
    log_ratios = np.linspace(-2.5, 2.5, 101)
    reach = np.exp(log_ratios / 2) * stdtrit(min(dof, 1e9), 0.975) * np.sqrt(1 - 2 / dof)
    # The score of a 95% interval: its width, and a penalty for what it misses.
    losses = reach + np.maximum(sizes[..., None] - reach, 0).mean(axis=1) / 0.05
    likeness = factors.dates.likeness()[:, clear]
    # A handful of dates seldom holds a large error, so it takes more of them to narrow an interval than to widen it.
    freedom = np.minimum(4, np.where(log_ratios < 0, (clear.sum() / 10) ** 2, clear.sum() / 5))
    return np.exp(log_ratios[(likeness @ losses + (log_ratios / freedom) ** 2).argmin(axis=1)])
