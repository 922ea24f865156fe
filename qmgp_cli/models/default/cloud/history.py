"""What a pixel's other dates say of each date, without a model: its nearest values, and its usual season.

Cubes here are [time, y, x] on the common scale, with 0 in gaps. `trust` is 1 for a clear cell, and 0 for a gap or
for plain cloud.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.threads import in_threads

NEVER_DAYS = 300.0
"""The age given to a neighbour that does not exist, as on the first and last dates."""
PEAK_FADING = 0.005
"""How much a day the highest recent value is lowered. Cloud seldom lasts a month, so that value is usually clear."""
SLOPE_DAYS = 5.0
"""Added to the time between two observations, so that the noise of close ones is no steep slope."""
SEASON_DAYS = 15.0
SEASON_DATES = 8
SEASON_YEARS = (-1, 1, -2, 2, -3, 3)
"""A date's season is told by so many dates of these other years, within about `SEASON_DAYS` of its own day."""


class Side(NamedTuple):
    """What the earlier dates, or the later ones, say of each cell."""

    level: NDArray[np.float32]
    """The nearest trusted value."""
    age: NDArray[np.float32]
    """How many days away that is."""
    slope: NDArray[np.float32]
    """The change a day by which the pixel came to that value."""
    nearest: NDArray[np.float32]
    """The nearest value, trusted or not. Two snowy dates agree, and two cloudy ones seldom do."""
    nearest_age: NDArray[np.float32]
    peak: NDArray[np.float32]


class PixelHistory:
    """Both sides of any block of dates. Only their states at the blocks' ends are kept, to save memory."""

    def __init__(self, values: NDArray, seen: NDArray, trust: NDArray, days: NDArray, blocks: list[slice]) -> None:
        self._shape = values.shape[1:]
        self._cubes = [cube.reshape(len(cube), -1) for cube in (values, seen, trust)]
        self._days = days
        self.looks = trust.sum(axis=0)
        """[y, x]: on how many dates the pixel is trusted."""
        self.mean = (np.einsum("tyx,tyx->yx", trust, values) + 0.005) / (self.looks + 0.01)
        start = Side(self.mean, NEVER_DAYS, 0, self.mean, NEVER_DAYS, 0)  # type: ignore[arg-type]
        self._starts: dict[tuple[int, int], NDArray] = {}

        def sweep(way: int) -> NDArray[np.float32]:
            change = np.zeros(self.mean.size, np.float32)
            state = np.array(np.broadcast_arrays(*start), np.float32).reshape(len(start), -1)
            for block in blocks[::way]:
                self._starts[block.start, way] = state.copy()
                self._sweep(block, way, state, change, np.empty((0, 0, 0), np.float32))
            return change

        self.usual_change = np.add(*in_threads(sweep, (1, -1))).reshape(self._shape) / (2 * self.looks + 1)
        """[y, x]: the mean step between the pixel's trusted values."""

    def sides(self, block: slice) -> tuple[Side, Side]:
        """Before and after each date of one of the blocks."""
        sides = np.empty((2, len(Side._fields), block.stop - block.start, self.mean.size), np.float32)
        for way, side in zip((1, -1), sides, strict=True):
            self._sweep(block, way, self._starts[block.start, way].copy(), np.zeros_like(side[0, 0]), side)
        before, after = sides.reshape(*sides.shape[:3], *self._shape)
        return Side(*before), Side(*after)

    def _sweep(self, block: slice, way: int, state: NDArray, change: NDArray, kept: NDArray) -> None:
        dates = np.arange(block.start, block.stop)[::way].copy()
        steps = np.abs(self._days[(dates + way).clip(0, len(self._days) - 1)] - self._days[dates])
        _carry(*self._cubes, dates, steps.astype(np.float32), state, change, kept)


@kernel
def _carry(
    values: NDArray,
    seen: NDArray,
    trust: NDArray,
    dates: NDArray,
    steps: NDArray,
    state: NDArray,
    change: NDArray,
    kept: NDArray,
) -> None:
    """Take a `Side` [field, pixel] through the dates, adding up its `change`. `kept` gets it at each, unless empty."""
    level, age, slope, nearest, nearest_age, peak = state[0], state[1], state[2], state[3], state[4], state[5]
    first = min(dates[0], dates[-1])
    for number, date in enumerate(dates):
        for field in range(len(kept)):
            row = kept[field, date - first]
            for pixel in range(len(row)):
                row[pixel] = state[field, pixel]
        value = values[date]
        weight = trust[date]
        is_seen = seen[date]
        step = steps[number]
        fading = min(np.float32(PEAK_FADING) * step, np.float32(0.1))
        # Each loop touches few arrays, or the compiler would not vectorise it.
        for pixel in range(len(value)):
            rate = (value[pixel] - level[pixel]) / (age[pixel] + np.float32(SLOPE_DAYS))
            slope[pixel] += weight[pixel] * (rate - slope[pixel])
        for pixel in range(len(value)):
            move = weight[pixel] * (value[pixel] - level[pixel])
            level[pixel] += move
            change[pixel] += abs(move)
        for pixel in range(len(value)):
            age[pixel] += step - weight[pixel] * age[pixel]
        for pixel in range(len(value)):
            share = np.float32(is_seen[pixel])
            nearest[pixel] += share * (value[pixel] - nearest[pixel])
            nearest_age[pixel] += step - share * nearest_age[pixel]
        for pixel in range(len(value)):
            peak[pixel] = max(peak[pixel], value[pixel]) - fading


def same_season(days: NDArray, year_days: float) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """For each date, the dates of other years that are nearest its season and their weights, as [date, other]."""
    if not np.isfinite(year_days):
        return np.zeros((len(days), 0), np.intp), np.zeros((len(days), 0), np.float32)
    wanted = days[:, None, None] + year_days * np.array(SEASON_YEARS)[:, None]
    others = np.searchsorted(days, wanted) + np.arange(-SEASON_DATES // 2, SEASON_DATES // 2)
    apart = np.abs(days.take(others, mode="clip") - wanted) / SEASON_DAYS
    weights = np.where((others >= 0) & (others < len(days)) & (apart < 2), np.exp(-(apart**2)), 0)
    weights = weights.reshape(len(days), -1).astype(np.float32)
    best = np.argsort(-weights, axis=1, kind="stable")[:, :SEASON_DATES]
    others = others.reshape(len(days), -1).clip(0, len(days) - 1)
    return np.take_along_axis(others, best, 1), np.take_along_axis(weights, best, 1)


def season_sums(values: NDArray, trust: NDArray, others: NDArray, weights: NDArray) -> NDArray[np.float32]:
    """[2, date, y, x]: the trusted weight of some dates' `same_season`, and the weighted sum of its values."""
    sums = np.zeros((2, len(others), values[0].size), np.float32)
    _add_seasons(values.reshape(len(values), -1), trust.reshape(len(trust), -1), others, weights, sums[0], sums[1])
    return sums.reshape(2, len(others), *values.shape[1:])


@kernel
def _add_seasons(
    values: NDArray, trust: NDArray, others: NDArray, weights: NDArray, support: NDArray, total: NDArray
) -> None:
    for date in range(len(others)):
        for number in range(others.shape[1]):
            other = others[date, number]
            weight = weights[date, number]
            if weight > 0:
                for pixel in range(values.shape[1]):
                    share = weight * trust[other, pixel]
                    support[date, pixel] += share
                    total[date, pixel] += share * values[other, pixel]
