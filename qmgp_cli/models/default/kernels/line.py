"""A straight line through each pixel's series, with the cell itself left out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel


class Line(NamedTuple):
    """What the nearest values on either side say of each cell, as [day, pixel]. With no other value, all is NaN."""

    mean: NDArray[np.float32]
    """Beyond the last value the line is level."""
    timing: NDArray[np.float32]
    """Its variance if the change between the two came in one step, at any time."""
    days_off: NDArray[np.float32]
    """The variance of a random walk between the two, in days."""


def line_through(days: NDArray, values: NDArray, wanted: NDArray | None = None) -> Line:
    """At each cell of `values` [day, pixel], which has NaN in gaps, or else on the `wanted` days."""
    if wanted is not None:
        order = np.argsort(np.append(days, wanted), kind="stable")
        values = np.vstack([values, np.full((len(wanted), values.shape[1]), np.nan, np.float32)])
        line = line_through(np.append(days, wanted)[order], values[order])
        return Line(*(each[np.argsort(order)[len(days) :]] for each in line))
    found = np.empty((3, *values.shape), np.float32)
    value = np.full(values.shape[1], np.nan, np.float32)
    _line(
        np.ascontiguousarray(days, float), np.ascontiguousarray(values, np.float32), value, value.astype(float), found
    )
    return Line(*found)


@kernel
def _line(days: NDArray, values: NDArray, value: NDArray, day: NDArray, out: NDArray) -> None:
    """Carry each pixel's latest `value` and its `day` forwards, and then its next one backwards. They start as NaN."""
    count, pixels = values.shape
    for k in range(count):
        for p in range(pixels):
            out[0, k, p] = value[p]
            out[2, k, p] = days[k] - day[p]
            if not np.isnan(values[k, p]):
                value[p] = values[k, p]
                day[p] = days[k]
    for p in range(pixels):
        value[p] = np.nan
    for k in range(count - 1, -1, -1):
        for p in range(pixels):
            before = out[0, k, p]
            since = out[2, k, p]
            until = day[p] - days[k]
            if np.isnan(value[p]):
                out[1, k, p] = 0 * before
            elif np.isnan(before):
                out[0, k, p] = value[p]
                out[1, k, p] = 0
                out[2, k, p] = until
            else:
                way = since / (since + until) if since + until > 0 else 0.5
                out[0, k, p] = before + way * (value[p] - before)
                out[1, k, p] = way * (1 - way) * (value[p] - before) ** 2
                out[2, k, p] = way * until
            if not np.isnan(values[k, p]):
                value[p] = values[k, p]
                day[p] = days[k]
