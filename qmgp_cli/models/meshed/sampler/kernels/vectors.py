"""Arithmetic on long vectors: threaded, without temporaries, and the same whatever the number of threads."""

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import copy

SPAN = 4096


@kernel
def spans(vector: NDArray) -> int:
    """The number of pieces of SPAN values that the vector is cut into."""
    return (len(vector) + SPAN - 1) // SPAN


@kernel
def span(vector: NDArray, index: int) -> NDArray:
    """One of those pieces, as a view."""
    return vector[index * SPAN : (index + 1) * SPAN]


def flat(array: NDArray) -> NDArray:
    """A one-dimensional view, never a copy, so that kernels can write through it."""
    return array.reshape(-1, copy=False)


def dot(a: NDArray, b: NDArray) -> float:
    """Σ a b, summed in double precision."""
    return float(dots(a, b, 1)[0])


def dots(a: NDArray, b: NDArray, parts: int) -> NDArray:
    """The same over each of so many equal parts."""
    totals = np.empty((parts, -(-a.size // parts // SPAN)))
    _partial_dots(a.reshape(parts, -1), b.reshape(parts, -1), totals)
    return totals.sum(axis=1)


def combine(a: float, x: NDArray, b: float, y: NDArray, out: NDArray) -> None:
    """out = a x + b y. `out` may be x or y."""
    _combine(np.float32(a), flat(x), np.float32(b), flat(y), flat(out))


def add_multiples(x: NDArray, amounts: NDArray, vectors: NDArray, out: NDArray) -> None:
    """out = x + Σₖ amounts[part, k] · vectors[k], for vectors cut into equal parts. `out` may be x."""
    parts = len(amounts)
    _add_multiples(
        x.reshape(parts, -1),
        amounts.astype(np.float32, order="C"),
        vectors.reshape(len(vectors), parts, -1),
        out.reshape(parts, -1, copy=False),
    )


@parallel_kernel
def _add_multiples(x: NDArray, amounts: NDArray, vectors: NDArray, out: NDArray) -> int:
    count = spans(x[0])
    unfinished = len(x) * count
    for turn in prange(len(x) * count):
        part, index = divmod(np.int64(turn), count)
        source = span(x[part], index)
        total = np.empty(len(source), np.float32)
        copy(source, 0, total, 0, len(total))
        for k in range(len(vectors)):
            amount = amounts[part, k]
            vector = span(vectors[k, part], index)
            for i in range(len(total)):
                total[i] += amount * vector[i]
        copy(total, 0, span(out[part], index), 0, len(total))
        unfinished -= 1
    return unfinished


@parallel_kernel
def _partial_dots(a: NDArray, b: NDArray, totals: NDArray) -> None:
    for turn in prange(totals.size):
        part, index = divmod(np.int64(turn), totals.shape[1])
        left = span(a[part], index)
        right = span(b[part], index)
        total = 0.0
        for i in range(len(left)):
            total += np.float64(left[i]) * right[i]
        totals[part, index] = total


@parallel_kernel
def _combine(a: float, x: NDArray, b: float, y: NDArray, out: NDArray) -> int:
    unfinished = spans(x)
    for index in prange(spans(x)):
        left = span(x, index)
        right = span(y, index)
        target = span(out, index)
        # Through a buffer, since the compiler will not vectorise a loop whose arrays overlap.
        result = np.empty(len(left), np.float32)
        for i in range(len(left)):
            result[i] = a * left[i] + b * right[i]
        copy(result, 0, target, 0, len(left))
        unfinished -= 1
    return unfinished
