"""A finished tile's model, built again from its stored data and estimates, for what its `fill` record does not hold."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qmgp_cli.io import Frame
from qmgp_cli.models.base import Chains, Fill, Places
from qmgp_cli.models.interface import Drawer, DrawJob, Reducer, TileModel
from qmgp_cli.numerics import State
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.store import Record, WritableRecords
from qmgp_cli.store.lease import Lease
from qmgp_cli.workflow.fit.checkpoints import Replay
from qmgp_cli.workflow.fit.results import in_window, read_fills
from qmgp_cli.workflow.fit.tile_input import TileInput
from qmgp_cli.workflow.inputs.cubes import of_outcome
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Errand


def tile_errand(run: Run, work: Callable[[int, Stopper], None], folder: Path) -> Errand[None]:
    """Work on each tile of a finished run, which saves its results in `folder`. It may take as much memory as the fit.

    A temporary folder is on this machine alone, and then a worker on another leaves the work to this process.
    """
    return Errand(work, [run.path, folder], run.tile_bytes, Lease(folder / ".lease"))


class RunAtDates(Run):
    """A finished run, whose engine `adds_dates`, with other dates in place of the input's.

    Its tiles' `data` and `fill` are kept under `folder`.
    """

    def __init__(self, source: Run, wanted: Frame, images: NDArray[np.intp], folder: Path) -> None:
        self._store = source._store
        self._clean = source._clean
        self.source = source
        self.images = images
        """The source's image that each date is, or −1."""
        self._wanted = wanted
        self._folder = folder

    @cached_property
    def frames(self) -> list[Frame]:
        wanted = self._wanted
        return [replace(own, timeline=wanted.timeline, dimensions=wanted.dimensions) for own in self.source.frames]

    @cached_property
    def days(self) -> NDArray:
        """As the source's model counts them: an image's is that of its acquisition."""
        source = self.source
        of_images = source.acquisitions.repeat(source.acquisitions.first(source.frame.days))
        own = replace(self._wanted.timeline, origin=source.frame.timeline.origin).days
        return np.where(self.images < 0, own, of_images[self.images])

    def records(self, index: int) -> WritableRecords:
        return WritableRecords(self._folder / str(index))

    def data(self, index: int) -> Record:
        return self.records(index).require("data")

    def result(self, index: int) -> Record | None:
        return self.records(index).open("fill")

    def pick(self, cube: NDArray, on_new_dates: NDArray | float) -> NDArray:
        """A cube over the wanted dates, from one over the source's images."""
        picked = cube[self.images]
        picked[self.images < 0] = on_new_dates
        return picked


class FittedTile:
    """Tile `index`, not wholly masked, of a run that `with_current_model` or `fit_at_dates` has returned.

    With `signal`, its realisations are of the values without noise, at every cell.
    """

    def __init__(self, run: Run, index: int, signal: bool = False) -> None:
        self._at_dates = run if isinstance(run, RunAtDates) else None
        self._run = run.source if isinstance(run, RunAtDates) else run
        self._index = index
        self._signal = signal
        self._input = TileInput(self._run, index)
        self._stream = Stream(run.config.sampler.seed)

    def realisation(self, draw: int) -> list[NDArray[np.float32]]:
        """Joint draw number `draw` of each outcome's gaps, as [time, y, x] over the tile's window."""
        own, shared = self._streams_of_draws
        cubes = self._drawer(draw, own, shared)
        to_window = self._input.to_pixels if self._at_dates else self._input.to_window
        cubes = [to_window(cube.astype(np.float32, copy=False)) for cube in cubes]
        for outcome, (cells, mean, sd) in enumerate(self._copied):
            cubes[outcome][cells] = own.rng("copies", draw, outcome).normal(mean, sd)
        return cubes

    def reduced_draws(
        self, days: NDArray | None, count: int, reducers: list[Reducer]
    ) -> list[Iterator[tuple[NDArray, NDArray]]]:
        """As `TileModel.reduced_draws`, on `days` or on each acquisition. Its pixels are the model's."""
        job = DrawJob(days, self._signal, count, *self._streams_of_draws, reducers)
        return self._model.reduced_draws(self._published, job)

    def on_model(self, weights: csr_array) -> csr_array:
        """`[row, pixel]` weights of the window's unmasked pixels, as those of the model's."""
        shape = weights.shape[0], math.prod(self._input.placement.lattice.pixels)
        return csr_array((weights.data, self._places[weights.indices], weights.indptr), shape)

    def on_dates(self, days: NDArray) -> State:
        """The fill at days that the input does not have, named as in a `fill` record."""
        arrays: State = {}
        for outcome, fill in enumerate(self._model.on_dates(days, self._published)):
            cubes = in_window(fill, self._input.to_pixels)
            arrays |= {of_outcome(name, outcome): cube for name, cube in cubes.items()}
        return arrays

    def chains(self, days: NDArray, pixels: NDArray[np.intp]) -> list[Chains]:
        """Each outcome's curves at unmasked pixels, which are flat indices of the tile's window."""
        return self._model.chains(days, self._published, self._places[pixels])

    def centre_on(self, outcome: int, signal: NDArray[np.float32]) -> None:
        """Make the curves of the tile's core pass through its blended `signal`, so that they show no seam."""
        whole = np.full((len(signal), *self._input.masked.shape), np.nan, np.float32)
        whole[:, *self._run.layout.core_in_window(self._index)] = signal
        blended = self._input.to_model(whole)
        fill = self._published[outcome]
        np.copyto(fill.mean, blended, where=np.isfinite(blended) & (fill.doubt is None or fill.doubt == 0))

    def at(self, days: NDArray, y: NDArray, x: NDArray, covariates: dict[str, NDArray]) -> list[Fill]:
        """Each outcome's posterior at places, given as the run's frame has them or in its table's own coordinates."""
        window = self._run.layout.window(self._index)
        box = self._input.box
        corner = window.rows.start + box.rows.start, window.columns.start + box.columns.start
        places = Places(self._run.domain.locate(days, y, x, corner), covariates)
        return self._model.at(places, self._published, self._stream.child("places", self._index))

    @cached_property
    def _model(self) -> TileModel:
        return self._input.model(self._run.shared, Replay(self._run.tile_records(self._index)))

    @cached_property
    def _places(self) -> NDArray[np.intp]:
        """The model's flat index of each of the window's pixels."""
        shape = self._input.placement.lattice.pixels
        numbers = np.arange(shape[0] * shape[1], dtype=float).reshape(1, *shape)
        return np.nan_to_num(self._input.to_pixels(numbers)).astype(np.intp).ravel()

    @property
    def _streams_of_draws(self) -> tuple[Stream, Stream]:
        """The tile's own, and the scene's."""
        return self._stream.child("realisation", self._index), self._stream.child("realisation", "scene")

    @cached_property
    def _drawer(self) -> Drawer:
        return self._model.drawer(self._published, self._at_dates.days if self._at_dates else None, self._signal)

    @cached_property
    def _published(self) -> list[Fill]:
        return read_fills(self._run.tile_records(self._index).require("fill"), self._input)

    @cached_property
    def _copied(self) -> list[tuple[NDArray, NDArray, NDArray]]:
        """For each outcome: the gaps that another image of the acquisition saw, and their fill's mean and sd."""
        result = (self._at_dates or self._run).result(self._index)
        assert result is not None
        found = []
        for outcome in range(len(self._run.frames) if "copied" in result.names and not self._signal else 0):
            cells, mean, sd = (result.read(of_outcome(name, outcome)) for name in ("copied", "mean", "sd"))
            found.append((cells, mean[cells], sd[cells]))
        return found
