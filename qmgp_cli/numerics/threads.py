"""How many threads the process may use, and a pool of them for work that releases the interpreter lock."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

# By default an idle OpenMP thread spins, and two jobs on the same cores then spend their time waiting for each other.
# OpenMP reads this when it starts.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

CELLS_AT_ONCE = 100_000
"""So many stay in the processor's cache."""

_count: ContextVar[int | None] = ContextVar("threads", default=None)
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def thread_count() -> int:
    """The number of threads that work may be spread over."""
    return _count.get() or _most()


@contextmanager
def limited_to(threads: int) -> Iterator[int]:
    """Use at most so many threads, and no more than numba allows. Yields the number granted."""
    token = _count.set(min(threads, _most()))
    try:
        yield thread_count()
    finally:
        _count.reset(token)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The function of each item, in order. A call from within another gets help only from threads that are idle."""
    items = list(items)
    if min(len(items), thread_count()) <= 1:
        return list(map(function, items))
    if pool := _pool.get():
        futures = [pool.submit(copy_context().run, function, item) for item in items]
        own = {number: function(items[number]) for number, future in enumerate(futures) if future.cancel()}
        return [own[number] if number in own else future.result() for number, future in enumerate(futures)]
    pool = ThreadPoolExecutor(thread_count())
    context = copy_context()
    context.run(_pool.set, pool)
    try:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
    finally:
        pool.shutdown(cancel_futures=True)  # a stop signal need not wait for the queue


def in_chunks(work: Callable[[slice], Result], length: int, cells: int) -> list[Result]:
    """The work on each run of an axis of this `length`, whose every entry has so many `cells`."""
    size = max(CELLS_AT_ONCE // max(cells, 1), 1)
    return in_threads(work, [slice(start, start + size) for start in range(0, length, size)])


def _most() -> int:
    return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
