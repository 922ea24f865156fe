"""The sweep operator (Goodnight 1979) on many small symmetric matrices at once.

LAPACK takes one matrix at a time, and ten times as long at these sizes.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel


@cache
def packed_places(size: int) -> NDArray[np.intp]:
    """[row, column]: where each entry of a symmetric matrix lies in its lower triangle, taken row after row."""
    rows, columns = np.tril_indices(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def sweep(packed: NDArray[np.float64], size: int, pivots: range) -> None:
    """Sweep the lower triangles [entry, matrix] on the `pivots`, in place.

    If A is the block of the pivots, [[A, B], [Bᵀ, C]] becomes [[−A⁻¹, A⁻¹ B], [Bᵀ A⁻¹, C − Bᵀ A⁻¹ B]].
    """
    _sweep(packed, packed_places(size), pivots.start, pivots.stop, np.empty((size, packed.shape[1])))


@kernel
def _sweep(packed: NDArray, places: NDArray, start: int, stop: int, slopes: NDArray) -> None:
    size, count = slopes.shape
    for pivot in range(start, stop):
        corner = places[pivot, pivot]
        for i in range(size):
            entry = places[i, pivot]
            for matrix in range(count):
                slopes[i, matrix] = (-1.0 if i == pivot else packed[entry, matrix]) / packed[corner, matrix]
        for i in range(size):
            for j in range(0 if i == pivot else i + 1):
                entry = places[i, j]
                other = places[j, pivot]
                for matrix in range(0 if j == pivot else count):
                    packed[entry, matrix] -= slopes[i, matrix] * packed[other, matrix]
        for i in range(size):
            entry = places[i, pivot]
            for matrix in range(count):
                packed[entry, matrix] = slopes[i, matrix]
