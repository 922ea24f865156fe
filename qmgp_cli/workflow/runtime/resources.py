"""Keeping a process to its share of the machine."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import scipy.linalg  # noqa: F401 (the kernels use SciPy's BLAS, which must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from qmgp_cli.io.limits import available_threads
from qmgp_cli.numerics.threads import limited_to

PROCESS_BYTES = 360e6
"""Python, its libraries and the kernels, as `benchmarks/scenes.py` measures them."""
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
REUSED_BYTES = 32 << 20
"""Memory for an array up to this size is used again, which spares a page fault for each 4 kB. glibc raises its own
limit this far only once it has seen so large an array."""


@contextmanager
def using_threads(threads: int | None) -> Iterator[int]:
    """Give the kernels these threads, and BLAS one, since it is called from inside each of them."""
    _ask_glibc("mallopt", M_ARENA_MAX, 1)  # or each thread keeps the memory that it has freed to itself
    _ask_glibc("mallopt", M_MMAP_THRESHOLD, REUSED_BYTES)
    _ask_glibc("mallopt", M_TRIM_THRESHOLD, 2 * REUSED_BYTES)
    with limited_to(threads or available_threads()) as count, threadpool_limits(1, user_api="blas"):
        yield count


def release_memory() -> None:
    """Give freed memory back between tiles. glibc keeps it, in pieces that the next tile's arrays may not fit."""
    gc.collect()
    _ask_glibc("malloc_trim", 0)


def _ask_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
