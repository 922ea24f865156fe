"""When each draw of a curve has a season that its mean has, and how large it is.

The helpers are written for one draw, as [day], and are given `vectors` of several.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import STRIP, blocks
from qmgp_cli.numerics.compiler.vectors import maximum, minimum, where
from qmgp_cli.summaries.season_finding import FOOT, Candidates, Outlines, crown

MEASURES = ("start", "peak", "end", "length", "amplitude", "integral")
LONGEST_DAYS = 365.0
SMOOTHING_DAYS = 10.0
"""The time of a draw's peak is found with its error smoothed over this."""

Drawn = Any
"""A vector that holds a number for each of several draws."""


@kernel
def measure(
    outlines: Outlines,
    candidates: Candidates,
    draws: NDArray,
    levelled: NDArray,
    first_series: int,
    first_day: int,
    thresholds: tuple[float, float],
    found: NDArray,
) -> None:
    """Fill `found` [candidate, measure, draw], with NaN where a draw lacks the season.

    The draws are padded [series, day, draw], from `first_series` on. The outlines begin on their `first_day`.
    """
    days = np.empty(len(outlines.days), np.float32)
    for day in range(len(days)):
        days[day] = outlines.days[day]
    measures = blocks(found)
    scratch = blocks(np.empty((len(days), STRIP), np.float32))[:, 0]
    for row in range(len(candidates.series)):
        series = candidates.series[row]
        left = candidates.left[row]
        top = candidates.top[row]
        right = candidates.right[row]
        outline = outlines.outline[series]
        margin = outlines.margin[series]
        mean = outlines.mean[series]
        first, last = crown(outline, left, top, right)
        least = outlines.least_rise[series, top] + margin[top]
        for block in range(measures.shape[2]):
            own = blocks(draws)[series - first_series, first_day:, block]
            level = blocks(levelled)[series - first_series, first_day:, block]
            height, summit = _highest(level, first, last)
            before = _lowest(level, outline, margin, candidates.earliest[row], top, left, top)
            after = _lowest(level, outline, margin, top, candidates.latest[row], right, top)
            start = _crossing(own, days, left, summit, last, before + thresholds[0] * (height - before))
            end = _crossing(own, days, right, summit, first, after + thresholds[1] * (height - after))
            peak = _peak_day(mean, own, level, days, first, last, scratch)
            # On the mean's own turning days, since a draw's extremes would flatter it and its levelling would not.
            crest = outline[top] + own[top] - mean[top]
            rises = crest - (outline[left] + own[left] - mean[left]) >= least + margin[left]
            falls = crest - (outline[right] + own[right] - mean[right]) >= least + margin[right]
            length = end - start
            absent = where(rises & falls & (length > 0.0) & (LONGEST_DAYS - length >= 0.0), 0.0, np.nan)
            measures[row, 0, block] = absent + start
            measures[row, 1, block] = absent + minimum(maximum(peak, start), end)
            measures[row, 2, block] = absent + end
            measures[row, 3, block] = absent + length
            measures[row, 4, block] = absent + height - 0.5 * (before + after)
            measures[row, 5, block] = absent + _integral(own, days, left, right, start, end)


@inner
def _highest(draw: NDArray, first: int, last: int) -> tuple[Drawn, Drawn]:
    """Its greatest value on these days, and that day's place."""
    height = draw[first]
    summit = 0.0 * height + first
    for day in range(np.uint32(first), np.uint32(last + 1)):
        summit = where(draw[day] > height, np.float32(day), summit)
        height = maximum(height, draw[day])
    return height, summit


@inner
def _lowest(draw: NDArray, outline: NDArray, margin: NDArray, first: int, last: int, trough: int, top: int) -> Drawn:
    """Its least value, on those of these days that are surely at the season's foot."""
    foot = outline[trough] + margin[trough] + np.float32(FOOT) * (outline[top] - outline[trough])
    found = draw[trough]
    for day in range(np.uint32(first), np.uint32(last + 1)):
        if outline[day] + margin[day] <= foot:
            found = minimum(found, draw[day])
    return found


@inner
def _crossing(draw: NDArray, days: NDArray, trough: int, summit: Drawn, farthest: int, level: Drawn) -> Drawn:
    """When it passes the level, on the way from the trough to its summit, which is not beyond `farthest`.

    A rough curve crosses several times. Its first crossing is early and its last is late. This is the one with the most
    area below the level, less that above, between it and the trough.
    """
    step = 1 if farthest > trough else -1
    steps_to_summit = (summit - trough) * step
    area = 0.0
    most = -np.inf
    value = draw[trough]
    following = draw[trough + step]
    since = days[trough]
    until = days[trough + step]
    for steps in range(abs(farthest - trough)):
        day = np.uint32(trough + steps * step)
        next_day = np.uint32(day + step)
        area += abs(days[next_day] - days[day]) * (level - draw[day])
        counted = where(steps_to_summit > steps, area, -np.inf)
        is_best = counted > most
        most = maximum(counted, most)
        value = where(is_best, draw[day], value)
        following = where(is_best, draw[next_day], following)
        since = where(is_best, days[day], since)
        until = where(is_best, days[next_day], until)
    share = (level - value) / maximum(following - value, 1e-30)
    return since + minimum(maximum(share, 0.0), 1.0) * (until - since)


@inner
def _peak_day(
    mean: NDArray, draw: NDArray, levelled: NDArray, days: NDArray, first: int, last: int, smooth: NDArray
) -> Drawn:
    """The time of its peak, from `first` to `last`. `smooth` is scratch.

    Its error is smoothed, or it would peak on its highest wiggle. And the mean is partly levelled, or one high date
    would be the peak of every draw.
    """
    step = (days[last + 1] - days[first - 1]) / (last - first + 2)
    kept = np.float32(np.exp(-np.sqrt(2.0) * step / SMOOTHING_DAYS))
    gain = np.float32(1) - kept
    error = draw[first - 1] - mean[first - 1]
    for day in range(np.uint32(first - 1), np.uint32(last + 2)):
        error = kept * error + gain * (draw[day] - mean[day])
        smooth[day] = error
    for back in range(last - first + 3):
        earlier = np.uint32(last + 1 - back)
        error = kept * error + gain * smooth[earlier]
        smooth[earlier] = error + 0.5 * (levelled[earlier] + mean[earlier])
    height, summit = _highest(smooth, first, last)
    rise = fall = opens = closes = 0.0 * height
    for place in range(first, last + 1):
        is_reached = summit >= place
        rise = where(is_reached, (height - smooth[place - 1]) * (np.float32(1) / (days[place] - days[place - 1])), rise)
        fall = where(is_reached, (height - smooth[place + 1]) * (np.float32(1) / (days[place + 1] - days[place])), fall)
        opens = where(is_reached, days[place - 1] + days[place], opens)
        closes = where(is_reached, days[place] + days[place + 1], closes)
    # The slope falls through zero between the middles of the steps on either side.
    share = where((minimum(rise, fall) >= 0.0) & (rise + fall > 0.0), rise / (rise + fall), 0.5)
    return 0.5 * (opens + share * (closes - opens))


@inner
def _integral(draw: NDArray, days: NDArray, first: int, last: int, start: Drawn, end: Drawn) -> Drawn:
    """From its start to its end, which lie between the days `first` and `last`."""
    total = 0.0
    for day in range(np.uint32(first), np.uint32(last)):
        next_day = np.uint32(day + 1)
        width = days[next_day] - days[day]
        opens = minimum(maximum(start - days[day], 0.0), width)
        closes = minimum(maximum(end - days[day], 0.0), width)
        share = (opens + closes) * (np.float32(0.5) / width)
        total += (closes - opens) * (draw[day] + share * (draw[next_day] - draw[day]))
    return total
