"""One date of a tile, solved: the mean in its gaps, their joint errors, and its observations less their noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from qmgp_cli.models.default.spatial.covariance import SpatialCovariance
from qmgp_cli.models.default.spatial.nngp import GapPosterior, ResidualImage, condition
from qmgp_cli.models.default.spatial.residuals import Residuals

SITE_NOISE_SHARE = 0.1
DEEPEST = 30.0
"""In pixels. Errors grow no further with depth."""
NEARBY = 17
"""The side of the square in which a date's residuals say how large those of its gaps will be."""
FEATURE_SDS = np.array([1.0, 0.3, 0.3, 0.4, 0.2, 0.4, 0.3, 0.7])
"""The prior standard deviation of the calibration's slope on each of `SolvedImage.features`."""


class Denoised(NamedTuple):
    """At each pixel that was observed."""

    residual: NDArray[np.float32]
    """The observation less what its other dates and its eight neighbours predict; NaN in gaps."""
    variance: NDArray[np.float32]
    """Of that residual."""
    noise_share: float
    """Of that variance."""


@dataclass(frozen=True, eq=False)
class SolvedImage:
    """A date's posterior, in standardised units."""

    residuals: Residuals
    date: int
    prediction: NDArray[np.float32]
    """[pixel]: from the other dates alone."""
    image: ResidualImage
    nugget: float
    total: float
    """The spatial covariance at no lag, over v."""
    posterior: GapPosterior

    @cached_property
    def scale(self) -> NDArray[np.float32]:
        """[gap]: what turns the posterior's errors into the outcome's."""
        return self.residuals.pixel_scale[self.posterior.cells]

    @cached_property
    def gap_means(self) -> NDArray[np.float32]:
        return self.prediction[self.posterior.cells] + self.scale * self.posterior.mean[:, 0]

    @cached_property
    def surprises(self) -> NDArray[np.float32]:
        """[gap, helper]: what this fill would have missed of each helper; NaN where it was not seen."""
        cells = self.posterior.cells
        left = np.array([helper[self.date, cells] for helper in self.residuals.helpers], np.float32)
        return left.reshape(len(left), len(cells)).T - self.scale[:, None] * self.posterior.mean[:, 1:]

    def features(self, bounds: tuple[float, float]) -> NDArray[np.float32]:
        """[feature, gap]: what is known at a gap that may say how large its error is."""
        residuals = self.residuals
        image = self.image
        cells = self.posterior.cells
        variance = self.total * image.variance[cells]
        typical = np.median(residuals.temporal.least_variance)
        observed = residuals.observed[self.date].reshape(residuals.pixels)
        squares = np.minimum(
            np.nan_to_num(image.residual) ** 2 / (self.total * image.variance.reshape(observed.shape)), 25
        )
        nearby = (_local_mean(squares).ravel()[cells] + 0.05) / (_local_mean(observed).ravel()[cells] + 0.05)
        before, after = (min(max(self.date + step, 0), len(residuals.mean) - 1) for step in (-1, 1))
        change = residuals.complete[after, cells] - residuals.complete[before, cells]
        from_bounds = np.minimum(self.gap_means - bounds[0], bounds[1] - self.gap_means)
        features = [
            np.ones(len(cells)),
            np.log1p(np.minimum(self.posterior.depths, DEEPEST) / 4) - 1,
            2 * np.log(self.scale),
            np.log(np.maximum(nearby, 0.05)),
            np.log(variance / typical),
            np.log1p(self.posterior.mean[:, 0] ** 2 / variance),
            np.log1p(np.abs(change)),
            np.exp(-2 * np.maximum(from_bounds, 0)),
        ]
        return np.array(features, np.float32)

    def denoise(self) -> Denoised:
        """The noise is the part of the nugget that stands out from the neighbours."""
        residual = self.image.residual
        observed = np.isfinite(residual)
        scale = self.residuals.pixel_scale
        if not self.residuals.has_neighbours:
            # Nothing tells a site's noise from its own small events, such as mowing, so little is taken for noise.
            return Denoised(residual.ravel() * scale, self.total * self.image.variance * scale**2, SITE_NOISE_SHARE)
        known = np.where(observed, residual, np.float32(0))
        neighbours = 9 * uniform_filter(observed.astype(np.float32), 3, mode="constant") - 1
        local = (residual - (9 * uniform_filter(known, 3, mode="constant") - known) / np.maximum(neighbours, 1)).ravel()
        squares = (local * local / self.image.variance)[observed.ravel()]
        ratio = max(float(squares.sum() + self.total) / (len(squares) + 1), self.nugget * 9 / 8)
        return Denoised(local * scale, ratio * self.image.variance * scale**2, self.nugget / ratio)


def solve_image(residuals: Residuals, covariance: SpatialCovariance, date: int, wanted: NDArray) -> SolvedImage:
    """Condition the date's gaps among the `wanted` pixels [y, x] on its observations."""
    prediction, image = residuals.split(date)
    helpers = [np.nan_to_num(helper[date]) / residuals.pixel_scale for helper in residuals.helpers]
    columns = np.column_stack([image.residual.ravel(), *helpers])
    posterior = condition(image, wanted, covariance.for_kernel(), columns, is_single=not residuals.has_history)
    return SolvedImage(residuals, date, prediction, image, covariance.nugget, covariance.total, posterior)


def _local_mean(image: NDArray) -> NDArray[np.float32]:
    return uniform_filter(image.astype(np.float32, copy=False), NEARBY)
