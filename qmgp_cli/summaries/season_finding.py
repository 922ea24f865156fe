"""Which seasons a mean curve has: its turning points, and the candidates for a season that lie between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel

LONGEST_LIMB_DAYS = 300.0
"""A season's troughs are sought this far from its peak."""
# At an end of the series, a trough counts only if it is about as low as another, or if the curve has levelled out: if
# it spends this share of the time from there to the peak within the lowest tenth of its rise. A straight limb spends
# 0.1 there, and a sine from its foot 0.2.
LEVELLED_SHARE = 0.15
LOWEST_PART = 0.1
FOOT = 1 / 3
"""A draw's troughs are sought where the mean curve is surely in this lowest share of the season, and its peak above."""


class Outlines(NamedTuple):
    """Mean curves, as [series, day]."""

    days: NDArray[np.float64]
    mean: NDArray[np.float32]
    outline: NDArray[np.float32]
    """The mean without its brief dips and spikes."""
    margin: NDArray[np.float32]
    """By how much the outline may be off."""
    least_rise: NDArray[np.float32]
    """By how much a season that peaks there must rise and fall, beyond the margins."""


class Candidates(NamedTuple):
    """Seasons of the mean curves. Each field is [candidate], and all but the first are places in the days."""

    series: NDArray[np.intp]
    earliest: NDArray[np.intp]
    """The peak before."""
    left: NDArray[np.intp]
    """The trough before."""
    top: NDArray[np.intp]
    """Where the outline is surely highest."""
    peak: NDArray[np.intp]
    """Where the mean is."""
    right: NDArray[np.intp]
    latest: NDArray[np.intp]


@kernel
def find(outlines: Outlines, strictness: float) -> NDArray:
    """The `Candidates` as rows, with this share of the margins and of the least rise."""
    days = outlines.days
    turns = np.empty(len(days) + 1, np.intp)
    rows = np.empty((len(outlines.mean) * (len(days) // 2 + 1), 7), np.intp)
    used = 0
    for series in range(len(outlines.mean)):
        outline = outlines.outline[series]
        margin = outlines.margin[series]
        count, first_peak = _turning_points(outline, margin, outlines.least_rise[series], strictness, turns)
        for turn in range(2 - first_peak, count - 1, 2):
            top = turns[turn]
            if turn == 1 and not _is_foot(outline, turns, count, turn, 0, 0, top):
                continue
            if turn == count - 2 and not _is_foot(outline, turns, count, turn, count - 1, top, len(days) - 1):
                continue
            earliest = top
            start = turns[turn - 2] if turn > 1 else 0
            while earliest > start and days[top] - days[earliest - 1] <= LONGEST_LIMB_DAYS:
                earliest -= 1
            latest = top
            end = turns[turn + 2] if turn + 2 < count else len(days) - 1
            while latest < end and days[latest + 1] - days[top] < LONGEST_LIMB_DAYS:
                latest += 1
            left = _surely_lowest(outline, margin, earliest, top)
            right = _surely_lowest(outline, margin, top, latest)
            if left < top < right:
                peak, last = crown(outline, left, top, right)
                for day in range(peak, last + 1):
                    peak = day if outlines.mean[series, day] > outlines.mean[series, peak] else peak
                for column, field in enumerate((series, earliest, left, top, peak, right, latest)):
                    rows[used, column] = field
                used += 1
    return rows[:used]


@inner
def _surely_lowest(outline: NDArray, margin: NDArray, first: int, last: int) -> int:
    """The day on which the outline plus its margin is least."""
    found = first
    for day in range(first, last + 1):
        found = day if outline[day] + margin[day] < outline[found] + margin[found] else found
    return found


@inner
def _turning_points(
    curve: NDArray, margin: NDArray, least_rise: NDArray, strictness: float, turns: NDArray
) -> tuple[int, int]:
    """Put in `turns` the peaks and troughs, in turn, each surely `least_rise` from the next.

    Returns how many there are, and the place among them of the first peak.
    """
    count = 0
    first_peak = 0
    high = 0
    low = 0
    highest = -np.inf
    lowest = np.inf
    direction = 0
    for day in range(len(curve)):
        at_least = curve[day] - strictness * margin[day]
        at_most = curve[day] + strictness * margin[day]
        falls = direction >= 0 and highest - at_most >= strictness * least_rise[high]
        rises = direction <= 0 and not falls and at_least - lowest >= strictness * least_rise[day]
        if falls or rises:
            first_peak += rises and count == 0
            turns[count] = high if falls else low
            count += 1
            direction = -1 if falls else 1
        if rises or at_least > highest:
            high = day
            highest = at_least
        if falls or at_most < lowest:
            low = day
            lowest = at_most
    turns[count] = high if direction > 0 else low
    return count + 1, first_peak


@inner
def _is_foot(curve: NDArray, turns: NDArray, count: int, peak: int, trough: int, first: int, last: int) -> bool:
    """Whether the outermost turn `trough` is a season's foot, and not just where the series ends.

    The days from `first` to `last` are those between the `peak` and that end.
    """
    top = curve[turns[peak]]
    foot = curve[turns[trough]]
    other = curve[turns[2 * peak - trough]]
    if count > 3 and foot <= other + LOWEST_PART * (top - other):  # the other trough is a sure one
        return True
    low_days = 0
    for day in range(first, last + 1):
        low_days += curve[day] <= foot + LOWEST_PART * (top - foot)
    return low_days - 1 >= LEVELLED_SHARE * (last - first)


@inner
def crown(outline: NDArray, left: int, top: int, right: int) -> tuple[int, int]:
    """The first and the last of the days around the top that are above the season's feet."""
    first = top
    while first - 1 > left and outline[first - 1] > outline[left] + FOOT * (outline[top] - outline[left]):
        first -= 1
    last = top
    while last + 1 < right and outline[last + 1] > outline[right] + FOOT * (outline[top] - outline[right]):
        last += 1
    return first, last
