"""Keeping a process to its share of the machine."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401 (the kernels use SciPy's BLAS, which must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from qmgp_cli.io.limits import available_threads
from qmgp_cli.numerics import allocation
from qmgp_cli.numerics.threads import limited_to

PROCESS_BYTES = 360e6
"""Python, its libraries and the kernels, as `benchmarks/scenes.py` measures them."""


@contextmanager
def using_threads(threads: int | None) -> Iterator[int]:
    """Give the kernels these threads, and BLAS one, since it is called from inside each of them."""
    allocation.reuse_small_arrays()
    with limited_to(threads or available_threads()) as count, threadpool_limits(1, user_api="blas"):
        yield count


def release_memory() -> None:
    """Give freed memory back between tiles. glibc keeps it, in pieces that the next tile's arrays may not fit."""
    gc.collect()
    allocation.give_back()
