"""Cholesky factors of many small matrices at once. The matrix index is innermost, so each step is a vector operation.

A factor is [entry, lane]: the lower triangle row by row, with reciprocals on the diagonal. An infinite diagonal
entry is allowed, and gives a zero in every solution.
"""

from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import load, store
from qmgp_cli.numerics.compiler.vectors import inverse_sqrt


@kernel
def row_start(row: int) -> int:
    return row * (row + 1) // 2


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
