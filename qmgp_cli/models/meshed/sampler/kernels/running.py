"""Summaries that are updated draw by draw, so that memory does not grow with the number of draws."""

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.parallel import parallel_kernel


def add_draw(mean: NDArray, squares: NDArray, count: int, draw: NDArray) -> None:
    """Welford's update of a mean and a sum of squared deviations. `count` includes this draw."""
    _add_draw(mean.reshape(-1, copy=False), squares.reshape(-1, copy=False), np.float32(1 / count), draw.ravel())


def pool(first: tuple[int, NDArray, NDArray], second: tuple[int, NDArray, NDArray]) -> tuple[int, NDArray, NDArray]:
    """The (count, mean, sum of squared deviations) of two sets of draws together."""
    m, mean_a, squares_a = first
    n, mean_b, squares_b = second
    apart = mean_b - mean_a
    return m + n, mean_a + apart * (n / (m + n)), squares_a + squares_b + apart * apart * (m * n / (m + n))


@parallel_kernel
def _add_draw(mean: NDArray, squares: NDArray, weight: float, draw: NDArray) -> None:
    for i in prange(len(draw)):
        before = draw[i] - mean[i]
        mean[i] += weight * before
        squares[i] += (np.float32(1) - weight) * before * before


@parallel_kernel
def add_log_likelihood(totals: NDArray, count: int, values: NDArray) -> None:
    """Update, for each cell, the rows: mean of ℓ, its sum of squared deviations, log Σ exp ℓ and log Σ exp −ℓ."""
    for cell in prange(len(values)):
        value = np.float64(values[cell])
        first = count == 1
        before = value - totals[0, cell]
        totals[0, cell] += before / count
        totals[1, cell] += before * (value - totals[0, cell])
        totals[2, cell] = value if first else np.logaddexp(totals[2, cell], value)
        totals[3, cell] = -value if first else np.logaddexp(totals[3, cell], -value)
