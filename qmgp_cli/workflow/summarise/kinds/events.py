"""`--events`: sudden drops, as a list or as maps of each year."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io.dates.calendars import Date
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.write.axes import YEAR, Axes
from qmgp_cli.io.write.layers import Layer, with_uncertainty
from qmgp_cli.summaries.events.detector import Detector
from qmgp_cli.summaries.events.gathering import Events
from qmgp_cli.summaries.events.yearly import by_year
from qmgp_cli.summaries.intervals import normal_interval
from qmgp_cli.workflow.summarise.dates import Years, day_labels, days_since
from qmgp_cli.workflow.summarise.kinds.base import Arrays, OutcomeSeries, Rows, Strip, Summary, by_suffix, range_of

LISTED_FROM = 0.1
"""A less probable event has no row."""


class ByEvent(Summary):
    """An event belongs to the year of its date."""

    name = "events"
    title = "by its sudden drops"
    needs_curves = False
    lists_rows = True

    def __init__(self, frame: Frame, images: NDArray[np.intp], years: Years, since: Date | None, level: float) -> None:
        """`images` stand for the acquisitions."""
        self._frame = frame
        self._images = images
        self._years = years
        self._since = days_since(frame, [since])[0] if since else -np.inf
        self._level = level
        greatest = "the year's greatest sudden drop in {}"
        self.layers = [
            Layer("_event_probability", "probability that the year has a sudden drop in {}", "probability"),
            *with_uncertainty(Layer("_event_count", "number of the year's sudden drops in {}", "ratio"), level),
            *with_uncertainty(Layer("_event_day", f"time of {greatest}", "days", comment=years.comment), level),
            *with_uncertainty(Layer("_event_size", f"size of {greatest}", "difference"), level),
        ]

    def of(self, series: OutcomeSeries) -> Arrays:
        sightings = series.sightings
        new_years = days_since(self._frame, self._years.edges[:-1])
        found = by_year(self._find(series), new_years, sightings.values.shape[1], self._level)
        arrays = {"_event_probability": found.probability}
        for name in ("count", "day", "size"):
            arrays |= by_suffix(f"_event_{name}", getattr(found, f"{name}s"))
        is_seen = np.isfinite(sightings.values).any(axis=0)
        return {suffix: np.where(is_seen, values, np.nan).astype(np.float32) for suffix, values in arrays.items()}

    def axes(self, steps: tuple[int, ...]) -> Axes:
        return Axes.of_numbers(self._frame, {YEAR: self._years.numbers})

    def rows(self, strip: Strip) -> Rows:
        """A row for each event. With several outcomes, `variable` says whose it is."""
        parts = [self._rows_of(series, is_named=len(strip.outcomes) > 1) for series in strip.outcomes]
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.argsort(rows["zone"], kind="stable")
        return {name: values[order] for name, values in rows.items()} | {"zone": strip.numbers[rows["zone"][order]]}

    def _rows_of(self, series: OutcomeSeries, is_named: bool) -> Rows:
        events = self._find(series)
        events = events.where(events.probability >= LISTED_FROM)
        frame = self._frame
        images = np.array(frame.timeline.labels)[self._images]
        return {
            "zone": events.series,
            **({"variable": np.full(len(events.day), series.frame.variable)} if is_named else {}),
            "date": day_labels(frame, events.day),
            "date_lower": day_labels(frame, events.day_lower),
            "date_upper": day_labels(frame, events.day_upper),
            "probability": events.probability,
            **{f"size{suffix}": values for suffix, values in self._sizes(events).items()},
            "last_before": images[events.last_before],
            "first_after": images[events.first_after],
            "recovery_days": np.round(events.recovery_days),
            "recovery_days_lower": np.floor(events.recovery_days_lower),
            "recovery_days_upper": np.ceil(events.recovery_days_upper),
            "state": np.where(events.is_confirmed, "confirmed", "probable"),
        }

    def _sizes(self, events: Events) -> Arrays:
        return by_suffix("", normal_interval(events.size, events.size_sd, self._level))

    def _find(self, series: OutcomeSeries) -> Events:
        frame = series.frame
        days, spans = (each[self._images] for each in (frame.days, frame.timeline.spans))
        events = Detector(days, spans, frame.year_days, range_of(frame), self._level).find(series.sightings)
        return events.where(events.day_upper > self._since)
