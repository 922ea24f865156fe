"""Each tile's work, done once: a stopped summary goes on with the tiles that are left."""

import shutil
from collections.abc import Callable
from pathlib import Path

from qmgp_cli.workflow.runtime.progress import progress
from qmgp_cli.workflow.runtime.resources import release_memory
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.summarise.task import Task


def each_tile(task: Task, work: Callable[[int, Path], None], scratch: Path, stopper: Stopper) -> list[Path]:
    """The folders that `work` has filled, one for each tile."""
    folders = [scratch / f"tile-{index}" for index in range(len(task.fitted.layout))]
    with progress("summaries", len(folders)) as step:
        for index, folder in enumerate(folders):
            if not folder.exists():
                stopper.note_new_work()
                draft = folder.with_suffix(".draft")
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
                work(index, draft)
                draft.rename(folder)
                stopper.note_saved()
                release_memory()
            step()
    return folders
