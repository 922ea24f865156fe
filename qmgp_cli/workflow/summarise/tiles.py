"""Each tile's work, done once, by this process, a job of an array or a worker. A stopped summary goes on from there."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qmgp_cli.store import durable
from qmgp_cli.workflow.fit.fitted import tile_errand
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.progress import progress
from qmgp_cli.workflow.runtime.resources import release_memory
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Workers

TileWork = Callable[[int, Path, Callable[[], None]], None]
"""Takes a tile's index, an empty folder to fill, and a check to call now and then, which raises to stop."""


def each_tile(run: Run, work: TileWork, scratch: Path, workers: Workers, files: Sequence[Path] = ()) -> list[Path]:
    """A folder for each tile, which `work` fills from the run and any other `files`. A job fills only its own."""
    folders = [scratch / f"tile-{index}" for index in range(len(run.layout))]

    def of_tile(index: int, stopper: Stopper) -> None:
        stopper.note_new_work()
        draft = durable.partial_path(folders[index])
        draft.mkdir()
        try:
            work(index, draft, stopper.check)
            durable.commit(draft, folders[index])
        except OSError:
            if not folders[index].exists():  # or else another was first, with the same
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        stopper.note_saved()
        release_memory()

    errand = tile_errand(run, of_tile, scratch)
    missing = [index for index in workers.own(len(folders)) if not folders[index].exists()]
    with progress("summaries", len(missing)) as step:
        workers.finish(replace(errand, paths=[*(errand.paths or ()), *files]), missing, step)
    return folders
