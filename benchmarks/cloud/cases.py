"""Made-up cubes and tables of sites, as a user would have them, whose missed cloud is known."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.cloud import bands as measure
from benchmarks.cloud import ground
from benchmarks.cloud.bands import SPECTRA, Measured
from benchmarks.cloud.ground import YEAR, Rng, log_uniform
from benchmarks.cloud.skies import Sky, make_sky
from qmgp_cli.models.default.cloud import Band
from qmgp_cli.models.default.cloud.detector import identify_scene, is_screened, scales_of
from qmgp_cli.models.default.cloud.haze import fractal
from qmgp_cli.models.default.cloud.scale import SPOILT_BY
from qmgp_cli.numerics import State

MOST_CELLS = 70_000
SIDES = {7: 0.02, 12: 0.03, 22: 0.1, 32: 0.5, 45: 0.11, 48: 0.1, 64: 0.14}
PRODUCTS = {
    "index": 0.58,
    "index and blue": 0.09,
    "two indices": 0.03,
    "leaf area": 0.05,
    "temperature": 0.07,
    "reflectance": 0.1,
    "several bands": 0.08,
}
"""How often each is simulated."""
LANDSCAPES = {ground.vegetation: 0.77, ground.smooth_field: 0.11, ground.smooth_crops: 0.07, ground.tundra: 0.05}
LAST_DROP_SHARE = 0.25
LAST_DROP_IS_CLOUD = 0.35
"""So many cubes end on a sudden drop, and so many of those drops count as cloud: only a later date could tell."""
HIDES_GROUND = 0.4
"""Under cloud more opaque than this a cell is spoilt, even if bare ground would read the same."""


class Case(NamedTuple):
    bands: list[Band]
    days: NDArray
    state: State
    """From `identify_scene`."""
    spoilt: NDArray[np.bool_]
    """[time, y, x]."""
    shift: NDArray[np.float16]
    """[outcome, time, y, x]: the ground less the observation, on the common scale."""


def make_case(seed: int, has_neighbours: bool) -> Case | None:
    """A random landscape, product, climate and mask. None if too little of it is left to be screened."""
    rng = np.random.default_rng([seed, has_neighbours])
    side = _choose(SIDES, rng) if has_neighbours else 10
    most = min(MOST_CELLS // side**2, 200 if side < 20 else 80)
    count = round(log_uniform(min(12, most) if has_neighbours else 25, most, rng))
    landscape = _choose(LANDSCAPES, rng)
    summer_only = rng.random() < (0.8 if landscape is ground.tundra else 0.06)
    days = ground.acquisition_days(count if rng.random() < 0.95 else rng.integers(5, 12), summer_only, rng)
    product = _choose(PRODUCTS, rng)
    is_masked = product in ("leaf area", "temperature")
    mask_chances = [0.03, 0.17, 0.35, 0.45] if is_masked else [0.2, 0.5, 0.12, 0.18]
    if not (is_masked or has_neighbours):
        # Tables are mostly exported with a mask applied.
        mask_chances = [0.08, 0.32, 0.35, 0.25]
    sky = make_sky(len(days), (side, side), mask_chances, rng)
    if not has_neighbours:
        sky = _skies_of_sites(sky, rng)
    if landscape is ground.vegetation:
        green = ground.vegetation(days, (side, side), rng, as_sites=not has_neighbours)
    else:
        green = landscape(days, (side, side), rng)
    if rng.random() < 0.07:
        ground.dim_scene(green, rng)
    if rng.random() < 0.4 * (landscape is ground.tundra):
        # A mask of snow or water leaves gaps whose rims are really low.
        sky.gaps[green + rng.uniform(0, 0.08) * rng.standard_normal(green.shape) < rng.uniform(0, 0.25)] = True
    elif rng.random() < 0.14:
        # Masks take bright soil and roofs for cloud.
        dates = rng.random((len(days), 1, 1)) < rng.uniform(0.1, 0.6)
        sky.gaps[dates & (green[rng.integers(len(days))] < np.quantile(green, rng.uniform(0.05, 0.4)))] = True
    undisturbed = green[-1].copy()
    if rng.random() < LAST_DROP_SHARE:
        ground.disturb(green, days, days[-1], ground.parcels((side, side), rng), rng)
    hours = None
    if product == "temperature" and rng.random() < 0.3:
        hours = rng.uniform(0, 24) + rng.choice([0.5, 1, 3, 6, 12]) * np.arange(len(days))
        days = hours / 24
        green = np.broadcast_to(green[0], green.shape)
    measured = _measure(product, green, days, hours, sky, rng)
    if product == "index" and rng.random() < LAST_DROP_IS_CLOUD:
        measured["ndvi"].ground[-1] = undisturbed

    if hours is None and rng.random() < 0.3:
        _repeat_images(days, sky, measured, rng)

    order = np.arange(side**2).reshape(side, side)
    if not has_neighbours:
        order = rng.permutation(side**2)[None, : round(log_uniform(0.7, side**2, rng))]
    elif rng.random() < 0.04:
        # The thinned sample of a large scene, whose neighbouring pixels have nothing in common.
        order = rng.permutation(side**2).reshape(side, side)

    def arranged(cube: NDArray) -> NDArray:
        return cube.reshape(len(cube), -1)[:, order]

    bands = []
    has_own_gaps = len(measured) > 1 and rng.random() < 0.4
    for name, (_, observed) in measured.items():
        gaps = sky.gaps | (_own_gaps(sky.gaps.shape, rng) if has_own_gaps else False)
        values = arranged(np.where(gaps, np.nan, observed)).astype(np.float32)
        units = "K" if name == "lst" and rng.random() < 0.5 else None
        bands.append(Band(name, units, values, is_outcome=not (name == "blue" and product == "index and blue")))
    effect = None
    if len(bands) == 1 and rng.random() < 0.1:
        effect = "raises" if product == "reflectance" else "lowers"
        bands = [bands[0]._replace(name="value")]
    elif product == "reflectance" and rng.random() < 0.25:
        bands = [bands[0]._replace(name="reflectance")]
    state = identify_scene(bands, days, YEAR, effect, has_neighbours)
    if not is_screened(state) or state["has_neighbours"] != has_neighbours:
        return None
    shift = np.array([
        arranged(scale.apply(clear) - scale.apply(observed))
        for band, scale, (clear, observed) in zip(bands, scales_of(state), measured.values(), strict=True)
        if band.is_outcome
    ])  # fmt: skip
    spoilt = (np.abs(shift) > SPOILT_BY).any(axis=0) | (arranged(sky.opacity) > HIDES_GROUND)
    return Case(bands, days, state, spoilt, shift.astype(np.float16))


def _choose(chances: dict, rng: Rng):
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _measure(
    product: str, green: NDArray, days: NDArray, hours: NDArray | None, sky: Sky, rng: Rng
) -> dict[str, Measured]:
    if product == "leaf area":
        return {"lai": measure.leaf_area(green, sky, rng)}
    if product == "temperature":
        return {"lst": measure.temperature(green, days, hours, sky, rng)}
    names = []
    measured = {}
    if product == "reflectance":
        names = [str(rng.choice([*SPECTRA, "nir", "nir"]))]
    elif product == "several bands":
        names = rng.choice(list(SPECTRA), rng.integers(2, 5), replace=False).tolist()
    elif product == "index and blue":
        names = ["blue"]
    if "index" in product or product == "two indices" or (product == "several bands" and rng.random() < 0.25):
        measured["ndvi"] = measure.index(green, sky, rng)
    if product == "two indices":
        other = rng.uniform(0.6, 1) * green + log_uniform(0.003, 0.02, rng) * rng.standard_normal(green.shape)
        if rng.random() < 0.6:
            measured["evi"] = measure.index(other, sky, rng)
        else:
            measured["ndwi"] = measure.index(rng.choice([-1, 1]) * (other - rng.uniform(0, 0.4)), sky, rng)
    if names:
        measured |= dict(zip(names, measure.reflectances(names, green, days, sky, rng), strict=True))
    return measured


def _repeat_images(days: NDArray, sky: Sky, measured: dict[str, Measured], rng: Rng) -> None:
    """Where granules or orbits overlap, an image comes again minutes later, cloud and all."""
    for date in np.flatnonzero(rng.random(len(days) - 1) < log_uniform(0.03, 0.3, rng)):
        days[date + 1] = days[date] + 0.005
        for cube in (sky.opacity, sky.gaps):
            cube[date + 1] = cube[date]
        for clear, observed in measured.values():
            noise = rng.uniform(0, 0.1) * clear[date].std() * rng.standard_normal(clear[date].shape)
            clear[date + 1] = clear[date] + noise
            observed[date + 1] = observed[date] + noise


def _own_gaps(shape: tuple[int, ...], rng: Rng) -> NDArray[np.bool_]:
    field = fractal((shape[0] * shape[1], shape[2]), log_uniform(4, 30, rng), 4, rng).reshape(shape)
    return (field > rng.uniform(0, 1.5)) & (rng.random((shape[0], 1, 1)) < rng.uniform(0.1, 0.9))


def _skies_of_sites(sky: Sky, rng: Rng) -> Sky:
    """Sites lie in regions, each with weather and overpasses of its own."""
    dates, *pixels = sky.gaps.shape
    regions = round(log_uniform(1, 60, rng))
    region = rng.integers(regions, size=pixels)
    own_dates = (np.arange(dates)[:, None, None] + rng.integers(dates, size=regions)[region]) % dates
    sky = Sky(*(np.take_along_axis(cube, own_dates, axis=0) for cube in sky))
    passed_over = rng.random((dates, regions)) < rng.choice([1, rng.uniform(0.2, 0.8)])
    return sky._replace(gaps=sky.gaps | ~passed_over[:, region])
