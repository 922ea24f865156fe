"""Hold-out calibration: hide cloud shapes in a window of the tile, fit again without them, and see how the fill errs.

Real errors are larger and longer-tailed than any Gaussian model believes. On data that does follow the model, this
changes next to nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.calibration.accuracy import Calibration, HiddenCells, fit_and_test
from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance
from qmgp_cli.models.default.spatial.images import FEATURE_SDS, solve_image
from qmgp_cli.models.default.spatial.nngp import gap_variances
from qmgp_cli.models.default.spatial.residuals import Residuals
from qmgp_cli.models.default.temporal.series import fit_temporal, runs_of
from qmgp_cli.models.default.temporal.support import count_support
from qmgp_cli.models.holdout import hide_cloud_shapes
from qmgp_cli.models.scene import sample_stride
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.numerics.threads import in_threads

MOST_DATES = 14
"""That get a cloud."""
WINDOW_CELLS = 250_000
"""On those dates together. So many at most are filled, too, in all the trials."""
ENOUGH_CLOUDS = 30
MOST_TRIALS = 4
"""Errors vary most from cloud to cloud: from one set of a dozen, coverage is off by some 2 points. So new sets are
tried until that many clouds have been filled, but only this often."""
DRAWS = 64
ON_BOUND = 1e-4
BLOCKS = 4
"""A side of the window has so many, if blocks must take the place of dates as the groups that err together."""


class _Cloud(NamedTuple):
    """What was hidden of one date. The groups of its `cells` are blocks."""

    date: int
    cells: HiddenCells
    depths: NDArray


@dataclass(frozen=True, eq=False)
class Trials:
    """A tile's dates that have data, as [date, y, x], and what stays fixed while parts of them are hidden."""

    observations: Observations
    helpers: list[NDArray]
    levels: NDArray
    covariance: SpatialCovariance
    bounds: tuple[float, float]

    def calibrate(self) -> Calibration:
        """How the errors of a fill compare with the model's variances."""
        stream = Stream(0).child("calibration")
        clouds: list[_Cloud] = []
        left = [stream.child(f"trial {trial}") for trial in range(self._most_trials)]
        while left and len(clouds) < ENOUGH_CLOUDS:
            needed = -((len(clouds) - ENOUGH_CLOUDS) // self._clouded_dates)  # at least, so these run side by side
            clouds += chain.from_iterable(in_threads(self._hide, left[:needed]))
            del left[:needed]
        centre = np.zeros(len(FEATURE_SDS))
        if not clouds:
            return fit_and_test(HiddenCells.none(len(centre), len(self.helpers)), centre, FEATURE_SDS, 0)
        cells = HiddenCells.joined([cloud.cells for cloud in clouds])
        # Two trials may cloud one date, whose errors must not then be on both sides of the test.
        dates = np.concatenate([np.full(len(cloud.depths), cloud.date) for cloud in clouds])
        if np.ptp(dates):
            cells = cells._replace(groups=dates)
        return fit_and_test(cells, centre, FEATURE_SDS, _worth(clouds))

    @cached_property
    def _run(self) -> slice:
        """The dates that are tried."""
        runs = runs_of(len(self.levels))
        return runs[len(runs) // 2].dates

    @cached_property
    def _observed(self) -> NDArray[np.bool_]:
        return self.observations[self._run].is_trusted

    @cached_property
    def _clouded_dates(self) -> int:
        return int(np.clip(self._observed.any(axis=(1, 2)).sum() // 3, 1, MOST_DATES))

    @cached_property
    def _window(self) -> tuple[slice, slice]:
        return _clearest_window(self._observed, WINDOW_CELLS // self._clouded_dates)

    @property
    def _most_trials(self) -> int:
        """A single image has only its own clouds to be tried with."""
        return MOST_TRIALS if len(self.levels) > 1 else 1

    @property
    def _patch_pixels(self) -> int:
        """Errors under one cloud are alike, so a patch of each tells nearly as much as the whole."""
        return WINDOW_CELLS // (self._most_trials * self._clouded_dates)

    def _hide(self, stream: Stream) -> list[_Cloud]:
        """Hide one set of clouds, and return the errors of each date that has any."""
        run = self._run
        window = self._window
        given = self.observations[run]
        hidden = np.zeros(given.values.shape, bool)
        hidden[:, *window] = hide_cloud_shapes(self._observed[:, *window], stream.rng("clouds"), most=MOST_DATES)
        if not hidden.any():
            return []

        # The temporal layer comes from all of the tile, like the real one. The window alone would fit worse.
        stride = sample_stride(self._observed.shape[1:])
        sample = given[:, ::stride, ::stride].without(hidden[:, ::stride, ::stride]).flat()
        kept = np.flatnonzero(sample.is_trusted.any(axis=1))
        temporal = fit_temporal(sample[kept])
        support = count_support(sample[kept], temporal, self.levels[run][kept])
        truth = given[:, *window][kept]
        hidden = hidden[:, *window][kept]
        helpers = [helper[run][:, *window][kept] for helper in self.helpers]
        residuals = Residuals.of(truth.without(hidden), temporal, helpers, self.covariance.has_neighbours)
        residuals.follow(support)
        line = line_through(truth.dates.days, np.where(residuals.observed, residuals.given.values, np.nan)).mean

        # Where no pixel is left to tell its own series, the real fit would borrow from the neighbours.
        scored = hidden.reshape(line.shape) & ((residuals.counts > 0) | (not residuals.has_history))
        values = truth.flat().values
        scored &= are_informative(values, self.bounds) & (residuals.support > 0.5)
        rows, columns = (np.arange(size) * BLOCKS // size for size in residuals.pixels)
        blocks = np.add.outer(BLOCKS * rows, columns).ravel()

        def errors_of(date: int) -> _Cloud:
            patch = _patch(scored[date].reshape(residuals.pixels), self._patch_pixels, stream.rng("patch", date))
            solved = solve_image(residuals, self.covariance, date, patch)
            cells = solved.posterior.cells
            variance = gap_variances(solved.posterior, stream.child(date), DRAWS)
            found = HiddenCells(
                np.clip(solved.gap_means, *self.bounds) - values[date, cells],
                line[date, cells] - values[date, cells],
                variance * solved.scale**2,
                solved.features(self.bounds),
                solved.surprises.T,
                blocks[cells],
            )
            is_scored = scored[date, cells]
            return _Cloud(int(kept[date]), found.among(is_scored), solved.posterior.depths[is_scored])

        return [
            cloud for cloud in in_threads(errors_of, np.flatnonzero(scored.any(axis=1)).tolist()) if len(cloud.depths)
        ]


def are_informative(values: NDArray, bounds: tuple[float, float]) -> NDArray[np.bool_]:
    """Those off the bounds. One on a bound is held by any interval that reaches it, so says nothing of their width."""
    return (values > bounds[0] + ON_BOUND) & (values < bounds[1] - ON_BOUND)


def _worth(clouds: list[_Cloud]) -> float:
    """In independent errors: one for each cloud, and more for its area. Errors are alike further in a deep gap."""
    depths = np.concatenate([cloud.depths for cloud in clouds])
    return len(clouds) + (len(depths) - len(clouds)) / float(np.mean(30 + np.minimum(depths, 30) ** 2))


def _patch(cloud: NDArray[np.bool_], pixels: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """About so many pixels, in a rectangle that holds some of the `cloud`.

    It wraps round the image's sides, and so every pixel is about as likely to be in it.
    """
    height, width = cloud.shape
    patch = np.zeros_like(cloud)
    side = max(int(np.sqrt(pixels)), pixels // min(height, width))
    patch[:side, :side] = True
    while True:
        moved = np.roll(patch, rng.integers(cloud.shape), axis=(0, 1))
        if (moved & cloud).any():
            return moved


def _clearest_window(observed: NDArray[np.bool_], pixels: int) -> tuple[slice, slice]:
    """The best observed of nine, of about so many pixels and as square as the tile allows."""
    side = max(int(np.sqrt(pixels)), pixels // min(observed.shape[1:]))
    rows, columns = (
        [slice(start, start + side) for start in np.linspace(0, max(size - side, 0), 3, dtype=int)]
        for size in observed.shape[1:]
    )
    counts = observed.sum(axis=0)
    return max(((row, column) for row in rows for column in columns), key=lambda window: counts[window].sum())
