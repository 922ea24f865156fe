"""How many threads the process may use, and a pool of them for work that releases the interpreter lock."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

# By default an idle OpenMP thread spins, and two jobs on the same cores then spend their time waiting for each other.
# GNU's may spin for a tenth of a millisecond, about as long as it takes to wake. OpenMP reads these when it starts.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ["OMP_WAIT_POLICY"] = "passive"
    os.environ.setdefault("GOMP_SPINCOUNT", "5000")

CELLS_AT_ONCE = 100_000
"""So many stay in the processor's cache."""


class _Team(NamedTuple):
    size: int
    pool: ThreadPoolExecutor
    """It lasts from call to call, since a new thread takes milliseconds to find an idle core."""
    is_member: bool = False
    """Whether this thread is one of the pool's."""


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def thread_count() -> int:
    """The number of threads that work may be spread over."""
    team = _team.get()
    return team.size if team else _most()


@contextmanager
def limited_to(threads: int) -> Iterator[int]:
    """Use at most so many threads, and no more than numba allows. Yields the number granted."""
    count = min(threads, _most())
    with ThreadPoolExecutor(count) as pool:
        token = _team.set(_Team(count, pool))
        try:
            yield count
        finally:
            _team.reset(token)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The function of each item, in order. A call from within another is helped only by threads that are idle."""
    items = list(items)
    if min(len(items), thread_count()) <= 1:
        return list(map(function, items))
    team = _team.get()
    if team is None:
        with limited_to(_most()):
            return in_threads(function, items)

    def as_member(item: Item) -> Result:
        _team.set(team._replace(is_member=True))
        return function(item)

    futures = [team.pool.submit(as_member, item) for item in items]
    try:
        # A member that only waited could leave no thread to do the work.
        own = {turn: function(items[turn]) for turn, each in enumerate(futures) if team.is_member and each.cancel()}
        return [own[turn] if turn in own else each.result() for turn, each in enumerate(futures)]
    finally:
        wait([each for each in futures if not each.cancel()])  # a stop signal need not wait for the queue


def in_chunks(work: Callable[[slice], Result], length: int, cells: int) -> list[Result]:
    """The work on each run of an axis of this `length`, whose every entry has so many `cells`."""
    size = max(CELLS_AT_ONCE // max(cells, 1), 1)
    return in_threads(work, [slice(start, start + size) for start in range(0, length, size)])


def _most() -> int:
    return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
