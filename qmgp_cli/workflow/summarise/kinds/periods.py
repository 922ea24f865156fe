"""`--every`: statistics of each period, and with `--baseline` their anomalies."""

import itertools
import logging
import re
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.errors import InputError
from qmgp_cli.io.dates.calendars import Date, to_label
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.layers import Kind, Layer, with_uncertainty
from qmgp_cli.summaries import anomalies
from qmgp_cli.summaries.curves import weighted_draws
from qmgp_cli.summaries.extremes import Leveller
from qmgp_cli.summaries.intervals import Interval, joined
from qmgp_cli.summaries.periods import Percentiles, mean_weights
from qmgp_cli.workflow.summarise.dates import Span, Years, days_since, fine_step, midnight
from qmgp_cli.workflow.summarise.kinds.base import (
    Arrays,
    OutcomeSeries,
    Summary,
    by_suffix,
    mean_between,
    within_bounds,
)

log = logging.getLogger(__name__)

MOSTLY_BEYOND = 0.25
"""A period that lies beyond the series by more than this share of its length is named in a warning, and is left out of
baselines and trends."""
FEWEST_BASELINE_YEARS = 2
_ANOMALIES: dict[str, tuple[str, Kind, str]] = {
    "anomaly": ("anomaly of the {}", "difference", "Less the mean of the same period over the baseline's years."),
    "zscore": ("z-score of the {}", "ratio", "The anomaly over the standard deviation of the baseline's years."),
    "vci": ("condition index of the {}", "ratio", "From 0, the least of the baseline's years, to 100, the greatest."),
}


class Statistic(NamedTuple):
    """Of the time within a period."""

    name: str
    words: str
    percent: float | None
    """None for the mean."""
    method: str | None
    """CF's name for it, if it has one."""

    @classmethod
    def parse(cls, name: str) -> "Statistic":
        named = {"mean": ("mean", None), "median": ("median", 50), "min": ("minimum", 0), "max": ("maximum", 100)}
        if name in named:
            return cls(name, *named[name], named[name][0])
        if re.fullmatch(r"p\d\d?", name):
            return cls(name, f"percentile {int(name[1:])}", int(name[1:]), None)
        raise InputError(f"--statistic {name}: must be mean, median, min, max, or a percentile from p1 to p99.")


class ByPeriod(Summary):
    """Statistics over the whole of each period."""

    name = "periods"

    def __init__(
        self,
        frame: Frame,
        every: str,
        edges: Sequence[Date],
        statistics: Sequence[Statistic],
        level: float,
        years: Years,
        baseline: tuple[Date, Date] | None = None,
    ) -> None:
        timeline = frame.timeline
        # A date without a time stands for its whole day, so it lies at noon, half a day into any period that it begins.
        are_days = all(start == midnight(start) for start, _ in timeline.bounds) and not timeline.are_means
        shifted = [edge - timedelta(hours=12) * are_days for edge in edges]
        self.every = every
        self.starts = list(edges[:-1])
        self.is_whole = np.array([not _days_beyond(frame, *period) for period in itertools.pairwise(edges)])
        self.statistics = {f"_{each.name}" * (len(statistics) > 1): each for each in statistics}
        """By the suffix of each one's layer."""
        self._frame = frame
        self._level = level
        self._dates = edges
        self._edges = days_since(frame, shifted)
        self._axes = Axes.of_periods(frame, edges)
        self._baseline = baseline and self._in_baseline(baseline, years)
        self.title = f"as the {' and '.join(each.words for each in statistics)} of each period ({every})"
        self.span = Span(shifted[0], shifted[-1], max(1, int(np.diff(self._edges).min() // 2)))
        self.layers = []
        for suffix, each in self.statistics.items():
            words = f"{each.words} of {{}} over the period"
            methods = each.method and f"{timeline.name}: {each.method}"
            self.layers += with_uncertainty(Layer(suffix, words, "estimate", cell_methods=methods), level)
            for name, (long_name, kind, comment) in _ANOMALIES.items() if baseline else ():
                layer = Layer(f"{suffix}_{name}", long_name.format(words), kind, comment=comment)
                self.layers += with_uncertainty(layer, level)

    def of(self, series: OutcomeSeries) -> Arrays:
        curves = series.curves
        weights = mean_weights(curves.days, self._edges)
        percents = {suffix: each.percent for suffix, each in self.statistics.items() if each.percent is not None}
        means = self.statistics.keys() - percents.keys()
        found = {suffix: curves.weighted(weights, self._level) for suffix in means}
        if percents:
            percentiles = Percentiles(curves.days, self._edges, list(percents.values()))
            leveller = Leveller(curves, np.diff(self._edges).min())
        parts: dict[str, list[Interval]] = {}
        for batch in curves.batches() if percents or self._baseline else ():
            draws = curves.draws(batch)
            drawn = dict(zip(percents, percentiles.of(leveller.level(draws, batch)), strict=True)) if percents else {}
            for suffix, values in drawn.items():
                parts.setdefault(suffix, []).append(curves.interval(values, self._level))
            if self._baseline:
                for suffix, values in (drawn | {suffix: weighted_draws(weights, draws) for suffix in means}).items():
                    measures = anomalies.compare(values, *self._baseline)
                    parts.setdefault(f"{suffix} compared", []).append(curves.interval(measures, self._level))
        found |= {suffix: joined(parts[suffix]) for suffix in percents}

        arrays: Arrays = {}
        for suffix, interval in found.items():
            arrays |= by_suffix(suffix, within_bounds(interval, series.frame))
            if self._baseline:
                # So that they agree with the values that are written beside them.
                compared = joined(parts[f"{suffix} compared"]).around(
                    anomalies.compare(arrays[suffix], *self._baseline)
                )
                for name, *each in zip(anomalies.MEASURES, *compared, strict=True):
                    arrays |= by_suffix(f"{suffix}_{name}", Interval(*each))
        return arrays

    def axes(self, steps: tuple[int, ...]) -> Axes:
        return self._axes

    def observed(self, days: NDArray, shares: NDArray) -> NDArray:
        return mean_between(self._edges, days, shares)

    def warn_of_overhang(self) -> None:
        for start, end in dict.fromkeys([tuple(self._dates[:2]), tuple(self._dates[-2:])]):
            if beyond := _days_beyond(self._frame, start, end):
                log.warning(
                    "The period from %s has %d days beyond the series, which are extrapolated. Go by its interval.",
                    to_label(start),
                    beyond,
                )

    def _in_baseline(self, baseline: tuple[Date, Date], years: Years) -> tuple[NDArray, NDArray]:
        """Each period's number within its year, and whether it counts in the baseline."""
        of_year = years.place(self.every, self.starts)[1]
        middles = [start + (end - start) / 2 for start, end in itertools.pairwise(self._dates)]
        counts = self.is_whole & np.array([baseline[0] <= middle < baseline[1] for middle in middles])
        fewest = np.bincount(of_year, counts)[of_year]
        if fewest.min() < FEWEST_BASELINE_YEARS:
            raise InputError(
                f"--baseline: the series has the period that starts on {self.starts[fewest.argmin()]:%m-%d} in only "
                f"{fewest.min():.0f} of the baseline's years, and needs {FEWEST_BASELINE_YEARS}. Give a longer one."
            )
        return of_year, counts


def _days_beyond(frame: Frame, start: Date, end: Date) -> int:
    """Those of a period that lie beyond the series; 0 if they are few."""
    first, last = frame.timeline.covered
    beyond = (end - start) - (min(end, last + timedelta(days=1)) - max(start, first))
    return beyond.days * (beyond > MOSTLY_BEYOND * (end - start) and beyond.days > fine_step(frame.timeline))
