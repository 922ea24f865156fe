"""What a Dask worker runs: one item of an errand."""

import pickle
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from distributed import get_worker

from qmgp_cli.errors import InputError, Stopped
from qmgp_cli.store.lease import Lease
from qmgp_cli.workflow.runtime.resources import using_threads
from qmgp_cli.workflow.runtime.stopping import Stopper

POLL_SECONDS = 0.25
_ONE_AT_A_TIME = threading.Lock()
"""An item takes all of a worker's threads and memory."""


class Unseen(Exception):
    """A worker does not see what an errand reads."""


class Terms(NamedTuple):
    """An errand as a worker gets it."""

    work: bytes
    """Pickled once, for all the items."""
    paths: Sequence[Path]
    stamps: list[object]
    """Of the paths, as the command sees them."""
    lease: Lease | None
    grant: str | None
    threads: int | None
    max_seconds: float | None
    started: float


def stamps_of(paths: Sequence[Path]) -> list[object]:
    """What tells each file from another of the same name on a worker's own disk. A folder need only be there."""

    def stamp(path: Path) -> object:
        return (path.stat().st_size, int(path.stat().st_mtime)) if path.is_file() else path.is_dir()

    return list(map(stamp, paths))


def do_item(terms: Terms, index: int) -> Any:
    """Its result. Expected failures are returned too, since Dask would log them as crashes."""
    try:
        if stamps_of(terms.paths) != terms.stamps:
            return Unseen()
        if terms.lease and not (folder := terms.lease.file.parent).is_dir():
            raise InputError(f"{folder}: a Dask worker cannot see it. Put it on a file system that all workers share.")
        with _ONE_AT_A_TIME, using_threads(terms.threads or get_worker().state.nthreads):
            stopper = Stopper(terms.max_seconds, _watch(terms), terms.started)
            stopper.check()
            return pickle.loads(terms.work)(index, stopper)
    except (InputError, Stopped, OSError, MemoryError) as error:
        return error


def _watch(terms: Terms) -> Callable[[], bool]:
    """A test of whether the lease has been revoked, which looks only now and then."""
    polled = -POLL_SECONDS
    is_revoked = False

    def poll() -> bool:
        nonlocal polled, is_revoked
        if terms.lease and not is_revoked and time.monotonic() - polled >= POLL_SECONDS:
            polled = time.monotonic()
            is_revoked = terms.lease.read() != terms.grant
        return is_revoked

    return poll
