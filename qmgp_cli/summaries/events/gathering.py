"""From the chance of a drop before each date to a list of events, each with its time, size and recovery."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.summaries.events.switching import OF_CUT, OF_HAZE, OF_LOSS, SIZE, SIZE_SQUARE, Prior, Series, one_of

LEAST_CHANCE = 0.02
MOST_CHANCE = 1.1
"""Chances that add up to more are of two events."""
RECOVERED = 0.8
"""The share of a drop that must have come back."""
BORNE_OUT = 0.25
"""The share of a drop that a later clear date must still show, to confirm it."""


class Events(NamedTuple):
    """Each field is [event], in order of series and of time."""

    series: NDArray
    probability: NDArray
    day: NDArray
    day_sd: NDArray
    day_lower: NDArray
    day_upper: NDArray
    size: NDArray
    """How far the value fell."""
    size_sd: NDArray
    last_before: NDArray
    first_after: NDArray
    """The numbers of the clear dates on either side."""
    recovery_days: NDArray
    """NaN if it has not come back. The next two are by the clear dates on either side of its return."""
    recovery_days_lower: NDArray
    recovery_days_upper: NDArray
    is_confirmed: NDArray

    def where(self, chosen: NDArray) -> "Events":
        return Events(*(field[chosen] for field in self))


FIELDS = len(Events._fields)


def as_events(rows: NDArray, dates: NDArray, unit: float) -> Events:
    """From rows that count each series' own `dates`, and whose sizes are shares of the `unit`."""
    found = Events(*rows.T)
    series = found.series.astype(np.intp)
    return found._replace(
        series=series,
        size=found.size * unit,
        size_sd=found.size_sd * unit,
        last_before=dates[series, found.last_before.astype(np.intp)],
        first_after=dates[series, found.first_after.astype(np.intp)],
        is_confirmed=found.is_confirmed > 0,
    )


@kernel
def gather(all_series: Series, counts: NDArray, spans: NDArray, found: NDArray, level: float, prior: Prior) -> NDArray:
    """The `Events`, as rows."""
    rows = np.empty((counts.sum(), FIELDS))
    used = 0
    for number, count in enumerate(counts):
        series = one_of(all_series, number, count)
        own = found[number, :, :count]
        owners = _owners(series.days, own, prior)
        first = 0
        for date in range(1, count + 1):
            if date == count or owners[date] != owners[first]:
                if owners[first] >= 0:
                    rows[used, 0] = number
                    _describe(series, spans[number], own, first, date, level, prior, rows[used])
                    used += 1
                first = date
    return rows[:used]


@inner
def _owners(days: NDArray, found: NDArray, prior: Prior) -> NDArray:
    """For each date, the event to which a drop just before it would belong, or −1.

    One drop may have been between any of several pairs of dates. Each likeliest pair gathers those around it that are
    too near to hold another drop, or that are parted from it only by haze.
    """
    chances = found[OF_CUT] + found[OF_LOSS]
    owners = np.full(len(days), -1)
    for best in np.argsort(-chances):
        if chances[best] < LEAST_CHANCE:
            break
        if owners[best] >= 0:
            continue
        owners[best] = best
        total = chances[best]
        for step in (-1, 1):
            other = best + step
            while 0 < other < len(days) and owners[other] < 0:
                between = other if step < 0 else other - 1
                apart = abs(days[between] - days[best - 1 if step < 0 else best])
                if total + chances[other] > MOST_CHANCE or (apart > prior.rest_days and found[OF_HAZE, between] < 0.5):
                    break
                owners[other] = best
                total += chances[other]
                other += step
    return owners


@inner
def _describe(
    series: Series, spans: NDArray, found: NDArray, first: int, stop: int, level: float, prior: Prior, row: NDArray
) -> None:
    """Write the event that lies before one of the dates from `first` up to `stop`."""
    days = series.days
    # Its day is a mixture of even chances over stretches, each as its start, its end and its probability.
    stretches = np.empty((2 * (stop - first), 3))
    size = 0.0
    size_square = 0.0
    for date in range(first, stop):
        for kind in (OF_CUT, OF_LOSS):
            start = days[date - 1] - spans[date - 1] / 4
            stretch = stretches[2 * (date - first) + kind]
            stretch[0] = max(start, days[date] - prior.visible_days) if kind == OF_CUT else start
            stretch[1] = days[date] + spans[date] / 4 + 1e-6
            stretch[2] = found[kind, date]
            size += stretch[2] * found[SIZE, date]
            size_square += stretch[2] * found[SIZE_SQUARE, date]
    total = stretches[:, 2].sum()
    size /= total
    day = _quantile(stretches, total / 2)
    square = 0.0
    for start, end, chance in stretches:
        square += chance * (((start + end) / 2 - day) ** 2 + (end - start) ** 2 / 12)

    after = first
    while after < stop - 1 and days[after] < day:
        after += 1
    before = _next_clear(found, after - 1, -1, after - 1)
    after = _next_clear(found, after, 1, after)
    later = _next_clear(found, after + 1, 1, -1)
    high = series.values[before]
    fall = max(high - series.values[after], size / 2)
    row[1] = min(total, 1.0)
    row[2] = day
    row[3] = np.sqrt(square / total)
    row[4] = _quantile(stretches, total * (1 - level) / 2)
    row[5] = _quantile(stretches, total * (1 + level) / 2)
    row[6] = size
    row[7] = np.sqrt(max(size_square / total - size**2, 0.0))
    row[8] = before
    row[9] = after
    row[10:13] = np.nan
    row[13] = total >= 0.5 and later >= 0 and series.values[later] < high - BORNE_OUT * fall
    recovered = high - (1 - RECOVERED) * fall
    low = after
    while later >= 0 and series.values[later] < recovered:
        low = later
        later = _next_clear(found, later + 1, 1, -1)
    if later >= 0:
        share = max(recovered - series.values[low], 0.0) / max(series.values[later] - series.values[low], 1e-9)
        row[10] = max(days[low] + share * (days[later] - days[low]) - day, 0.0)
        row[11] = max(days[low] - row[5], 0.0)
        row[12] = max(days[later] - row[4], row[10])


@inner
def _next_clear(found: NDArray, date: int, step: int, otherwise: int) -> int:
    """The first date that is more likely clear than spoilt, from this one on by `step`."""
    while 0 <= date < found.shape[1]:
        if found[OF_HAZE, date] < 0.5:
            return date
        date += step
    return otherwise


@inner
def _quantile(stretches: NDArray, chance: float) -> float:
    """The day before which the stretches hold so much probability, by bisection."""
    low = stretches[:, 0].min()
    high = stretches[:, 1].max()
    for _ in range(20):
        day = (low + high) / 2
        held = 0.0
        for start, end, whole in stretches:
            held += whole * min(max((day - start) / (end - start), 0.0), 1.0)
        if held < chance:
            low = day
        else:
            high = day
    return (low + high) / 2
