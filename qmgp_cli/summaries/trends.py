"""The slope of a yearly quantity, with an interval that allows for good and bad years and for their persistence.

    value(year) = a + slope × year + weather(year) + error(year)

The error is what the gaps leave, and its variance is known. The weather is an AR(1) process, whose variance and
persistence are not: the slope's posterior is averaged over both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from qmgp_cli.summaries.intervals import Interval

FEWEST_YEARS = 3
PERSISTENCES = (-0.2, 0.15, 0.5, 0.85)
"""The weather's correlation from one year to the next, each as likely. Droughts and land use last for years, and a
fitted line hides most of that, so a prior that favours 0 is not overruled."""
LEAST_WEATHER = 0.1
"""As a share of the errors' variance. Residuals that the errors alone could explain do not prove that there is none."""


class Trend(NamedTuple):
    """Arrays are NaN where fewer than `FEWEST_YEARS` have a value."""

    slope: Interval
    probability: NDArray
    """That it is above 0."""


class _Line(NamedTuple):
    """A generalised least-squares fit, in units of the weather's variance."""

    slope: NDArray
    variance: NDArray
    squares: NDArray
    """Of the whitened residuals."""
    log_determinant: NDArray
    """Of the covariance and of the information together, as the restricted likelihood has them."""


def trend_of(values: NDArray, sd: NDArray, level: float) -> Trend:
    """Of `values` [year, ...], which are NaN in the years that have none, and whose errors have this `sd`."""
    is_known = np.isfinite(values)
    count = is_known.sum(axis=0)
    dof = np.where(count >= FEWEST_YEARS, count - 2, np.nan)
    errors = np.where(is_known, np.nan_to_num(sd).astype(float) ** 2, 0)
    values = np.where(is_known, values, 0).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        values -= values.sum(axis=0) / count
        error = errors.sum(axis=0) / count
        scatter = np.maximum(_fit(values, 0 * errors, is_known, 0.0).squares, 0) / dof
        weather = np.maximum(scatter - error, LEAST_WEATHER * error) + 1e-30
        lines = [_fit(values, errors / weather, is_known, persistence) for persistence in PERSISTENCES]
        slopes, variances, squares, log_determinants = map(np.array, zip(*lines, strict=True))
        squares = np.maximum(squares, 1e-30)
        evidence = -(log_determinants + dof * np.log(squares)) / 2
        weights = np.exp(evidence - evidence.max(axis=0))
        weights /= weights.sum(axis=0)
        slope = (weights * slopes).sum(axis=0)
        # Values that happen to lie on a line are still no surer than their errors.
        scales = np.maximum(squares / dof, weather * error / (weather + error))
        spread = np.sqrt((weights * (scales * variances + (slopes - slope) ** 2)).sum(axis=0))
        reach = spread * stdtrit(np.arange(len(values) + 1) - 2.0, (1 + level) / 2)[count]
        parts = (part.astype(np.float32) for part in (slope, spread, slope - reach, slope + reach))
        return Trend(Interval(*parts), stdtr(dof, slope / spread).astype(np.float32))


def _fit(values: NDArray, errors: NDArray, is_known: NDArray, persistence: float) -> _Line:
    """A Kalman filter of the weather whitens the values and both regressors, in one pass over the years."""
    forecast = np.zeros((3, *values.shape[1:]))
    variance = np.ones(values.shape[1:])
    products = np.zeros((3, *forecast.shape))
    log_determinant = np.zeros_like(variance)
    for year, (value, error, known) in enumerate(zip(values, errors, is_known, strict=True)):
        surprises = np.stack(np.broadcast_arrays(1.0, year - len(values) / 2, value)) - forecast
        precision = known / (variance + error)
        products += surprises[:, None] * (surprises * precision)
        log_determinant += known * np.log(variance + error)
        forecast = persistence * (forecast + variance * precision * surprises)
        variance = 1 + persistence**2 * (variance * (1 - variance * precision) - 1)
    (years, shared), (_, squares) = products[1:, 1:] - products[1:, :1] * products[:1, 1:] / products[0, 0]
    return _Line(
        shared / years, 1 / years, squares - shared**2 / years, log_determinant + np.log(products[0, 0] * years)
    )
