"""What glibc does with freed memory. Fresh memory costs a page fault for each page, which takes longer than a sum."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_MMAP_MAX, M_ARENA_MAX = -1, -3, -4, -8
NEVER = -1
USUAL_MAPS = 65_536
REUSED_BYTES = 32 << 20
"""The most that glibc allows. It raises its own limit this far only once it has seen so large an array."""


def reuse_small_arrays() -> None:
    """Use the memory of arrays up to `REUSED_BYTES` again, whichever thread freed it."""
    _ask_glibc("mallopt", M_ARENA_MAX, 1)
    _ask_glibc("mallopt", M_MMAP_THRESHOLD, REUSED_BYTES)
    _ask_glibc("mallopt", M_TRIM_THRESHOLD, 2 * REUSED_BYTES)


@contextmanager
def reusing_all_arrays() -> Iterator[None]:
    """For a loop that makes the same large arrays again and again."""
    _ask_glibc("mallopt", M_MMAP_MAX, 0)
    _ask_glibc("mallopt", M_TRIM_THRESHOLD, NEVER)
    try:
        yield
    finally:
        _ask_glibc("mallopt", M_MMAP_MAX, USUAL_MAPS)
        _ask_glibc("mallopt", M_TRIM_THRESHOLD, 2 * REUSED_BYTES)
        give_back()


def give_back() -> None:
    """Return all freed memory to the system."""
    _ask_glibc("malloc_trim", 0)


def _ask_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
