"""The hidden folder beside an output in which it is drafted, with all that a stopped run needs to go on."""

import hashlib
import json
import os
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from qmgp_cli.errors import Stopped
from qmgp_cli.store import locks
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.workers import Workers

PATIENCE_SECONDS = 60
"""How long a writer waits for another that has the same output: enough for a small one, and no pile-up under cron."""


@contextmanager
def staging(path: Path, run: Run, task: object, workers: Workers) -> Iterator[Path]:
    """A folder that is this writer's alone. It outlasts a stop or a kill, for the same `task` on the same `run`.

    `task` is all that the output depends on beside the run, in any form that JSON or `str` can spell. The jobs of an
    array share the folder, and leave it for the command that follows them.
    """
    path = path.absolute()
    home = path.with_name(f".{path.name[:50]}.{zlib.crc32(os.fsencode(path.name)):08x}.partial")
    folder = home / _fingerprint(run, task)
    if workers.is_array:
        with _acquire(home / "lock", path, shared=True):
            folder.mkdir(exist_ok=True)
            yield folder
        return
    with _holding(home, path):
        for other in set(home.glob("[0-9a-f]" * len(folder.name))) - {folder}:
            shutil.rmtree(other, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        try:
            yield folder
        except Exception as error:
            # A library may have turned the interrupt into an error of its own.
            if not (isinstance(error, Stopped) or workers.stopper.reason):
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)


def _fingerprint(run: Run, task: object) -> str:
    """A tile that is fitted again gets a new record, and so a new time."""
    results = [(result.notes, result.saved_at) for result in run.finished_results()]
    text = json.dumps([version("qmgp"), run.identity, results, task], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@contextmanager
def _holding(home: Path, path: Path) -> Iterator[None]:
    """Lock `home`, and remove it afterwards unless work is left in it."""
    lock = home / "lock"
    held = _acquire(lock, path)
    try:
        yield
    finally:
        # Before it is released, so that no writer takes a lock that is about to vanish. Windows refuses, harmlessly.
        with held, suppress(OSError):
            lock.unlink()
        with suppress(OSError):
            home.rmdir()


def _acquire(lock: Path, path: Path, shared: bool = False) -> ExitStack:
    """The writer before this one removes the lock and its folder as it leaves, perhaps while this one waits."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        lock.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack, suppress(FileNotFoundError):
            stack.enter_context(locks.hold(lock, path, shared, patience=deadline - time.monotonic()))
            if lock.exists():
                return stack.pop_all()
