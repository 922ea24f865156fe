"""The meshed Gaussian process at one covariance: its density, its precision and its draws."""

from functools import cached_property

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels import stencil
from qmgp_cli.models.meshed.sampler.kernels.vectors import dot
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler import lapack
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import STRIP, load_strip, store_strip
from qmgp_cli.numerics.covariance import Covariance
from qmgp_cli.numerics.threads import in_threads

JITTER = 1e-5
"""The share of the variance added to the diagonal, which keeps smooth covariances within single precision."""
FAR_LEVEL = 0.5
"""In the data's standard deviations. At 10, rounding moved the log density of 480,000 cells by almost 1."""
LEVEL_SAMPLE = 101
LAGS_AT_ONCE = 1 << 16


class MeshedPrior:
    """w ~ N(0, Q⁻¹) with Q = AᵀA. A block's rows of A are the last rows of L⁻¹, where LLᵀ = Cov(parents, block).

    Those rows are Rⱼ^(−1/2) [−Hⱼ, I] in equation 8 of Peruzzi et al. (2022), p(w) = ∏ⱼ N(wⱼ | Hⱼ w_parents, Rⱼ).
    Raises `numpy.linalg.LinAlgError` if the covariance is not positive definite.
    """

    def __init__(self, graph: Graph, covariance: Covariance, jitter: float = JITTER) -> None:
        self.graph = graph
        dag = graph.dag
        self.row_matrices = np.empty((graph.rows.kind_starts[-1], dag.block_size, dag.block_size), np.float32)
        log_diagonals = np.empty(dag.prototypes)
        self._row_sums = np.empty((dag.prototypes, dag.block_size))
        """A 1, in double precision."""
        table = _table(covariance, dag.lags)
        starts = graph.rows.kind_starts
        _factor_prototypes(table, dag.lag_index, jitter, starts, self.row_matrices, self._row_sums, log_diagonals)
        if not np.isfinite(log_diagonals).all():
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        self.log_determinants = log_diagonals[dag.prototype]
        """Each block's part of log |A|."""
        self.log_determinant = float(self.log_determinants.sum())

    @cached_property
    def column_matrices(self) -> NDArray[np.float32]:
        """The blocks of Aᵀ, in the order of `graph.columns`."""
        return stencil.transposes(self.row_matrices, self.graph.column_sources)

    @cached_property
    def diagonal_blocks(self) -> NDArray[np.float32]:
        """The diagonal blocks of Q, one for each kind of `graph.columns`."""
        return stencil.gram(self.graph.columns, self.row_matrices, self.graph.column_sources, self.column_matrices)

    @property
    def diagonal(self) -> Field:
        """Qᵢᵢ"""
        return np.einsum("kii->ki", self.diagonal_blocks)[self.graph.columns.kind]

    def whiten(self, w: Field, out: Field | None = None) -> Field:
        """A w. Under a long range w can lie far from zero while A 1 nearly cancels, so its level is taken apart."""
        out = np.empty_like(w) if out is None else out
        level = w.reshape(-1)[:: 1 + w.size // LEVEL_SAMPLE].mean()
        is_far = abs(level) > FAR_LEVEL
        prototype = self.graph.dag.prototype
        if is_far:
            w = _add_by_prototype(w, np.full(self._row_sums.shape, -level), prototype, np.empty_like(w))
        stencil.gather(self.graph.rows, self.row_matrices, self.graph.row_batches, w, out)
        if is_far:
            _add_by_prototype(out, level * self._row_sums, prototype, out)
        return out

    def whiten_transposed(self, e: Field, out: Field | None = None) -> Field:
        """Aᵀ e"""
        out = np.empty_like(e) if out is None else out
        stencil.gather(self.graph.columns, self.column_matrices, self.graph.column_batches, e, out)
        return out

    def precision_times(self, w: Field) -> Field:
        """Q w"""
        return self.whiten_transposed(self.whiten(w))

    def log_density(self, w: Field) -> float:
        """log p(w)"""
        e = self.whiten(w)
        return self.log_determinant - dot(e, e) / 2 - w.size * float(np.log(2 * np.pi)) / 2


def _add_by_prototype(x: Field, rows: NDArray, prototype: NDArray, out: Field) -> Field:
    """out[block] = x[block] + rows[prototype[block]]"""
    _add_rows(x, rows.astype(np.float32), prototype, out)
    return out


@parallel_kernel
def _add_rows(x: Field, rows: NDArray, prototype: NDArray, out: Field) -> None:
    size = x.shape[1]
    for turn in prange(len(x)):
        start = np.int64(turn) * size
        row = prototype[turn] * size
        for cell in range(0, size - STRIP + 1, STRIP):
            store_strip(out, start + cell, load_strip(x, start + cell) + load_strip(rows, row + cell))
        for cell in range(size - size % STRIP, size):
            out[turn, cell] = x[turn, cell] + rows[prototype[turn], cell]


def _table(covariance: Covariance, lags: NDArray) -> NDArray:
    parts = np.split(lags, range(LAGS_AT_ONCE, len(lags), LAGS_AT_ONCE))
    values = in_threads(covariance, parts) if len(parts) > 1 else [covariance(lags)]
    return np.concatenate([*(part.ravel() for part in values), [0.0, 1.0]])


@parallel_kernel
def _factor_prototypes(
    values: NDArray,
    lag_index: NDArray,
    jitter: float,
    starts: NDArray,
    out: NDArray,
    sums: NDArray,
    logs: NDArray,
) -> int:
    unfinished = len(logs)
    for prototype in prange(len(logs)):
        rows = out[starts[prototype] : starts[prototype + 1]].reshape(-1, out.shape[2])
        logs[prototype] = _factor_prototype(values, lag_index[prototype], jitter, rows, sums[prototype])
        unfinished -= 1
    return unfinished


@kernel
def _factor_prototype(values: NDArray, lag_index: NDArray, jitter: float, out: NDArray, sums: NDArray) -> float:
    """Fill `out` with the last rows of L⁻¹, transposed, and `sums` with their sums.

    Returns the sum of the logs of their diagonal, or NaN.
    """
    cells, size = out.shape
    lower = np.empty((cells, cells))
    solution = np.empty((cells, size))
    for i in range(cells):
        for j in range(i + 1):
            lower[i, j] = values[np.uint32(lag_index[i, j])]
        lower[i, i] *= 1 + jitter
        for j in range(size):
            solution[i, j] = i - j == cells - size
    if not lapack.factorise(lower):
        return np.nan
    lapack.solve_upper(lower, solution)
    sums[:] = 0
    for i in range(cells):
        for j in range(size):
            out[i, j] = solution[i, j]
            sums[j] += solution[i, j]
    log_diagonal = 0.0
    for i in range(cells - size, cells):
        log_diagonal -= np.log(lower[i, i])
    return log_diagonal
