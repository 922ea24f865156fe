"""One tile's part of the sums over each zone. It needs no other tile's work, so any process may make it.

For each outcome there are up to three spools, whose curves are the zones that reach the tile:

    seen    [date, zone] of the observations that are kept, and then of each cube that sightings are made from
    means   [date, zone] of the draws' centre, and of the published values
    errors  [draw, zone] of each day if the model adds dates, or else [day, zone] of each draw
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qmgp_cli.numerics.streams import Stream
from qmgp_cli.workflow.inputs.cubes import of_outcome
from qmgp_cli.workflow.predict.blending import Core, clip, error_weights
from qmgp_cli.workflow.runtime.resources import release_memory
from qmgp_cli.workflow.summarise import draws
from qmgp_cli.workflow.summarise.task import Task
from qmgp_cli.workflow.summarise.zones import polygons, spool
from qmgp_cli.workflow.summarise.zones.areas import Zones

LEAST_TRUST = 0.02
"""The weight of an observation that is surely spoilt, beside 1 for a clear one."""


class Reach(NamedTuple):
    """The zones that reach a tile's window, and how much of each is unmasked in its core."""

    zones: NDArray[np.intp]
    pixels: NDArray[np.float64]
    areas: NDArray[np.float64]

    @classmethod
    def read(cls, folder: Path) -> "Reach":
        with np.load(folder / "reach.npz") as saved:
            return cls(**saved)


def sum_tile(task: Task, zones: Zones, index: int, folder: Path, check: Callable[[], None]) -> None:
    """Write the tile's `Reach` and spools into `folder`. `check` is called now and then, and raises to stop."""
    sums = _TileSums(task, zones, index, folder, check)
    np.savez(folder / "reach.npz", **sums.reach._asdict())
    if not len(sums.reach.zones):
        return
    for outcome in range(len(task.run.frames)):
        sums.write_core(outcome)
    release_memory()
    if task.needs_curves and task.run.engine.adds_dates:
        sums.write_days()
    elif task.needs_curves:
        sums.write_cubes()


class _TileSums:
    """Weights are `[zone, pixel]`, over the tile's window."""

    def __init__(self, task: Task, zones: Zones, index: int, folder: Path, check: Callable[[], None]) -> None:
        self._task = task
        self._index = index
        self._folder = folder
        self._check = check
        run = task.fitted
        window = run.layout.window(index)
        # A tile whose core is wholly masked has no model, and so no errors to lend.
        is_wanted = ~run.data(index).read("masked") & bool(task.results[index].names)
        coverage = _times(zones.coverage(window), is_wanted)
        touched = np.flatnonzero(np.diff(coverage.indptr))
        coverage = coverage[touched]
        in_core = np.zeros(window.shape, bool)
        in_core[run.layout.core_in_window(index)] = True
        self._areas = _times(coverage, polygons.pixel_areas(run.frame.grid, window) * is_wanted)
        self._in_core = in_core
        self._of_core = _times(self._areas, in_core)
        self.reach = Reach(touched, coverage @ in_core.ravel(), self._of_core.sum(axis=1))

    def write_core(self, outcome: int) -> None:
        """What is summed from the stored fill alone."""
        task = self._task
        core = task.core(self._index, outcome)
        weights = self._of_core[:, np.flatnonzero(self._in_core)]
        seen = _for_sightings(core) if task.needs_sightings else [core.kept]
        spool.write(self._path("seen", outcome), (_sum(weights, cube[task.images]) for cube in seen))
        if task.needs_curves and not (task.of_signal and task.run.engine.adds_dates):
            means = (_sum(weights, each(task, core)) for each in (draws.centre, draws.published))
            spool.write(self._path("means", outcome), means)

    def write_cubes(self) -> None:
        """The errors, from draws of whole cubes."""
        weights = self._of_errors
        found = []
        for cubes in draws.errors(self._task, self._index):
            self._check()
            found.append([_sum(weights, cube).astype(np.float32) for cube in cubes])
        for outcome, sums in enumerate(zip(*found, strict=True)):
            spool.write(self._path("errors", outcome), sums)

    def write_days(self) -> None:
        """The errors, which the model sums as it draws them, and the means of any curves."""
        task = self._task
        outcomes = range(len(task.run.frames))
        tile = task.tile(self._index)
        if task.of_signal:
            weights = tile.on_model(self._of_errors.astype(np.float32))
            each_day = tile.reduced_draws(task.days, task.draws, [lambda _, errors: weights @ errors for _ in outcomes])
            for outcome, days in enumerate(each_day):
                self._write_curves(outcome, days, tile.on_model(self._of_core))
            return
        reducers = [partial(self._on_images, tile.on_model, self._drawn_cells(outcome)) for outcome in outcomes]
        for outcome, dates in enumerate(tile.reduced_draws(None, task.draws, list(reducers))):
            images = (sums for _, acquisition in dates for sums in acquisition)
            spool.write(self._path("errors", outcome), self._with_copies(outcome, images))

    def _write_curves(self, outcome: int, days: Iterator[tuple[NDArray, NDArray]], weights: csr_array) -> None:
        means = []

        def errors() -> Iterator[NDArray]:
            for centre, sums in days:
                self._check()
                means.append(weights @ clip(centre, self._task.run.frames[outcome].bounds).astype(np.float64))
                yield sums.T

        spool.write(self._path("errors", outcome), errors())
        spool.write(self._path("means", outcome), [np.array(means)] * 2)

    def _on_images(
        self, on_model: Callable[[csr_array], csr_array], is_drawn: NDArray, date: int, errors: NDArray
    ) -> NDArray:
        """`[image, zone, draw]`: the sums of an acquisition's errors in each of its images, whose gaps may differ."""
        images = is_drawn[slice(*np.searchsorted(self._task.run.acquisitions.of_image, [date, date + 1]))]
        return np.array([on_model(_times(self._of_errors, cells).astype(np.float32)) @ errors for cells in images])

    def _drawn_cells(self, outcome: int) -> NDArray[np.bool_]:
        """`[image, y, x]`: those that have the model's error."""
        is_drawn = ~draws.certain_cells(self._task, self._index, outcome)
        result = self._task.results[self._index]
        return is_drawn & ~result.read(of_outcome("copied", outcome)) if "copied" in result.names else is_drawn

    def _with_copies(self, outcome: int, images: Iterator[NDArray]) -> Iterator[NDArray]:
        """Each image's sums as `[draw, zone]`, with the independent errors of the gaps that another image of it saw."""
        result = self._task.results[self._index]
        sd = np.zeros((self._task.run.frame.shape[0], len(self.reach.zones)))
        if "copied" in result.names:
            copied, cell_sd = (result.read(of_outcome(name, outcome)) for name in ("copied", "sd"))
            sd = np.sqrt(_sum(self._of_errors**2, np.where(copied, cell_sd**2, 0)))
        rng = Stream(self._task.run.config.sampler.seed).rng("copies", self._index, outcome)
        for sums, own_sd in zip(images, sd, strict=True):
            self._check()
            yield sums.T + own_sd * rng.standard_normal(sums.T.shape) if own_sd.any() else sums.T

    @cached_property
    def _of_errors(self) -> csr_array:
        """As `predict --draws` blends them."""
        return _times(self._areas, error_weights(self._task.fitted, self._task.results, self._index))

    def _path(self, name: str, outcome: int) -> Path:
        return self._folder / f"{name}-{outcome}"


def _for_sightings(core: Core) -> Iterator[NDArray]:
    """The observations that are kept, and the cubes whose means over a zone `series` makes its sightings of."""
    yield core.kept
    is_seen = np.isfinite(core.values)
    yield is_seen
    filled = core.filled()
    yield filled
    trust = is_seen * (1 + LEAST_TRUST - np.nan_to_num(core.cloud))
    yield trust
    yield trust * np.nan_to_num(core.values - filled)
    yield np.where(is_seen, trust * core.cloud, 0)
    yield np.where(is_seen, np.float32(0), core.gap_sd)


def _times(weights: csr_array, image: NDArray) -> csr_array:
    """With each pixel's multiplied by its value. Zeros are dropped, or the NaN of a masked pixel would spread."""
    found = weights.copy()
    found.data *= image.ravel()[found.indices]
    found.eliminate_zeros()
    return found


def _sum(weights: csr_array, cube: NDArray) -> NDArray:
    """`[date, zone]`, in float64, since a zone may have millions of pixels."""
    return np.stack([weights @ image.ravel().astype(np.float64) for image in cube])
