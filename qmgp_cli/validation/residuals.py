"""A raster's residuals and expected errors, by date and as maps, added up one patch at a time."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Frame, Window
from qmgp_cli.numerics.sites import Sites

MAP_SIDE = 400
"""The most pixels along a side of the report's maps."""
LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
"""Of the variogram, in pixels along rows and along columns."""
VARIOGRAM_CELLS = 2_000_000
"""In a larger cube the variogram uses only some of the rows and columns."""
VARIOGRAM_ROWS = 5000
VARIOGRAM_NEIGHBOURS = 60
"""Enough pairs for a smooth plot, at a cost that does not grow with the table."""


class Mean:
    """A running mean of finite values for each of some bins; NaN where a bin is empty."""

    def __init__(self, *shape: int) -> None:
        self.totals = np.zeros(shape)
        self.counts = np.zeros(shape, np.int64)

    def add(self, bins: object, values: NDArray, axis: int | tuple[int, ...] | None = None) -> None:
        """Sum `values` over `axis`, and add that to the bins with this index."""
        seen = np.isfinite(values)
        np.add.at(self.totals, bins, values.sum(axis, float, where=seen))  # type: ignore[arg-type]
        np.add.at(self.counts, bins, seen.sum(axis))  # type: ignore[arg-type]

    @property
    def value(self) -> NDArray:
        return self.totals / np.where(self.counts, self.counts, np.nan)


class RasterSummary:
    """By date, the gaps, their variance, the replaced observations and the residuals; and two maps and a variogram.

    A map has one cell for every `stride` rows and columns. A table is one row, and keeps all its cells.
    """

    def __init__(self, frame: Frame) -> None:
        dates, height, width = frame.shape
        self.stride = -(-max(height, width) // MAP_SIDE) if height > 1 else 1
        self.gaps = Mean(dates)
        self.replaced = Mean(dates)
        self.bias = Mean(dates)
        self.squares = Mean(dates)
        self.residual_map = Mean(-(-height // self.stride), -(-width // self.stride))
        self.gap_variance = Mean(dates)
        self.variance_map = Mean(*self.residual_map.counts.shape)
        self.never_observed = 0
        self._semivariance = Mean(len(LAGS))
        self._distance = Mean(len(LAGS))
        self._positions = frame.y_positions, frame.x_positions
        self._line_stride = -(-dates * height * width // VARIOGRAM_CELLS)

    def add_data(self, values: NDArray, masked: NDArray[np.bool_], replaced: NDArray[np.bool_] | None = None) -> None:
        """Count a patch's gaps and, for a cleaned run, which of its observations were replaced."""
        gaps = np.isnan(values[:, ~masked])
        self.gaps.add(..., gaps, axis=1)
        self.never_observed += int(gaps.all(axis=0).sum())
        if replaced is not None:
            self.replaced.add(..., np.where(gaps, np.nan, replaced[:, ~masked]), axis=1)

    def add_residuals(self, window: Window, residuals: NDArray) -> None:
        """Add the residuals of the patch at `window`, which are NaN in gaps."""
        self.bias.add(..., residuals, axis=(1, 2))
        self.squares.add(..., residuals**2, axis=(1, 2))
        self.residual_map.add(self._on_map(window), residuals, axis=0)
        for axis, span, positions in zip((1, 2), window, self._positions, strict=True):
            self._add_pairs(np.moveaxis(residuals, axis, 0)[:, :, :: self._line_stride], positions[span])

    def add_spread(self, window: Window, sd: NDArray, gaps: NDArray[np.bool_]) -> None:
        """Add the fill's standard deviations at `window`, which are NaN under the mask."""
        variance = np.square(sd, dtype=float)
        self.gap_variance.add(..., np.where(gaps, variance, np.nan), axis=(1, 2))
        self.variance_map.add(self._on_map(window), variance * gaps, axis=0)

    def variogram(self) -> tuple[NDArray, NDArray]:
        """Distance h and semivariance γ(h) = mean (r(s + h) − r(s))² / 2, at the lags that have any pairs."""
        paired = self._semivariance.counts > 0
        return self._distance.value[paired], self._semivariance.value[paired]

    def _on_map(self, window: Window) -> tuple[NDArray, ...]:
        return np.ix_(*(np.r_[span] // self.stride for span in window))

    def _add_pairs(self, lines: NDArray, positions: NDArray) -> None:
        for index, lag in enumerate(LAGS):
            if lag < len(lines):
                self._semivariance.add(index, (lines[lag:] - lines[:-lag]) ** 2 / 2)
                self._distance.add(index, positions[lag:] - positions[:-lag])


def variogram_of_sites(sites: Sites, residuals: NDArray, bins: int = 10) -> tuple[NDArray, NDArray]:
    """Distance h and semivariance γ(h) = mean((rᵢ − rⱼ)²) / 2, over each row's nearest neighbours."""
    from scipy.spatial import KDTree

    known = np.isfinite(residuals)
    if known.sum() < 2:
        return np.empty(0), np.empty(0)
    points = sites.metric()[known]
    residuals = residuals[known]
    some = slice(None, None, 1 + len(points) // VARIOGRAM_ROWS)
    # The first neighbour is the row itself.
    ranks = range(2, min(len(points), VARIOGRAM_NEIGHBOURS) + 1)
    distances, neighbours = KDTree(points).query(points[some], k=ranks)
    halves = (residuals[some, None] - residuals[neighbours]) ** 2 / 2
    groups = np.array_split(np.argsort(distances, axis=None), min(bins, distances.size))
    mean_distances = np.array([distances.flat[group].mean() for group in groups])
    return mean_distances, np.array([halves.flat[group].mean() for group in groups])
