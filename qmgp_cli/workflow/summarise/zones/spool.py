"""Arrays kept on disk in the order in which they come, to be read back across all of them, a few curves at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

STRIP_VALUES = 1 << 22
STRIP_BYTES = 80e6
"""How many numbers a thread reads back at once, and the memory that they take while they are sorted."""
_SHAPE_BYTES = 16


def write(path: Path, arrays: Iterable[NDArray]) -> None:
    """Keep `[row, curve]` arrays of one shape as float32, after that shape."""
    with path.open("wb") as file:
        for array in arrays:
            if not file.tell():
                file.write(np.array(array.shape, np.int64).data)
            file.write(np.ascontiguousarray(array.T, np.float32).data)


def read(path: Path, curves: slice) -> NDArray[np.float32]:
    """`[array, curve, row]`. A memory map would count as the process's memory."""
    with path.open("rb", buffering=0) as file:
        rows, total = np.frombuffer(file.read(_SHAPE_BYTES), np.int64).tolist()
        curve_bytes = 4 * rows
        count, left = divmod(path.stat().st_size - _SHAPE_BYTES, total * curve_bytes)
        found = np.empty((count, curves.stop - curves.start, rows), np.float32)
        for number, array in enumerate(found):
            file.seek(_SHAPE_BYTES + (number * total + curves.start) * curve_bytes)
            if left or file.readinto(array.data) != array.nbytes:
                raise OSError(f"{path} was cut short")
    return found


def strips(curves: int, values_a_curve: int) -> Iterator[slice]:
    """Runs of curves that are few enough to hold in memory."""
    width = max(1, STRIP_VALUES // values_a_curve)
    return (slice(start, min(start + width, curves)) for start in range(0, curves, width))
