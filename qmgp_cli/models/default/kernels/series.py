"""Each value of a pixel's series given its other observations, under one covariance between dates."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel


@kernel
def leave_one_out(
    series: NDArray, doubts: NDArray, covariance: NDArray, mean: NDArray, variance: NDArray, scatter: NDArray
) -> None:
    """Write the `mean` and the `variance` of every cell of `series` [pixel, date], which has mean 0 and NaN in gaps.

    Sweeping Σ on the observed dates O leaves −Σ_OO⁻¹, the regression of the gaps G on O, and Cov(G | O) in its place
    (Goodnight 1979). Neighbouring pixels lie under nearly the same clouds, so each needs only a sweep or two more
    than the last. An observation's `doubts` add to Σ's diagonal, and a change in one costs as much as a sweep.

    Unless `scatter` is empty, the covariance of every pixel's true series given O is added to it, as an EM step needs.
    """
    pixels, dates = series.shape
    swept = covariance.copy()
    is_gap = np.ones(dates)
    known = np.zeros(dates)
    added = np.zeros(dates)
    unknown = np.zeros(dates)
    row = np.zeros(dates)
    for pixel in range(pixels):
        if not _is_seen(series[pixel]):  # the sea, which would undo every sweep
            for date in range(dates):
                mean[pixel, date] = 0
                variance[pixel, date] = covariance[date, date]
                for other in range(len(scatter)):
                    scatter[date, other] += covariance[date, other]
            continue
        for date in range(dates):
            is_observed = not np.isnan(series[pixel, date])
            known[date] = series[pixel, date] if is_observed else 0.0
            change = doubts[pixel, date] - added[date] if is_observed else 0.0
            added[date] += change
            if is_gap[date]:
                swept[date, date] += change
            elif change:
                _add_noise(swept, date, change, row)
            if is_observed == (is_gap[date] == 1):
                _sweep(swept, date, 1.0 if is_observed else -1.0, row)
                is_gap[date] = 1 - is_gap[date]
            unknown[date] = 1.0 if is_gap[date] else added[date]
        for date in range(dates):
            product = 0.0
            for other in range(dates):
                product += swept[date, other] * known[other]
            if is_gap[date]:
                mean[pixel, date] = product
                variance[pixel, date] = swept[date, date] - added[date]
            else:
                # Rasmussen and Williams (2006), equation 5.12.
                mean[pixel, date] = known[date] - product / swept[date, date]
                variance[pixel, date] = -1 / swept[date, date] - added[date]
            if unknown[date] and len(scatter):
                scatter[date, date] += -added[date] if is_gap[date] else added[date]
                for other in range(dates):
                    scatter[date, other] += unknown[date] * swept[date, other] * unknown[other]


@kernel
def _is_seen(series: NDArray) -> bool:
    for value in series:  # noqa: SIM110  numba compiles no generator
        if not np.isnan(value):
            return True
    return False


@kernel
def _add_noise(matrix: NDArray, pivot: int, variance: float, row: NDArray) -> None:
    """Add to the variance of a date that is conditioned on (Sherman and Morrison 1950)."""
    size = len(matrix)
    scale = variance / (1 - variance * matrix[pivot, pivot])
    for j in range(size):
        row[j] = matrix[pivot, j]
    for i in range(size):
        factor = row[i] * scale
        for j in range(size):
            matrix[i, j] += factor * row[j]


@kernel
def _sweep(matrix: NDArray, pivot: int, sign: float, row: NDArray) -> None:
    """Condition on the pivot's date if `sign` is 1, and undo that if it is −1."""
    size = len(matrix)
    inverse = 1 / matrix[pivot, pivot]
    for j in range(size):
        row[j] = matrix[pivot, j]
    for i in range(size):
        factor = row[i] * inverse
        for j in range(size):
            matrix[i, j] -= factor * row[j]
    for j in range(size):
        matrix[pivot, j] = sign * row[j] * inverse
        matrix[j, pivot] = matrix[pivot, j]
    matrix[pivot, pivot] = -inverse
