"""What is asked of a run, in the form that each tile's work needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io.dates.calendars import Date
from qmgp_cli.io.dates.timeline import Timeline
from qmgp_cli.io.limits import available_memory
from qmgp_cli.numerics.threads import thread_count
from qmgp_cli.store import Record
from qmgp_cli.workflow.fit.fitted import FittedTile
from qmgp_cli.workflow.predict.blending import Core
from qmgp_cli.workflow.predict.other_dates import fit_at_dates, warn_of_unseen
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.resources import PROCESS_BYTES
from qmgp_cli.workflow.runtime.workers import Workers
from qmgp_cli.workflow.summarise.dates import curve_dates, days_since
from qmgp_cli.workflow.summarise.kinds.base import Summary

SAME_TIME_DAYS = 1e-6
HELD_SHARE = 0.6
"""Of the memory of a tile's fit, what its stored cubes take."""


@dataclass(frozen=True)
class Task:
    """Summaries to compute on so many draws of a run. They share its curves."""

    run: Run
    summaries: list[Summary]
    draws: int
    fitted: Run
    """Whose tiles are summarised. A model that cannot add dates is fitted again with them, perhaps in other tiles."""
    places: NDArray[np.intp]
    """Of the curves' days among its dates, for such a model."""

    @classmethod
    def of(cls, run: Run, summaries: list[Summary], draws: int, scratch: Path, workers: Workers) -> "Task":
        """Any new fit is kept under `scratch`."""
        frame = run.frame
        task = cls(run, summaries, draws, run, np.arange(frame.shape[0]))
        if task.dates is None:
            return task
        if run.engine.adds_dates:
            warn_of_unseen(run, task.days)
            return task
        name = frame.timeline.name
        timeline = Timeline.from_dates(name, task.dates)
        wanted = replace(frame, timeline=timeline, dimensions=(name, frame.grid.y.name, frame.grid.x.name))
        fitted, places = fit_at_dates(run, wanted, scratch / "dates.zarr", workers)
        return replace(task, fitted=fitted, places=places)

    @property
    def needs_curves(self) -> bool:
        return any(summary.needs_curves for summary in self.summaries)

    @property
    def needs_sightings(self) -> bool:
        return not all(summary.needs_curves for summary in self.summaries)

    @cached_property
    def dates(self) -> list[Date] | None:
        """On which the curves are needed without noise. None for what the input's own dates would have shown."""
        spans = [summary.span for summary in self.summaries if summary.span]
        if not spans:
            return None
        return curve_dates(self.run.frame.timeline.select(self.run.acquisitions.first_images.tolist()), spans)

    @property
    def of_signal(self) -> bool:
        """Whether the curves are of the values without noise, or else of what the gaps would have shown."""
        return self.dates is not None

    @cached_property
    def days(self) -> NDArray[np.float64]:
        """The curves', as the input's frame counts them."""
        return days_since(self.run.frame, self.dates) if self.dates else self.run.frame.days

    @cached_property
    def images(self) -> NDArray[np.intp] | slice:
        """Where the input's are among the dates of `fitted`."""
        if self.fitted.frame.shape[0] == self.run.frame.shape[0]:
            return slice(None)
        return np.searchsorted(self.fitted.frame.days, self.run.frame.days - SAME_TIME_DAYS)

    @cached_property
    def results(self) -> list[Record]:
        return self.fitted.finished_results()

    def threads_for(self, bytes_each: float) -> int:
        """How many may work at once within the run's memory, beside a tile's cubes."""
        limit = self.run.config.run.memory or available_memory()
        room = limit - PROCESS_BYTES - HELD_SHARE * self.fitted.tile_bytes
        return int(np.clip(room // bytes_each, 1, thread_count()))

    def core(self, index: int, outcome: int = 0) -> Core:
        return Core(self.fitted, self.results, index, outcome, of_ground=True)

    def tile(self, index: int) -> FittedTile:
        """Its model, if that `adds_dates`, with curves that show no seam."""
        tile = FittedTile(self.fitted, index, self.of_signal)
        for outcome in range(len(self.run.frames) if self.of_signal and len(self.fitted.layout) > 1 else 0):
            tile.centre_on(outcome, self.core(index, outcome).signal)
        return tile
