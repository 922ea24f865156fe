"""Spreading an errand's items over Dask's workers. Only this module and `worker` need Dask."""

import logging
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from qmgp_cli.config.schema import RunConfig
from qmgp_cli.errors import InputError, Stopped
from qmgp_cli.store import Overtaken
from qmgp_cli.workflow.runtime.stopping import DEADLINE, SIGNALS, Stopper
from qmgp_cli.workflow.runtime.worker import Terms, Unseen, do_item, stamps_of

if TYPE_CHECKING:
    from qmgp_cli.workflow.runtime.workers import Errand

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
GRACE_SECONDS = 5
"""For workers to checkpoint. One that takes longer is in a step that has nothing to save."""
POLL_SECONDS = 0.5
"""Between looks for workers that have come or gone."""
MOST_HOURS_WITHOUT_WORKERS = 12
"""Unless `run.max_seconds` sets the limit. Long enough for a night in a batch queue."""


class _Assignment(NamedTuple):
    item: int
    worker: str


class _WorkerWatch:
    """Stops a run that has no workers. While it has some they keep the deadline, as only they know their progress."""

    def __init__(self, stopper: Stopper, has_deadline: bool) -> None:
        self._stopper = stopper
        self._has_deadline = has_deadline
        self._alone_since: float | None = None

    def check(self, has_workers: bool) -> None:
        if has_workers:
            self._alone_since = None
            return
        if self._alone_since is None:
            self._alone_since = time.monotonic()
            log.info("The Dask scheduler has no workers. Waiting for some.")
        if self._stopper.is_late:
            raise self._stopper.stopped(DEADLINE)
        if not self._has_deadline and time.monotonic() - self._alone_since > 3600 * MOST_HOURS_WITHOUT_WORKERS:
            raise self._stopper.stopped(f"{MOST_HOURS_WITHOUT_WORKERS:g} hours without a Dask worker")


class Cluster:
    """A scheduler's workers, each of which is given `threads`, or else its own. `size` counts local ones."""

    def __init__(
        self, client: Client, settings: RunConfig, stopper: Stopper, threads: int | None, size: int | None = None
    ) -> None:
        self.size = size
        self._client = client
        self._settings = settings
        self._stopper = stopper
        self._threads = threads

    def each(self, errand: "Errand", left: deque[int]) -> Iterator[tuple[int, Any]]:
        """Keep one item on each worker, and yield the results. Items that they cannot see stay in `left`.

        Dask gives the item of a worker that dies to another, which resumes it.
        """
        client = self._client
        work = partial(do_item, self._terms(errand))
        running: dict[Future, _Assignment] = {}
        watch = _WorkerWatch(self._stopper, has_deadline=self._settings.max_seconds is not None)
        one_is_done = threading.Event()
        is_seen = True
        try:
            while running or (left and is_seen):
                one_is_done.clear()
                self._stopper.check()
                done = {future: running.pop(future).item for future in list(running) if future.done()}
                tasks = client.processing()
                watch.check(bool(tasks))
                for future in _stranded(tasks, running):
                    future.cancel()
                    left.appendleft(running.pop(future).item)
                for worker in _idle_workers(tasks, running)[: len(left) * is_seen]:
                    item = left.popleft()
                    future = client.submit(work, item, pure=False, workers=[worker], allow_other_workers=True)
                    future.add_done_callback(lambda _: one_is_done.set())
                    running[future] = _Assignment(item, worker)
                for future, item in done.items():
                    if isinstance(result := _result(future, item, self._stopper), Unseen):
                        is_seen = False
                        left.appendleft(item)
                    else:
                        yield item, result
                if not done:
                    one_is_done.wait(POLL_SECONDS)
        finally:
            if errand.lease:
                errand.lease.revoke()
            deadline = time.monotonic() + GRACE_SECONDS
            while not all(future.done() for future in running) and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS / 5)
        if left:
            log.info("A Dask worker cannot see the files that this process sees, so this one reads them.")

    def _terms(self, errand: "Errand") -> Terms:
        paths = errand.paths or ()
        return Terms(
            work=cloudpickle.dumps(errand.work),
            paths=paths,
            stamps=stamps_of(paths),
            lease=errand.lease,
            grant=errand.lease.grant() if errand.lease else None,
            threads=self._threads,
            max_seconds=None if self._stopper.deadline_waits else self._settings.max_seconds,
            started=self._stopper.started,
        )


@contextmanager
def connect(settings: RunConfig, stopper: Stopper) -> Iterator[Cluster]:
    """The workers of a scheduler that is already running."""
    address = settings.scheduler
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"run.scheduler: no Dask scheduler answers at {address} ({error}). "
            "Give `local`, or the address of one that is running, such as tcp://10.0.0.5:8786."
        ) from error
    try:
        yield Cluster(client, settings, stopper, settings.threads)
    finally:
        client.close()


@contextmanager
def start_local(workers: int, threads: int, settings: RunConfig, stopper: Stopper) -> Iterator[Cluster]:
    """New worker processes on this machine, which listen on loopback only."""
    log.info("Starting %d Dask workers of %d threads each.", workers, threads)
    with ExitStack() as stack:
        # Dask would otherwise change this process's environment, and make malloc return every array to the system.
        stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": {}}))
        with stopper.uninterrupted(), _signals_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=0,  # the plan sees to that; Dask has nothing to spill, and could only kill
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # its health checks are served even without a dashboard
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
        yield Cluster(client, settings, stopper, threads, workers)


def _stranded(tasks: dict[str, list], running: dict[Future, _Assignment]) -> list[Future]:
    """The items whose worker left when there was no other. Dask does not give those to one that joins later."""
    taken = {key for keys in tasks.values() for key in keys}
    orphans = [future for future, assignment in running.items() if assignment.worker not in tasks]
    return [future for future in orphans if future.key not in taken and not future.done()]


def _idle_workers(tasks: dict[str, list], running: dict[Future, _Assignment]) -> list[str]:
    """The addresses of the workers that have no item.

    Dask cannot be left to choose. To it a worker with a spare thread is idle, and among 20 or more it goes in turn.
    """
    keys = {future.key for future in running}
    assigned = {assignment.worker for assignment in running.values()}  # the scheduler may not have these yet
    return [worker for worker in tasks if worker not in assigned and keys.isdisjoint(tasks[worker])]


def _result(future: Future, item: int, stopper: Stopper) -> Any:
    """Of an item that is done. Its failure is raised here."""
    try:
        result = future.result()
    except KilledWorker as error:
        raise OSError(f"Dask workers kept dying on part {item + 1} of the work, perhaps for lack of memory") from error
    except CancelledError as error:
        raise OSError("The Dask scheduler has gone, or has cancelled the work") from error
    if isinstance(result, Stopped) and not isinstance(result, Overtaken):
        raise stopper.stopped(stopper.reason or DEADLINE)
    if isinstance(result, Exception) and not isinstance(result, Unseen):
        raise result
    return result


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """Workers inherit this, so a signal to the whole job, such as Ctrl-C, cannot kill them before they checkpoint."""
    if not hasattr(signal, "pthread_sigmask"):  # on Windows, Ctrl-C costs the work since their last checkpoint
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        resource_tracker.ensure_running()  # starting it unblocks signals, so have that behind us
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
