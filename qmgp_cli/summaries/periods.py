"""Means and percentiles over periods, of curves that run straight between their days and level beyond them."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import STRIP, aligned_empty, blocks
from qmgp_cli.numerics.compiler.vectors import maximum, minimum
from qmgp_cli.summaries.curves import weighted_draws

LEAST_SAMPLES = 8
"""Of a period, for its percentiles."""


def mean_weights(days: NDArray, edges: NDArray) -> csr_array:
    """`[period, day]`: times curves, it gives their mean between each edge and the next, by the trapezoid rule."""
    knots = np.union1d(edges, days[(edges[0] < days) & (days < edges[-1])])
    # A straight piece has its mean in its middle.
    middles = (knots[1:] + knots[:-1]) / 2
    periods = np.searchsorted(edges, middles) - 1
    return _weights(days, middles, periods, np.diff(knots) / np.diff(edges)[periods])


class Percentiles:
    """Of the time within each period. 0 is the least value, and 100 the greatest."""

    def __init__(self, days: NDArray, edges: NDArray, percents: Sequence[float]) -> None:
        self._percents = np.array(percents, float)
        self._inside = np.searchsorted(days, edges)
        counts = np.maximum(np.diff(self._inside), LEAST_SAMPLES)
        times = [
            start + (end - start) * (np.arange(count) + 0.5) / count
            for (start, end), count in zip(itertools.pairwise(edges), counts, strict=True)
        ]
        self._evenly = _at(days, np.concatenate(times))
        self._starts = np.append(0, counts.cumsum())
        self._at_edges = _at(days, edges)

    def of(self, draws: NDArray[np.float32]) -> NDArray[np.float32]:
        """[percentile, period, series, draw], from padded [series, day, draw]."""
        found = aligned_empty((len(self._percents), len(self._starts) - 1, len(draws), draws.shape[2]), np.float32)
        is_extreme = self._percents % 100 == 0
        if not is_extreme.all():
            scratch = aligned_empty((np.diff(self._starts).max(), STRIP), np.float32)
            _percentiles(weighted_draws(self._evenly, draws), self._starts, self._percents, scratch, found)
        for number in np.flatnonzero(is_extreme):
            at_edges = weighted_draws(self._at_edges, draws)
            _extremes(draws, at_edges, self._inside, self._percents[number] > 0, found[number])
        return found


@kernel
def _extremes(all_draws: NDArray, at_edges: NDArray, inside: NDArray, is_greatest: bool, found: NDArray) -> None:
    """Fill `found` [period, series, draw]. An extreme is on a day or at an edge."""
    draws = blocks(all_draws)
    edges = blocks(at_edges)
    extremes = blocks(found)
    sign = np.float32(1 if is_greatest else -1)
    for series in range(len(draws)):
        for period in range(len(extremes)):
            for block in range(draws.shape[2]):
                most = maximum(sign * edges[period, series, block], sign * edges[period + 1, series, block])
                for day in range(inside[period], inside[period + 1]):
                    most = maximum(most, sign * draws[series, day, block])
                extremes[period, series, block] = sign * most


@kernel
def _percentiles(all_samples: NDArray, starts: NDArray, percents: NDArray, scratch: NDArray, found: NDArray) -> None:
    """Fill `found` [percentile, period, series, draw], from [time, series, draw] whose periods have `starts`."""
    samples = blocks(all_samples)
    percentiles = blocks(found)
    ordered = blocks(scratch)
    for period in range(len(starts) - 1):
        count = starts[period + 1] - starts[period]
        for series in range(samples.shape[1]):
            for block in range(samples.shape[2]):
                for time in range(count):
                    ordered[time, 0] = samples[starts[period] + time, series, block]
                _sort(ordered, count)
                for number in range(len(percents)):
                    position = min(max(percents[number] / 100 * count - 0.5, 0.0), count - 1.0)
                    below = ordered[int(position), 0]
                    above = ordered[min(int(position) + 1, count - 1), 0]
                    percentiles[number, period, series, block] = below + (position - int(position)) * (above - below)


@inner
def _sort(values: NDArray, count: int) -> None:
    """The first `count` of [time, 1], by Batcher's merge exchange. Its steps do not depend on the values."""
    top = 1
    while 2 * top < count:
        top *= 2
    bit = top
    while bit:
        limit = top
        side = 0
        distance = bit
        while distance:
            for start in range(side, count - distance, 2 * bit):
                for place in range(np.uint64(start), np.uint64(min(start + bit, count - distance))):
                    first = values[place, 0]
                    second = values[place + np.uint64(distance), 0]
                    values[place, 0] = minimum(first, second)
                    values[place + np.uint64(distance), 0] = maximum(first, second)
            distance = limit - bit
            limit //= 2
            side = bit
        bit //= 2


def _at(days: NDArray, times: NDArray) -> csr_array:
    """`[time, day]`: times curves, it gives their values at the times."""
    return _weights(days, times, np.arange(len(times)), np.ones(len(times)))


def _weights(days: NDArray, times: NDArray, rows: NDArray, weights: NDArray) -> csr_array:
    """`[row, day]`: each row is the weighted sum of a curve's values at its times."""
    following = np.searchsorted(days, times, side="right")
    before = np.maximum(following - 1, 0)
    after = np.minimum(following, len(days) - 1)
    span = days[after] - days[before]
    share = np.divide(times - days[before], span, out=np.zeros(len(times)), where=span > 0)
    entries = np.concatenate([weights * (1 - share), weights * share]).astype(np.float32)
    return csr_array((entries, (np.tile(rows, 2), np.concatenate([before, after]))), (rows[-1] + 1, len(days)))
