"""What the errors of a finished tile are like on each day: how large, and how joined over space and over time.

Their sizes are the published ones. Only their correlations come from the model, whose layers are built again for that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Fill
from qmgp_cli.models.default.facade.chains import links_of
from qmgp_cli.models.default.facade.published import PublishedOutcome, of_pixels
from qmgp_cli.models.default.filling import DRAWS
from qmgp_cli.models.default.outcome import OutcomeModel
from qmgp_cli.models.default.screening import Screened, dates_of
from qmgp_cli.models.default.spatial.images import solve_image
from qmgp_cli.models.default.spatial.nngp import GapPosterior, ResidualImage, condition, gap_variances
from qmgp_cli.models.default.stages import Stages
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.numerics.threads import in_chunks, in_threads, thread_count

CURVE_CELLS = 8_000_000
"""Curves are made for so many cells at once, which take 100 MB, or for as many as the tile has if that is more."""
BATCH_CELLS = 500_000
DAYS_A_THREAD = 4
"""Days are solved in batches of so many cells, or of so many days. Of a fine series, about one in four has an image."""


class Field(NamedTuple):
    """The spatial layer in a day's gaps."""

    posterior: GapPosterior
    turns: NDArray[np.int32]
    """[pixel]: its place among the gaps, or −1."""
    sd: NDArray[np.float32]
    """[pixel]: of the posterior's errors, and 1 where there is no gap."""

    @classmethod
    def of(cls, posterior: GapPosterior, pixels: int) -> "Field":
        turns = np.full(pixels, -1, np.int32)
        turns[posterior.cells] = np.arange(len(posterior.cells))
        sd = np.ones(pixels, np.float32)
        sd[posterior.cells] = np.sqrt(gap_variances(posterior, Stream(0), DRAWS))
        return cls(posterior, turns, sd)


class Doubts(NamedTuple):
    """An image's observations that may be spoilt, as [cell]."""

    cells: NDArray[np.intp]
    chance: NDArray[np.float32]
    shift: NDArray[np.float32]
    sd: NDArray[np.float32]
    """If one is, the ground lies so far from it, with this sd."""


class Day(NamedTuple):
    """Arrays are [pixel], in the data's units."""

    number: int
    centre: NDArray[np.float32]
    field: Field
    sd: NDArray[np.float32]
    """Of the pixel's own part of the error, over that of the `field`."""
    correlation: NDArray[np.float32]
    """Of its normals, with those of the day before."""
    level_sd: NDArray[np.float32]
    level_correlation: NDArray[np.float32]
    """The same for the part that all the pixels share. The correlation is one number."""
    doubts: Doubts | None


class _Curves(NamedTuple):
    """On a run of days, as [day, pixel]. The last three are `Links`."""

    mean: NDArray[np.float32]
    sd: NDArray[np.float32]
    level_share: NDArray[np.float16]
    correlation: NDArray[np.float16]
    level_correlation: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    """Of one outcome on ascending `days`, each of which is that one of the `images`, or none if that is −1."""

    outcome: PublishedOutcome
    published: Fill
    model: OutcomeModel
    days: NDArray[np.float64]
    images: NDArray[np.intp]
    signal: bool

    def batches(self) -> Iterator[list[Day]]:
        """All the days, a few at a time."""
        pixels = self.model.wanted.size
        run = max(CURVE_CELLS // pixels, len(self.published.mean))
        size = max(BATCH_CELLS // pixels, DAYS_A_THREAD * thread_count())
        # The threads must find these made.
        _ = self.model.residuals, self.model.covariance, self.outcome.offset, self._is_solved.all() or self._empty_field
        for start in range(0, len(self.days), run):
            numbers = range(start, min(start + run, len(self.days)))
            linked = max(start - 1, 0)
            of_day = partial(self._day, self._curves(slice(linked, numbers.stop)), linked)
            for first in range(0, len(numbers), size):
                yield in_threads(of_day, numbers[first : first + size])
            del of_day

    def _curves(self, chosen: slice) -> _Curves:
        """With zeros at masked pixels."""
        outcome = self.outcome
        published = self.published
        days = self.days[chosen]
        images = self.images[chosen]
        is_own = images >= 0
        is_noisy = self._is_solved[chosen] | (not self.signal)
        wanted = np.flatnonzero(self.model.wanted)
        shape = len(days), self.model.wanted.size
        cubes = [np.zeros(shape, kind) for kind in (np.float32, np.float32, np.float16, np.float16)]
        level_correlation = np.zeros((len(days), 1), np.float32)

        def of_chunk(chunk: slice) -> None:
            pixels = wanted[chunk]
            mean, sd = np.empty((2, len(days), len(pixels)), np.float32)
            mean[is_own] = of_pixels(published.mean, pixels)[images[is_own]]
            sd[is_own] = of_pixels(published.signal_sd if self.signal else published.sd, pixels)[images[is_own]]
            if not is_own.all():
                between = outcome.curves_on(days[~is_own], published, pixels)
                mean[~is_own] = between.mean
                sd[~is_own] = between.signal_sd if self.signal else between.sd
            given = outcome.through(of_pixels(outcome.tile.values, pixels), published, pixels)
            links = links_of(outcome.curves, days, given, is_noisy)
            for whole, part in zip(cubes, (mean, sd, links.level_share, links.correlation), strict=True):
                whole[:, pixels] = part
            level_correlation[:] = links.level_correlation

        in_chunks(of_chunk, len(wanted), len(days) + len(published.mean))
        return _Curves._make([*cubes, level_correlation])

    def _day(self, curves: _Curves, first: int, number: int) -> Day:
        """The `curves` begin on day number `first`."""
        centre, sd, share, correlation, level_correlation = (each[number - first].astype(np.float32) for each in curves)
        image = int(self.images[number])
        model = self.model
        if self._is_solved[number]:
            position = int(model.estimates.has_data[:image].sum())
            solved = solve_image(model.residuals, model.covariance, position, model.wanted)
            field = Field.of(solved.posterior, model.wanted.size)
            share *= (1 - model.residuals.support[position]) * ~model.residuals.observed[position]
        else:
            field = self._empty_field
        if doubts := self._doubts(image, centre, sd):
            centre[doubts.cells] -= (1 - doubts.chance) * doubts.shift
        own_sd = sd * np.sqrt(1 - share) / field.sd
        return Day(number, centre, field, own_sd, correlation, sd * np.sqrt(share), level_correlation, doubts)

    def _doubts(self, image: int, mean: NDArray, sd: NDArray) -> Doubts | None:
        if image < 0 or self.published.doubt is None:
            return None
        chance = self.published.doubt[image].ravel()
        cells = np.flatnonzero(chance)
        values = self.outcome.scene.outcome.restore(self.outcome.tile.values[image].ravel()[cells])
        return (
            Doubts(cells, chance[cells], (mean[cells] - values).astype(np.float32), sd[cells]) if len(cells) else None
        )

    @cached_property
    def _is_solved(self) -> NDArray[np.bool_]:
        """[day]: whether the spatial layer has observations of it."""
        return (self.images >= 0) & self.model.estimates.has_data[self.images]

    @cached_property
    def _empty_field(self) -> Field:
        """That of every other day."""
        residuals = self.model.residuals
        history = residuals.history(len(residuals.mean) // 2, leave_out=False)
        nothing = np.full(residuals.pixels, np.nan, np.float32)
        image = ResidualImage(nothing, np.ones(len(history), np.float32), history)
        return Field.of(condition(image, self.model.wanted, self.model.covariance.for_kernel()), len(history))


@dataclass(frozen=True, eq=False)
class _FinishedStages(Stages):
    """Stages that take the verdict on cloud from the fill, where the detector would take as long again as the rest."""

    published: list[Fill]

    @cached_property
    def screened(self) -> list[Screened]:
        found = []
        for scene, tile, fill in zip(self.scenes, self.tiles, self.published, strict=True):
            chance = np.zeros_like(tile.values) if fill.doubt is None else fill.doubt
            shift = scene.outcome.standardise(fill.mean) - tile.values
            shift_sd = fill.sd / np.float32(scene.scale)
            lags = tile.companions.get("lag")
            found.append(Screened(tile.values, chance, shift, shift_sd, dates_of(scene), lags, None))
        return found


def finished_models(stages: Stages, published: list[Fill]) -> list[OutcomeModel]:
    """Each outcome's model, as far as its errors' correlations need it. Helpers bear only on means and sizes."""
    finished = _FinishedStages(
        stages.scenes, stages.shared, stages.tiles, stages.config, stages.checkpointer, published
    )
    return [replace(model, helpers=[]) for model in finished.models]
