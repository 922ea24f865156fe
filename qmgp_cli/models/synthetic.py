"""A landscape drawn from a known Gaussian model, under made-up clouds, and with harvests and haze if asked.

The fields are made by Fourier transform, so they owe nothing to the mesh that is tested on them.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from qmgp_cli.models.default.cloud import Band, choose_quantity
from qmgp_cli.models.default.cloud.haze import Haze as Haze
from qmgp_cli.models.default.cloud.haze import lay_haze, thin_cloud
from qmgp_cli.numerics.covariance.multiscale import Scale

MARGIN = 100
"""Pixels of padding, so that the transform's wrap-around joins nothing that is seen."""
WEATHER_DAYS = 12
"""How long the weather's mark on the vegetation lasts."""
FIELD_PIXELS = (8, 28)
"""The shortest and longest side of a field."""
CROP_COVER = 0.6
"""How much of the way from the landscape's NDVI to 1 a grown crop goes."""
FALLOW_DAYS = 50
GROWTH_DAYS = 100
RIM_PIXELS = 2.5


class Texture:
    """Stationary fields of unit variance, with a Matérn 3/2 correlation of so many pixels."""

    def __init__(self, pixels: tuple[int, int], reach: float, rng: np.random.Generator) -> None:
        self._pixels = pixels
        self._rng = rng
        self._size = tuple(fft.next_fast_len(side + MARGIN, real=True) for side in pixels)
        y, x = np.meshgrid(*(fft.fftfreq(side, 1 / side) for side in self._size), indexing="ij")
        correlation = Scale(1.0, reach)(np.stack([0 * y.ravel(), y.ravel(), x.ravel()], axis=1))
        self._amplitude = np.sqrt(np.maximum(fft.rfft2(correlation.reshape(y.shape)).real, 0)).astype(np.float32)

    def draw(self) -> NDArray[np.float32]:
        white = self._rng.standard_normal(self._size, np.float32)
        return fft.irfft2(fft.rfft2(white) * self._amplitude, self._size)[: self._pixels[0], : self._pixels[1]]


def landscape(days: NDArray, pixels: tuple[int, int], rng: np.random.Generator) -> Iterator[NDArray[np.float32]]:
    """NDVI date by date: a season, maps of cover and of seasonality, weather with a short memory, and noise."""
    fine, patchy, broad = (Texture(pixels, reach, rng) for reach in (2.0, 6.0, 25.0))
    cover, seasonality = (0.5 * fine.draw() + 0.6 * patchy.draw() + 0.6 * broad.draw() for _ in range(2))
    weather = np.zeros(pixels, np.float32)
    for day, step in zip(days, np.diff(days, prepend=-np.inf), strict=True):
        kept = np.exp(-step / WEATHER_DAYS)
        weather = kept * weather + np.sqrt(1 - kept**2) * (
            0.015 * fine.draw() + 0.015 * patchy.draw() + 0.02 * broad.draw()
        )
        season = -np.cos(2 * np.pi * day / 365.25)
        level = 0.42 + 0.15 * season + 0.02 * rng.standard_normal()
        noise = 0.01 * rng.standard_normal(pixels)
        yield (level + 0.07 * cover + 0.04 * season * seasonality + weather + noise).astype(np.float32)


def clouds(
    dates: int, pixels: tuple[int, int], cover: float, scattered: bool, rng: np.random.Generator
) -> Iterator[NDArray[np.bool_]]:
    """Gaps date by date, `cover` of all cells: clouds, much heavier on some dates than on others, or lone pixels."""
    rough, broad = (Texture(pixels, reach, rng) for reach in (3.0, min(25.0, max(pixels) / 6)))
    for share in _shares(dates, cover, rng) if not scattered else np.full(dates, cover):
        thickness = rng.random(pixels) if scattered else broad.draw() + 0.2 * rough.draw()
        yield thickness > np.quantile(thickness, 1 - share) if share < 1 else np.ones(pixels, bool)


def crops(
    days: NDArray, pixels: tuple[int, int], share: float, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.float32], NDArray[np.bool_]]]:
    """Date by date, the cover of the crops on `share` of the fields, and the cells harvested since the last date.

    Each field is harvested once a year on a day of its own, lies fallow, and grows again.
    """
    rows, columns = (np.repeat(np.arange(side), rng.integers(*FIELD_PIXELS, side))[:side] for side in pixels)
    fields = (rows[-1] + 1, columns[-1] + 1)
    height = CROP_COVER * rng.uniform(0.8, 1.1, fields) * (rng.random(fields) < share)
    harvest_day = rng.uniform(0, 365.25, fields)
    for day, step in zip(days, np.diff(days, prepend=days[0]), strict=True):
        since = (day - harvest_day) % 365.25
        cover = height * np.clip((since - FALLOW_DAYS) / GROWTH_DAYS, 0, 1)
        harvested = (height > 0) & (since < step)
        yield cover.astype(np.float32)[np.ix_(rows, columns)], harvested[np.ix_(rows, columns)]


def missed_cloud(gaps: NDArray[np.bool_], rng: np.random.Generator) -> NDArray[np.float32]:
    """The opacity of what a mask misses on one date: rims around the cloud that it caught, and thin cloud elsewhere."""
    rims = ndimage.gaussian_filter(gaps.astype(np.float32), RIM_PIXELS)
    return 1 - (1 - rims) * (1 - thin_cloud((gaps.shape[0], gaps.shape[1]), rng))


def haze_over(
    ground: NDArray, name: str, units: str, cloud_effect: str | None, rng: np.random.Generator
) -> tuple[Haze, int] | None:
    """Made-up haze over a real cube, and the way (±1) that it moves the quantity. None if that way is unknown."""
    quantity = choose_quantity(Band(name, units, ground), cloud_effect)
    return (lay_haze(ground, rng, quantity), quantity.direction) if quantity.direction else None


def _shares(dates: int, cover: float, rng: np.random.Generator) -> NDArray:
    """Each date's share of cloud: exponential, but at most 1, and rescaled until the mean is `cover`."""
    shares = rng.exponential(size=dates)
    for _ in range(50):
        shares = np.minimum(shares * cover / max(shares.mean(), 1e-12), 1)
    return shares
