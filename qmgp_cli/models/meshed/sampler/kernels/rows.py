"""Between rows of data and the field: row i of outcome o sees Σₖ z[k, i] · w[cell[i], o, k]."""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels.vectors import SPAN, span, spans
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import copy


class Rows(NamedTuple):
    """The matrix Z."""

    position: NDArray[np.uint32]
    """Of the row's first value in the flat field. Its other components follow it."""
    outcome_step: int
    """How far on the next outcome's values are."""
    z: NDArray[np.float32]
    """[component, row]"""
    in_order: NDArray[np.uint32]
    """The rows, sorted by position."""
    part_starts: NDArray[np.int64]
    """Cuts `in_order` into parts that share no position, and so can go to different threads."""

    @classmethod
    def on(cls, position: NDArray, outcome_step: int, z: NDArray) -> "Rows":
        """Z for rows at these positions of the flat field."""
        order = np.argsort(position, kind="stable").astype(np.uint32)
        starts = np.append(np.searchsorted(position[order], position[order[::SPAN]]), len(order))
        return cls(position.astype(np.uint32), outcome_step, np.ascontiguousarray(z, np.float32), order, starts)


@parallel_kernel
def predict(rows: Rows, w: NDArray, design: NDArray, beta: NDArray, out: NDArray) -> None:
    """out = X β + Z w, as [outcome, row], for a flat w and β as [outcome, column]."""
    for index in prange(spans(rows.position)):
        start = index * SPAN
        stop = min((index + 1) * SPAN, len(rows.position))
        position = rows.position[start:stop]
        for outcome in range(len(out)):
            target = out[outcome, start:stop]
            target[:] = 0
            for column in range(len(design)):
                x = design[column, start:stop]
                coefficient = beta[outcome, column]
                for i in range(len(target)):
                    target[i] += coefficient * x[i]
            for k in range(len(rows.z)):
                z = rows.z[k, start:stop]
                values = w[outcome * rows.outcome_step + k :]
                for i in range(len(target)):
                    target[i] += z[i] * values[position[i]]


@parallel_kernel
def subtract_from_observed(y: NDArray, fitted: NDArray) -> None:
    """fitted ← y − fitted where y is known, and 0 elsewhere. Both are flat."""
    for i in prange(len(y)):
        fitted[i] = np.float32(0) if np.isnan(y[i]) else y[i] - fitted[i]


@parallel_kernel
def sum_squared_misfits(rows: Rows, w: NDArray, anomalies: NDArray, totals: NDArray) -> int:
    """totals[outcome, span] = Σ (anomalies − Z w)² over the span's rows, less those whose anomaly is NaN."""
    unfinished = spans(rows.position)
    for index in prange(spans(rows.position)):
        position = span(rows.position, index)
        misfit = np.empty(len(position), np.float32)
        for outcome in range(len(anomalies)):
            copy(span(anomalies[outcome], index), 0, misfit, 0, len(misfit))
            for k in range(len(rows.z)):
                z = span(rows.z[k], index)
                values = w[outcome * rows.outcome_step + k :]
                for i in range(len(misfit)):
                    misfit[i] -= z[i] * values[position[i]]
            total = 0.0
            for i in range(len(misfit)):
                known = np.float64(misfit[i] if misfit[i] == misfit[i] else np.float32(0))
                total += known * known
            totals[outcome, index] = total
        unfinished -= 1
    return unfinished


@parallel_kernel
def spread(rows: Rows, values: NDArray, scale: NDArray, out: NDArray) -> None:
    """out = Zᵀ (scale · values), flat, for values as [outcome, row] and a scale for each outcome."""
    for i in prange(len(out)):
        out[i] = 0
    for part in prange(len(rows.part_starts) - 1):
        some = rows.in_order[rows.part_starts[part] : rows.part_starts[part + 1]]
        for outcome in range(len(values)):
            for k in range(len(rows.z)):
                z = rows.z[k]
                source = values[outcome]
                target = out[outcome * rows.outcome_step + k :]
                for row in some:
                    target[rows.position[row]] += scale[outcome] * z[row] * source[row]
