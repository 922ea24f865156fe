"""Events as maps: how many each year has, and which is its greatest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.summaries.events.gathering import Events
from qmgp_cli.summaries.intervals import Interval, normal_interval


class Yearly(NamedTuple):
    """Arrays are [year, series]."""

    probability: NDArray
    """That the year has an event."""
    counts: Interval
    days: Interval
    sizes: Interval
    """Both of the greatest event, and NaN unless the year more likely has one than not."""


def by_year(events: Events, new_years: NDArray, count: int, level: float) -> Yearly:
    """The events of `count` series, taken to be independent, in the years that start on these days."""
    years = np.maximum(np.searchsorted(new_years, events.day, side="right") - 1, 0)
    cells = years * count + events.series
    # The likely events first, by size, and then the others by probability.
    order = np.lexsort((-np.where(events.probability >= 0.5, 1 + events.size, events.probability), cells))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])

    numbers = np.arange(ranks.max(initial=0) + 2)
    chances = np.tile(1.0 * (numbers == 0), (len(new_years) * count, 1))  # of each number of events
    for rank in numbers[:-1]:
        own = cells[ranks == rank]
        chances[own] += events.probability[ranks == rank, None] * (np.roll(chances[own], 1, axis=1) - chances[own])
    median, lower, upper = ((chances.cumsum(axis=1) <= q).sum(axis=1) for q in (0.5, (1 - level) / 2, (1 + level) / 2))
    counts = median, np.sqrt(np.maximum(chances @ numbers**2 - (chances @ numbers) ** 2, 0)), lower, upper
    is_greatest = (ranks == 0) & (median[cells] > 0)

    def of_greatest(values: NDArray) -> NDArray:
        found = np.full(len(chances), np.nan)
        found[cells[is_greatest]] = values[is_greatest]
        return found

    start = new_years[years]
    days = map(of_greatest, (events.day - start, events.day_sd, events.day_lower - start, events.day_upper - start))
    sizes = map(of_greatest, normal_interval(events.size, events.size_sd, level))
    intervals = (Interval(*(part.reshape(-1, count) for part in parts)) for parts in (counts, days, sizes))
    return Yearly((1 - chances[:, 0]).reshape(-1, count), *intervals)
