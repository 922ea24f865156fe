"""Cholesky factors of many small matrices at once. The matrix index is innermost, so each step is a vector operation.

A factor is [entry, lane]: the lower triangle row by row, with reciprocals on the diagonal. An infinite diagonal
entry is allowed, and gives a zero in every solution.
"""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import LANES, STRIP, gather_fours, load, store, store_strip
from qmgp_cli.numerics.compiler.vectors import inverse_sqrt


@kernel
def row_start(row: int) -> int:
    return row * (row + 1) // 2


@kernel
def to_lanes(source: NDArray, blocks: NDArray, out: NDArray) -> None:
    """out[cell, lane] = source[blocks[lane], cell]. Spare lanes repeat the last block."""
    size = source.shape[1]
    starts = np.empty(LANES, np.int32)
    first = np.int64(blocks[0])
    for lane in range(LANES):
        starts[lane] = (np.int64(blocks[min(lane, len(blocks) - 1)]) - first) * size
    for cell in range(0, size - 3, 4):
        for lane in range(0, LANES, STRIP):
            for k, strip in enumerate(gather_fours(source, first * size + cell, starts, lane)):
                store_strip(out, (cell + k) * LANES + lane, strip)
    for cell in range(size - size % 4, size):
        for lane in range(LANES):
            out[cell, lane] = source[blocks[min(lane, len(blocks) - 1)], cell]


@kernel
def from_lanes(values: NDArray, blocks: NDArray, out: NDArray) -> None:
    """out[blocks[lane], cell] = values[cell, lane]"""
    size = out.shape[1]
    starts = np.empty(STRIP, np.int32)
    for cell in range(STRIP):
        starts[cell] = cell * LANES
    for lane in range(0, len(blocks), 4):
        for cell in range(0, size - STRIP + 1, STRIP):
            for k, strip in enumerate(gather_fours(values, cell * LANES + lane, starts, 0)):
                if lane + k < len(blocks):
                    store_strip(out, np.int64(blocks[lane + k]) * size + cell, strip)
    for cell in range(size - size % STRIP, size):
        for lane in range(len(blocks)):
            out[blocks[lane], cell] = values[cell, lane]


@kernel
def factorise(lower: NDArray, size: int) -> None:
    """Overwrite packed matrices with their Cholesky factors."""
    for first in range(0, size, 4):
        done = first if first + 4 <= size else 0
        _eliminate_in_four_rows(lower, first, done)
        for i in range(first, min(first + 4, size)):
            row = row_start(i)
            for j in range(done, i + 1):
                earlier = row_start(j)
                rest = load(lower, row + j)
                for k in range(j):
                    rest = rest - load(lower, row + k) * load(lower, earlier + k)
                store(lower, row + j, inverse_sqrt(rest) if j == i else rest * load(lower, earlier + j))


@kernel
def _eliminate_in_four_rows(lower: NDArray, first: int, columns: int) -> None:
    """The same loop for four rows at once, which fetches each earlier row from memory a quarter as often."""
    a, b, c, d = row_start(first), row_start(first + 1), row_start(first + 2), row_start(first + 3)
    for j in range(columns):
        earlier = row_start(j)
        p, q, r, s = load(lower, a + j), load(lower, b + j), load(lower, c + j), load(lower, d + j)
        for k in range(j):
            entry = load(lower, earlier + k)
            p, q = p - load(lower, a + k) * entry, q - load(lower, b + k) * entry
            r, s = r - load(lower, c + k) * entry, s - load(lower, d + k) * entry
        pivot = load(lower, earlier + j)
        store(lower, a + j, p * pivot)
        store(lower, b + j, q * pivot)
        store(lower, c + j, r * pivot)
        store(lower, d + j, s * pivot)


@kernel
def solve_lower(lower: NDArray, x: NDArray) -> None:
    """x ← L⁻¹ x"""
    for i in range(len(x)):
        row, rest = row_start(i), load(x, i)
        for k in range(i):
            rest = rest - load(lower, row + k) * load(x, k)
        store(x, i, rest * load(lower, row + i))


@kernel
def solve_upper(lower: NDArray, x: NDArray) -> None:
    """x ← L⁻ᵀ x"""
    for i in range(len(x) - 1, -1, -1):
        row = row_start(i)
        solved = load(x, i) * load(lower, row + i)
        store(x, i, solved)
        for k in range(i):
            store(x, k, load(x, k) - load(lower, row + k) * solved)
