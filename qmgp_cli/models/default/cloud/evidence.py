"""What a pass knows before it judges: the bands on the common scale, and what other dates say of each cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.cloud.fields import FieldLinks
from qmgp_cli.models.default.cloud.history import PixelHistory, Side, same_season, season_sums
from qmgp_cli.models.default.cloud.quantity import Band, Quantity
from qmgp_cli.models.default.cloud.regression import ImagePredictions
from qmgp_cli.models.default.cloud.scale import CommonScale
from qmgp_cli.models.default.cloud.windows import SquareMeans, window_sums

SUBDAILY_STEP_DAYS = 0.6
"""A pixel that is mostly seen again sooner than this is seen by day and by night."""
UNDATED_STEP_DAYS = 10.0
"""Images without dates are taken to be so far apart."""
BATCH_CELLS = 65_536
"""Small images are judged several at a time, up to about so many cells, which stay in the processor's cache."""
BLOCK_DATES = 6
"""A thread takes at least so many dates at a time."""


class ScaledBand(NamedTuple):
    """A band on the common scale as [time, y, x], with 0 in its gaps."""

    values: NDArray[np.float32]
    seen: NDArray[np.bool_]
    quantity: Quantity
    is_outcome: bool


@dataclass(frozen=True, eq=False)
class ScaledCube:
    """A cube as the detector sees it."""

    bands: list[ScaledBand]
    seen: NDArray[np.bool_]
    """In any outcome."""
    days: NDArray[np.float64]
    year_days: float
    has_neighbours: bool

    @cached_property
    def ever_seen(self) -> NDArray[np.float32]:
        """[y, x], 1 or 0. A pixel that is never seen is sea or outside the area, and no sign of cloud."""
        return np.asarray(self.seen.any(axis=0), np.float32)

    @cached_property
    def outcomes(self) -> list[int]:
        """Their places among the bands."""
        return [place for place, band in enumerate(self.bands) if band.is_outcome]

    @cached_property
    def inverse_areas(self) -> NDArray[np.float32]:
        """[size, 1, y, x]: 1 over the number of pixels in each square that are ever seen."""
        return np.reciprocal(np.maximum(window_sums(self.ever_seen[None]), 1), dtype=np.float32)

    @cached_property
    def seasons(self) -> tuple[NDArray, NDArray]:
        return same_season(self.days, self.year_days)

    @cached_property
    def batch_dates(self) -> int:
        return max(BATCH_CELLS // self.seen[0].size, 1)

    @cached_property
    def blocks(self) -> list[slice]:
        """Runs of dates that can be judged apart."""
        size = self.batch_dates * -(-BLOCK_DATES // self.batch_dates)
        return [slice(start, min(start + size, len(self.days))) for start in range(0, len(self.days), size)]

    def at(self, pixels: NDArray[np.intp]) -> "ScaledCube":
        """Some of the pixels, as [time, 1, pixel]."""
        bands = [band._replace(values=pick(band.values, pixels), seen=pick(band.seen, pixels)) for band in self.bands]
        return replace(self, bands=bands, seen=pick(self.seen, pixels))


def pick(cube: NDArray, pixels: NDArray[np.intp]) -> NDArray:
    """Those pixels of the flattened images, as [time, 1, pixel]."""
    return cube.reshape(len(cube), 1, -1).take(pixels, axis=2)


def time_stretch(days: NDArray, year_days: float, seen: NDArray[np.bool_]) -> float:
    """What to multiply the days by, so that the ground's cycle lasts a year. For hourly images it is the day."""
    if not np.isfinite(year_days):
        return UNDATED_STEP_DAYS
    by_pixel = seen.reshape(len(seen), -1)
    steps = np.diff(days[by_pixel[:, by_pixel.sum(axis=0).argmax()]])
    return year_days if steps.size and np.quantile(steps, 0.75) < SUBDAILY_STEP_DAYS else 1.0


def scale_cube(
    bands: Sequence[Band], scales: Sequence[CommonScale], days: NDArray, year_days: float, has_neighbours: bool
) -> ScaledCube:
    """The bands on their scales. The days are to be multiplied by their `time_stretch` first."""
    in_any = np.logical_or.reduce([np.isfinite(band.values) for band in bands if band.is_outcome])
    in_any = np.ascontiguousarray(in_any)
    scaled = []
    for band, scale in zip(bands, scales, strict=True):
        if band.is_outcome or scale.quantity.direction:
            values = np.ascontiguousarray(scale.apply(band.values))
            seen = np.ascontiguousarray(np.isfinite(band.values) & in_any)
            np.copyto(values, 0, where=~seen)
            scaled.append(ScaledBand(values, seen, scale.quantity, band.is_outcome))
    return ScaledCube(scaled, in_any, days, year_days, has_neighbours)


@dataclass(eq=False)
class BandEvidence:
    """What a band's other dates say, given the last pass's verdict. The first pass and sites have only a history."""

    band: ScaledBand
    trust: NDArray[np.float32]
    history: PixelHistory
    predictions: ImagePredictions | None = None
    links: FieldLinks | None = None


def gather_evidence(cube: ScaledCube, trust: NDArray[np.float32]) -> list[BandEvidence]:
    """The history of every band. `trust` is 0 where every outcome has a gap."""
    gathered = []
    for band in cube.bands:
        own = trust if np.array_equal(band.seen, cube.seen) else trust * band.seen
        gathered.append(BandEvidence(band, own, PixelHistory(band.values, band.seen, own, cube.days, cube.blocks)))
    return gathered


class Batch:
    """One band's evidence on a few dates. Arrays are [date, y, x], and mean nothing in the band's gaps."""

    def __init__(self, cube: ScaledCube, evidence: BandEvidence, dates: slice, before: Side, after: Side) -> None:
        self.cube = cube
        self.evidence = evidence
        self.dates = dates
        self.before = before
        self.after = after
        self.values = evidence.band.values[dates]
        self.seen = evidence.band.seen[dates].astype(np.float32)
        self.trust = evidence.trust[dates]

    @cached_property
    def expected(self) -> NDArray[np.float32]:
        """The straight line between the nearest trusted values."""
        share = (self.before.age + 0.1) / (self.before.age + self.after.age + 0.2)
        return self.before.level + share * (self.after.level - self.before.level)

    @cached_property
    def departure(self) -> NDArray[np.float32]:
        return self.values - self.expected

    @cached_property
    def changes(self) -> tuple[NDArray, NDArray]:
        """From the nearest trusted values before and after."""
        return self.values - self.before.level, self.values - self.after.level

    @cached_property
    def nearest_changes(self) -> tuple[NDArray, NDArray]:
        return self.values - self.before.nearest, self.values - self.after.nearest

    @cached_property
    def season(self) -> tuple[NDArray, NDArray]:
        """How well other years show this season, from 0 to 1, and the departure from them times that."""
        others, weights = (array[self.dates] for array in self.cube.seasons)
        support, total = season_sums(self.evidence.band.values, self.evidence.trust, others, weights)
        inverse = 1 / (support + 0.3)
        return support * inverse, (self.values * support - total) * inverse

    @cached_property
    def residuals(self) -> NDArray[np.float32]:
        """From earlier images, from later ones, and from both. Without regressions, each is the `departure`."""
        if self.evidence.predictions is None:
            return np.broadcast_to(self.departure, (3, *self.departure.shape))
        return self.evidence.predictions.residuals(self.dates)

    @cached_property
    def around(self) -> SquareMeans:
        return SquareMeans(self.seen)

    @cached_property
    def patch(self) -> NDArray[np.float32]:
        """The departure less that of the trusted cells around, which takes out a change of the whole image."""
        if not self.cube.has_neighbours:
            return self.departure
        clear = self.trust + 0.01
        return self.departure - self.around.of(clear * self.departure, 2)[0] / (self.around.of(clear, 2)[0] + 1e-6)

    @cached_property
    def gaps(self) -> NDArray[np.float32]:
        """[size, date, y, x]: the share of each square that is masked."""
        return np.maximum(1 - self.around.totals * self.cube.inverse_areas, 0)


def batches(cube: ScaledCube, evidence: Sequence[BandEvidence], block: slice) -> Iterator[list[Batch]]:
    """Every band's evidence on one of the cube's blocks, a few dates at a time."""
    sides = [each.history.sides(block) for each in evidence]
    for start in range(0, block.stop - block.start, cube.batch_dates):
        part = slice(start, start + cube.batch_dates)
        dates = slice(block.start + start, min(block.start + part.stop, block.stop))
        yield [
            Batch(cube, each, dates, *(Side(*(field[part] for field in side)) for side in both))
            for each, both in zip(evidence, sides, strict=True)
        ]
