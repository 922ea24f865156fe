"""Made-up cloud and shadow, and a mask of them that may be good or bad."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks.cloud.ground import Pixels, Rng, log_uniform
from qmgp_cli.models.default.cloud.haze import fractal

BLOCKS = [(1, 1)] * 5 + [(2, 2), (2, 2), (1, 3), (3, 3), (6, 6)]
"""A mask is often made on a coarser grid than the image's."""
MASKS = ("none", "poor", "good", "perfect")


class Sky(NamedTuple):
    """Cubes [time, y, x]."""

    opacity: NDArray[np.float32]
    shade: NDArray[np.float32]
    """How fully the sun is hidden from the ground."""
    gaps: NDArray[np.bool_]
    cover: NDArray[np.float32]
    """The opacity, also of the cloud that a perfect mask has dealt with."""


def make_sky(dates: int, pixels: Pixels, mask_chances: list[float], rng: Rng) -> Sky:
    """A climate, and one of the `MASKS`."""
    mask = rng.choice(MASKS, p=mask_chances)
    cloudy = rng.uniform(0.15, 0.75 if mask == "none" else 0.55) if rng.random() < 0.85 else rng.uniform(0.03, 0.15)
    overcast = rng.uniform(0.2, 0.8) if rng.random() < (0.85 if mask == "none" else 0.3) else 0.03
    patchwork = rng.random() < 0.1
    threshold = rng.uniform(0.25, 0.7) if mask == "poor" else rng.uniform(0.08, 0.35)
    failures = {"none": 1, "poor": rng.uniform(0, 0.5), "good": rng.uniform(0, 0.1), "perfect": 0}[mask]
    buffer = rng.integers(0, 4) if mask == "good" else 0
    block = BLOCKS[rng.integers(len(BLOCKS))]
    masks_shadow = rng.random() < 0.5
    opacity, shade = np.zeros((2, dates, *pixels), np.float32)
    gaps = _in_blocks(_other_gaps(dates, pixels, rng), block)
    cover = np.zeros_like(opacity)
    # Weather lasts, so that cloudy dates come in runs.
    weather = ndimage.gaussian_filter1d(rng.standard_normal(dates), log_uniform(0.3, 1.2, rng))
    for date in np.flatnonzero(weather < np.quantile(weather, cloudy)):
        opacity[date] = cover[date] = _opacity(pixels, overcast, patchwork, rng)
        if rng.random() < 0.5:
            shade[date] = np.minimum(2 * np.roll(opacity[date], rng.integers(-15, 16, 2), (0, 1)), 1)
        elif rng.random() < 0.7:
            # The shadow of a cloud that lies outside the scene.
            shade[date] = np.minimum(3 * _opacity(pixels, 0.03, False, rng), 1)
            opacity[date] *= rng.random() < 0.4
        if rng.random() >= failures:
            gaps[date] |= _in_blocks(_mask(opacity[date], threshold, buffer, rng), block)
            if masks_shadow and shade[date].any():
                gaps[date] |= _in_blocks(_mask(shade[date], 2 * threshold, buffer, rng), block)
    if mask == "perfect":
        gaps |= opacity > 0.05
        opacity[:] = shade[:] = 0
    # Now and then the best mask misses a cloud altogether, and any mask misses an even veil.
    for date in np.flatnonzero(rng.random(dates) < rng.uniform(-0.1, 0.16)):
        is_even = rng.random() < 0.2
        opacity[date] = rng.uniform(0.17, 0.6) if is_even else _opacity(pixels, 0.05, False, rng)
    return Sky(opacity, shade, gaps, cover)


def _opacity(pixels: Pixels, overcast: float, patchwork: bool, rng: Rng) -> NDArray:
    """One cloudy sky. Cloud is diffuse, so at fine pixels it is far smoother than the ground."""
    opacity = _cloud(pixels, overcast, rng)
    if patchwork:
        # A composite takes each pixel from one of several days, so its cloud has sharp, speckled outlines.
        taken = fractal(pixels, log_uniform(1, 10, rng), rng.uniform(1.5, 3.5), rng) > rng.uniform(-1, 1)
        return taken * np.minimum(opacity + rng.uniform(0, 0.3) * (opacity > 0), 1)
    return ndimage.gaussian_filter(opacity, log_uniform(0.3, 2.2, rng), truncate=3)


def _cloud(pixels: Pixels, overcast: float, rng: Rng) -> NDArray:
    """The opacity of an overcast, a veil of haze, or broken cloud with soft or hard edges."""
    thickness = fractal(pixels, log_uniform(3, 80, rng), rng.uniform(2.6, 5), rng)
    if rng.random() < 0.35:
        # Billows or wisps, with creases between them.
        creases = np.abs(fractal(pixels, log_uniform(4, 30, rng), rng.uniform(3, 4.5), rng))
        thickness = 0.85 * thickness + rng.uniform(-1, 1) * (creases - creases.mean())
    if rng.random() < 0.08 * overcast:
        return np.ones(pixels)
    if rng.random() < overcast:
        return 1 - np.exp(-log_uniform(0.4, 9, rng) * np.exp(rng.uniform(0.05, 0.5) * thickness))
    if rng.random() < 0.06:
        return 1 - np.exp(-log_uniform(0.2, 0.8, rng) * np.exp(rng.uniform(0.08, 0.7) * thickness))
    excess = np.maximum(thickness - np.quantile(thickness, 1 - rng.uniform(0.1, 0.93) ** 1.7), 0)
    if rng.random() < 0.2:
        # A field of small cumulus.
        puffs = fractal(pixels, log_uniform(1.5, 8, rng), rng.uniform(2.5, 4), rng)
        excess = np.maximum(puffs + rng.uniform(0.3, 1) * thickness - rng.uniform(0, 1.6), 0)
    return 1 - np.exp(-log_uniform(0.2, 3.5, rng) * excess ** rng.uniform(0.6, 1.8))


def _other_gaps(dates: int, pixels: Pixels, rng: Rng) -> NDArray[np.bool_]:
    """Gaps that hide no cloud at their edges: a generous mask's, a swath's, the sea, and empty dates."""
    field = fractal((dates * pixels[0], pixels[1]), log_uniform(4, 80, rng), rng.uniform(2, 6), rng)
    each_date = (dates, 1, 1)
    level = rng.normal(rng.uniform(-1, 0.3), rng.uniform(0, 1.2), each_date)
    share_of_dates = rng.choice([0, rng.uniform(0, 0.6), 1], p=[0.4, 0.5, 0.1])
    gaps = (field.reshape(dates, *pixels) < level) & (rng.random(each_date) < share_of_dates)
    gaps |= rng.random(each_date) < rng.uniform(-1, 0.3)
    if rng.random() < 0.1:
        gaps |= fractal(pixels, 30, 4, rng) > rng.uniform(0, 1.5)
    if rng.random() < 0.03:
        gaps |= rng.random(gaps.shape) > log_uniform(0.02, 0.5, rng)
    return gaps


def _in_blocks(gaps: NDArray[np.bool_], block: tuple[int, int]) -> NDArray[np.bool_]:
    rows, columns = (np.arange(size) // side * side for size, side in zip(gaps.shape[-2:], block, strict=True))
    return gaps[..., rows[:, None], columns]


def _mask(opacity: NDArray, threshold: float, buffer: int, rng: Rng) -> NDArray[np.bool_]:
    """What a mask takes: the thick part, judged with some error, so that it may leave a few cells of an overcast."""
    judged = opacity * np.exp(rng.choice([0, 0.15, 0.5]) * fractal(opacity.shape, log_uniform(2, 20, rng), 3, rng))
    gaps = judged > threshold * rng.uniform(0.8, 1.25)
    if gaps.all() and rng.random() < 0.25:
        gaps = judged > np.quantile(judged, log_uniform(0.003, 0.2, rng))
    return ndimage.maximum_filter(gaps, 2 * buffer + 1)
