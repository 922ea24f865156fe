"""Intervals that hold on real cubes, where errors are larger and longer-tailed than any Gaussian model believes.

The errors of a trial are regressed on what is known at a gap. On data that does follow the model this changes
next to nothing.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import gammaln, ndtri, stdtrit

from qmgp_cli.model.auto.factors import Factors
from qmgp_cli.model.auto.features import FEATURES, Features
from qmgp_cli.model.auto.scales import Scales
from qmgp_cli.model.auto.seasons import leave_one_out
from qmgp_cli.model.auto.trial import run_trial
from qmgp_cli.model.scene import Tile
from qmgp_cli.sampler.threads import in_threads

MOST_ERRORS = 60_000
LEAST_DOF = 3.5
PRIOR_SDS = np.array([1.0, 0.1, 0.5, 0.5, 0.5])
"""Of the slope on each feature."""


@dataclass(frozen=True)
class Calibration:
    slopes: NDArray
    """log(true variance / model variance) = slopes · features"""
    dof: NDArray
    empty_dates: NDArray
    """[date]: the same ratio if the date has no observation, and the error is mostly in its level."""

    def inflation(self, residual: NDArray, scales: Scales) -> NDArray[np.float32]:
        """The true standard deviation over the model's, as [time, y, x]."""
        features = Features(residual, scales)

        def of_date(date: int) -> NDArray:
            if np.isnan(residual[date]).all():
                return np.full(residual.shape[1:], np.sqrt(self.empty_dates[date]), np.float32)
            return np.exp(features(date) @ self.slopes / 2).astype(np.float32)

        return np.array(in_threads(of_date, range(len(residual))))


def calibrate(tile: Tile, block: tuple[int, int, int], factors: Factors, scales: Scales) -> Calibration:
    squares, features = run_trial(tile, block, factors.dates.year, scales)
    slopes, dof = _regress(squares, features) if len(squares) else (np.zeros(FEATURES), np.inf)
    return Calibration(slopes, np.array(dof), _empty_date_ratios(factors, scales, dof))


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
