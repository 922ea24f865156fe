"""The stages of a fit, in order."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.interface import UNSAVED
from qmgp_cli.numerics import State
from qmgp_cli.numerics.threads import thread_count
from qmgp_cli.store import Record
from qmgp_cli.workflow.acquisitions import EVERY_DATE, find_acquisitions
from qmgp_cli.workflow.fit.checkpoints import StoreCheckpointer
from qmgp_cli.workflow.fit.history import has_copied_input
from qmgp_cli.workflow.fit.opening import Opening, open_run
from qmgp_cli.workflow.fit.reading import KeptInMemory, sample_scene
from qmgp_cli.workflow.fit.revision import SHARED_BY_UPDATE, Revision
from qmgp_cli.workflow.fit.tile import fit_tile, is_finished
from qmgp_cli.workflow.fit.writable import WritableRun
from qmgp_cli.workflow.inputs.cubes import CubeReader
from qmgp_cli.workflow.planning.plan import Plan, plan_run
from qmgp_cli.workflow.run import Run, is_enough
from qmgp_cli.workflow.runtime.progress import job_progress
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Errand, Workers

log = logging.getLogger(__name__)


def fit(
    reader: CubeReader, config: Config, path: Path, workers: Workers, overwrite: bool = False, update: bool = False
) -> Run:
    """Fit the input into the run store at `path`. Every stage is saved, and passed over if it is already there."""
    _check_request(workers, overwrite, update)
    kept = KeptInMemory(reader, workers)
    with open_run(path, kept.reader, config, Opening(workers, overwrite, update)) as (run, reader):
        if overwrite:
            workers.stopper.advice = "Run the same command without --overwrite to go on."
        if run.is_migrated:  # it is complete, or `open_run` would have begun another edition
            log.info("%s is complete.", path)
            return Run(path, config.model.clean)
        # An update's new files may be gone by the next run, so it copies them in before it minds the time.
        workers.stopper.deadline_waits = update and not has_copied_input(run)
        scene = StoreCheckpointer(run.store.writable_scene, workers.stopper, config.run.checkpoint_seconds)

        # 1. Take a thin sample of the whole scene.
        scene.once("sample", lambda: sample_scene(reader, run.layout, workers))
        for name, make in reader.domain.records.items():
            scene.once(name, make)
        scene.records.recover("shared", Record.verify)  # dropped if damaged, and made again when it is needed

        # 2. Find the images that are one acquisition.
        scene.once("acquisitions", lambda: _find_acquisitions(run))

        has_fitted = False
        for tiles in _by_urgency(run, workers.own(len(run.layout))):
            # 3. Find the tiles that are left to do, and copy their data into the store.
            tiles = _unfinished(reader, run, tiles, workers)
            workers.stopper.deadline_waits = False
            if tiles:
                plan = plan_run(reader, config, run.layout)
                kept.release()
                _announce(plan)

                # 4. Estimate what the tiles share.
                with workers.warming_up(run.engine.warm_up()):
                    shared = _estimate_shared(run, scene)

                # 5. Fit each tile: see `tile.fit_tile`.
                _fit_tiles(run, tiles, plan, workers, shared)
                has_fitted = True
        if not has_fitted:
            _announce_complete(run, path, config, workers)
        if run.is_finished:
            workers.drop_pool()
    return Run(path)


def _check_request(workers: Workers, overwrite: bool, update: bool) -> None:
    if update and overwrite:
        raise InputError("--update keeps the run store, and --overwrite discards it. Leave out one of them.")
    if workers.share and overwrite:
        raise InputError("--overwrite would undo the other jobs' tiles. Remove the run store before the array starts.")


def _find_acquisitions(run: Run) -> State:
    scales = [outcome.scale for outcome in run.outcomes]
    found = find_acquisitions(run.frame, run.sample.read_all(), scales, run.domain.has_images)
    if found.has_repeats:
        counts = len(found.of_image), len(found.first_images)
        log.info("The %d images are %d acquisitions, and each of those is filled as one date.", *counts)
    return {"of_image": found.of_image, "copy_sd": found.copy_sd}


def _estimate_shared(run: WritableRun, scene: StoreCheckpointer) -> State:
    """Returns the stored estimates, and what is `UNSAVED` of them if they were made just now for a lone tile."""
    dates = Revision(run, run.earlier).modelled if run.earlier else EVERY_DATE
    name = SHARED_BY_UPDATE if run.earlier else "shared"
    scenes = run.scenes(dates)
    unsaved: State = {}

    def estimate() -> State:
        shared = run.engine.estimate_shared(scenes)
        unsaved.update({key: shared.pop(key) for key in list(shared) if key.startswith(UNSAVED)})
        return shared

    shared = scene.once(name, estimate)
    if run.config.model.clean:
        run.engine.check_cleaning(scenes, shared)
    return shared | unsaved if len(run.layout) == 1 else shared


def _by_urgency(run: Run, tiles: Sequence[int]) -> list[list[int]]:
    """Those that look finished come last, so that a short job does not spend its time on checking them again."""
    is_finished = partial(is_enough, engine=run.engine)
    finished = [index for index in tiles if run.tile_records(index).sound("fill", is_finished)]
    return [group for group in (sorted(set(tiles) - set(finished)), finished) if group]


def _unfinished(reader: CubeReader, run: WritableRun, tiles: list[int], workers: Workers) -> list[int]:
    """The tiles that need work, each with its data copied in: its fit, and later `predict`, have only the store."""
    errand = Errand(partial(_copy_if_unfinished, reader, run), reader.paths, run.tile_bytes, run.store.lease)
    return sorted(index for index, needs_work in workers.each(errand, tiles) if needs_work)


def _copy_if_unfinished(reader: CubeReader, run: WritableRun, index: int, stopper: Stopper) -> bool:
    records = run.store.writable_tile(index)
    with run.store.lock_tile(index):
        if is_finished(records.recover, run.engine):
            return False
        records.remove("fill")
        if records.recover("data", Record.verify) is None:
            stopper.check()  # a worker may have been dismissed while it waited
            stopper.note_new_work()
            StoreCheckpointer(records, stopper, 0).save("data", reader.read_tile(run.layout.window(index)))
    return True


def _announce_complete(run: Run, path: Path, config: Config, workers: Workers) -> None:
    log.info("%s is complete%s.", path, " for job {} of {}".format(*workers.share or ()) if workers.is_array else "")
    results = filter(None, map(run.result, workers.own(len(run.layout))))
    if config.model.clean and not any("cloud" in result.names for result in results):
        run.check_cleaning()


def _announce(plan: Plan) -> None:
    threads = thread_count()
    config = plan.config
    layout = plan.layout
    what = plan.reader.domain.describe_size(plan.reader.frame)
    where = "with Dask" if config.run.scheduler else f"on {threads} thread{'s' * (threads > 1)}"
    log.info("Fitting %s with the %s preset, %s.", what, config.model.preset, where)
    if len(layout) > 1:
        why = "as run.tile says" if config.run.tile else "to keep within run.memory"
        size = "{} x {} pixels".format(*layout.tile) if plan.reader.domain.has_images else f"{layout.tile[1]:,} sites"
        log.info("Working in %d tiles of %s, %s.", len(layout), size, why)
    if not plan.fits and config.run.scheduler in (None, "local"):
        log.warning("This run's %s. For smaller tiles, start afresh with --overwrite.", plan.shortfall)


def _fit_tiles(run: WritableRun, tiles: list[int], plan: Plan, workers: Workers, shared: State) -> None:
    """The tiles do not depend on who fits them, and so neither do the numbers."""
    work = partial(fit_tile, run, checkpoint_seconds=plan.config.run.checkpoint_seconds)
    errand = Errand(work, (), run.tile_bytes, run.store.lease)
    seconds = {index: plan.tile_seconds(index, thread_count()) for index in tiles}
    with job_progress(sum(seconds.values())) as progress:
        if workers.settings.scheduler:
            for index, _ in workers.each(errand, tiles):
                log.info("Tile %d of %d is done.", index + 1, len(run.layout))
                progress.advance(seconds[index])
            return
        for index in tiles:
            label = f"Tile {index + 1} of {len(run.layout)}" if len(run.layout) > 1 else "Fitting"
            with progress.part(label, seconds[index]):
                work(index, workers.stopper, shared=shared)
