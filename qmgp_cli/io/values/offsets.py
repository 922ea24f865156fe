"""Steps across dates that look like an offset that some files have and others lack.

Since 25 January 2022 Sentinel-2 adds 1000 to its stored reflectances. Some providers take it off again, for some
images, and an export rarely says which. An offset moves every pixel of every band alike and keeps the image's texture,
which neither growth nor cloud does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qmgp_cli.io.dates.calendars import from_label
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.read.naming import listed

FEWEST_PIXELS = 20
"""Dates with fewer are passed over, and so are pairs of dates that share fewer."""
LEAST_CLEAR_SHARE = 0.3
"""Of the clearest date's pixels. What a mask leaves of a cloudier date is mostly haze."""
SENTINEL2_OFFSETS = (1000.0, 0.1)
"""As stored, and as reflectance."""
SENTINEL2_CHANGE = "2022-01-25"
DARK_BAND_TOLERANCE = 0.25
BRIGHT_BAND_TOLERANCE = 0.6
"""How far a band's step may differ from the offset, as a share of it. Near-infrared changes most by itself."""
MOST_SCATTER = 0.2
"""The most by which the pixels' steps may differ from their median, typically, as a share of it."""
LEAST_RATIO_TO_USUAL = 10
"""A step of a lone layer must be so many times its usual change between dates, since weather moves all pixels too."""
MOST_TEXTURE_RATIO = 1.3
SAME_SEASON_DAYS = 20
FEWEST_DATES_TO_COMPARE = 5
GREEN_NDVI = 0.5
MOST_NDVI_RATIO = 0.8
"""The offset scales NDVI by (nir + red) / (nir + red + 0.2), which is about two thirds over vegetation."""

_ADVICE = "Correct those files, or leave them out with input.exclude."


class _Step(NamedTuple):
    """The change from one usable date to the next, with an entry for each band."""

    date: int
    shift: np.ndarray
    """The median over the pixels."""
    scatter: np.ndarray
    """The median distance of the pixels' own changes from `shift`."""
    keeps_texture: bool


def offset_warnings(frame: Frame, bands: Sequence[np.ndarray], *, is_ndvi: bool) -> Iterator[str]:
    """`bands` are `[time, y, x]` of a few small windows: those that an index is computed from, or the lone layer."""
    series = np.stack(bands).reshape(len(bands), frame.shape[0], -1).astype(np.float64)
    seen = np.isfinite(series.sum(axis=0))
    counts = seen.sum(axis=1)
    usable = np.flatnonzero(counts >= max(FEWEST_PIXELS, LEAST_CLEAR_SHARE * counts.max()))
    if not frame.dated or usable.size < 2:
        return
    # The darkest band first.
    series = series[np.argsort(np.median(series[:, seen], axis=1))]
    steps = list(_steps(series, seen, usable))
    if len(bands) > 1:
        offset = SENTINEL2_OFFSETS[0] if np.median(series[-1, seen]) > 10 else SENTINEL2_OFFSETS[1]
        if runs := _runs_with_offset(frame, steps, series[0], usable, offset):
            yield (
                f"Every band is about {offset:g} higher in every pixel on {_spans(frame, runs)} than on the other "
                "dates. That looks like Sentinel-2's offset, which some providers take off, or else like even haze. "
                + _ADVICE
            )
    elif is_ndvi and (ratio := _ratio_across_change(frame, series[0], usable)):
        yield (
            f"From {SENTINEL2_CHANGE} on, the greenest pixels have {ratio:.0%} of the NDVI that they had in the same "
            "seasons before. If this is Sentinel-2, the offset that began on that date was probably handled wrongly: "
            "compute NDVI again from the bands."
        )
    elif jumps := _lone_jumps(steps):
        size = float(f"{np.median([abs(jump.shift[0]) for jump in jumps]):.2g}")
        runs = _runs(usable, _upper_side(jumps, frame.shape[0])[usable])
        yield (
            f"`{frame.variable}` is about {size:g} higher in every pixel on {_spans(frame, runs)} than on the other "
            f"dates, which looks like an offset. {_ADVICE}"
        )


def _steps(series: np.ndarray, seen: np.ndarray, usable: np.ndarray) -> Iterator[_Step]:
    """Each date against the latest earlier one with which it shares enough pixels."""
    for position, date in enumerate(usable.tolist()):
        earlier = (other for other in usable[:position][::-1] if (seen[other] & seen[date]).sum() >= FEWEST_PIXELS)
        if (previous := next(earlier, None)) is None:
            continue
        shared = seen[previous] & seen[date]
        before = series[:, previous, shared]
        after = series[:, date, shared]
        shift = np.median(after - before, axis=1)
        scatter = np.median(np.abs(after - before - shift[:, None]), axis=1)
        low, high = sorted([before[0].std(), after[0].std()])
        yield _Step(date, shift, scatter, bool(high <= MOST_TEXTURE_RATIO * low))


def _runs_with_offset(
    frame: Frame, steps: list[_Step], darkest_band: np.ndarray, usable: np.ndarray, offset: float
) -> list[np.ndarray]:
    """The runs of dates on which nothing is darker than the offset, and that a step of just that size sets apart."""
    tolerance = np.r_[DARK_BAND_TOLERANCE, np.full(len(steps[0].shift) - 1, BRIGHT_BAND_TOLERANCE)] if steps else 0

    def is_offset(step: _Step, sign: int) -> bool:
        is_even = step.scatter[0] <= MOST_SCATTER * offset
        return bool(is_even and (np.abs(sign * step.shift / offset - 1) <= tolerance).all())

    def is_dark_elsewhere(run: np.ndarray) -> bool:
        others = floors[~np.isin(usable, run)]
        return others.size >= FEWEST_DATES_TO_COMPARE and bool(np.quantile(others, 0.75) < offset)

    into = {step.date: step for step in steps}
    floors = np.nanquantile(darkest_band[usable], 0.02, axis=1)
    found = []
    for run in _runs(usable, floors >= offset):
        after = usable[usable > run[-1]][:1]
        ends = [
            is_offset(into[date], sign) for date, sign in zip([run[0], *after], (1, -1), strict=False) if date in into
        ]
        # Haze and snow raise a date or a season. Over cloudy weeks the ground's own change may hide one step.
        lasts = frame.days[run[-1]] - frame.days[run[0]] > frame.year_days and is_dark_elsewhere(run)
        if (ends and all(ends)) or (run.size > 2 and any(ends)) or lasts:
            found.append(run)
    return found


def _lone_jumps(steps: list[_Step]) -> list[_Step]:
    """The steps that are uniform, keep the texture, and dwarf the layer's usual change."""
    if len(steps) < FEWEST_DATES_TO_COMPARE:
        return []
    usual = np.quantile([abs(step.shift[0]) + step.scatter[0] for step in steps], 0.7, method="lower")
    large = [step for step in steps if abs(step.shift[0]) > LEAST_RATIO_TO_USUAL * usual > 0]
    return [step for step in large if step.keeps_texture and step.scatter[0] <= MOST_SCATTER * abs(step.shift[0])]


def _upper_side(jumps: list[_Step], count: int) -> np.ndarray:
    """Whether each date lies on the upper side of the jumps."""
    raised = np.full(count, jumps[0].shift[0] < 0)
    for jump in jumps:
        raised[jump.date :] = jump.shift[0] > 0
    return raised


def _runs(dates: np.ndarray, raised: np.ndarray) -> list[np.ndarray]:
    """The unbroken runs of `dates` that are `raised`."""
    return np.split(dates, np.flatnonzero(np.diff(raised)) + 1)[int(not raised[0]) :: 2]


def _spans(frame: Frame, runs: list[np.ndarray]) -> str:
    return listed((" to ".join(dict.fromkeys(frame.date_labels[end][:10] for end in run[[0, -1]])) for run in runs), 10)


def _ratio_across_change(frame: Frame, ndvi: np.ndarray, usable: np.ndarray) -> float | None:
    """Ready-made NDVI after Sentinel-2's change over that in the same season before it, if it fell as by the offset."""
    origin = frame.timeline.origin
    assert origin is not None, "the frame is dated"
    change = (from_label(SENTINEL2_CHANGE, origin.calendar) - origin).days
    days = frame.days[usable]
    greenest = np.nanquantile(ndvi[usable], 0.9, axis=1)
    ratios = []
    for day, green in zip(days[days >= change], greenest[days >= change], strict=True):
        apart = np.abs((days - day + frame.year_days / 2) % frame.year_days - frame.year_days / 2)
        earlier = greenest[(days < change) & (apart <= SAME_SEASON_DAYS)]
        if earlier.size and np.median(earlier) > GREEN_NDVI:
            ratios.append(green / np.median(earlier))
    # A drought or a change of crop spares some seasons; the offset spares none.
    if len(ratios) < FEWEST_DATES_TO_COMPARE or np.quantile(ratios, 0.9) > MOST_NDVI_RATIO:
        return None
    return float(np.median(ratios))
