"""How far a date's own observations bear out the temporal layer, where it leaves a pixel's own course.

The temporal layer is a regression across the pixels that were seen. For a pixel unlike all of those it extrapolates,
and would draw a clear-cut back to the forest around it. So it is followed only as far as like pixels were seen: pixels
whose course stood as high, and which it moved as far. On an empty date there are none.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.temporal.series import LeftOut, Temporal
from qmgp_cli.numerics.compiler.jit import kernel

BINS = 17
BIN_WIDTHS = (0.5, 0.4)
"""Of a course's height, in the scene's standard deviations, and of the move away from it, in the course's own."""
ENOUGH_PIXELS = 5.0
"""So many like pixels of the scene's sample give two thirds of the full support."""
MOST_PIXELS = 5000
UNKNOWN_VARIANCE = 4.0
"""Of the course of a pixel that was never seen, which no prediction can then surprise."""


@dataclass(frozen=True, eq=False)
class DateSupport:
    """Over the dates that have data."""

    levels: NDArray[np.float32]
    """[date, 1]: the scene's."""
    variance: NDArray
    """What the temporal layer leaves of a typical cell."""
    counts: NDArray[np.float32]
    """[date, height, move]: of the pixels that were seen."""

    def course(self, observations: Observations) -> LeftOut:
        """The scene's level, and a straight line between each pixel's departures from it on either side."""
        departures = observations.trusted - self.levels
        line = line_through(observations.dates.days, departures)
        variance = (
            np.float32(self.variance) * (1 + line.days_off * np.float32(2 / observations.dates.step)) + line.timing
        )
        return LeftOut(self.levels + np.nan_to_num(line.mean), np.nan_to_num(variance, nan=UNKNOWN_VARIANCE))

    def of(self, course: LeftOut, prediction: NDArray) -> NDArray[np.float32]:
        """From 0 to 1, for cells [date, pixel] with this `course` and this `prediction` of the temporal layer."""
        height, move = _places(course, prediction)
        counts = np.empty_like(height)
        _interpolate(self.counts, height, move, counts)
        return -np.expm1(-counts / np.float32(ENOUGH_PIXELS))


def count_support(sample: Observations, temporal: Temporal, levels: NDArray) -> DateSupport:
    """From the scene's sample, as [date, pixel]."""
    some = sample[:, :: 1 + sample.values.shape[1] // MOST_PIXELS]
    empty = DateSupport(levels, np.median(temporal.least_variance), np.empty(0, np.float32))
    height, move = np.rint(_places(empty.course(some), temporal.predict(some).mean)).astype(np.intp)
    bins = (np.arange(len(levels))[:, None] * BINS + height) * BINS + move
    counts = np.bincount(bins.ravel(), some.trust.ravel(), len(levels) * BINS**2).reshape(-1, BINS, BINS)
    # A pixel counts whole in its own bin, and less in those around it.
    spread = gaussian_filter(2 * np.pi * counts, (0, 1, 1), mode="constant", output=np.float32)
    return DateSupport(levels, empty.variance, spread)


def _places(course: LeftOut, prediction: NDArray) -> NDArray[np.float32]:
    """In bins, which widen far from the centre."""
    sizes = (course.mean, (prediction - course.mean) / np.sqrt(course.variance))
    places = [np.arcsinh(size / 2) * (2 / width) for size, width in zip(sizes, BIN_WIDTHS, strict=True)]
    return np.clip(np.array(places, np.float32) + BINS // 2, 0, BINS - 1)


@kernel
def _interpolate(tables: NDArray, rows: NDArray, columns: NDArray, out: NDArray) -> None:
    """Bilinearly, in each date's table [date, row, column], at places [date, pixel]. Scipy takes ten times as long."""
    for date, table in enumerate(tables):
        for pixel in range(out.shape[1]):
            row = min(max(int(rows[date, pixel]), 0), BINS - 2)
            column = min(max(int(columns[date, pixel]), 0), BINS - 2)
            across = columns[date, pixel] - np.float32(column)
            upper = table[row, column] + across * (table[row, column + 1] - table[row, column])
            lower = table[row + 1, column] + across * (table[row + 1, column + 1] - table[row + 1, column])
            out[date, pixel] = upper + (rows[date, pixel] - np.float32(row)) * (lower - upper)
