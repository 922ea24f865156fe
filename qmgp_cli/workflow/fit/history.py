"""Joining an update's input to the observations that only the run store still has.

An archive may keep just its newest files. What the input has of a date replaces what is stored of it, and all other
dates stay, unless `input.period` leaves them out. So do those that an update had copied before it was stopped.
"""

import hashlib
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.config.input import in_period
from qmgp_cli.errors import InputError
from qmgp_cli.io import Cube, Frame, Geo, Window
from qmgp_cli.io.dates.calendars import DEFAULT_CALENDAR, in_calendar
from qmgp_cli.io.dates.timeline import Timeline
from qmgp_cli.io.grid import Axis, Grid
from qmgp_cli.workflow.fit.auxiliary_history import with_auxiliary_history
from qmgp_cli.workflow.fit.stored import stored_reader
from qmgp_cli.workflow.fit.update import match_images
from qmgp_cli.workflow.inputs.cubes import CubeReader, centre_and_scale
from qmgp_cli.workflow.inputs.domains import TABLE, TableDomain
from qmgp_cli.workflow.inputs.sources import open_table
from qmgp_cli.workflow.inputs.tables import reader_of_table
from qmgp_cli.workflow.layout import Layout
from qmgp_cli.workflow.run import Run

log = logging.getLogger(__name__)

PART_CELLS = 1 << 22
"""The most cells of an array that are in memory at once."""
SAMPLE_CELLS = 1 << 20

Read = Callable[[Window], NDArray]


def with_history(run: Run, reader: CubeReader, config: Config) -> CubeReader:
    """The input of an update, which is of the run's own series, with what the store has and it lacks."""
    for holder in _holders(run):
        try:
            reader = _with_stored(holder, reader, config)
        except InputError:
            if holder is run:
                raise
            log.warning("%s: a stopped update is dropped, as it is damaged or no longer fits the input.", run.path)
    return reader


def whole_frame(run: Run, config: Config, given: Frame) -> Frame:
    """The frame of an update's input, with the dates and the pixels that only the store still has."""
    given = replace(given, units=run.frame.units)  # they are settled only once its values are read
    for holder in _holders(run):
        with suppress(InputError):  # `open_run` says why the two cannot be joined
            if not run.table and (join := _plan_join(holder, given, config)):
                given = replace(given, grid=join.grid, timeline=join.timeline)
    return given


def stopped_updates(run: Run) -> list[Run]:
    """Those that may hold observations which no other does, the latest first."""
    found = []
    for update in run.unfinished_editions():
        found.append(update)
        if has_copied_input(update):
            break
    return found


def _holders(run: Run) -> list[Run]:
    """The run and its stopped updates, in the order in which they are believed. A part of a copy only adds dates."""
    stopped = stopped_updates(run)
    whole = list(filter(has_copied_input, stopped[-1:]))
    return [*whole, run, *(update for update in stopped if update not in whole)]


def has_copied_input(run: Run) -> bool:
    """Whether the store has all its observations."""
    if run.table:
        return bool(run.scene_records.sound(TABLE, bool))
    return all(run.tile_records(index).sound("data", bool) for index in range(len(run.layout)))


def _with_stored(run: Run, reader: CubeReader, config: Config) -> CubeReader:
    if run.table and reader.table:
        return _with_earlier_rows(run, run.table, reader, config) if run.scene_records.open(TABLE) else reader
    joined = _with_earlier_dates(run, reader, config)
    return with_auxiliary_history(run, replace(joined, auxiliaries=reader.auxiliaries))


def _with_earlier_dates(run: Run, reader: CubeReader, config: Config) -> CubeReader:
    copied = [bool(run.tile_records(index).open("data")) for index in range(len(run.layout))]
    if not all(copied) and (gone := _images_gone(run.frame, reader.frame, config)):
        log.warning(
            "The input no longer has %s, and the fit that was stopped had copied only %d of its %d tiles. "
            "To have the rest, put the files back and update again.",
            ", ".join(run.frame.date_labels[image] for image in gone),
            sum(copied),
            len(copied),
        )
    if not any(copied) or not (join := _plan_join(run, reader.frame, config)):
        return reader
    stored = stored_reader(run, with_gaps=not all(copied))
    joined = _joined(stored, reader, join)
    if all(copied) and (joined.digest == run.digest or _holds_the_same(stored, joined)):
        return replace(stored, files=reader.files, gap_share=reader.gap_share, masked_share=reader.masked_share)
    if lost := join.timeline.size - reader.frame.shape[0]:
        log.info("Keeping %d earlier date%s that only the run store still has.", lost, "s" * (lost > 1))
    first, *others = map(_surveyed, joined.outcomes)
    return replace(first, others=tuple(others))


@dataclass(frozen=True)
class _Part:
    """Where the stored cube, or the input's, lies in the joined one."""

    images: NDArray[np.intp]
    """Its own that are used."""
    targets: NDArray[np.intp]
    """Their places in the joined timeline."""
    window: Window
    """It may reach beyond the joined grid."""


@dataclass(frozen=True)
class _Join:
    """The dates and the grid of the joined cube."""

    timeline: Timeline
    grid: Grid
    stored: _Part
    given: _Part
    excluded: NDArray[np.bool_]
    """The images that `input.exclude` makes gaps of."""

    def reader(self, stored: Read | None, given: Read | None, is_dated: bool = True) -> Read:
        """Of one joined array, as [image, y, x]; or as [1, y, x] if it is the same on every date."""
        parts = [(part, read) for part, read in ((self.stored, stored), (self.given, given)) if read]
        dtype = np.result_type(np.float32, *(read(Window.whole(1, 1)) for _, read in parts))

        def read_joined(window: Window) -> NDArray:
            joined = np.full((self.timeline.size if is_dated else 1, *window.shape), np.nan, dtype)
            for part, read in parts:
                if common := window.overlap(part.window):
                    values = read(common.relative_to(part.window))
                    targets = part.targets if is_dated else slice(None)
                    joined[targets, *common.relative_to(window)] = values[part.images] if len(values) > 1 else values
            return joined

        return read_joined


def _images_gone(stored: Frame, given: Frame, config: Config) -> list[int]:
    """The stored ones whose dates the input lacks, though `input.period` takes them in."""
    period = config.input.period
    present = set(given.timeline.dates)
    return [
        image
        for image, (date, label) in enumerate(zip(stored.timeline.dates, stored.date_labels, strict=False))
        if date not in present and (not period or in_period(label, period))
    ]


def _plan_join(run: Run, given: Frame, config: Config) -> _Join | None:
    """None if the input alone loses nothing."""
    stored = run.frame
    match = match_images(stored, given)
    if not stored.dated and stored.shape[0] > given.shape[0]:
        raise _cannot_keep(run, "without dates, it is not known which images those are")
    lost = _images_gone(stored, given, config)
    placed = _place_grids(stored.grid, given.grid, is_cut=bool(config.input.bbox or config.input.area))
    if not lost and (placed is None or placed[0].shape == given.grid.shape or stored.units != given.units):
        return None
    if placed is None:
        raise _cannot_keep(run, "their pixels do not line up with the input's")
    if stored.units != given.units:
        raise _cannot_keep(run, f"their units are `{stored.units}` and the input's are `{given.units}`")

    timeline = given.timeline
    places = np.arange(timeline.size)
    if lost:
        calendar = timeline.calendar or DEFAULT_CALENDAR
        dates = [*timeline.dates, *(in_calendar(stored.timeline.dates[image], calendar) for image in lost)]
        # An earlier release kept no periods, and its images are of the same kind as the input's.
        earlier = timeline.each_period[:1] * stored.shape[0] if run.is_migrated else stored.timeline.each_period
        joined = Timeline.from_dates(timeline.name, dates, None, [*timeline.each_period, *(earlier[i] for i in lost)])
        places = np.argsort(joined.stored_at)
        timeline = joined.select()
    of_given, of_lost = np.split(places, [given.shape[0]])
    grid, stored_window, given_window = placed
    excluded = [any(in_period(label, each) for each in config.input.exclude or ()) for label in timeline.labels]
    return _Join(
        timeline,
        grid,
        _Part(np.array([*match.earlier, *lost], np.intp), np.append(of_given[match.later], of_lost), stored_window),
        _Part(np.arange(len(of_given)), of_given, given_window),
        np.array(excluded),
    )


def _place_grids(stored: Grid, given: Grid, is_cut: bool) -> tuple[Grid, Window, Window] | None:
    """A grid that covers both, or the given one if the user has cut it, and where each of the two lies on that."""
    y = _place_axes(stored.y, given.y, is_cut)
    x = _place_axes(stored.x, given.x, is_cut)
    if y is None or x is None:
        return None
    return Grid(y[0], x[0], given.wkt), Window(y[1], x[1]), Window(y[2], x[2])


def _place_axes(stored: Axis, given: Axis, is_cut: bool) -> tuple[Axis, slice, slice] | None:
    start = 0 if given.coincides_with(stored) else given.offset_of(stored)
    if start is None and (inverse := stored.offset_of(given)) is not None:  # an uneven axis finds only a part of itself
        start = -inverse
    if start is None:
        return None
    first = 0 if is_cut else min(start, 0)
    size = given.size if is_cut else max(start + stored.size, given.size) - first
    if size == given.size:
        axis = given
    elif size == stored.size:
        axis = replace(stored, name=given.name)
    else:
        axis = given.extended(first, size)
    return axis, slice(start - first, start - first + stored.size), slice(-first, given.size - first)


def _joined(stored: CubeReader, given: CubeReader, join: _Join) -> CubeReader:
    """Its centres, scales and ranges are still the input's."""
    read_mask = join.reader(partial(_mask, stored), partial(_mask, given), is_dated=False)

    def outcome(old: CubeReader, new: CubeReader) -> CubeReader:
        read_values = join.reader(lambda window: old.read(window).values, lambda window: new.read(window).values)

        def read(window: Window) -> Cube:
            values = read_values(window)
            values[join.excluded] = np.nan
            return Cube(values, read_mask(window)[0] == 1)

        dimensions = new.frame.dimensions
        if join.timeline.size > 1 and join.timeline.name not in dimensions:
            dimensions = (join.timeline.name, *dimensions)
        ends = old.frame.bounds and new.frame.bounds and (*old.frame.bounds, *new.frame.bounds)
        bounds = (min(ends), max(ends)) if ends else None  # a few dates can suggest narrower ones than the series has
        frame = replace(new.frame, grid=join.grid, timeline=join.timeline, dimensions=dimensions, bounds=bounds)
        return replace(new, frame=frame, read=read)

    first, *others = map(outcome, stored.outcomes, given.outcomes)
    earlier = {covariate.name: covariate.read for covariate in stored.covariates}
    covariates = [
        replace(each, read=join.reader(earlier[each.name], each.read, _is_dated(earlier[each.name], each.read, join)))
        for each in given.covariates
    ]
    companions = {
        name: join.reader(stored.companions.get(name), given.companions.get(name))
        for name in sorted({*stored.companions, *given.companions})
    }
    kept = repr((join.timeline.labels, join.grid.shape, join.excluded.tolist()))
    digest = hashlib.sha256(f"{given.digest} {kept}".encode()).hexdigest()
    return replace(first, digest=digest, others=tuple(others), covariates=tuple(covariates), companions=companions)


def _mask(reader: CubeReader, window: Window) -> NDArray:
    return reader.read(window).masked[None]


def _is_dated(stored: Read, given: Read, join: _Join) -> bool:
    """Whether a covariate changes with time. If each side has one image, only their values can tell."""
    if any(len(read(Window.whole(1, 1))) > 1 for read in (stored, given)):
        return True
    common = join.stored.window.overlap(join.given.window)
    if not common or max(len(join.stored.images), len(join.given.images)) > 1:
        return False
    images = stored(common.relative_to(join.stored.window)), given(common.relative_to(join.given.window))
    return not np.array_equal(*images, equal_nan=True)


def _windows(frame: Frame) -> list[Window]:
    side = max(math.isqrt(PART_CELLS // frame.shape[0]), 1)
    layout = Layout(frame.grid.shape, (side, side), halo=0)
    return [layout.core(index) for index in range(len(layout))]


def _holds_the_same(stored: CubeReader, joined: CubeReader) -> bool:
    """Whether files have gone, and nothing else has happened."""
    if (stored.frame.shape, stored.frame.date_labels) != (joined.frame.shape, joined.frame.date_labels):
        return False
    if stored.frame.timeline.periods != joined.frame.timeline.periods:
        return False
    for window in _windows(joined.frame):
        before = stored.read_all(window)
        for name, values in joined.read_all(window).items():
            if name not in before or not np.array_equal(before[name], values, equal_nan=True):
                return False
    return stored.frame.grid.coincides_with(joined.frame.grid)


def _surveyed(outcome: CubeReader) -> CubeReader:
    """With the centre, the scale and the range of all its values, as if its files were all still there."""
    cells = math.prod(outcome.frame.shape)
    sums = np.zeros(3)
    samples = []
    extremes = []
    for window in _windows(outcome.frame):
        values = outcome.read(window).values
        seen = values[np.isfinite(values)].astype(float)
        anomalies = seen - outcome.centre
        sums += seen.size, anomalies.sum(), anomalies @ anomalies
        samples.append(seen[:: cells // SAMPLE_CELLS | 1])
        extremes += [seen.min(), seen.max()] if seen.size else []
    count, total, squares = sums.tolist()
    sd = math.sqrt(max(squares / count - (total / count) ** 2, 0))
    centre, scale = centre_and_scale(outcome.centre + total / count, sd, np.concatenate(samples))
    frame = replace(outcome.frame, observed_range=(float(min(extremes)), float(max(extremes))))
    return replace(outcome, frame=frame, centre=centre, scale=scale, gap_share=1 - count / cells)


def _with_earlier_rows(run: Run, stored: TableDomain, reader: CubeReader, config: Config) -> CubeReader:
    """The stored rows that the table does not replace come before its own."""
    assert reader.table
    lost = stored.rows_missing_from(reader.table)
    if not len(lost):
        return reader
    was, now = (_key_columns(each.geo) for each in (stored, reader.table))
    if was != now:
        raise _cannot_keep(run, "the columns of place or time have other names")
    log.info("Keeping %d earlier row%s that only the run store still has.", len(lost), "s" * (len(lost) > 1))
    return reader_of_table(open_table(config, stored, stored.table.rows(lost.tolist())), config)


def _key_columns(geo: Geo) -> list[str]:
    return [*([geo.x_column, geo.y_column] if geo.site_columns is None else geo.site_columns), *geo.time_columns]


def _cannot_keep(run: Run, why: str) -> InputError:
    return InputError(
        f"{run.path}: has observations that the input lacks, and cannot keep them: {why}. Read the input as it was "
        "read before, choose another name, or add --overwrite to lose them."
    )
