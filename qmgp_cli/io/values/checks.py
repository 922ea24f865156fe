"""What the values show to have been misread.

What is certain becomes a gap or is refused. What is ambiguous gets a warning that names the key which settles it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qmgp_cli.errors import InputError
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.read.decoding import Decoding
from qmgp_cli.io.read.naming import NDVI_STANDARD_NAME
from qmgp_cli.io.values.bounds import NDVI_RANGE, default_bounds, known_range
from qmgp_cli.io.values.expectation import Expectation, Range

NDVI_LIMIT = 1 + 1e-6
"""Allows for the rounding of 10000 * 0.0001."""
MOST_STRAY_NDVI = 0.05
"""The share of values that may exceed 1 in a layer called NDVI, as they do over water with negative reflectances."""
UNSCALED_NDVI = 100
"""NDVI beyond this is still multiplied by 250 or 10,000."""
LEAST_UNSCALED_SHARE = 0.01
"""A greater share of such values is whole images on another scale, and not stray cells."""
UNSCALED_MEDIAN = 1.5
SCALED_TWICE = 0.001
FEWEST_LEVELS = 12
"""With fewer distinct values, each is common and none stands out."""
SPIKE_SHARE = 0.005
SPIKE_RATIO = 8
"""A spike holds at least `SPIKE_SHARE` of the cells, and so many times as many as the values next to it."""
REMOTE_SPANS = 2
"""An extreme is remote if it lies so many times the span of all the other values beyond them."""
MOST_CLASSES = 50
"""A colour table over more values than this is the colour ramp of a quantity."""
FEWEST_CELLS_PER_CLASS = 50
"""With so many cells for each distinct value, it is not the cube's smallness that makes the values few."""
USUAL_FILLS = (-32768, -32767, -9999, -3000, -999, 32767, 65535)
"""As stored: the ends of the 16-bit types, and the numbers that producers choose for a missing value."""

_NO_MEANING = (
    "a fill between two codes means nothing. Choose a measured layer with input.variable, or fill a 0/1 layer for "
    "each class."
)


def possible_range(expected: Expectation, sample: np.ndarray, extremes: Range) -> Range | None:
    """The range outside which values cannot be observations, or None if none lies outside it.

    That leaves out a usual fill value that stands apart from all the rest, and NDVI beyond ±1.
    """
    if expected.valid_range or expected.decoding is None or not sample.size:
        return None
    low, high = extremes
    others = sample[(sample > low) & (sample < high)].astype(np.float64)
    fills = [*map(str, USUAL_FILLS), *["255"] * (expected.decoding.dtype == np.uint8)]
    limits = [-np.inf, np.inf]
    if np.unique(others).size >= FEWEST_LEVELS:
        for side, (extreme, nearest) in enumerate([(low, others.min()), (high, others.max())]):
            # Far enough that a quantity which is clipped there, or runs up to it by chance, would have values between.
            stands_apart = abs(extreme - nearest) > np.ptp(others) / FEWEST_LEVELS
            if stands_apart and _stored(extreme, expected.decoding) in fills:
                limits[side] = float(extreme + (nearest - extreme) / 100)
    rest = np.abs(sample[(sample >= limits[0]) & (sample <= limits[1])])
    if expected.named_ndvi and np.mean(rest > NDVI_LIMIT) < MOST_STRAY_NDVI and not _has_unscaled_images(rest):
        limits = [max(limits[0], -NDVI_LIMIT), min(limits[1], NDVI_LIMIT)]
    return (limits[0], limits[1]) if low < limits[0] or high > limits[1] else None


def check_values(
    frame: Frame, expected: Expectation, sample: np.ndarray, extremes: Range, peaks: np.ndarray
) -> tuple[Frame, list[str]]:
    """The frame with its bounds, and warnings. `peaks` is the largest magnitude on each date.

    Raises `InputError` for declared class codes, and for NDVI whose scale is certainly wrong.
    """
    if sign := _declared_classes(expected, sample):
        raise InputError(f"`{frame.variable}` holds class codes ({sign}), and {_NO_MEANING}")
    if not sample.size:
        return frame, ["No cell has a valid value. Check input.nodata, input.valid_range and input.qa."]
    frame = replace(frame, observed_range=extremes)
    if classes := class_warning(frame.variable, expected, sample):
        return replace(frame, bounds=expected.valid_range), [classes]

    known = None if expected.unnamed else known_range([frame.variable, frame.standard_name], extremes)
    spikes = _spikes(sample, extremes)
    if expected.decoding is None:
        # A fill value in both bands gives an index of 0, and a 0 in one band gives ±1. Other ratios recur by chance.
        spikes = [spike for spike in spikes if abs(spike) in (0, 1)]
    magnitudes = np.abs(sample[~np.isin(sample, spikes)])
    may_be_ndvi = (expected.named_ndvi or expected.unnamed) and magnitudes.size > 0
    if may_be_ndvi and _is_in_ndvi_units(expected, magnitudes, extremes):
        known = NDVI_RANGE
        standard_name = NDVI_STANDARD_NAME if expected.named_ndvi else None
        frame = replace(frame, units="1", standard_name=frame.standard_name or standard_name)
    frame = replace(frame, bounds=default_bounds(expected.valid_range, known, extremes))

    fills = [spike for spike in spikes if not _is_pile_at_limit(spike, sample, extremes, frame, expected.decoding)]
    warnings = [_fill_warning(fill, sample, expected.decoding) for fill in fills]
    if may_be_ndvi:
        warnings += _scale_warnings(frame, expected, magnitudes, peaks, has_spikes=bool(spikes))
    return frame, warnings


def _declared_classes(expected: Expectation, sample: np.ndarray) -> str | None:
    """What declares the values to be class codes, if anything does. Its `flag_values` are gaps in `sample` already."""
    codes = expected.codes
    levels = _whole_levels(sample)
    if levels is None:
        return None
    if codes.is_quality_layer:
        return "it is a quality layer"
    if codes.bit_flags:
        return "its flag_masks say so"
    # A quantity with a few flags has many other values. Classes have at most a stray code that is not listed.
    if levels.size < min(len(codes.flag_values), FEWEST_LEVELS):
        return "its flag_values say so"
    if codes.colour_table and 1 < levels.size <= MOST_CLASSES:
        return "it has a colour table; if that is the ramp of a quantity, set input.valid_range"
    return None


def class_warning(name: str, expected: Expectation, sample: np.ndarray) -> str | None:
    """A warning if the values are so few and so whole that they may be class codes, though counts look the same."""
    levels = _whole_levels(sample)
    if levels is None or not 1 < levels.size < FEWEST_LEVELS or sample.size < FEWEST_CELLS_PER_CLASS * levels.size:
        return None
    return f"`{name}` has only {levels.size} distinct values, all whole. If they are class codes, {_NO_MEANING}"


def _whole_levels(sample: np.ndarray) -> np.ndarray | None:
    """The distinct values, if all are whole."""
    return np.unique(sample) if np.array_equal(sample, np.rint(sample)) else None


def _is_in_ndvi_units(expected: Expectation, magnitudes: np.ndarray, extremes: Range) -> bool:
    if expected.named_ndvi:
        return bool(np.mean(magnitudes > NDVI_LIMIT) < MOST_STRAY_NDVI)
    return max(map(abs, extremes)) <= NDVI_LIMIT


def _has_unscaled_images(magnitudes: np.ndarray) -> bool:
    return bool(np.mean(magnitudes > UNSCALED_NDVI) > LEAST_UNSCALED_SHARE)


def _scale_warnings(
    frame: Frame, expected: Expectation, magnitudes: np.ndarray, peaks: np.ndarray, *, has_spikes: bool
) -> Iterator[str]:
    largest = magnitudes.max()
    unscaled_dates = np.flatnonzero(peaks > UNSCALED_NDVI)
    has_scaled_dates = ((peaks > 0) & (peaks <= NDVI_LIMIT)).any()
    if not has_spikes and unscaled_dates.size and has_scaled_dates and _has_unscaled_images(magnitudes):
        mixed = (
            f"Some dates lie within [-1, 1], but others, such as {frame.date_labels[unscaled_dates[0]]}, exceed "
            f"{UNSCALED_NDVI}. input.scale applies to all alike, so export the files with one scale."
        )
        if expected.named_ndvi:
            raise InputError(mixed)
        yield mixed
    elif np.median(magnitudes) > UNSCALED_MEDIAN:
        other = " If they are another quantity, name it with input.variable." * expected.unnamed
        yield (
            f"Values reach {largest:g}, which looks like unscaled NDVI. "
            f"Set input.scale (0.0001 for MODIS and most Sentinel-2 products).{other}"
        )
    elif largest > NDVI_LIMIT or (peaks.max() > NDVI_LIMIT and not has_spikes):
        yield (
            f"Some values reach {peaks.max():g} in size, and NDVI lies within [-1, 1]. "
            "Set input.valid_range=[-1,1] to treat them as gaps, or check input.scale."
        )
    elif 0 < largest < SCALED_TWICE:
        twice = f"No value exceeds {largest:g}, as if NDVI had been scaled twice. Set input.scale=1."
        if expected.named_ndvi and expected.decoding and expected.decoding.scale != 1:
            raise InputError(twice)
        yield twice


def _spikes(sample: np.ndarray, extremes: Range) -> list[float]:
    """Values far commoner than their neighbours, and extremes that stand far from all the rest."""
    levels, counts = np.unique(sample, return_counts=True)
    if levels.size < FEWEST_LEVELS:
        return []
    neighbours = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    common = (counts >= SPIKE_SHARE * sample.size) & (counts >= SPIKE_RATIO * (neighbours + 1))
    spikes = levels[common][np.argsort(-counts[common])][:3].tolist()
    inner = levels[(levels > extremes[0]) & (levels < extremes[1])]
    low = float(inner[0])
    high = float(inner[-1])
    remote = [value for value in extremes if max(low - value, value - high) > REMOTE_SPANS * (high - low)]
    return list(dict.fromkeys(spikes + remote))


def _is_pile_at_limit(
    spike: float, sample: np.ndarray, extremes: Range, frame: Frame, decoding: Decoding | None
) -> bool:
    """Whether a spike is where the quantity was clipped, as snow cover is at 100 and reflectance at 0.0001.

    Such a pile is an extreme that the other values run up to. A fill value stands apart from them, or among them.
    """
    if spike not in extremes:
        return False
    others = sample[sample != spike]
    if np.abs(others - spike).min() > np.ptp(others) / FEWEST_LEVELS:
        return False
    # Zero is the commonest fill value too, so there only a bound can tell.
    is_stored_zero = decoding is not None and _stored(spike, decoding) == "0"
    return not is_stored_zero or spike in (frame.bounds or ())


def _fill_warning(spike: float, sample: np.ndarray, decoding: Decoding | None) -> str:
    share = np.mean(sample == spike)
    if share > 0.001:
        found = f"{share:.1%} of the values are exactly {spike:g}"
    else:
        found = f"{spike:g} stands far from all other values"
    if decoding is None:
        return f"{found}. If a band has an undeclared fill value, set input.nodata to it."
    return f"{found}, like an undeclared fill value. If it marks gaps, set input.nodata={_stored(spike, decoding)}."


def _stored(value: float, decoding: Decoding) -> str:
    """The shortest text that reads back as the stored number behind a physical value."""
    stored = (value - decoding.offset) / decoding.scale
    return str(decoding.dtype.type(stored)).removesuffix(".0") if decoding.dtype.kind == "f" else str(round(stored))
