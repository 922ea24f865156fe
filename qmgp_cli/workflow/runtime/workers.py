"""Who does a command's work: this process, one job of an array, or Dask's workers.

Work comes as numbered items, such as tiles, whose results do not depend on who computes them, or in what order.
"""

import hashlib
import logging
import random
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from qmgp_cli.config.schema import RunConfig
from qmgp_cli.errors import InputError
from qmgp_cli.io.limits import available_memory, available_threads
from qmgp_cli.numerics import State
from qmgp_cli.numerics.threads import thread_count
from qmgp_cli.store import Record, WritableRecords
from qmgp_cli.store.lease import Lease
from qmgp_cli.workflow.runtime.resources import PROCESS_BYTES, using_threads
from qmgp_cli.workflow.runtime.stopping import Stopper

if TYPE_CHECKING:
    from qmgp_cli.workflow.runtime.cluster import Cluster

log = logging.getLogger(__name__)
Result = TypeVar("Result")

READING_BYTES = 300e6
"""Of memory, to read and decode a part of the input."""


class Share(NamedTuple):
    """Job `job` of `jobs`, counting from 1, takes every `jobs`-th item."""

    job: int = 1
    jobs: int = 1


@dataclass(frozen=True)
class Errand(Generic[Result]):
    """Work that is done for each of some numbered items."""

    work: Callable[[int, Stopper], Result]
    """It is pickled for a worker, which gives it a `Stopper` of its own."""
    paths: Sequence[Path] | None = None
    """What it reads. A worker that does not see the same there leaves it to this process, as all do if this is None."""
    memory: float = 0
    """The bytes that one item takes, beside those of the process."""
    lease: Lease | None = None
    """For long work that saves as it goes, in the lease's folder. Workers must see that, and stop if it is revoked."""
    in_threads: bool = False
    """Whether this process may do several items at once. The work must then leave the `Stopper` alone."""


class Workers:
    """As `settings` and an array's `share` say. Without either, this process does all the work."""

    def __init__(self, stopper: Stopper, settings: RunConfig | None = None, share: Share | None = None) -> None:
        self.stopper = stopper
        self.settings = settings or RunConfig()
        self.share = share
        self._pool: Path | None = None
        self._cluster: Cluster | None = None
        self._exits = ExitStack()
        if share and not 1 <= share.job <= share.jobs:
            raise InputError(f"--tile {share.job}/{share.jobs}: the job must be between 1 and the number of jobs.")
        if share and self.settings.scheduler:
            raise InputError("--tile and run.scheduler are two ways to share out the tiles. Leave out one of them.")
        if self.settings.scheduler and not find_spec("distributed"):
            raise InputError(
                "run.scheduler: Dask is not installed. Run `pip install 'qmgp[distributed]'`, or unset it."
            )

    @property
    def is_array(self) -> bool:
        """Whether other jobs do a part of the work."""
        return self.share is not None and self.share.jobs > 1

    def own(self, count: int) -> range:
        """This job's share of so many items."""
        job, jobs = self.share or Share()
        return range(job - 1, count, jobs)

    def every(self, count: int) -> list[int]:
        """All the items, for work that passes over what another job has saved.

        Its own share comes first, and the rest in an order of its own, so jobs seldom meet and never wait.
        """
        own = self.own(count)
        rest = [index for index in range(count) if index not in own]
        random.Random(own.start).shuffle(rest)
        return [*own, *rest]

    def each(self, errand: Errand[Result], items: Iterable[int]) -> Iterator[tuple[int, Result]]:
        """Each item with its result, as they are done."""
        left = deque(items)
        is_worth_sending = len(left) > 1 or (left and errand.lease)
        if is_worth_sending and errand.paths is not None and (cluster := self._cluster_for(errand, len(left))):
            yield from cluster.each(errand, left)
        if errand.in_threads:
            yield from self._in_threads(errand, left)
        else:
            yield from ((index, errand.work(index, self.stopper)) for index in left)

    def finish(self, errand: Errand[Result], items: Iterable[int], step: Callable[[], object] = lambda: None) -> None:
        """Do the items of work that saves its own results, with a `step` after each."""
        for _ in self.each(errand, items):
            step()

    def gather(self, name: str, work: Callable[[int], State], count: int, paths: Sequence[Path] | None) -> list[State]:
        """The small result of every item of a pass over the input, in order.

        The jobs of an array pool theirs, so `name` must tell this pass from any other over the same `paths`.
        """
        if not (self.is_array and self._pool and paths is not None and count > 1):
            found = dict(self.each(Errand(lambda index, _: work(index), paths, READING_BYTES), range(count)))
            return [found[index] for index in range(count)]
        described = repr([version("qmgp"), name, count, *map(_changes_of, paths)])
        records = WritableRecords(self._pool / hashlib.sha256(described.encode()).hexdigest()[:16])
        found = {}
        for index in self.every(count):
            found[index] = records.sound(str(index), Record.read_all) or {}
            if not found[index]:
                found[index] = work(index)
                with suppress(OSError):  # the pool only saves time, and goes when the last tile is done
                    records.save(str(index), found[index], replace=False)
        return [found[index] for index in range(count)]

    def pool_beside(self, store: Path) -> None:
        """Keep what the jobs of an array `gather` in a hidden folder beside a run store, which may not exist yet."""
        self._pool = store.absolute().with_name(f".{store.absolute().name}.pool")

    def drop_pool(self) -> None:
        """Once every tile is done."""
        if self._pool:
            shutil.rmtree(self._pool, ignore_errors=True)

    @contextmanager
    def at_work(self) -> Iterator["Workers"]:
        """Watch for a stop and keep to the threads, and let Dask go at the end."""
        with self.stopper.watching(), using_threads(self.settings.threads), self._exits:
            yield self

    @contextmanager
    def warming_up(self, module: str | None) -> Iterator[None]:
        """Run an `Engine.warm_up` meanwhile, if there is room. Should it fail, the kernels compile here as usual."""
        if not (module and sys.executable and thread_count() > 1 and self._room_for(PROCESS_BYTES) > 0):
            yield
            return
        with subprocess.Popen([sys.executable, "-P", "-m", module], stderr=subprocess.DEVNULL) as process:
            try:
                yield
                process.wait()
            finally:
                process.kill()

    def _room_for(self, bytes_each: float) -> int:
        """How many such items fit in the memory at once, beside this process."""
        return int(((self.settings.memory or available_memory()) - PROCESS_BYTES) // max(bytes_each, 1))

    def _in_threads(self, errand: Errand[Result], items: Iterable[int]) -> Iterator[tuple[int, Result]]:
        """In order. No more are under way than there are threads, so that their results do not pile up."""
        count = max(min(thread_count(), self._room_for(errand.memory)), 1)
        with ThreadPoolExecutor(count) as pool:
            started = ((index, pool.submit(errand.work, index, self.stopper)) for index in items)
            running: deque[tuple[int, Future[Result]]] = deque(islice(started, count))
            while running:
                index, future = running.popleft()
                result = future.result()
                running.extend(islice(started, 1))
                yield index, result

    def _cluster_for(self, errand: Errand[Result], items: int) -> "Cluster | None":
        """Dask is first called on when there is work for it. Local workers are as many as that work has room for."""
        if not self.settings.scheduler:
            return None
        from qmgp_cli.workflow.runtime import cluster

        if self.settings.scheduler != "local":
            self._cluster = self._cluster or self._exits.enter_context(cluster.connect(self.settings, self.stopper))
            return self._cluster
        threads = self.settings.threads or available_threads()
        count = min(threads, items, self._room_for(PROCESS_BYTES + errand.memory))
        if self._cluster and self._cluster.size == count:
            return self._cluster
        self._exits.close()
        self._cluster = None
        if count < 1:
            log.info("run.memory has no room for a worker beside this process, which will do the work itself.")
            return None
        self._cluster = self._exits.enter_context(
            cluster.start_local(count, threads // count, self.settings, self.stopper)
        )
        return self._cluster


def _changes_of(path: Path) -> list[tuple[str, int, int, int]]:
    """What differs once a file, or any in a folder, has been written to."""
    files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    return [
        (str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns) for file in files if (status := file.stat())
    ]
