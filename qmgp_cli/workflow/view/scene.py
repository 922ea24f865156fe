"""Choosing how much of a run the page of `qmgp view` can hold, and gathering it."""

import logging
import math
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from qmgp_cli.errors import InputError
from qmgp_cli.io import Window
from qmgp_cli.io.limits import available_memory
from qmgp_cli.pages.viewer.packing import pack_outcome
from qmgp_cli.pages.viewer.page import render
from qmgp_cli.workflow.assess.rasters import read_view
from qmgp_cli.workflow.assess.verdicts import assess, date_names, warn_of_verdict
from qmgp_cli.workflow.predict.request import check_level
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.resources import PROCESS_BYTES
from qmgp_cli.workflow.view.geography import describe_grid
from qmgp_cli.workflow.view.marks import Marks, describe_calendar, find_marks, has_marks
from qmgp_cli.workflow.view.sensors import describe_sensors, sensor_cells
from qmgp_cli.workflow.view.summaries import without_warnings
from qmgp_cli.workflow.view.zones import ShownZones, read_shown_zones

log = logging.getLogger(__name__)

MOST_BYTES = 25_000_000
"""About what an email can carry."""
MOST_CELLS = 10_000_000
"""Of all the outcomes and sensors. So many usually come to under 20 MB, and a browser can still hold them unpacked."""
CELL_BYTES = 120
"""Of memory, to mark and pack each of those."""
LONGEST_SIDE = 4000
"""In pixels. Browsers on phones cannot draw a larger image."""


def check_viewable(run: Run, level: float) -> None:
    """Refuse now what has no page."""
    check_level(level)
    run.domain.require_images(
        f"{run.path}: holds a table, and the page shows rasters. For pictures of its fit, run "
        "`qmgp diagnose -o REPORT.html`."
    )
    run.finished_results()


def make_page(run: Run, level: float, zones: Any, id_column: str | None, with_marks: bool, scratch: Path) -> str:
    """The HTML, with every date, and as many of the rows and columns as it has room for."""
    stride = _first_stride(run)
    with_marks = with_marks and has_marks(run)
    marks = []
    assessment = assess(run)
    verdict = warn_of_verdict(assessment) if zones is None else assessment.verdict  # or their summary warns
    shown_zones = read_shown_zones(run, zones, id_column, level, scratch)
    if with_marks and (shown_zones or stride == 1):
        with without_warnings():
            marks = find_marks(run, level, shown_zones, of_pixels=stride == 1)
    notices = [] if verdict.converged else [f"{verdict.headline}, so the intervals may be off. {verdict.reason}"]
    notices += assessment.cautions()
    if with_marks and stride > 1:
        notices.append("In a scene this large only zones have seasons and events. `qmgp summarise` maps them.")
    scene = _Scene(run, level, notices, shown_zones, marks)
    while (size := len(page := render(scene.thinned(stride)))) > MOST_BYTES:
        if stride >= max(run.layout.pixels):
            raise InputError(f"The page would be over {MOST_BYTES / 1e6:g} MB with only one pixel. Give fewer --zones.")
        stride = max(stride + 1, math.floor(stride * math.sqrt(size / MOST_BYTES)))
    if stride > 1:
        log.info("%s", _thinned(stride))
    return page


@dataclass(frozen=True)
class _Scene:
    """A run, with all that need not be found again when it is thinned further."""

    run: Run
    level: float
    notices: list[str]
    zones: ShownZones | None
    marks: list[Marks]
    """Of each outcome, if they were looked for."""

    def thinned(self, stride: int) -> dict[str, Any]:
        """All that the page is given, as `scripts/data/scene.js` describes it."""
        frame = self.run.frame
        return {
            "name": self.run.path.name,
            "facts": _facts(self.run),
            "notices": self.notices + [_thinned(stride)] * (stride > 1),
            "level": self.level,
            "dates": date_names(frame),
            "days": frame.days,
            "calendar": describe_calendar(frame),
            **describe_grid(frame, stride),
            "outcomes": [self._outcome(number, stride) for number in range(len(self.run.frames))],
            "zones": self.zones.describe(stride) if self.zones else [],
            "sensors": describe_sensors(self.run, stride, self.zones),
        }

    def _outcome(self, number: int, stride: int) -> dict[str, Any]:
        frame = self.run.frames[number]
        view = read_view(self.run, slice(None), Window.whole(*self.run.layout.pixels), stride, number, self.level)
        return {
            "name": frame.variable,
            "units": None if frame.units == "1" else frame.units,
            **pack_outcome(view, self.zones.curves[number] if self.zones else None),
            **(self.marks[number].describe(stride) if self.marks else {}),
        }


def _first_stride(run: Run) -> int:
    images = len(run.frames) * run.frame.shape[0]
    room = (run.config.run.memory or available_memory()) - PROCESS_BYTES
    most_cells = min(MOST_CELLS, room / CELL_BYTES)

    def fits(stride: int) -> bool:
        sides = [-(-size // stride) for size in run.layout.pixels]
        cells = images * math.prod(sides) + sensor_cells(run, stride)
        return max(sides) == 1 or (max(sides) <= LONGEST_SIDE and cells <= most_cells)

    return next(filter(fits, count(1)))


def _thinned(stride: int) -> str:
    return (
        f"To keep under {MOST_BYTES / 1e6:g} MB and within run.memory, the page shows one row and column in {stride}, "
        "on every date. `qmgp predict` writes them all."
    )


def _facts(run: Run) -> list[str]:
    frame = run.frame
    dates, height, width = frame.shape
    facts = [
        frame.variable if len(run.frames) == 1 else None,
        f"{dates:,} {'dates' if frame.dated else 'images'}" if dates > 1 else None,
        f"{height:,} × {width:,} pixels",
        frame.crs if frame.crs and frame.crs.startswith("EPSG:") else None,
    ]
    return [fact for fact in facts if fact]
