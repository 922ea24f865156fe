"""Growing seasons: found once on each mean curve, then measured on each of its draws.

A draw is rougher than the mean. Left to itself it would gain seasons and lose them, and its first season would be
another draw's second. So the mean curve says which seasons there are, and the draws say when, and how surely.

With a season's peak p, the lowest value b before it and the lowest value c after it, as in TIMESAT:

    start      when the curve rises through b + its threshold × (p − b)
    end        when it falls through c + its threshold × (p − c)
    amplitude  p − (b + c) / 2
    integral   of the curve, from start to end
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmgp_cli.numerics.compiler.simd import STRIP, aligned_empty
from qmgp_cli.summaries.curves import Curves
from qmgp_cli.summaries.extremes import Leveller
from qmgp_cli.summaries.intervals import Interval
from qmgp_cli.summaries.season_finding import Candidates, Outlines, find
from qmgp_cli.summaries.season_measures import MEASURES, measure

FEWEST_PLACES = 2
"""For the seasons of a year."""
SHARE_OF_RANGE = 0.25
"""A season rises and falls by this share of the curve's range in the year around it. Less is a lull in a season."""
SURE_SDS = 1.0
"""A peak counts as so much lower than the mean curve, and a trough as so much higher. So the least amplitude follows
the curve's own noise, and neither is found in a part of the year that was not seen."""
NEAR_MISS = 0.5
"""A bump with this share of what a season needs is not given, but its probability is."""
BRIEF_DAYS = 20
"""A dip or a spike that is no longer than this, such as a hazy date, neither parts two seasons nor makes one."""
REPORTED_FROM = 0.5
"""A season is reported if it is at least as likely as not."""


class Found(NamedTuple):
    """Arrays are [year, season, series], with as many seasons as the fullest year has."""

    measures: dict[str, Interval]
    """NaN where there is no season."""
    probability: NDArray[np.float32]


@dataclass(frozen=True)
class Seasons:
    """How to find seasons in curves whose days are evenly spaced, or nearly so."""

    span: tuple[float, float]
    """The first and the last day of the series. The curves may reach beyond them."""
    new_years: NDArray[np.float64]
    """The start of each year that the span touches."""
    thresholds: tuple[float, float]
    min_amplitude: float

    def of(self, curves: Curves, level: float) -> Found:
        """An interval is over the draws that have the season. A curve of NaN has none."""
        within = slice(np.searchsorted(curves.days, self.span[0]), np.searchsorted(curves.days, self.span[1], "right"))
        outlines = self._outlines(curves, within)
        sure = find(outlines, 1.0)
        slight = find(outlines, NEAR_MISS)
        found = np.concatenate([sure, slight[~_overlap(slight, sure, len(outlines.days))]])
        order = np.lexsort((Candidates(*found.T).peak, Candidates(*found.T).series))
        candidates = Candidates(*np.ascontiguousarray(found[order].T))

        leveller = Leveller(curves)
        measures = aligned_empty((len(order), len(MEASURES), curves.count + -curves.count % STRIP), np.float32)
        for batch in curves.batches():
            rows = slice(*np.searchsorted(candidates.series, [batch.start, batch.stop]))
            if rows.stop > rows.start:
                draws = curves.draws(batch)
                both = draws, leveller.level(draws, batch)
                own = Candidates(*(field[rows] for field in candidates))
                measure(outlines, own, *both, batch.start, within.start, self.thresholds, measures[rows])
        probability = np.isfinite(measures[:, 0, : curves.count]).mean(axis=-1)
        is_reported = (order < len(sure)) & (probability >= REPORTED_FROM)
        return self._by_year(outlines, candidates, curves.interval(measures, level), probability, is_reported)

    def _outlines(self, curves: Curves, within: slice) -> Outlines:
        days = curves.days[within]
        step = (days[-1] - days[0]) / (len(days) - 1)
        reach = round(BRIEF_DAYS / step / 2)
        mean = curves.mean[within]
        # Without a margin, a limb that the series cuts off would be given a level foot.
        outline = np.pad(mean, ((reach, reach), (0, 0)), mode="edge")
        for extreme in (np.maximum, np.minimum, np.minimum, np.maximum):  # a morphological closing and opening
            outline = _running(extreme, outline, reach)
        outline = np.ascontiguousarray(outline[reach : reach + len(days)].T, np.float32)
        year = 2 * round(365 / step / 2) + 1
        spread = ndimage.maximum_filter1d(outline, year) - ndimage.minimum_filter1d(outline, year)
        least_rise = np.maximum(SHARE_OF_RANGE * spread, self.min_amplitude)
        margin = SURE_SDS * ndimage.uniform_filter1d(curves.sd[within].T, 2 * reach + 1)
        return Outlines(
            days, *(np.ascontiguousarray(each, np.float32) for each in (mean.T, outline, margin, least_rise))
        )

    def _by_year(
        self, outlines: Outlines, candidates: Candidates, interval: Interval, probability: NDArray, is_reported: NDArray
    ) -> Found:
        """A year's reported seasons take its first places, in order of time, and its likeliest others the rest."""
        years = np.searchsorted(self.new_years, outlines.days[candidates.peak], side="right") - 1
        cells = candidates.series * len(self.new_years) + years
        order = np.lexsort((np.where(is_reported, 0, -probability), ~is_reported, cells))
        places = np.empty_like(order)
        places[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
        shape = len(self.new_years), max(places[is_reported].max(initial=0) + 1, FEWEST_PLACES), len(outlines.mean)

        def placed(values: NDArray, chosen: NDArray, otherwise: float) -> NDArray[np.float32]:
            found = np.full(shape, otherwise, np.float32)
            found[years[chosen], places[chosen], candidates.series[chosen]] = values[chosen]
            return found

        measures = {}
        for number, name in enumerate(MEASURES):
            estimate, sd, lower, upper = (part[:, number] for part in interval)
            origin = self.new_years[years] * (name in ("start", "peak", "end"))
            parts = estimate - origin, sd, lower - origin, upper - origin
            measures[name] = Interval(*(placed(part, is_reported, np.nan) for part in parts))
        return Found(
            measures,
            placed(probability, places < FEWEST_PLACES, 0)
            + placed(probability, is_reported & (places >= FEWEST_PLACES), 0),
        )


def _overlap(rows: NDArray, others: NDArray, days: int) -> NDArray[np.bool_]:
    """Whether each candidate holds the peak of one of the others, which are in order."""
    own = Candidates(*rows.T)
    other = Candidates(*others.T)
    peaks = other.series * days + other.peak
    return np.searchsorted(peaks, own.series * days + own.left) < np.searchsorted(peaks, own.series * days + own.right)


def _running(extreme: np.ufunc, curves: NDArray, reach: int) -> NDArray:
    """The maximum or minimum over `reach` days either side."""
    found = curves.copy()
    for shift in range(1, reach + 1):
        extreme(found[shift:], curves[:-shift], out=found[shift:])
        extreme(found[:-shift], curves[shift:], out=found[:-shift])
    return found
