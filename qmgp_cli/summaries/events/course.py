"""The usual course of each series' year, beside which a drop is sudden."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmgp_cli.numerics.compiler.jit import kernel

PARTS_OF_YEAR = 36
DIP_PARTS = 5
"""A dip of up to 50 days, such as a cut, is no part of the usual course of the year."""
SMOOTHING_PARTS = 1.2
OWN_YEAR_WEIGHT = 0.2
"""Beside 1 for each other year. A year must not explain its own drop, but may be the only one."""
DORMANT_RATE = 0.1
"""Drops are so much rarer at the foot of the usual season than at its top. Most that are seen there are snow."""
WEAK_SEASON = 0.2
"""A usual course that varies by much less than this share of the range has no dormant part."""


def usual_course(clear: NDArray, days: NDArray, year: float) -> list[NDArray]:
    """[series, date]: the running sums of the usual drift and of its usual size, and the relative rate of drops.

    The drift is that of the same days in the other years. Autumn has much of it, and so is no event.
    """
    step = year / PARTS_OF_YEAR
    parts = int((days[-1] - days[0]) / step) + 2
    grid = days[0] + step * np.arange(parts)
    curves = _resampled(np.ascontiguousarray(clear), days, grid)
    curves = ndimage.grey_closing(np.pad(curves, ((0, 0), (DIP_PARTS, DIP_PARTS)), "edge"), (1, DIP_PARTS))
    curves = ndimage.gaussian_filter1d(curves, SMOOTHING_PARTS, mode="nearest")[:, DIP_PARTS:-DIP_PARTS]
    changes = np.diff(curves, prepend=curves[:, :1])
    heights = _over_years(curves)
    top = heights.max(axis=1, keepdims=True)
    dormancy = (top - heights) / np.maximum(top - heights.min(axis=1, keepdims=True), WEAK_SEASON)
    course = _over_years(changes).cumsum(axis=1), np.sqrt(_over_years(changes**2)).cumsum(axis=1)
    return [_resampled(each, grid, days) for each in (*course, DORMANT_RATE**dormancy)]


def _over_years(values: NDArray) -> NDArray:
    """[series, part]: the mean of the same part of every year, in which its own counts little."""
    parts = values.shape[1]
    years = np.pad(values, ((0, 0), (0, -parts % PARTS_OF_YEAR))).reshape(len(values), -1, PARTS_OF_YEAR)
    of_year = np.arange(parts) % PARTS_OF_YEAR
    others = np.maximum(np.bincount(of_year)[of_year] - 1, 0)
    return (years.sum(axis=1)[:, of_year] - values + OWN_YEAR_WEIGHT * values) / (others + OWN_YEAR_WEIGHT)


@kernel
def _resampled(values: NDArray, days: NDArray, wanted: NDArray) -> NDArray:
    """[series, wanted day]: straight lines through the values that are not NaN, and level beyond them."""
    found = np.zeros((len(values), len(wanted)))
    for series in range(len(values)):
        last = -1
        place = 0
        for date in range(len(days)):
            if np.isnan(values[series, date]):
                continue
            last = date if last < 0 else last
            slope = (values[series, date] - values[series, last]) / max(days[date] - days[last], 1e-9)
            while place < len(wanted) and wanted[place] <= days[date]:
                found[series, place] = values[series, date] - slope * (days[date] - wanted[place])
                place += 1
            last = date
        if last >= 0:
            found[series, place:] = values[series, last]
    return found
