"""How near predictions come to hidden observations, and whether their intervals hold."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.ndimage import distance_transform_edt
from scipy.special import betaln

LEVELS = (0.5, 0.8, 0.95)
DEPTHS = (0, 2, 5, 10, 20, np.inf)
"""Edges of the classes of distance into a gap, in pixels."""
NORMAL_DOF = 1e6


@dataclass(frozen=True)
class Prediction:
    """Of each hidden cell. Without `sd` it is a point, whose CRPS is its absolute error."""

    mean: NDArray
    sd: NDArray | None = None
    dof: NDArray | float = np.inf
    intervals: dict[float, NDArray] = field(default_factory=dict)
    """By level, as [lower or upper, cell]."""


def score(prediction: Prediction, truth: NDArray, cells: NDArray[np.bool_]) -> dict[str, Any]:
    truth = truth[cells].astype(float)
    error = prediction.mean[cells] - truth
    crps = np.abs(error)
    if prediction.sd is not None:
        crps = student_crps(error, prediction.sd[cells], np.broadcast_to(prediction.dof, cells.shape)[cells])
    intervals = {level: ends[:, cells] for level, ends in prediction.intervals.items()}
    coverage = {level: np.mean((lower <= truth) & (truth <= upper)) for level, (lower, upper) in intervals.items()}
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "bias": error.mean(),
        "crps": crps.mean(),
        "coverage": coverage.get(0.95),
        "width": np.diff(intervals[0.95], axis=0).mean() if intervals else None,
        "coverage_by_level": {f"{level:g}": share for level, share in coverage.items()},
    }


def dominant_date(errors: NDArray, dates: NDArray[np.intp]) -> int | None:
    """The date, if any, that has most of the squared error but under a fifth of the cells."""
    squares = np.bincount(dates, np.square(errors, dtype=float))
    worst = int(squares.argmax())
    return worst if squares[worst] > squares.sum() / 2 and np.mean(dates == worst) < 0.2 else None


def student_crps(error: NDArray, sd: NDArray, dof: NDArray) -> NDArray:
    """E|X − y| − ½ E|X − X′| for a Student-t X with this standard deviation, in closed form."""
    dof = np.minimum(dof, NORMAL_DOF)
    scale = np.maximum(sd.astype(float) * np.sqrt(1 - 2 / dof), 1e-100)
    z = error / scale
    distance = z * (2 * stats.t.cdf(z, dof) - 1) + 2 * stats.t.pdf(z, dof) * (dof + z**2) / (dof - 1)
    half_spread = 2 * np.sqrt(dof) / (dof - 1) * np.exp(betaln(0.5, dof - 0.5) - 2 * betaln(0.5, dof / 2))
    return scale * (distance - half_spread)


def gap_depths(observed: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Pixels to the nearest observation of the same date; infinite on a date that has none."""
    depths = np.full(observed.shape, np.inf, np.float32)
    for date in np.flatnonzero(observed.any(axis=(1, 2))):
        depths[date] = distance_transform_edt(~observed[date])
    return depths


def depth_classes(depths: NDArray) -> dict[str, NDArray[np.bool_]]:
    """Those that have any cells. Whole dates are in none."""
    classes = {}
    for near, far in pairwise(DEPTHS):
        label = f"over {near} px" if np.isinf(far) else f"{near} to {far} px" if near else f"up to {far} px"
        classes[label] = (near < depths) & (depths <= far) & np.isfinite(depths)
    return {label: cells for label, cells in classes.items() if cells.any()}
