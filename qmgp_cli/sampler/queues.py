"""Sharing a loop among threads as they come free.

`prange` gives each thread an equal run of turns, so all wait for the one with the costliest run or the slowest core.
Here a thread starts on its own run, whose data may still be in its cache, and then helps with the others':

    queues = deal(count)
    for thread in prange(len(queues)):
        for turn in take(queues, thread):
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from qmgp_cli.sampler.jit import inner_kernel, intrinsic

NEXT, END = 0, 1
APART = 16
"""Counters for each queue, mostly unused, so that no two queues share a cache line."""

# What `prange` itself asks. `numba.get_num_threads` calls it by address, which would keep a kernel from being cached.
_thread_count: Any = types.ExternalFunction("get_num_threads", types.intc())


@inner_kernel
def deal(count: int) -> NDArray[np.int64]:
    """Turns 0 to count − 1, in a queue for each thread."""
    threads = _thread_count()
    queues = np.empty((threads, APART), np.int64)
    for thread in range(threads):
        queues[thread, NEXT], queues[thread, END] = count * thread // threads, count * (thread + 1) // threads
    return queues


@inner_kernel
def take(queues: NDArray[np.int64], thread: int) -> Iterator[int]:
    """Turns that no other thread gets, until none is left."""
    for offset in range(len(queues)):
        queue = (np.int64(thread) + offset) % len(queues)
        while queues[queue, NEXT] < queues[queue, END]:
            turn = _advance(queues[queue])
            if turn < queues[queue, END]:
                yield turn


@intrinsic
def _advance(_: Any, queue: Any) -> Any:
    """Add 1 to queue[NEXT], atomically, and return what it was."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        first = context.make_array(queue)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", first, ir.IntType(64)(1), "monotonic")

    return types.int64(queue), generate
