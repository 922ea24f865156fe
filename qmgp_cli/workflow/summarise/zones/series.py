"""Each zone's mean series, from every tile's part of its sums."""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.threads import in_threads
from qmgp_cli.summaries.curves import DrawnCurves
from qmgp_cli.summaries.events.detector import Sightings
from qmgp_cli.workflow.predict.blending import clip
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.summarise.kinds.base import OutcomeSeries, Result, Strip
from qmgp_cli.workflow.summarise.task import Task
from qmgp_cli.workflow.summarise.zones import spool
from qmgp_cli.workflow.summarise.zones.areas import Zones, check_coverage
from qmgp_cli.workflow.summarise.zones.sums import Reach

LEAST_SEEN = 0.25
"""An image that saw less of a zone says nothing of its events."""


class ZoneSeries:
    """The `folders` are those that `sum_tile` has filled."""

    def __init__(self, task: Task, zones: Zones, folders: list[Path]) -> None:
        self._task = task
        self._parts = [(folder, reach) for folder in folders if len((reach := Reach.read(folder)).zones)]
        self._pixels, areas = np.zeros((2, len(zones.ids)))
        for _, reach in self._parts:
            self._pixels[reach.zones] += reach.pixels
            areas[reach.zones] += reach.areas
        check_coverage(zones, self._pixels)
        self._areas = np.where(self._pixels > 0, areas, np.nan).astype(np.float32)

    def each_strip(self, work: Callable[[Strip], Result]) -> Iterator[Result]:
        """The `work` on a few zones at a time."""
        task = self._task
        outcomes = range(len(task.run.frames))

        def of_strip(strip: slice) -> Result:
            series = [self._series(outcome, strip) for outcome in outcomes]
            return work(Strip(np.arange(strip.start, strip.stop), series, self._pixels[strip]))

        strips = spool.strips(len(self._pixels), task.draws * len(task.days) * len(outcomes))
        while batch := list(islice(strips, task.threads_for(spool.STRIP_BYTES))):
            yield from in_threads(of_strip, batch)

    def _series(self, outcome: int, strip: slice) -> OutcomeSeries:
        task = self._task
        frame = task.run.frames[outcome]

        def curves() -> DrawnCurves:
            centre, published = self._means(f"means-{outcome}", strip)
            errors = self._means(f"errors-{outcome}", strip)
            draws = errors.transpose((1, 0, 2) if task.run.engine.adds_dates else (1, 2, 0)).copy()
            draws += centre[..., None]
            return DrawnCurves(task.days, np.ascontiguousarray(published.T), clip(draws, frame.bounds))

        kept, *sums = self._means(f"seen-{outcome}", strip).swapaxes(1, 2)
        return OutcomeSeries(frame, curves, lambda: _sightings(task.run, *sums), lambda: np.nan_to_num(kept))

    def _means(self, name: str, strip: slice) -> NDArray[np.float32]:
        """`[array, zone, row]`: the tiles' spools of this name, added up and divided by each zone's area."""
        arrays, _, rows = spool.read(self._parts[0][0] / name, slice(0, 1)).shape
        total = np.zeros((arrays, strip.stop - strip.start, rows), np.float32)
        for folder, reach in self._parts:
            own = slice(*np.searchsorted(reach.zones, [strip.start, strip.stop]))
            if own.stop > own.start:
                total[:, reach.zones[own] - strip.start] += spool.read(folder / name, own)
        total /= self._areas[strip, None]
        return total


def _sightings(
    run: Run, seen: NDArray, filled: NDArray, trust: NDArray, residual: NDArray, cloud: NDArray, gap_sd: NDArray
) -> Sightings:
    """What each image showed of each zone: its cleaned mean, plus what cleaning took from its clearest part.

    So haze over a corner is left out, but a dip of the whole zone stays, with its chance of being cloud.
    """
    trust = np.where(seen >= LEAST_SEEN, trust, np.nan)
    return Sightings(*map(run.acquisitions.merge, (filled + residual / trust, cloud / trust, gap_sd**2)))
