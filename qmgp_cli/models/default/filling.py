"""The ground of every cell of a tile: first image by image, and then along each pixel's curve.

    ground = support · (temporal layer + spatial layer) + (1 − support) · the pixel's own curve

An empty date, a nearly empty one and a cloudy one differ only in their support.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.calibration.accuracy import Calibration
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance
from qmgp_cli.models.default.spatial.images import SolvedImage, solve_image
from qmgp_cli.models.default.spatial.nngp import gap_variances
from qmgp_cli.models.default.spatial.residuals import Residuals
from qmgp_cli.numerics import State
from qmgp_cli.numerics.streams import Stream

DRAWS = 128
"""Of a date's errors, for the part of their variance that is not known exactly. Were it all, an interval's width would
have a Monte Carlo error of 1 / √(2 DRAWS) = 6%, which costs 0.2 points of 95% coverage."""
LEAST_SIGNAL_SHARE = 0.25
"""Of a gap's standard deviation: a calibration that narrows it must not leave the signal with none."""


@dataclass(frozen=True, eq=False)
class ImageLayers:
    """The fitted temporal and spatial layers of a tile, over its dates that have data."""

    residuals: Residuals
    covariance: SpatialCovariance
    calibration: Calibration
    bounds: tuple[float, float]
    wanted: NDArray[np.bool_]
    """[y, x]: the pixels to fill."""

    def solve(self, position: int) -> SolvedImage:
        return solve_image(self.residuals, self.covariance, position, self.wanted)

    def write(self, state: State, date: int, position: int, stream: Stream) -> None:
        """Solve a date, which has this `position` among those with data, into cubes that a checkpoint can keep."""
        solved = self.solve(position)
        residual, variance, noise_share = solved.denoise()
        observed = np.isfinite(residual)
        state["mean"][date] = np.where(
            observed, self.residuals.complete[position] - noise_share * residual, solved.prediction
        )
        state["signal_sd"][date] = np.sqrt(variance * noise_share * (1 - noise_share)) * observed
        state["residual"][date] = residual
        cells = solved.posterior.cells
        if not len(cells):
            return
        variance = gap_variances(solved.posterior, stream, DRAWS)
        signal = np.maximum(variance - solved.nugget * solved.image.variance[cells], LEAST_SIGNAL_SHARE**2 * variance)
        correction, left = self.calibration.help.of(solved.surprises)
        factor = left * solved.scale * self.calibration.variances.factor(solved.features(self.bounds))
        state["mean"][date, cells] = solved.gap_means + correction
        state["sd"][date, cells] = factor * np.sqrt(variance)
        state["signal_sd"][date, cells] = factor * np.sqrt(signal)
        state["sampled_shares"][:, date] = np.sum((1 - solved.posterior.sd**2 / variance) ** 2), len(cells)


class Ground(NamedTuple):
    """A tile's posterior, standardised, as [date, pixel]."""

    mean: NDArray[np.float32]
    sd: NDArray[np.float32]
    signal_sd: NDArray[np.float32]
    residual: NDArray[np.float32]
    """As in `Fill`."""
    sampled_shares: NDArray
    """[(sum of squares, count), date]: how much of each gap's variance was sampled."""

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Ground":
        mean, sd, signal_sd = (np.zeros(shape, np.float32) for _ in range(3))
        return cls(mean, sd, signal_sd, np.full(shape, np.nan, np.float32), np.zeros((2, shape[0])))

    @property
    def sd_error(self) -> float:
        """The relative Monte Carlo error of a typical gap's standard deviation: its sampled share over √(2 draws)."""
        squares, count = self.sampled_shares.sum(axis=1)
        return float(np.sqrt(squares / max(count, 1) / (2 * DRAWS)))
