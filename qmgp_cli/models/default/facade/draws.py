"""Joint draws of a tile's errors over space and time, a day at a time.

Within a day the spatial layer joins them. From day to day the normals that drive it are correlated as each pixel's
curve says, so a value that is too high on one day tends to be too high on the next. As far as a cell rests on its
curve, it also has the error of the scene's level. `error_law` says what each day's errors are like.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from qmgp_cli.models.default.facade.error_law import Day, ErrorLaw
from qmgp_cli.models.default.kernels import drawing
from qmgp_cli.models.default.kernels.drawing import TABLE_SIZE
from qmgp_cli.models.default.outcome import OutcomeModel
from qmgp_cli.models.default.temporal.series import nearest_correlation
from qmgp_cli.models.interface import Reducer
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.numerics.threads import in_threads

DRAWS_AT_ONCE = 32
"""A thread's share. It divides `TABLE_SIZE`, and each pixel's fill two cache lines."""
MOST_CELLS = 200_000
LARGEST_ERROR = 4.0
"""In standard deviations. Larger residuals are cut to this, so that a little haze does not decide a correlation."""


class Sources(NamedTuple):
    """Where an outcome's random numbers come from."""

    tile: Stream
    scene: Stream
    weights: NDArray[np.float32]
    """Of each outcome's own normals in this one's, since bands err together."""


class Walk:
    """Some consecutive `draws` of one outcome on their way through the days. Each is the same in any company."""

    def __init__(self, sources: Sources, draws: range, pixels: int) -> None:
        self._sources = sources
        self._round, first = divmod(draws.start, TABLE_SIZE)
        self._table = drawing.normal_table()[first:]
        self._own = np.zeros((pixels, len(draws)), np.float32)
        self._level = np.zeros((1, len(draws)), np.float32)

    def errors(self, day: Day) -> NDArray[np.float32]:
        """[pixel, draw]: on the day that follows the last one, about its `centre`."""
        tile, scene, weights = self._sources
        self._advance(self._own, day.correlation, tile.child("cells", day.number), weights)
        self._advance(self._level, day.level_correlation, scene.child("levels", day.number), weights)
        posterior = day.field.posterior
        joined = posterior.errors(self._own.take(posterior.cells, axis=0))
        errors = np.empty_like(self._own)
        drawing.scale(self._own, joined, day.field.turns, day.sd, self._level[0], day.level_sd, errors)
        if day.doubts:
            # One pair of numbers decides for a whole date, since haze that is in doubt is seldom so pixel by pixel.
            pair = np.zeros((2, errors.shape[1]), np.float32)
            self._advance(pair, np.zeros(2, np.float32), scene.child("cloud", day.number), np.ones(1, np.float32))
            drawing.mix(errors, *day.doubts, ndtr(pair[0]), pair[1])
        return errors

    def _advance(self, state: NDArray, correlation: NDArray, stream: Stream, weights: NDArray) -> None:
        places = [
            stream.rng(source, self._round).integers(TABLE_SIZE, size=len(state), dtype=np.uint16)
            for source in range(len(weights))
        ]
        drawing.advance(state, correlation, self._table, np.array(places), weights)


def draw_cube(days: list[Day], sources: Sources, number: int) -> NDArray[np.float32]:
    """[day, pixel]: one whole draw."""
    walk = Walk(sources, range(number, number + 1), len(days[0].centre))
    return np.array([day.centre + walk.errors(day)[:, 0] for day in days])


def reduced_draws(law: ErrorLaw, sources: Sources, count: int, reduce: Reducer) -> Iterator[tuple[NDArray, NDArray]]:
    """Each day's centre [pixel], and what `reduce` leaves of the errors of its first `count` draws."""
    shares = (range(first, min(first + DRAWS_AT_ONCE, count)) for first in range(0, count, DRAWS_AT_ONCE))
    walks = [Walk(sources, share, law.model.wanted.size) for share in shares]

    def through(days: list[Day], walk: Walk) -> list[NDArray]:
        return [reduce(day.number, walk.errors(day)) for day in days]

    for days in law.batches():
        for day, *parts in zip(days, *in_threads(partial(through, days), walks), strict=True):
            yield day.centre, np.concatenate(parts, axis=-1)


def mixing_weights(outcomes: list[OutcomeModel]) -> list[NDArray[np.float32]]:
    """Each outcome's `Sources.weights`. They correlate its normals with the others' as their residuals are."""
    root = np.linalg.cholesky(_residual_correlation(outcomes)).astype(np.float32)
    return [row[: number + 1] for number, row in enumerate(root)]


def _residual_correlation(outcomes: list[OutcomeModel]) -> NDArray:
    """[outcome, outcome]: between what the temporal layer leaves of each, at the cells that both have."""
    if len(outcomes) == 1:
        return np.ones((1, 1))
    errors = np.array([_standardised_residuals(outcome) for outcome in outcomes], float)
    seen = np.isfinite(errors).astype(float)
    errors = np.clip(np.nan_to_num(errors), -LARGEST_ERROR, LARGEST_ERROR)
    squares = errors**2 @ seen.T + 1
    return nearest_correlation(errors @ errors.T / np.sqrt(squares * squares.T) + 1e-9 * np.eye(len(errors)))


def _standardised_residuals(outcome: OutcomeModel) -> NDArray[np.float32]:
    """At cells spread evenly over the cube, with NaN in gaps."""
    residuals = outcome.residuals
    values = np.where(residuals.observed, residuals.complete - residuals.mean, np.float32(np.nan))
    cube = np.full((len(outcome.estimates.has_data), values.shape[1]), np.nan, np.float32)
    cube[outcome.estimates.has_data] = values / np.sqrt(residuals.variance)
    return cube.ravel()[:: 1 + cube.size // MOST_CELLS]
