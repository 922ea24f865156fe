"""Fitting one tile, from the run store alone. It is the same work in a process, a job array or a Dask worker."""

from collections.abc import Callable

import numpy as np

from qmgp_cli.models.base import Description
from qmgp_cli.models.checkpointer import prefixed
from qmgp_cli.models.interface import Engine, FitJob, Notes, TileModel
from qmgp_cli.numerics import State
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.store import Record
from qmgp_cli.workflow.fit.checkpoints import UNDER_WAY, Holding, StoreCheckpointer, StoreJournal
from qmgp_cli.workflow.fit.results import to_arrays
from qmgp_cli.workflow.fit.revision import SHARED_BY_UPDATE, Revision
from qmgp_cli.workflow.fit.tile_input import TileInput
from qmgp_cli.workflow.fit.writable import WritableRun
from qmgp_cli.workflow.run import DRAWS, Run, is_enough
from qmgp_cli.workflow.runtime.resources import release_memory
from qmgp_cli.workflow.runtime.stopping import Stopper

CURVE_POINTS = 60
CURVE_STEPS = 10
"""The covariance curve in time reaches so many of the series' usual steps."""


def fit_tile(
    run: WritableRun, index: int, stopper: Stopper, checkpoint_seconds: float, shared: State | None = None
) -> None:
    """Start, resume or extend a tile that `is_finished` has found wanting. Without `shared`, that is read too."""
    with run.store.lock_tile(index):
        stopper.check()  # a worker may have been dismissed while it waited
        if run.result(index):  # Dask repeats the task of a worker that died just as it finished
            return
        checkpointer = StoreCheckpointer(run.store.writable_tile(index), stopper, checkpoint_seconds)
        checkpointer.records.sweep()
        if run.data(index).read("masked", run.layout.core_in_window(index)).all():
            _save_result({}, {}, checkpointer)
        else:
            _save_result(*_fit(run, index, checkpointer, shared), checkpointer)
    if len(run.layout) > 1:
        release_memory()


def is_finished(find: Callable[[str, Callable[[Record], Record]], Record | None], engine: Engine) -> bool:
    """Whether a tile has its result, and every record of it is sound. `find` is its records' `sound` or `recover`."""
    result = find("fill", Record.verify)
    if result is None or not is_enough(result, engine):
        return False
    return all(find(name, Record.verify) for name in result.notes["records"])


def _fit(run: WritableRun, index: int, checkpointer: StoreCheckpointer, shared: State | None) -> tuple[State, Notes]:
    """In an update that holds the estimates, only a few dates are filled, and the earlier result stands on the rest."""
    revision = Revision(run, run.earlier) if run.earlier else None
    if revision:
        tile = TileInput(run, index, revision.modelled)
        holding = Holding(checkpointer, revision.earlier.tile_records(index))
        model = tile.model(shared or run.scene_records.load(SHARED_BY_UPDATE), holding)
    else:
        tile = TileInput(run, index)
        model = tile.model(shared or run.shared, checkpointer)

    if checkpointer.records.recover("model", Record.verify) is None:
        _save_description(model.describe(), tile, revision, checkpointer)

    stream = Stream(run.config.sampler.seed).child(index)
    dates = revision.is_revised[revision.modelled] if revision else None
    fills, notes = model.fit(FitJob(stream, StoreJournal(checkpointer), tile.core, tile.cells_in_window, dates))
    arrays = to_arrays(fills, tile)
    if revision:
        revision.keep_earlier(arrays, index, "fill")
    return arrays | _covariance_curves(run, model), notes


def _save_description(
    description: Description, tile: TileInput, revision: Revision | None, checkpointer: StoreCheckpointer
) -> None:
    repeat = tile.run.acquisitions.repeat
    by_date = {name: repeat(tile.on_every_date(values)) for name, values in description.by_date.items()}
    if revision:
        revision.keep_earlier(by_date, tile.index, "model")
    notes = {"fixed": description.fixed, "bounds": description.bounds}
    checkpointer.save("model", by_date | prefixed(description.draws, DRAWS), notes)


def _covariance_curves(run: Run, model: TileModel) -> State:
    arrays = {}
    for axis, name, reach in ((2, "space", run.extent.length / 2), (0, "time", CURVE_STEPS * run.extent.time_step)):
        lags = np.zeros((CURVE_POINTS, 3))
        lags[:, axis] = reach * np.linspace(0, 1, CURVE_POINTS) ** 2
        arrays[f"lag:{name}"] = lags[:, axis]
        arrays |= prefixed(model.covariance_curves(lags), f"covariance:{name}:")
    return arrays


def _save_result(arrays: State, notes: Notes, checkpointer: StoreCheckpointer) -> None:
    checkpointer.records.tidy()  # first, so that a finished tile has no earlier checkpoint to pass for its last
    rests_on = [name for name in checkpointer.records.names() if name != UNDER_WAY]
    checkpointer.save("fill", arrays, notes | {"records": rests_on})
