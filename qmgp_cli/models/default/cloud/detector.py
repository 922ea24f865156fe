"""The detector as the model calls it: once on the scene's sample, and then on each tile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.cloud.cues import expit
from qmgp_cli.models.default.cloud.edges import edge_log_odds
from qmgp_cli.models.default.cloud.evidence import ScaledCube, scale_cube, time_stretch
from qmgp_cli.models.default.cloud.network import fitted_networks
from qmgp_cli.models.default.cloud.passes import Suspicion, run_passes
from qmgp_cli.models.default.cloud.quantity import Band, Quantity, choose_quantity, named_quantity
from qmgp_cli.models.default.cloud.scale import CommonScale, common_scale
from qmgp_cli.numerics import State
from qmgp_cli.numerics.threads import in_threads

FEWEST_DATES = 5
"""With fewer images, a dip cannot be told from the course of the season."""
FEWEST_PIXELS = 25
"""With fewer there is no outline or texture to go by, and the pixels are judged as sites."""
PLAIN_DROP = 0.1
LAST_DOUBT = 0.2
"""A last observation that lies twice `PLAIN_DROP` below the one before has at least this chance of being either."""
SUSPECT_SHARE = 0.25
"""A date is named once this share of its observations is probably spoilt."""


class Cloud(NamedTuple):
    """The verdict on every observation."""

    probability: NDArray[np.float32]
    """[time, y, x]: that cloud, haze or shadow spoils it. NaN where every outcome has a gap."""
    shift: NDArray[np.float32]
    """[outcome, time, y, x]: if it is spoilt, the ground is about N(observed + shift, shift_sd²). NaN in gaps."""
    shift_sd: NDArray[np.float32]


def estimate_cloud_scene(
    bands: Sequence[Band],
    days: NDArray,
    year_days: float,
    effect: str | None = None,
    prior: NDArray | None = None,
    has_neighbours: bool = True,
) -> tuple[State, Cloud]:
    """What `find_cloud` needs to know of the whole scene, and the verdict on the sample that it is learnt from.

    The bands hold a thinned grid of the scene's pixels or, without `has_neighbours`, unrelated sites as
    [time, 1, site]. `days` ascend, and only count the images if `year_days` is infinite. `effect` is
    `model.cloud_effect`. `prior` [time, y, x] is added to the log-odds of cloud.
    """
    state = identify_scene(bands, days, year_days, effect, has_neighbours)
    return _screen(bands, days, year_days, state, prior) if is_screened(state) else (state, _no_cloud(bands))


def identify_scene(
    bands: Sequence[Band], days: NDArray, year_days: float, effect: str | None, has_neighbours: bool
) -> State:
    """The part of the state that needs no pass: what the bands are, their scales, and the scale of time."""
    quantities = [
        choose_quantity(band, effect, has_neighbours) if band.is_outcome else named_quantity(band.name, band.units)
        for band in bands
    ]
    directions = [quantity.direction for band, quantity in zip(bands, quantities, strict=True) if band.is_outcome]
    state = {"directions": np.array(directions)}
    seen = np.logical_or.reduce([np.isfinite(band.values) for band in bands if band.is_outcome])
    if not any(directions) or seen.any(axis=(1, 2)).sum() < FEWEST_DATES:
        return state
    scales = [common_scale(band.values, quantity, band.units) for band, quantity in zip(bands, quantities, strict=True)]
    state["scales"] = np.array(scales)
    state["has_neighbours"] = np.array(has_neighbours and seen.any(axis=0).sum() >= FEWEST_PIXELS)
    state["time_stretch"] = np.array(time_stretch(np.asarray(days), year_days, seen))
    return state


def as_scaled_cube(bands: Sequence[Band], days: NDArray, year_days: float, state: State) -> ScaledCube:
    """The bands of a scene that is screened, or of one of its tiles, as the passes take them."""
    days = np.asarray(days, np.float64) * state["time_stretch"]
    return scale_cube(bands, scales_of(state), days, year_days, bool(state["has_neighbours"]))


def find_cloud(
    bands: Sequence[Band], days: NDArray, year_days: float, state: State, prior: NDArray | None = None
) -> Cloud:
    """Judge every observation of a tile, given the `state` of its scene from the same bands and dates."""
    return _screen(bands, days, year_days, state, prior)[1] if is_screened(state) else _no_cloud(bands)


def is_screened(state: State) -> bool:
    """Whether cloud is looked for. If not, every observation's probability is 0."""
    return "scales" in state


def knows_direction(state: State) -> bool:
    """Whether anything tells which way cloud moves an outcome. If so, only too few dates turn screening off."""
    return bool(state["directions"].any())


def scales_of(state: State) -> list[CommonScale]:
    """The common scale of each band of a scene that is screened."""
    return [CommonScale(Quantity(int(quantity)), origin, span) for quantity, origin, span in state["scales"].tolist()]


def suspect_dates(probability: NDArray) -> NDArray[np.intp]:
    """The dates of which much is probably spoilt, worst first, from probabilities [time, ...] with NaN in gaps."""
    by_date = probability.reshape(len(probability), -1)
    share = np.nansum(by_date, axis=1) / np.maximum(np.isfinite(by_date).sum(axis=1), 1)
    suspect = np.flatnonzero(share >= SUSPECT_SHARE)
    return suspect[np.argsort(-share[suspect], kind="stable")]


def _screen(
    bands: Sequence[Band], days: NDArray, year_days: float, state: State, prior: NDArray | None
) -> tuple[State, Cloud]:
    """The verdict, and the state with each pass's fit to the scene. A fit that it lacks is made from these bands."""
    scales = scales_of(state)
    cube = as_scaled_cube(bands, days, year_days, state)
    if prior is not None:
        prior = np.broadcast_to(np.nan_to_num(np.asarray(prior, np.float32)), cube.seen.shape)
    if cube.has_neighbours:
        first = next(band for band in cube.bands if band.is_outcome and band.quantity.direction)
        of_edges = edge_log_odds(np.where(first.seen, first.values, np.float32(np.nan)), cube.days)
        prior = of_edges if prior is None else of_edges + prior
    state, verdict = run_passes(cube, fitted_networks(cube.has_neighbours), state, prior)
    _doubt_last_drops(cube, verdict)

    cloud = Cloud(verdict.log_odds, verdict.shift.astype(np.float32), verdict.shift_sd.astype(np.float32))
    outcomes = [(band, scale) for band, scale in zip(bands, scales, strict=True) if band.is_outcome]

    def restore(block: slice) -> None:
        """From log-odds and the common scale, in place."""
        log_odds = verdict.log_odds[block] if prior is None else verdict.log_odds[block] + prior[block]
        cloud.probability[block] = np.where(cube.seen[block], expit(log_odds), np.float32(np.nan))
        for (band, scale), shift, shift_sd in zip(outcomes, cloud.shift, cloud.shift_sd, strict=True):
            observed = band.values[block]
            ground, shift_sd[block] = scale.restore(scale.apply(observed) + shift[block], shift_sd[block])
            shift[block] = ground - observed
            shift_sd[block] += 0 * shift[block]

    in_threads(restore, cube.blocks)
    return state, cloud


def _doubt_last_drops(cube: ScaledCube, verdict: Suspicion) -> None:
    """Keep the verdict on a drop in a pixel's last observation away from certainty, since no later date bears it out.

    Its looks may lean one way, but real change has more shapes than any simulation.
    """
    pixels = np.indices(cube.seen.shape[1:])

    def latest(cells: NDArray[np.bool_]) -> tuple[NDArray, ...]:
        return (len(cells) - 1 - cells[::-1].argmax(axis=0), *pixels)

    last = latest(cube.seen)
    clear = cube.seen & (verdict.log_odds < 0)
    clear[last] = False
    before = latest(clear)
    outcomes = [band for band in cube.bands if band.is_outcome]
    known = [band.seen[last] & band.seen[before] & clear[before] for band in outcomes]
    drops = np.array([band.values[before] - band.values[last] for band in outcomes]) * known
    doubt = np.clip(drops.max(axis=0) / PLAIN_DROP - 1, 1e-9, 1) * LAST_DOUBT
    limit = np.log((1 - doubt) / doubt)
    log_odds = verdict.log_odds[last]
    verdict.log_odds[last] = np.clip(log_odds, -limit, limit)
    for shift, drop in zip(verdict.shift, drops, strict=True):
        shift[last] = np.where(log_odds < -limit, drop, shift[last])


def _no_cloud(bands: Sequence[Band]) -> Cloud:
    seen = np.array([np.isfinite(band.values) for band in bands if band.is_outcome])
    return Cloud(*(np.where(known, np.float32(0), np.float32(np.nan)) for known in (seen.any(axis=0), seen, seen)))
