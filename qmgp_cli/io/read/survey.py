"""One pass over a cube of any size, for its counts, moments, digest and warnings."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qmgp_cli.config.quantities import names_reflectance
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.values.bounds import reflectance_bounds
from qmgp_cli.io.values.checks import check_values, possible_range
from qmgp_cli.io.values.expectation import Expectation, Range
from qmgp_cli.io.values.offsets import offset_warnings
from qmgp_cli.io.values.wild import PLACES_NAMED, is_outside, plausible_range, wild_warning, without_wild
from qmgp_cli.io.window import Window
from qmgp_cli.numerics import State

BOX_CELLS = 1 << 22
"""The most cells that are in memory at once."""
SAMPLE_CELLS = 1 << 20
PATCH_SIDE = 32
"""Steps across dates are looked for in the best observed patch of pixels, and confirmed with a far one."""

ReadValues = Callable[[slice, Window], np.ndarray]
Box = tuple[slice, Window]
"""Some dates of a window."""
Gather = Callable[[str, Callable[[int], State], int], Iterable[State]]
"""From a name for a pass over the input, the work on one of its parts, and their number, to each part's result."""


def in_turn(name: str, work: Callable[[int], State], count: int) -> Iterable[State]:
    """The `Gather` of a process that works alone."""
    return map(work, range(count))


@dataclass(frozen=True, eq=False)
class Survey:
    """What the values of a cube are like. Wild cells count as missing throughout."""

    frame: Frame
    """The source's frame, with its default `bounds`."""
    observed: int
    missing: int
    masked_pixels: int
    observed_by_date: np.ndarray
    mean: float
    """Of the observations; NaN if there are none, as are `sd`, `minimum` and `maximum`."""
    sd: float
    minimum: float
    maximum: float
    digest: str
    """Changes with the values, the mask, the dates or the grid."""
    warnings: list[str]
    sample: np.ndarray
    """Every so many observations, about a million at most."""
    plausible: Range | None
    """The range outside which cells are wild, if any are."""


def take_survey(
    frame: Frame,
    read_values: ReadValues,
    read_mask: Callable[[Window], np.ndarray],
    chunks: tuple[int, int, int],
    expectation: Expectation,
    read_bands: Callable[[slice, Window], list[np.ndarray]] | None = None,
    gather: Gather = in_turn,
) -> Survey:
    """Reads the cube once, and again if it has impossible cells. `read_bands` gives those of a computed index."""
    boxes = list(boxes_of(frame.shape, chunks))

    def tally_within(plausible: Range | None) -> _Tally:
        def look_at(number: int) -> State:
            steps, window = boxes[number]
            masked = read_mask(window) if steps.start == 0 else np.zeros(0, bool)
            return _look_at(read_values(steps, window), masked, plausible, math.prod(frame.shape))

        tally = _Tally(frame)
        for box, found in zip(boxes, gather(f"survey within {plausible}", look_at, len(boxes)), strict=True):
            tally.add(box, found)
        return tally

    tally = tally_within(None)
    plausible = plausible_range(np.concatenate([*tally.samples, *tally.extremes_by_date]), expectation.valid_range)
    if plausible:
        tally = tally_within(plausible)
    extremes = (tally.moments.minimum, tally.moments.maximum)
    if possible := possible_range(expectation, np.concatenate(tally.samples), extremes):
        low, high = plausible or possible
        plausible = (max(low, possible[0]), min(high, possible[1]))
        tally = tally_within(plausible)

    moments = tally.moments
    sample = np.concatenate(tally.samples)
    extremes = (moments.minimum, moments.maximum)
    frame, warnings = check_values(frame, expectation, sample, extremes, tally.peaks)
    if sample.size and names_reflectance(frame.variable, frame.units):
        frame = replace(frame, bounds=reflectance_bounds(frame.bounds, sample))
    if tally.wild_cells:
        warnings.insert(0, wild_warning(frame.variable, tally.wild_cells, tally.wild_examples, extremes))
    if moments.count and frame.shape[0] > 1:
        read = read_bands or (lambda *box: [without_wild(read_values(*box), plausible)])
        patches = (read(slice(0, frame.shape[0]), patch) for patch in tally.best_patches)
        warnings += _confirmed_offsets(frame, patches, is_ndvi=expectation.named_ndvi)
    if tally.masked_pixels == math.prod(frame.grid.shape):
        warnings.append("input.mask covers every pixel, so nothing is filled. It must be 0 wherever to fill.")
    return Survey(
        frame=frame,
        observed=moments.count,
        missing=math.prod(frame.shape) - moments.count,
        masked_pixels=tally.masked_pixels,
        observed_by_date=tally.observed_by_date,
        mean=moments.mean if moments.count else math.nan,
        sd=math.sqrt(moments.squares / moments.count) if moments.count else math.nan,
        minimum=moments.minimum,
        maximum=moments.maximum,
        digest=tally.digest.hexdigest(),
        warnings=warnings,
        sample=sample,
        plausible=plausible,
    )


def _confirmed_offsets(frame: Frame, patches: Iterator[list[np.ndarray]], *, is_ndvi: bool) -> list[str]:
    """Within one patch, a cloud's shadow can pass for an offset. The next is read only if the first shows one."""
    bands = next(patches)
    found = list(offset_warnings(frame, bands, is_ndvi=is_ndvi))
    if found and (far := next(patches, None)):
        return list(offset_warnings(frame, list(np.concatenate([bands, far], axis=-1)), is_ndvi=is_ndvi))
    return found


def _look_at(values: np.ndarray, masked: np.ndarray, plausible: Range | None, all_cells: int) -> State:
    """What a survey needs of one box. Values outside `plausible` are counted apart, and then are gaps."""
    wild = np.argwhere(is_outside(values, plausible)) if plausible else np.zeros((0, 3), int)
    wild_values = values[*wild[:PLACES_NAMED].T]
    values = without_wild(values, plausible)
    seen = np.isfinite(values)
    observations = values[seen]
    digest = hashlib.sha256(np.packbits(masked).data)
    digest.update(np.packbits(seen).data)
    digest.update(observations.data)
    precise = observations.astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = precise.mean() if precise.size else 0.0
        precise -= mean
        squares = np.square(precise, out=precise).sum()
    return {
        "digest": np.frombuffer(digest.digest(), np.uint8),
        "mean": np.array(mean),
        "squares": np.array(squares),
        # An odd stride, so that it does not keep to a few columns of an even grid.
        "sample": observations[:: all_cells // SAMPLE_CELLS | 1].copy(),
        "lowest": np.fmin.reduce(values, axis=(1, 2)),
        "highest": np.fmax.reduce(values, axis=(1, 2)),
        "by_date": np.array([np.count_nonzero(image) for image in seen]),
        # The first pixel of each patch in this box stands for the patch.
        "by_patch": seen[:, ::PATCH_SIDE, ::PATCH_SIDE].sum(axis=0),
        "masked": np.array(masked.sum()),
        "wild": np.array(len(wild)),
        "wild_cells": wild[:PLACES_NAMED].copy(),
        "wild_values": wild_values,
    }


class _Moments:
    """Merges batches by Chan's formula, which keeps its digits when the mean dwarfs the spread."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = 0.0
        self.squares = 0.0
        self.minimum = math.nan
        self.maximum = math.nan

    def add(self, found: State) -> None:
        count = int(found["by_date"].sum())
        if not count:
            return
        share = count / (self.count + count)
        with np.errstate(over="ignore", invalid="ignore"):
            shift = found["mean"] - self.mean
            self.squares += float(found["squares"] + shift**2 * self.count * share)
        self.mean += float(shift * share)
        self.count += count
        self.minimum = float(np.fmin(self.minimum, float(np.nanmin(found["lowest"]))))
        self.maximum = float(np.fmax(self.maximum, float(np.nanmax(found["highest"]))))


class _Tally:
    """What one pass has found, from its boxes in order."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._observed_by_patch = np.zeros([-(-size // PATCH_SIDE) for size in frame.grid.shape], np.int64)
        self.digest = _digest_of_frame(frame)
        self.moments = _Moments()
        self.samples: list[np.ndarray] = []
        self.extremes_by_date: list[np.ndarray] = []
        self.masked_pixels = 0
        self.observed_by_date = np.zeros(frame.shape[0], np.int64)
        self.peaks = np.zeros(frame.shape[0])
        self.wild_cells = 0
        self.wild_examples: list[tuple[float, str]] = []

    def add(self, box: Box, found: State) -> None:
        steps, window = box
        self.digest.update(found["digest"].tobytes())
        self.moments.add(found)
        self.samples.append(found["sample"])
        self.extremes_by_date += [found["lowest"], found["highest"]]
        self.masked_pixels += int(found["masked"])
        self.peaks[steps] = np.fmax(self.peaks[steps], np.fmax(-found["lowest"], found["highest"]))
        self.observed_by_date[steps] += found["by_date"]
        rows, columns = (np.arange(span.start, span.stop, PATCH_SIDE) // PATCH_SIDE for span in window)
        self._observed_by_patch[np.ix_(rows, columns)] += found["by_patch"]
        self.wild_cells += int(found["wild"])
        cells = found["wild_cells"] + np.array([steps.start, window.rows.start, window.columns.start])
        for value, cell in zip(found["wild_values"].tolist(), cells.tolist(), strict=True):
            if len(self.wild_examples) < PLACES_NAMED:
                self.wild_examples.append((value, self._frame.describe_cell(*cell)))

    @property
    def best_patches(self) -> list[Window]:
        """The best observed patch of pixels and, if there are others, one that is both far from it and well seen."""
        observed = self._observed_by_patch
        corners = np.argwhere(np.ones(observed.shape, bool))
        best = corners[observed.argmax()]
        merits = observed.ravel() * np.hypot(*(corners - best).T)
        return [self._patch_at(best), *[self._patch_at(corners[merits.argmax()])] * bool(merits.any())]

    def _patch_at(self, corner: np.ndarray) -> Window:
        starts = [
            max(min(int(index) * PATCH_SIDE, size - PATCH_SIDE), 0)
            for index, size in zip(corner, self._frame.grid.shape, strict=True)
        ]
        return Window(*(slice(start, start + PATCH_SIDE) for start in starts)).within(*self._frame.grid.shape)


def _digest_of_frame(frame: Frame) -> "hashlib._Hash":
    grid = frame.grid
    corner = np.array([grid.y.centres[0], grid.x.centres[0]], np.float32).tolist() if grid.located else None
    digest = hashlib.sha256(repr((frame.shape, frame.date_labels, frame.year_days, frame.crs, corner)).encode())
    digest.update(frame.y_positions.data)
    digest.update(frame.x_positions.data)
    return digest


def boxes_of(shape: tuple[int, int, int], chunks: tuple[int, int, int]) -> Iterator[Box]:
    """Boxes of whole chunks where they fit, so that each chunk is decompressed once."""
    box = [min(chunk, size) for chunk, size in zip(chunks, shape, strict=True)]
    while math.prod(box) > BOX_CELLS:
        longest = box.index(max(box))
        box[longest] = -(-box[longest] // 2)
    for axis in (2, 1, 0):
        box[axis] = min(box[axis] * (BOX_CELLS // math.prod(box)), shape[axis])
    if math.prod(shape) <= BOX_CELLS:
        box = list(shape)
    spans = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, box, strict=True)
    )
    for steps, rows, columns in itertools.product(*spans):
        yield steps, Window(rows, columns)
