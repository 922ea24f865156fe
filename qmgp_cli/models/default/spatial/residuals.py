"""What the temporal layer leaves of a tile, date by date, in the form that the spatial layer takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from qmgp_cli.models.default.kernels.kriging import HISTORY
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.spatial.alignment import align
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance
from qmgp_cli.models.default.spatial.nngp import ResidualImage, condition
from qmgp_cli.models.default.temporal.series import LeftOut, Temporal
from qmgp_cli.models.default.temporal.support import DateSupport
from qmgp_cli.numerics.threads import in_chunks

PREDICTION_WEIGHT = 0.7
"""Of the temporal layer's own prediction, beside the history's principal components, which together have variance 1."""
LARGEST_SQUARE = 16.0
"""A standardised residual counts for no more than this towards a pixel's variance."""
PRIOR_OBSERVATIONS = 4.0
"""A pixel's variance is drawn towards the typical one, as if by so many observations."""
SELDOM_SEEN, ENOUGH_OBSERVATIONS = 0.4, 12
"""A pixel is seldom seen if it has less than this share of the usual count of observations, and not enough."""
BORROWING_NOISE = 0.15
"""A lender's own anomaly is an estimate. This is its error, as a share of the variance between pixels."""
BORROWING_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Residuals:
    """A tile split into the temporal layer's prediction and the rest. Cubes are [date, pixel]."""

    temporal: Temporal
    given: Observations
    pixels: tuple[int, int]
    observed: NDArray[np.bool_]
    """The observations that are surer than their prediction. The spatial layer takes the others for gaps."""
    complete: NDArray[np.float32]
    """The mean of each cell given all of its pixel's dates."""
    mean: NDArray[np.float32]
    """And given the other dates alone."""
    variance: NDArray[np.float32]
    support: NDArray[np.float16]
    """The temporal layer's share of `mean`."""
    helpers: list[NDArray[np.float32]]
    """What the same prediction leaves of each helper; NaN in its own gaps."""
    has_neighbours: bool

    @classmethod
    def of(
        cls,
        observations: Observations,
        temporal: Temporal,
        helpers: Sequence[NDArray] = (),
        has_neighbours: bool = True,
    ) -> "Residuals":
        """From [date, y, x]."""
        given = observations.flat()
        found = temporal.predict(given)
        observed = np.empty(given.values.shape, bool)
        complete = np.empty_like(found.mean)

        def of_dates(dates: slice) -> None:
            own = given[dates]
            observed[dates] = np.isfinite(own.values) & (own.doubt < found.variance[dates])
            complete[dates] = LeftOut(found.mean[dates], found.variance[dates]).given(own.values, own.doubt)

        in_chunks(of_dates, len(observed), observed[0].size)
        left = [temporal.leaves(helper.reshape(observed.shape), given) for helper in helpers]
        support = np.ones(observed.shape, np.float16)
        return cls(
            temporal, given, observations.values.shape[1:], observed, complete, *found, support, left, has_neighbours
        )

    def follow(self, support: DateSupport) -> None:
        """Fall back on each pixel's own course where like pixels were not seen. It changes the cubes in place."""

        def of_pixels(chunk: slice) -> None:
            pixels = np.s_[:, chunk]
            given = self.given[pixels]
            course = support.course(given)
            mean = self.mean[pixels]
            variance = self.variance[pixels]
            self.support[pixels] = support.of(course, mean)
            unsupported = 1 - self.support[pixels].astype(np.float32)
            mean += unsupported * (course.mean - mean)
            variance += unsupported * np.maximum(course.variance - variance, 0)
            self.complete[pixels] = LeftOut(mean, variance).given(given.values, given.doubt)

        in_chunks(of_pixels, len(self.counts) * self.has_history, len(self.mean))

    @property
    def has_history(self) -> bool:
        return len(self.mean) > 1

    @cached_property
    def counts(self) -> NDArray:
        """[pixel]: its observations."""
        return self.observed.sum(axis=0, dtype=np.int32)

    @cached_property
    def pixel_scale(self) -> NDArray[np.float32]:
        """[pixel]: the size of its residuals beside the typical pixel's. Shores and crops are harder than forest."""
        if not self.has_history:
            return np.ones(len(self.counts), np.float32)

        def of_pixels(chunk: slice) -> NDArray[np.float32]:
            squares = (self.given.values[:, chunk] - self.mean[:, chunk]) ** 2 / self.variance[:, chunk]
            return np.sum(np.fmin(squares, LARGEST_SQUARE) * self.observed[:, chunk], axis=0)

        total = np.concatenate(in_chunks(of_pixels, *self.mean.shape[::-1]))
        width = float(self.has_neighbours)
        total, counts = (
            gaussian_filter(each.reshape(self.pixels), width, output="f4") for each in (total, self.counts)
        )
        return np.sqrt((total + PRIOR_OBSERVATIONS) / (counts + PRIOR_OBSERVATIONS)).ravel()

    def split(self, date: int) -> tuple[NDArray[np.float32], ResidualImage]:
        """The date's prediction [pixel], and its residual over `pixel_scale` with what the covariance depends on."""
        history = self.history(date)
        mean = self.mean[date]
        residual = np.where(self.observed[date], self.given.values[date] - mean, np.float32(np.nan))
        if self.has_history and self.has_neighbours:
            variance = self.variance[date] * self.pixel_scale**2
            correction = align(
                mean.reshape(self.pixels), residual.reshape(self.pixels), variance.reshape(self.pixels), history
            )
            mean = mean + correction
            residual -= correction
        residual /= self.pixel_scale
        return mean, ResidualImage(residual.reshape(self.pixels), self.variance[date], history)

    def image(self, date: int) -> ResidualImage:
        return self.split(date)[1]

    def history(self, date: int, leave_out: bool = True) -> NDArray[np.float32]:
        """[pixel, HISTORY]: the principal components of the pixels' other dates, and what they predict of this one."""
        if not self.has_history:
            return np.zeros((len(self.counts), HISTORY), np.float32)
        number = self.temporal.run_of(date)
        projection, components = self._components[number]
        own = date - self.temporal.runs[number].dates.start
        history = np.dot(self.complete[date, :, None], -projection[own, None] * np.float32(leave_out))
        history += components
        history[:, -1] = self.mean[date] * (PREDICTION_WEIGHT / np.sqrt(self.temporal.covariances[number, own, own]))
        return history

    @cached_property
    def _components(self) -> list[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        """For each run of dates: what projects them [date, HISTORY], and the projections [pixel, HISTORY]."""
        found = []
        for run, covariance in zip(self.temporal.runs, self.temporal.covariances, strict=True):
            weights = np.sqrt(self.temporal.shares[run.dates]) / np.diag(covariance) ** 0.25
            strengths, directions = np.linalg.eigh(covariance * np.outer(weights, weights))
            kept = min(HISTORY - 1, len(weights))
            projection = np.zeros((len(weights), HISTORY), np.float32)
            projection[:, :kept] = directions[:, -kept:] * weights[:, None] / np.sqrt(strengths[-kept:].sum() + 1e-12)
            found.append((projection, self.complete[run.dates].T @ projection))
        return found

    @property
    def enough_observations(self) -> int:
        """A pixel with fewer borrows its lasting part from the pixels around it."""
        return int(np.clip(SELDOM_SEEN * np.median(self.counts[self.counts > 0]), 1, ENOUGH_OBSERVATIONS))

    def must_borrow(self, wanted: NDArray[np.bool_]) -> bool:
        """Whether some of the `wanted` pixels [y, x] are seldom seen, and others have a history to lend."""
        if not (self.has_history and self.has_neighbours and self.counts.any()):
            return False
        return bool((self.counts[wanted.ravel()] < self.enough_observations).any())

    def lasting_image(self, least: int = 1) -> ResidualImage:
        """The pixels' mean anomalies, standardised, and NaN where there are fewer than `least` observations."""
        is_known = self.counts >= least
        anomaly = self.complete.mean(axis=0)
        anomaly = (anomaly - self.temporal.level.mean()) / (anomaly[is_known].std() + 1e-3)
        residual = np.where(is_known, anomaly, np.nan).astype(np.float32).reshape(self.pixels)
        return ResidualImage(residual, np.ones(len(anomaly), np.float32), np.zeros((len(anomaly), HISTORY), np.float32))

    def borrow(self, wanted: NDArray[np.bool_], covariance: SpatialCovariance) -> None:
        """Centre the `wanted` pixels [y, x] that are seldom seen on their neighbours, and then those never seen.

        It changes the cubes in place, since they are as large as the tile.
        """
        level = self.temporal.level.astype(np.float32)[:, None]
        least_variance = self.temporal.least_variance.astype(np.float32)[:, None]
        kernel = covariance.for_kernel()
        kernel = kernel._replace(nugget=kernel.nugget + np.float32(BORROWING_NOISE))
        for least in sorted({self.enough_observations, 1}, reverse=True):
            posterior = condition(self.lasting_image(least), wanted, kernel, (self.mean - level).T, is_single=True)
            cells = posterior.cells
            given = self.given[:, cells]
            own = self.temporal.predict(given.less(posterior.mean.T))
            normals = np.random.default_rng(0).standard_normal((len(cells), BORROWING_DRAWS), np.float32)
            unknown_share = np.minimum(np.mean(posterior.errors(normals) ** 2, axis=1), 1)
            self.mean[:, cells] = posterior.mean.T + own.mean
            self.variance[:, cells] = least_variance + unknown_share * np.maximum(own.variance - least_variance, 0)
            self.complete[:, cells] = LeftOut(self.mean[:, cells], self.variance[:, cells]).given(
                given.values, given.doubt
            )
