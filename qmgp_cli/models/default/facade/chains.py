"""How the errors of a pixel's curve hang together over time.

They are two Markov chains: the error of the scene's level, which all the pixels share, and that of the pixel's own
departure from it. Their sizes are the published ones, and only their correlations come from the smoother.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Chains, Fill
from qmgp_cli.models.default.curves.tile import TileCurves
from qmgp_cli.models.default.facade.published import PublishedOutcome, of_pixels
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.numerics.threads import in_chunks


class Links(NamedTuple):
    """Of the errors on some days, as [day, pixel]."""

    level_share: NDArray[np.float32]
    """Of a cell's variance, which all the pixels have in common."""
    correlation: NDArray[np.float32]
    """Of the rest, with that on the day before."""
    level_correlation: NDArray[np.float32]
    """[day, 1]"""


def chains_of(outcome: PublishedOutcome, published: Fill, days: NDArray, pixels: NDArray[np.intp]) -> Chains:
    """Some pixels' curves on ascending days. They need the stored fill alone, and neither screening nor kriging."""
    images = outcome.images_at(days)
    is_own = images >= 0
    values = of_pixels(outcome.tile.values, pixels)
    mean, sd = np.empty((2, len(days), len(pixels)), np.float32)
    if not is_own.all():
        mean[~is_own], _, sd[~is_own] = outcome.curves_on(days[~is_own], published, pixels)
    mean[is_own], sd[is_own] = (each[images[is_own]] for each in _on_images(outcome, published, pixels))

    is_solved = is_own & outcome.estimates.has_data[images]
    links = links_of(outcome.curves, days, outcome.through(values, published, pixels), is_solved)
    share = links.level_share * ~is_solved[:, None]
    correlations = np.stack(np.broadcast_arrays(links.correlation, links.level_correlation))
    return Chains(mean, sd * np.sqrt(np.stack([1 - share, share])), correlations)


def links_of(tile: TileCurves, days: NDArray, given: Observations, is_noisy: NDArray[np.bool_]) -> Links:
    """On ascending `days`, of which some have an image's noise. Fills err together, so only observations count."""
    curves = tile.estimates.curves
    level_share, correlation = np.empty((2, len(days), given.values.shape[1]), np.float32)
    noise = is_noisy[:, None].astype(np.float32)
    level = curves.on(days, given[:, :1]).level
    unseen = tile.unseen_variance(days)
    level_variance = level.variance + noise * curves.level.noise + unseen

    def of_chunk(pixels: slice) -> None:
        departure = curves.on(days, given[:, pixels]).departure
        variance = departure.variance + noise * curves.departure.noise
        level_share[:, pixels] = level_variance / (level_variance + variance)
        correlation[:, pixels] = _chained(np.sqrt(departure.variance / variance), departure.forgetting)

    in_chunks(of_chunk, given.values.shape[1], len(days) + len(given.dates))
    lasting = _chained(np.sqrt(level.variance / level_variance), level.forgetting)
    return Links(level_share, correlation, lasting + _chained(np.sqrt(unseen / level_variance), 0 * unseen))


def _on_images(outcome: PublishedOutcome, published: Fill, pixels: NDArray[np.intp]) -> tuple[NDArray, NDArray]:
    """The mean and sd of the ground. At an observation in doubt they are those of its mixture."""
    mean, sd = (of_pixels(cube, pixels) for cube in (published.mean, published.signal_sd))
    if published.doubt is None:
        return mean, sd
    doubt = of_pixels(published.doubt, pixels)
    values = outcome.scene.outcome.restore(of_pixels(outcome.tile.values, pixels))
    apart = np.where(doubt > 0, values - mean, np.float32(0))
    variance = np.where(doubt > 0, doubt * (sd**2 + (1 - doubt) * apart**2), sd**2)
    return mean + (1 - doubt) * apart, np.sqrt(variance)


def _chained(lasting: NDArray, forgetting: NDArray) -> NDArray[np.float32]:
    """Each day's correlation with the day before, if only a part of each with this relative sd is remembered at all."""
    correlation = np.zeros_like(lasting)
    correlation[1:] = lasting[1:] * lasting[:-1] * np.exp(-np.abs(np.diff(forgetting, axis=0)))
    return correlation
