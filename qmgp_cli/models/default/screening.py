"""From an input's values to observations of the ground, and from the model's ground back to what a cloud may hide.

This is the only part of the default model that sees the raw values. Every reason to distrust one becomes its doubt.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from qmgp_cli.models.default.cloud import Band, Cloud, estimate_cloud_scene, find_cloud
from qmgp_cli.models.default.covariates import first_estimate
from qmgp_cli.models.default.observations import Dates, Observations
from qmgp_cli.models.scene import Scene, Tile
from qmgp_cli.numerics import State
from qmgp_cli.numerics.threads import in_chunks, in_threads

IN_DOUBT = 0.04
"""A smaller chance of cloud hardly moves the end of a 95% interval, and is ignored."""
DOUBT_AT_EVEN_ODDS = 0.3
"""In mean square errors that cloud would cause. More helps beside haze, but loses the first sight of a clearing."""
FAINT_HAZE = 0.12
"""The error of a gap from haze that was not found, as a share of what was found on its edges."""
USELESS_DOUBT = 10.0
"""So many times the scene's own variance says nothing, and the cell is a gap."""
WORST_GRADE_LOG_ODDS = 1.5
"""What a quality layer's worst unmasked grade adds to the log-odds of cloud."""
UNSEEN_HAZE = 0.6
"""A spoilt cell's fill rests on neighbours that may be hazy too. This much of the shift's sd is added for that."""


@dataclass(frozen=True, eq=False)
class Screened:
    """One outcome, standardised, and the verdict on it. Cubes are [time, y, x], with NaN in gaps."""

    values: NDArray[np.float32]
    probability: NDArray[np.float32]
    shift: NDArray[np.float32]
    shift_sd: NDArray[np.float32]
    """As in `Cloud`."""
    dates: Dates
    lags: NDArray[np.float32] | None = None
    copy_variance: NDArray[np.float32] | None = None

    def to_state(self) -> State:
        """All but the dates."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: cube for name, cube in found.items() if isinstance(cube, np.ndarray)}

    def observations(self) -> Observations:
        """The doubt is the mean square error that cloud would cause, times the square of the odds that it did.

        The chance alone would do for errors that are independent. But neighbours are spoilt together, so a patch that
        is probably cloud must not win by its numbers, and one that is probably a harvest must not lose by its size.
        """
        values = np.empty_like(self.values)
        doubts = np.empty_like(self.values)

        def of_dates(dates: slice) -> None:
            doubt = doubts[dates]
            doubt[:] = 0 if self.copy_variance is None else np.nan_to_num(self.copy_variance[dates])
            suspect = self.suspect[dates]
            chance = np.minimum(self.probability[dates][suspect], 0.9999)
            error = self.shift[dates][suspect] ** 2 + self.shift_sd[dates][suspect] ** 2
            doubt[suspect] += DOUBT_AT_EVEN_ODDS * (chance / (1 - chance)) ** 2 * error
            values[dates] = np.where(doubt > USELESS_DOUBT, np.float32(np.nan), self.values[dates])
            doubt[np.isnan(values[dates])] = 0

        in_chunks(of_dates, len(values), values[0].size)
        return Observations(self.dates, values, doubts, self.lags)

    @cached_property
    def suspect(self) -> NDArray[np.bool_]:
        """The observations whose chance of being spoilt is enough to matter."""
        return (self.probability > IN_DOUBT) & np.isfinite(self.values)

    @property
    def chance(self) -> NDArray[np.float32]:
        """That each `suspect` observation is spoilt. Otherwise, and in gaps, 0."""
        return np.where(self.suspect, self.probability, np.float32(0))

    def if_spoilt(self, mean: NDArray, spreads: list[NDArray], is_own: NDArray[np.bool_]) -> None:
        """Change the model's ground at the doubted observations, in place, to the ground if they are spoilt.

        The fill and the detector are rivals there, and each counts by its precision. Where the model's mean `is_own`
        observation, only the detector's shift knows of the cloud. The first of the `spreads` is an observation's.
        """
        suspect = self.suspect
        is_own = is_own[suspect]
        of_shift = self.shift_sd[suspect] ** 2
        of_neighbours = UNSEEN_HAZE**2 * of_shift
        of_fill = spreads[0][suspect] ** 2 + of_neighbours
        share = np.where(is_own, 1, of_fill / (of_fill + of_shift))
        apart = np.where(is_own, 0, self.values[suspect] - mean[suspect]) + self.shift[suspect]
        mean[suspect] += share * apart
        variance = share * of_shift + (1 - share) * (of_neighbours + share * apart**2)
        for sd in spreads:
            sd[suspect] = np.sqrt((1 - share) * sd[suspect] ** 2 + variance)

    def widen_gaps(self, spreads: list[NDArray]) -> None:
        """Allow, in place, for faint haze around gaps whose edges are spoilt, and for edges that may be either."""
        ever_seen = np.isfinite(self.values).any(axis=0)

        def of_date(date: int) -> None:
            seen = np.isfinite(self.values[date])
            gaps = ever_seen & ~seen
            edges = binary_dilation(gaps) & seen
            if edges.any():
                chance = self.probability[date, edges]
                shift = np.abs(self.shift[date, edges])
                faint = FAINT_HAZE * np.mean(chance * shift)
                either = np.mean(2 * chance * (1 - chance) * shift)
                for sd in spreads:
                    sd[date, gaps] = np.sqrt(sd[date, gaps] ** 2 + faint**2 + either**2)

        in_threads(of_date, range(len(self.values)))

    def by_date(self, scale: float) -> State:
        """The share of each date's observations that is spoilt, and its shortfall from the ground, times `scale`."""
        share, shortfall, sd = np.full((3, len(self.values)), np.nan)

        def of_date(date: int) -> None:
            seen = np.isfinite(self.values[date])
            if seen.any():
                probability = self.probability[date, seen]
                share[date] = probability.mean()
                shortfall[date] = np.mean(probability * self.shift[date, seen])
                sd[date] = max(np.sqrt(np.mean(probability * self.shift_sd[date, seen] ** 2)), 1e-12)

        in_threads(of_date, range(len(self.values)))
        return {"spoilt_share": share, "shortfall": scale * shortfall, "shortfall_sd": scale * sd}


def screen_scene(scenes: list[Scene], columns: NDArray, effect: str | None) -> tuple[State, list[Screened]]:
    """What the detector needs to know of the whole scene, and the verdict on each outcome's sample.

    `columns` are the covariates' design matrix, as [column, date, pixel].
    """
    scene = scenes[0]
    shape = (len(scene.days), scene.sample_rows, -1)
    values = [each.outcome.standardise(each.sample).reshape(shape) for each in scenes]
    companions = {name: cube.reshape(shape) for name, cube in scene.companions.items()}
    slopes = np.array([first_estimate(cube.reshape(len(cube), -1), columns) for cube in values], np.float32)
    bands = _bands(scenes, _steadied(values, slopes, columns), companions)
    state, cloud = estimate_cloud_scene(
        bands, scene.days, scene.year_days, effect, _prior(companions), scene.has_neighbours
    )
    return state | {"slopes": slopes}, _screened(scenes, values, companions, cloud)


def screen(tiles: list[Tile], scenes: list[Scene], columns: NDArray, state: State) -> list[Screened]:
    """Judge a tile's observations, from all its outcomes at once, given the `state` of its scene."""
    values = [tile.values for tile in tiles]
    companions = tiles[0].companions
    bands = _bands(scenes, _steadied(values, state["slopes"], columns), companions)
    cloud = find_cloud(bands, scenes[0].days, scenes[0].year_days, state, _prior(companions))
    return _screened(scenes, values, companions, cloud)


def dates_of(scene: Scene) -> Dates:
    return Dates(scene.days, scene.year_days, scene.spans, scene.are_means)


def _steadied(values: list[NDArray], slopes: NDArray, columns: NDArray) -> list[NDArray]:
    """Less what the covariates change from date to date, so that a dry patch is not taken for cloud."""
    if not len(columns):
        return values
    parts = np.tensordot(slopes, columns, 1).reshape(-1, *values[0].shape)
    return [cube - part + part.mean(axis=0) for cube, part in zip(values, parts, strict=True)]


def _bands(scenes: list[Scene], values: list[NDArray], companions: State) -> list[Band]:
    bands = [Band(each.name, each.units, each.outcome.restore(cube)) for each, cube in zip(scenes, values, strict=True)]
    return bands + [Band(name, None, cube, is_outcome=False) for name, cube in companions.items() if name == "blue"]


def _prior(companions: State) -> NDArray | None:
    return WORST_GRADE_LOG_ODDS * np.nan_to_num(companions["grade"]) if "grade" in companions else None


def _screened(scenes: list[Scene], values: list[NDArray], companions: State, cloud: Cloud) -> list[Screened]:
    found = []
    for number, scene in enumerate(scenes):
        scale = np.float32(scene.scale)
        shift = np.divide(cloud.shift[number], scale, out=cloud.shift[number])
        shift_sd = np.divide(cloud.shift_sd[number], scale, out=cloud.shift_sd[number])
        copies = companions.get(f"copy_variance:{number}" if number else "copy_variance")
        copies = None if copies is None else copies / scale**2
        dates = dates_of(scene)
        found.append(Screened(values[number], cloud.probability, shift, shift_sd, dates, companions.get("lag"), copies))
    return found
