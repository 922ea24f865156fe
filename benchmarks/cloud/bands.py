"""What a sensor measures of made-up ground, under a clear sky and under a made-up one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks.cloud.ground import YEAR, Rng, log_uniform, texture, wandering
from benchmarks.cloud.skies import Sky

SPECTRA = {
    "blue": (0.1, 0.025, 0.85),
    "green": (0.13, 0.055, 0.85),
    "red": (0.17, 0.025, 0.85),
    "nir": (0.22, 0.45, 0.75),
    "swir": (0.3, 0.15, 0.08),
}
"""The reflectance of soil, of a closed canopy, and of snow."""


class Measured(NamedTuple):
    ground: NDArray
    observed: NDArray


def index(green: NDArray, sky: Sky, rng: Rng) -> Measured:
    """A vegetation index. Cloud mixes with reflectances, so it may tell more over dark ground."""
    each_date = (len(green), 1, 1)
    opacity = sky.opacity
    if rng.random() < 0.5:
        brightness = np.exp(rng.uniform(0, 0.25) * texture(green.shape[1:], rng) + rng.uniform(-0.3, 1) * (green - 0.5))
        opacity = opacity / (opacity + (1 - opacity) * brightness)
    tops = wandering(np.arange(len(green)), green.shape[1:], rng.uniform(0, 0.025), 0.01, rng)
    if rng.random() < 0.6:
        # The bands are taken moments apart, so that moving cloud looks embossed.
        lumps = ndimage.gaussian_filter(tops, log_uniform(0.7, 2.5, rng), truncate=2.5, axes=(1, 2))
        relief = np.gradient(lumps, axis=rng.integers(1, 3))
        tops = 0.5 * lumps + relief / relief.std() * 0.007 * np.exp(rng.standard_normal(each_date, np.float32))
    tops += log_uniform(0.0005, 0.006, rng) * rng.standard_normal(green.shape, np.float32)
    tops *= rng.random() < 0.85
    cloud = rng.uniform(-0.04, 0.12, each_date) * rng.uniform(0, 1.2) + tops
    shaded = green * (1 - rng.uniform(-0.2, 0.25, each_date).clip(0) * sky.shade)
    if rng.random() < 0.4:
        # Cloud scatters light sideways, which blurs the ground.
        shaded += np.minimum(1.5 * opacity, 1) * (ndimage.gaussian_filter(shaded, (0, 1.5, 1.5), truncate=2) - shaded)
    return Measured(green.copy(), shaded + opacity * (cloud - shaded))


def leaf_area(green: NDArray, sky: Sky, rng: Rng) -> Measured:
    """A retrieval whose noise is skewed, grows with its level, and comes in specks, patches and whole dates."""
    dates = np.arange(len(green))
    size = log_uniform(0.12, 0.5, rng)
    noise = size * rng.standard_normal(green.shape, np.float32) * rng.uniform(0.5, 1)
    noise += wandering(dates, green.shape[1:], size * rng.uniform(0.3, 0.9), 0.3, rng)
    noise += size * rng.uniform(0.2, 0.8) * rng.standard_normal((len(green), 1, 1), np.float32)
    noise -= (rng.random(green.shape) < rng.uniform(0, 0.06)) * rng.uniform(0.3, 1.2)
    # Where the main algorithm fails, a cruder one takes over and reads lower.
    failed = wandering(dates, green.shape[1:], 1, 0.3, rng) + rng.standard_normal((len(green), 1, 1), np.float32)
    noise -= rng.uniform(0, 0.4) * (failed > rng.uniform(0.5, 2.5))
    power = rng.uniform(1, 2.5)
    return Measured(*((6 * cube.clip(0.05) ** power * np.exp(noise)).clip(0, 7) for cube in index(green, sky, rng)))


def temperature(green: NDArray, days: NDArray, hours: NDArray | None, sky: Sky, rng: Rng) -> Measured:
    """Kelvin. Whole dates swing with the weather, swaths meet in seams, and ground near cloud is really cooler."""
    each_date = (len(days), 1, 1)
    pixels = green.shape[1:]
    cool = rng.gumbel(-0.5, 1, each_date) if rng.random() < 0.6 else rng.standard_normal(each_date)
    pattern = log_uniform(0.3, 4, rng) * texture(pixels, rng) - log_uniform(0.5, 15, rng) * (green - green.mean())
    if hours is None:
        level = -rng.uniform(0, 14) * np.cos(2 * np.pi * days / YEAR)[:, None, None] - rng.uniform(1, 4.5) * cool
        sunshine = np.exp(-rng.uniform(0, 0.25) * cool + 0.15 * rng.standard_normal(each_date))
        cube = 295 + level + sunshine * pattern
    else:
        sun = np.maximum(np.sin(2 * np.pi * hours / 24), rng.uniform(-1.5, -0.2))[:, None, None]
        cube = 290 + sun * (rng.uniform(3, 14) + pattern) + log_uniform(0.05, 1, rng) * cool
        cube += rng.uniform(0, 1.5) * texture(pixels, rng)
    cube += wandering(days, pixels, log_uniform(0.3, 2, rng), log_uniform(0.3, 10, rng), rng)
    cube += log_uniform(0.05, 0.6, rng) * rng.standard_normal(cube.shape, np.float32)
    cube -= rng.uniform(-2, 14) * ndimage.gaussian_filter(np.sqrt(sky.cover), (0, *[log_uniform(0.7, 5, rng)] * 2))
    for date in np.flatnonzero(rng.random(len(days)) < rng.uniform(-0.1, 0.25)):
        across = np.tensordot(rng.standard_normal(2), np.indices(pixels), 1)
        cube[date] += rng.normal(0, 3) * (across > np.quantile(across, rng.random()))
    cloud = cube.mean(axis=(1, 2), keepdims=True) - rng.uniform(15, 50, each_date)
    return Measured(cube, cube + sky.opacity * (cloud - cube))


def reflectances(names: list[str], green: NDArray, days: NDArray, sky: Sky, rng: Rng) -> list[Measured]:
    """Bands that share their ground, their light, their cloud and its shadow."""
    each_date = (len(green), 1, 1)
    pixels = green.shape[1:]
    cover = ((green - 0.15) / 0.75).clip(0, 1)
    snow = ((0.12 - green) / 0.15).clip(0, 1) * rng.choice([0, 0.8])
    water = (-5 * green).clip(0, 0.9) * (not snow.any())
    # The angles of sun and view brighten whole dates, and a low sun shades the slopes.
    winter = 1.3 + np.cos(2 * np.pi * days / YEAR)[:, None, None].astype(np.float32)
    light = log_uniform(0.02, 0.12, rng) * rng.standard_normal(each_date, np.float32)
    light = light + log_uniform(0.01, 0.1, rng) * winter**2 * texture(pixels, rng)
    light += wandering(days, pixels, log_uniform(0.005, 0.06, rng), log_uniform(2, 40, rng), rng)
    wetness = np.exp(wandering(days, pixels, log_uniform(0.02, 0.15, rng), 8, rng) + 0.15 * texture(pixels, rng))
    wetness *= np.exp(rng.uniform(0, 0.15) * rng.standard_normal(each_date, np.float32)) * log_uniform(0.6, 1.6, rng)
    air = log_uniform(0.002, 0.012, rng) * rng.gumbel(0, 1, each_date)
    tops = rng.uniform(0.35, 0.8, each_date) * np.exp(wandering(np.arange(len(green)), pixels, 0.1, 0.01, rng))
    # An index is halved by cloud that adds only about 0.1 to the visible.
    thickness = sky.opacity / (1 + log_uniform(0.5, 7, rng) * (1 - sky.opacity))
    depth = rng.uniform(0.35, 0.85, each_date) * sky.shade
    measured = []
    for name in names:
        soil, canopy, white = np.array(SPECTRA[name]) * np.exp(0.15 * rng.standard_normal(3))
        ground = soil * wetness * (1 - cover) + canopy * cover ** (1.5 if name == "nir" else 1)
        ground = (ground + snow * (white - ground)) * (1 - water) * np.exp(light)
        skylight = {"blue": 1, "green": 0.8, "red": 0.6}.get(name, 0.1)
        noise = log_uniform(0.0007, 0.005, rng) * rng.standard_normal(green.shape, np.float32)
        ground += skylight * air + noise
        shaded = ground * (1 - depth * (1 - 0.45 * skylight))
        measured.append(Measured(ground, shaded + thickness * (tops * (0.7 if name == "swir" else 1) - shaded)))
    return measured
