"""Predicting at other dates.

An engine that `adds_dates` gives them from its published fill. Any other is fitted again, with them as dates on which
nothing was seen.
"""

import logging
import math
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Frame
from qmgp_cli.io.dates.calendars import to_label
from qmgp_cli.io.dates.periods import INSTANT
from qmgp_cli.io.dates.timeline import Timeline
from qmgp_cli.io.limits import available_memory
from qmgp_cli.numerics import State
from qmgp_cli.numerics.lattice import typical_step
from qmgp_cli.store import Record
from qmgp_cli.workflow.acquisitions import on_timeline
from qmgp_cli.workflow.fit.fitted import FittedTile, RunAtDates, tile_errand
from qmgp_cli.workflow.fit.refit import refit, with_current_model
from qmgp_cli.workflow.fit.results import NOTE
from qmgp_cli.workflow.fit.stored import stored_reader
from qmgp_cli.workflow.inputs.cubes import CubeReader, of_outcome
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.resources import PROCESS_BYTES
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Workers

log = logging.getLogger(__name__)

SEASON_DAYS = 45
"""Half a season. Vegetation can go from bare to green in that time, so data further off says little of a date."""
STEPS_IN_REACH = 2
"""In a series that is sparser than that, so many of its usual steps count as near."""
MOST_NAMED = 8
FITTED_CELL_BYTES = 36
WANTED_CELL_BYTES = 60
"""Of memory, for each cell on the run's own dates and on the wanted ones."""


def fit_at_dates(
    run: Run, wanted: Frame, path: Path, workers: Workers, warn: bool = True
) -> tuple[Run, NDArray[np.intp]]:
    """A run that has the wanted dates, kept under `path`, and where they are in it.

    With `warn`, the dates of which the data says little are named.
    """
    run.finished_results()
    images = _matching_images(run.frame.timeline, wanted.timeline, _clear_pixels(run))
    if warn:
        warn_of_unseen(run, replace(wanted.timeline, origin=run.frame.timeline.origin).days[images < 0])
    if (images >= 0).all():
        return with_current_model(run, path.parent, workers), images
    if run.engine.adds_dates:
        run = with_current_model(run, path.parent, workers)
        if _fits_in_memory(run, wanted):
            at_dates = RunAtDates(run, wanted, images, path)
            workers.finish(
                tile_errand(run, partial(_fill_dates, at_dates), path.parent), workers.every(len(run.layout))
            )
            return at_dates, np.arange(len(images))
        log.warning("The run's tiles are too large for %d dates, so the scene is fitted again in others.", len(images))
    return _refit_with_empty_dates(run, wanted, images, path, workers)


def _fill_dates(run: RunAtDates, index: int, stopper: Stopper) -> None:
    """Save a tile's data and fill at the wanted dates, unless an earlier attempt or another job has."""
    if run.result(index):
        return
    stopper.note_new_work()
    result = run.source.tile_records(index).require("fill")
    data = run.source.data(index)
    values = {"masked": data.read("masked")}
    for outcome in range(len(run.frames)):
        observations = data.read(of_outcome("values", outcome))
        values[of_outcome("values", outcome)] = run.pick(observations, np.nan)
        values[of_outcome("ever_seen", outcome)] = np.isfinite(observations).any(axis=0)
    arrays = _at_dates(run, index, result) if result.names else {}
    with stopper.uninterrupted():
        run.records(index).save("data", values, replace=False)
        run.records(index).save("fill", arrays, result.notes, replace=False)
    stopper.note_saved()


def _at_dates(run: RunAtDates, index: int, result: Record) -> State:
    """The arrays of a tile's `fill` record. On the input's own dates they are the published ones."""
    new = FittedTile(run.source, index).on_dates(run.days[run.images < 0])
    arrays = {}
    for name in result.names:
        if name.startswith(NOTE):
            continue
        values = result.read(name)
        if values.ndim == 3 and len(values) == run.source.frame.shape[0]:
            nothing = False if values.dtype == bool else np.nan
            values = run.pick(values, new.get(name, new.get(name.replace("signal", "mean"), nothing)))
        arrays[name] = values
    return arrays


def _fits_in_memory(run: Run, wanted: Frame) -> bool:
    if wanted.shape[0] <= run.frame.shape[0]:
        return True
    pixels = max(math.prod(run.layout.window(index).shape) for index in range(len(run.layout)))
    needed = PROCESS_BYTES + pixels * len(run.frames) * (
        FITTED_CELL_BYTES * run.frame.shape[0] + WANTED_CELL_BYTES * wanted.shape[0]
    )
    return needed <= (run.config.run.memory or available_memory())


def _refit_with_empty_dates(
    run: Run, wanted: Frame, images: NDArray[np.intp], path: Path, workers: Workers
) -> tuple[Run, NDArray[np.intp]]:
    """A whole fit, over the old dates and the new ones."""
    old = run.frame.timeline
    # The old images are dated by their middles, so that the new instants fall in order among them.
    dates = [old.dates[0] + timedelta(days=day) for day in old.middles.tolist()] if old.periods else list(old.dates)
    dates += [wanted.timeline.dates[date] for date in np.flatnonzero(images < 0)]
    periods = [period.from_middle() for period in old.each_period] + [INSTANT] * (len(dates) - old.size)
    order = sorted(range(len(dates)), key=dates.__getitem__)
    old_places, new_places = np.split(np.argsort(order), [old.size])
    places = old_places[images]
    places[images < 0] = new_places
    timeline = Timeline.from_dates(old.name, dates, None, periods).select()
    reader = _with_empty_dates(stored_reader(run), timeline, old_places, wanted.dimensions)
    return refit(run, reader, path, workers), places


def _matching_images(old: Timeline, wanted: Timeline, clear_pixels: NDArray) -> NDArray[np.intp]:
    """The image that each wanted date is, or −1. A midnight stands for its day, and so for its clearest image.

    A wanted date is an instant, so the image of a period is never one.
    """
    by_label: dict[str, int] = {}
    for image in np.argsort(clear_pixels, kind="stable").tolist():
        if not old.each_period[image].span:
            day = old.labels[image].partition("T")[0]
            by_label[old.labels[image]] = by_label[day] = image
    return np.array([by_label.get(label.removesuffix("T00:00:00"), by_label.get(label, -1)) for label in wanted.labels])


def _with_empty_dates(
    reader: CubeReader, timeline: Timeline, old_places: NDArray[np.intp], dimensions: tuple[str, ...]
) -> CubeReader:
    """`reader` on a longer timeline. On a new date a covariate is as on the nearest old one."""
    nearest_old = np.abs(timeline.days[:, None] - timeline.days[old_places]).argmin(axis=1)
    nearest_old[old_places] = np.arange(len(old_places))

    def of_images(images: NDArray) -> NDArray:
        values = np.full((timeline.size, *images.shape[1:]), np.nan, images.dtype)
        values[old_places] = images
        return values

    longer = on_timeline(reader, timeline, of_images, lambda cube: cube if len(cube) == 1 else cube[nearest_old])
    first, *others = (replace(one, frame=replace(one.frame, dimensions=dimensions)) for one in longer.outcomes)
    return replace(first, others=tuple(others))


def warn_of_unseen(run: Run, days: NDArray) -> None:
    """Name those of the `days`, counted as the run's are, that are far beyond the series or in an unseen season."""
    timeline = run.frame.timeline
    seen = timeline.middles[_clear_pixels(run) > 0]
    if timeline.origin is None or not len(seen):
        return
    reach = max(SEASON_DAYS, STEPS_IN_REACH * typical_step(seen))
    half_year = timeline.year_days / 2
    days_off_season = np.abs((days[:, None] - seen + half_year) % timeline.year_days - half_year).min(axis=1)
    is_beyond = (days < seen[0] - reach) | (days > seen[-1] + reach)
    causes = {
        f"more than {reach:.0f} days beyond the series": is_beyond,
        f"no year has data within {SEASON_DAYS} days of that season": ~is_beyond & (days_off_season > SEASON_DAYS),
    }
    for cause, is_so in causes.items():
        if labels := [to_label(timeline.origin + timedelta(days=day)) for day in days[is_so].tolist()]:
            log.warning("%s: %s, so the fill is little more than a guess. Go by its interval.", _some(labels), cause)


def _clear_pixels(run: Run) -> NDArray:
    """In each image of the scene's sample."""
    return np.isfinite(run.sample.read("values")).sum(axis=1)


def _some(labels: list[str]) -> str:
    if len(labels) <= MOST_NAMED:
        return ", ".join(labels)
    return f"{', '.join(labels[:MOST_NAMED])} and {len(labels) - MOST_NAMED} more, up to {labels[-1]}"
