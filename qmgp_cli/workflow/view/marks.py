"""The seasons and events that the page marks on a curve. They are those of `summarise`, with its defaults."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from qmgp_cli.io import Frame, Window
from qmgp_cli.io.dates.calendars import Date
from qmgp_cli.pages.viewer.packing import pack, usual_exponent
from qmgp_cli.workflow.fit.stored import stored_reader
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.summarise.dates import day_labels, days_since, midnight
from qmgp_cli.workflow.summarise.kinds.seasons import SHORTEST_SERIES_DAYS
from qmgp_cli.workflow.view.summaries import layer_of, summary_of
from qmgp_cli.workflow.view.zones import ShownZones

log = logging.getLogger(__name__)

MARKED_FROM = 0.5
"""An event is marked if it is at least as likely as not, as a season is."""
SEASON_TIMES = ("start", "start_lower", "start_upper", "peak", "end", "end_lower", "end_upper")
EVENT_TIMES = ("date", "date_lower", "date_upper")

Table = dict[str, NDArray]
"""Columns, with a row for each mark. Its `place` numbers the scene's pixels in C order, and then the zones."""


@dataclass(frozen=True)
class Marks:
    """The `seasons` and the `events` of one outcome. Their times are whole days from `_first_day`."""

    shape: tuple[int, int]
    tables: dict[str, Table]

    def describe(self, stride: int) -> dict[str, Any]:
        """Those of the zones and of every `stride`-th row and column, whose places are numbered anew."""
        height, width = self.shape
        shown = np.arange(height * width).reshape(self.shape)[::stride, ::stride].ravel()
        described = {}
        for kind, table in self.tables.items():
            if not table["place"].size:
                continue
            zone = table["place"] - height * width
            is_shown = (zone >= 0) | np.isin(table["place"], shown)
            places = np.searchsorted(shown, table["place"]) + np.maximum(zone, 0)
            described[kind] = {
                name: pack(values[is_shown], usual_exponent(values) if name == "size" else 0)
                for name, values in (table | {"place": places}).items()
            }
        return described


def has_marks(run: Run) -> bool:
    """Whether the run spans a season, and has curves between its dates without being fitted again."""
    frame = run.frame
    return frame.dated and np.ptp(frame.days) >= SHORTEST_SERIES_DAYS and run.engine.adds_dates and not run.is_migrated


def find_marks(run: Run, level: float, zones: ShownZones | None, of_pixels: bool) -> list[Marks]:
    """Of each outcome: at the zones, and at every pixel if that is wanted."""
    log.info("Finding seasons and events. --no-marks leaves them out, and is quicker.")
    grid = run.frame.grid
    pixels = np.arange(grid.y.size * grid.x.size).reshape(grid.shape)
    seasons: list[tuple[xr.Dataset, NDArray]] = []
    events: list[tuple[xr.Dataset, NDArray]] = []
    if of_pixels:
        maps = summary_of(run, level, seasons=True).transpose(grid.y.name, grid.x.name, ...)
        seasons.append((maps, grid.flip(pixels).ravel()))
    if of_pixels and grid.y.is_even and grid.x.is_even:
        # A map has only each year's greatest event. A zone has them all, so each pixel is made one.
        masked = stored_reader(run).read(Window.whole(*grid.shape)).masked
        labels = xr.DataArray(grid.flip(np.where(masked, np.nan, pixels)))
        found = summary_of(run, level, events=True, zones=labels)
        events.append((found, found["zone"].to_numpy().astype(int)))
    if zones:
        places = dict(zip(zones.ids, pixels.size + np.arange(len(zones.ids)), strict=True))
        found = summary_of(run, level, seasons=True, zones=zones.path, id=zones.id_column)
        seasons.append((found.sel(zone=zones.ids), np.array(list(places.values()))))
        found = summary_of(run, level, events=True, zones=zones.path, id=zones.id_column)
        events.append((found, np.array([places[name] for name in found["zone"].to_numpy()], int)))

    def joined(tabulate: Callable[..., Table], frame: Frame, summaries: list[tuple[xr.Dataset, NDArray]]) -> Table:
        parts = [tabulate(frame, *summary) for summary in summaries]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    kinds = {"seasons": (_seasons, seasons), "events": (_events, events)}
    return [
        Marks(grid.shape, {kind: joined(tabulate, frame, found) for kind, (tabulate, found) in kinds.items() if found})
        for frame in run.frames
    ]


def describe_calendar(frame: Frame) -> dict[str, Any] | None:
    """The day on which each month starts, from `_first_day` on, so that the page need know no calendar."""
    if not frame.dated:
        return None
    first = _first_day(frame)
    years = range(first.year, frame.timeline.covered[1].year + 2)
    months = [_new_year(frame, year).replace(month=month) for year in years for month in range(1, 13)]
    return {"year": first.year, "monthStarts": days_since(frame, months)}


def _first_day(frame: Frame) -> Date:
    """The new year before the run's first, since another sensor may start a little earlier than the input."""
    return _new_year(frame, max(frame.timeline.covered[0].year - 1, 1))


def _new_year(frame: Frame, year: int) -> Date:
    return midnight(frame.timeline.covered[0]).replace(year=year, month=1, day=1)


def _seasons(frame: Frame, summary: xr.Dataset, places: NDArray) -> Table:
    """`places` are those of the summary's series, in order."""
    new_years = days_since(frame, [_new_year(frame, year) for year in summary["year"].to_numpy().tolist()])
    times = {}
    for name in SEASON_TIMES:
        layer = layer_of(summary, frame, f"_{name}").transpose(..., "year", "season").to_numpy()
        times[name] = (layer + new_years[:, None]).reshape(len(places), -1)
    series, seasons = np.nonzero(np.isfinite(times["peak"]))
    labels = {name: day_labels(frame, days[series, seasons]) for name, days in times.items()}
    return {"place": places[series], **{name: _whole_days(frame, each) for name, each in labels.items()}}


def _events(frame: Frame, summary: xr.Dataset, places: NDArray) -> Table:
    """`places` are those of the summary's rows."""
    is_marked = (summary["probability"] >= MARKED_FROM) & (summary.get("variable", frame.variable) == frame.variable)
    rows = {name: summary[name].to_numpy()[is_marked] for name in (*EVENT_TIMES, "probability", "size")}
    return {
        "place": places[is_marked],
        "percent": 100 * rows["probability"],
        "size": rows["size"],
        **{name: _whole_days(frame, rows[name]) for name in EVENT_TIMES},
    }


def _whole_days(frame: Frame, labels: NDArray[np.str_]) -> NDArray:
    """From `_first_day` to each ISO date."""
    first = _first_day(frame)
    distinct, places = np.unique(labels, return_inverse=True)
    dates = [first.replace(year=int(each[:4]), month=int(each[5:7]), day=int(each[8:10])) for each in distinct]
    return np.array([(date - first) / timedelta(days=1) for date in dates])[places]
