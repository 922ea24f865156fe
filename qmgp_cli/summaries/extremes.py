"""Draws whose highest and lowest values can be trusted.

The highest of many noisy values is too high. A model's draws fit each date, but they are rougher than a canopy: taken
as they are, the 95% intervals of a made-up crop's amplitude almost never held the truth. Total-variation denoising
finds the plateaus of the mean curve, and leaves a slope as it is. A draw is levelled over each plateau. The data cannot
say how real the wiggles are, so draws are levelled to different degrees, and the interval holds that doubt too.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import aligned_empty, blocks, padded
from qmgp_cli.summaries.curves import Curves

WIGGLE_DAYS = (20, 100)
"""A wiggle is levelled if its area is under the curve's sd times the first of these, and in some draws the second.
Less leaves plateaus too high, and more cuts sharp peaks."""
RAMPS = ((0.0, 0.2), (0.5, 0.9))
"""Between these shares of the draws, each of the two levellings goes from none to whole."""
SMOOTHING_DAYS = 10
SMOOTHING_SHARE = 1 / 16
"""On the shoulder of a plateau, a draw's error is averaged this far either way, but over no more than this share of
the time whose extreme is wanted."""


class Leveller:
    """For the extremes, over `period` days, of the draws of curves whose days are evenly spaced or nearly so."""

    def __init__(self, curves: Curves, period: float = np.inf) -> None:
        days = curves.days
        step = (days[-1] - days[0]) / max(len(days) - 1, 1) or 1.0
        sd = np.ascontiguousarray(uniform_filter1d(curves.sd, 2 * round(WIGGLE_DAYS[0] / step) + 1, axis=0).T)
        self._means = np.ascontiguousarray(curves.mean.T, np.float32)
        self._stops = np.stack([plateaus(self._means, sd * np.float32(area / step)) for area in WIGGLE_DAYS], axis=1)
        self._reach = round(min(SMOOTHING_DAYS, SMOOTHING_SHARE * period) / step)
        shares = (np.arange(curves.count) + 0.5) / curves.count
        self._degrees = padded(np.array([np.interp(shares, ramp, (0, 1)) for ramp in RAMPS]))

    def level(self, draws: NDArray[np.float32], series: slice) -> NDArray[np.float32]:
        """Both are [series, day, draw], and padded."""
        found = aligned_empty(draws.shape, np.float32)
        sums = aligned_empty((draws.shape[1] + 1, draws.shape[2]), np.float32)
        _level(draws, self._means[series], self._stops[series], self._reach, self._degrees, sums, found)
        return found


@kernel
def _level(
    all_draws: NDArray, means: NDArray, stops: NDArray, reach: int, degrees: NDArray, scratch: NDArray, found: NDArray
) -> None:
    """`stops` [series, levelling, day] and `degrees` [levelling, draw] say where and how far."""
    draws = blocks(all_draws)
    levelled = blocks(found)
    shares = blocks(degrees)
    sums = blocks(scratch)  # of the errors before each day
    _, days, count = draws.shape
    for block in range(count):
        sums[0, block] = 0.0
    for series in range(len(draws)):
        for day in range(days):
            mean = means[series, day]
            for block in range(count):
                sums[day + 1, block] = sums[day, block] + (draws[series, day, block] - mean)
        for levelling in range(len(shares)):
            source = levelled if levelling else draws
            first = 0
            while first < days:
                stop = stops[series, levelling, first]
                total = 0.0
                for day in range(first, stop):
                    total += means[series, day]
                mean = np.float32(total / (stop - first))
                low = max(min(first, stop - 1 - reach), 0)
                high = min(max(stop, first + 1 + reach), days)
                weight = np.float32(1 / (high - low))
                for block in range(count):
                    level = mean + weight * (sums[high, block] - sums[low, block])
                    share = shares[levelling, block]
                    for day in range(np.uint32(first), np.uint32(stop)):
                        value = source[series, day, block]
                        levelled[series, day, block] = value + share * (level - value)
                first = stop


@kernel
def plateaus(curves: NDArray, penalties: NDArray) -> NDArray:
    """[series, day]: on the first day of each level run, the day after its last."""
    stops = np.zeros(curves.shape, np.int32)
    for series in range(len(curves)):
        _find_runs(curves[series], penalties[series], stops[series])
    return stops


@inner
def _find_runs(curve: NDArray, penalties: NDArray, stops: NDArray) -> None:
    """Of the x that minimises ½ Σ (xᵢ − yᵢ)² + Σ penaltyᵢ |xᵢ₊₁ − xᵢ|.

    The running sum of x is a taut string within the penalty of that of y (Davies and Kovac, 2001). It runs straight for
    as long as some slope clears both walls, and then bends where the wall that limited it last was touched.
    """
    last = len(curve) - 1
    first = 0
    slack = 0.0  # the running sum of y less that of x, before `first`
    while first <= last:
        least = -np.inf
        most = np.inf
        at_least = first
        at_most = first
        total = slack
        bends_down = True
        for date in range(first, last + 1):
            total += curve[date]
            room = penalties[date] if date < last else 0.0
            low = (total - room) / (date - first + 1)
            high = (total + room) / (date - first + 1)
            if high < least or low > most:
                bends_down = high < least
                break
            if low >= least:
                least = low
                at_least = date
            if high <= most:
                most = high
                at_most = date
        end = at_least if bends_down else at_most
        stops[first] = end + 1
        slack = penalties[end] if bends_down else -penalties[end]
        first = end + 1
