"""The exact likelihood of many small windows of data, and its gradient with respect to a table of covariances."""

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.sampler import lapack
from qmgp_cli.sampler.jit import kernel, parallel_kernel

PARTS = 16
"""Fixed, so that sums do not depend on the number of threads."""


def window_loss(
    table: NDArray, lag_index: NDArray, layout: NDArray, data: NDArray, weights: NDArray, dof: float
) -> tuple[float, NDArray]:
    """−Σ weight · log p, up to a constant, of Student-t windows `data[i]` of scale `table[lag_index[layout[i]]]`.

    NaN marks a missing cell. The loss is NaN if a covariance is not positive definite. A pair of cells adds its
    gradient to the lag of its lower triangle.
    """
    losses, gradients = np.zeros(PARTS), np.zeros((PARTS, len(table)))
    _loss_in_parts(table, lag_index, layout, data, weights, float(dof), losses, gradients)
    return float(losses.sum()), gradients.sum(axis=0)


@parallel_kernel
def _loss_in_parts(
    table: NDArray,
    lag_index: NDArray,
    layout: NDArray,
    data: NDArray,
    weights: NDArray,
    dof: float,
    losses: NDArray,
    gradients: NDArray,
) -> None:
    for part in prange(PARTS):
        for window in range(part, len(data), PARTS):
            losses[part] += _loss(table, lag_index[layout[window]], data[window], weights[window], dof, gradients[part])


@kernel
def _loss(table: NDArray, lag_index: NDArray, window: NDArray, weight: float, dof: float, gradient: NDArray) -> float:
    seen, y, n = np.empty(len(window), np.uint32), np.empty(len(window)), 0
    for cell, value in enumerate(window):
        if not np.isnan(value):
            seen[n], y[n], n = cell, value, n + 1
    matrix, lags = np.empty((n, n)), np.empty((n, n), np.uint32)
    for i in range(n):
        for j in range(i + 1):
            lags[i, j] = lag_index[seen[i], seen[j]]
            matrix[i, j] = table[lags[i, j]]
    if not lapack.factorise(matrix):
        return np.nan
    log_determinant = 0.0
    for i in range(n):
        log_determinant += np.log(matrix[i, i])

    lapack.invert(matrix)
    alpha = np.empty(n)
    for i in range(n):
        total = matrix[i, i] * y[i]
        for j in range(i):
            total += matrix[i, j] * y[j]
            alpha[j] += matrix[i, j] * y[i]
        alpha[i] = total
    distance = 0.0
    for i in range(n):
        distance += alpha[i] * y[i]
    trust = (dof + n) / (dof + distance)
    for i in range(n):
        for j in range(i + 1):
            gradient[lags[i, j]] += weight * (0.5 if i == j else 1) * (matrix[i, j] - trust * alpha[i] * alpha[j])
    return weight * (log_determinant + (dof + n) / 2 * np.log1p(distance / dof))
