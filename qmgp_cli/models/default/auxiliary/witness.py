"""A second sensor as a witness for the detector of cloud: a drop that radar also saw is no cloud."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.screening import Screened

DOF = 4.0
"""The sensor's errors are Student-t, since it may be wrong in ways of its own."""
MOST_LOG_ODDS = 4.0
FEWEST_CELLS = 50


def reweighed(screened: Screened, proxy: NDArray) -> NDArray[np.float32]:
    """The probability of cloud at each cell once the `proxy` [date, y, x] of the sensors has been heard.

    On trusted cells, what a straight line misses of the proxy is a multiple of what it misses of the outcome, with
    noise. A suspect cell's proxy then agrees better with its value, or with the ground that cloud would have hidden.
    """
    shape = (len(proxy), -1)
    is_trusted = screened.observations().is_trusted.reshape(shape)
    own, heard = (
        cube.reshape(shape) - line_through(screened.dates.days, np.where(is_trusted, cube.reshape(shape), np.nan)).mean
        for cube in (screened.values, proxy)
    )
    is_known = np.isfinite(own + heard)
    clear = is_trusted & is_known
    probability = screened.probability.copy()
    if clear.sum() < FEWEST_CELLS:
        return probability
    slope = (own[clear] @ heard[clear]) / (own[clear] @ own[clear] + 1e-12)
    variance = np.mean((heard - slope * own)[clear] ** 2) + 1e-12

    suspect = screened.suspect.reshape(shape) & is_known
    shift, shift_sd = (cube.reshape(shape)[suspect] for cube in (screened.shift, screened.shift_sd))
    if_clear = (heard - slope * own)[suspect]
    evidence = _log_density(if_clear - slope * shift, variance + (slope * shift_sd) ** 2) - _log_density(
        if_clear, variance
    )
    cells = probability.reshape(shape)
    cells[suspect] = expit(logit(np.minimum(cells[suspect], 0.9999)) + np.clip(evidence, -MOST_LOG_ODDS, MOST_LOG_ODDS))
    return probability


def _log_density(error: NDArray, variance: NDArray) -> NDArray:
    return -(np.log(variance) + (DOF + 1) * np.log1p(error**2 / ((DOF - 2) * variance))) / 2
