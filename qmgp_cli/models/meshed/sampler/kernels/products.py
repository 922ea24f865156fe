"""Products of scattered rows with small matrices.

BLAS would need the rows copied together, and then packs both sides again. For blocks this small the copying takes as
long as the arithmetic, so the rows are read where they lie.
"""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import STRIP, load_number, load_strip, store_strip

FULL, FIRST_LOWER, LAST_UPPER = 0, 1, 2
"""Whether the first of the matrices is lower triangular, or the last one upper. Their zeros are skipped."""
ROWS = 6
"""Six running sums hide the latency of a multiply-add, and fit the registers of every common processor."""
_RAMP = np.repeat(np.array([0, 1], np.float32), STRIP)


@kernel
def set_product(x: NDArray, picks: NDArray, matrices: NDArray, zeros: int, out: NDArray, rows: NDArray) -> None:
    """out[rows[i]] = Σₛ x[picks[i · slots + s]] @ matrices[s]. No picked row may be one of the results."""
    # Cast, or numba would compile `_multiply` anew for each constant.
    _multiply(x, picks, matrices, np.int64(zeros), out, rows, np.bool_(False))


@kernel
def add_product(x: NDArray, picks: NDArray, matrices: NDArray, zeros: int, out: NDArray, rows: NDArray) -> None:
    """The same, with += for =."""
    _multiply(x, picks, matrices, np.int64(zeros), out, rows, np.bool_(True))


@kernel
def _multiply(
    x: NDArray, picks: NDArray, matrices: NDArray, zeros: int, out: NDArray, rows: NDArray, add: bool
) -> None:
    slots, depth, width = matrices.shape
    if width < STRIP:
        _multiply_narrow(x, picks, matrices, out, rows, add)
        return
    last = len(rows) - 1
    for i in range(0, len(rows), ROWS):
        first, second, third = i * slots, min(i + 1, last) * slots, min(i + 2, last) * slots
        fourth, fifth, sixth = min(i + 3, last) * slots, min(i + 4, last) * slots, min(i + 5, last) * slots
        for done in range(0, width, STRIP):
            column = min(done, width - STRIP)  # the last strip steps back to fit
            p = q = r = s = t = u = load_strip(_RAMP, 0)
            for slot in range(slots):
                a, b, c = picks[first + slot], picks[second + slot], picks[third + slot]
                d, e, f = picks[fourth + slot], picks[fifth + slot], picks[sixth + slot]
                start = column if zeros == FIRST_LOWER and slot == 0 else 0
                stop = column + STRIP if zeros == LAST_UPPER and slot == slots - 1 else depth
                for k in range(start, stop):
                    strip = load_strip(matrices, (slot * depth + k) * width + column)
                    p, q = p + load_number(x, a * depth + k) * strip, q + load_number(x, b * depth + k) * strip
                    r, s = r + load_number(x, c * depth + k) * strip, s + load_number(x, d * depth + k) * strip
                    t, u = t + load_number(x, e * depth + k) * strip, u + load_number(x, f * depth + k) * strip
            is_new = load_strip(_RAMP, STRIP - (done - column))
            for row, total in enumerate((p, q, r, s, t, u)):
                if i + row <= last:
                    at = rows[i + row] * width + column
                    store_strip(out, at, load_strip(out, at) + is_new * total if add else total)


@kernel
def _multiply_narrow(x: NDArray, picks: NDArray, matrices: NDArray, out: NDArray, rows: NDArray, add: bool) -> None:
    slots, depth, width = matrices.shape
    for i in range(len(rows)):
        for column in range(width):
            total, slot, k = out[rows[i], column] if add else np.float32(0), 0, 0
            while slot < slots:  # one loop, which the compiler will not spend seconds on vectorising
                total += x[picks[i * slots + slot], k] * matrices[slot, k, column]
                slot, k = (slot, k + 1) if k + 1 < depth else (slot + 1, 0)
            out[rows[i], column] = total


@kernel
def in_order(count: int) -> NDArray:
    """Rows 0, 1, 2…, to pick or to write."""
    rows = np.empty(count, np.int32)
    for row in range(count):
        rows[row] = row
    return rows
