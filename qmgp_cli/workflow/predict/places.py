"""Predicting at places of the user's choosing: the rows of a table, or the cells of another grid."""

import logging
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.errors import InputError
from qmgp_cli.io import Frame, RequestedPlaces, grid_places, read_places
from qmgp_cli.io.dates.timeline import Timeline
from qmgp_cli.io.write.layers import Sign, Status
from qmgp_cli.models.base import Fill
from qmgp_cli.workflow.fit.fitted import FittedTile
from qmgp_cli.workflow.fit.refit import with_current_model
from qmgp_cli.workflow.inputs.cubes import COVARIATE
from qmgp_cli.workflow.inputs.tables import class_numbers
from qmgp_cli.workflow.predict.blending import clip, effect_arrays
from qmgp_cli.workflow.predict.mixture import quantile
from qmgp_cli.workflow.predict.other_dates import fit_at_dates, warn_of_unseen
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.workers import Workers

log = logging.getLogger(__name__)

SAME_TIME_DAYS = 1e-4
"""Nine seconds: more than a time loses on its way through a table."""


def places_in_table(run: Run, path: Path) -> RequestedPlaces:
    """The rows of the table of --at."""
    return _announced(read_places(path, run.domain.reference, list(run.covariates)))


def places_on_grid(run: Run, path: Path, dates: str | None) -> tuple[list[Frame], RequestedPlaces]:
    """Each outcome's frame on the grid of --grid, and its cells."""
    frame, places = grid_places(path, run.domain.reference, run.frame.variable, dates)
    frames = [replace(own, grid=frame.grid, timeline=frame.timeline, dimensions=frame.dimensions) for own in run.frames]
    return frames, _announced(places)


def predict_at(
    run: Run, places: RequestedPlaces, level: float, scratch: Path, workers: Workers
) -> list[dict[str, NDArray]]:
    """For each outcome, its layers by suffix. A place that is outside the data, or under its mask, gets no value."""
    run.finished_results()
    given = _given_covariates(run, places)
    is_beyond = run.frame.timeline.is_beyond(places.days) & run.domain.has_images
    if not run.engine.predicts_between_dates:
        run, places = _with_their_dates(run, places, scratch, workers)
    elif run.frame.dated:
        warn_of_unseen(run, np.unique(places.days[~places.outside]))
    run = with_current_model(run, scratch, workers)
    outcomes: list[dict[str, NDArray]] = [{} for _ in run.frames]
    status = np.full(len(places.x), Status.MASKED, np.uint8)
    cells = run.domain.nearest_cells(places.days, places.y, places.x)
    for index in range(len(run.layout)):
        here, in_tile = _in_core(run, index, cells, ~places.outside)
        if not len(here):
            continue
        covariates = {name: values[here] for name, values in given.items()}
        for name in run.covariates.keys() - given.keys():
            cube = run.data(index).read(COVARIATE + name)
            covariates[name] = cube[np.minimum(in_tile[0], len(cube) - 1), *in_tile[1:]]
        fills = FittedTile(run, index).at(places.days[here], places.y[here], places.x[here], covariates)
        for layers, frame, fill in zip(outcomes, run.frames, fills, strict=True):
            for suffix, values in _layers(fill, frame, level).items():
                if suffix not in layers:
                    blank = np.uint8(Sign.UNCLEAR) if values.dtype == np.uint8 else np.float32(np.nan)
                    layers[suffix] = np.full(len(status), blank)
                layers[suffix][here] = values
        status[here] = np.where(is_beyond[here], Status.FORECAST, Status.FILLED)
    if not outcomes[0]:
        raise InputError("Every place to predict at lies under input.mask. Check the places' coordinates.")
    return [layers | {"_status": status} for layers in outcomes]


def _announced(places: RequestedPlaces) -> RequestedPlaces:
    for warning in places.warnings:
        log.warning("%s", warning)
    if places.outside.all():
        raise InputError("Every place to predict at lies outside the data. Check their CRS, and the order of x and y.")
    return places


def _in_core(run: Run, index: int, cells: NDArray, wanted: NDArray) -> tuple[NDArray, NDArray]:
    """The wanted places that lie in a tile's core and not under its mask, and their cells in its window."""
    rows, columns = run.layout.core(index)
    _, row, column = cells
    inside = (rows.start <= row) & (row < rows.stop) & (columns.start <= column) & (column < columns.stop)
    here = np.flatnonzero(wanted & inside)
    window = run.layout.window(index)
    in_tile = cells[:, here] - np.array([[0], [window.rows.start], [window.columns.start]])
    unmasked = ~run.data(index).read("masked")[*in_tile[1:]]
    return here[unmasked], in_tile[:, unmasked]


def _layers(fill: Fill, frame: Frame, level: float) -> dict[str, NDArray]:
    reach = quantile(fill.dof, level) * fill.sd
    estimates = {"": fill.mean, "_lower": fill.mean - reach, "_upper": fill.mean + reach}
    layers = {suffix: clip(values.astype(np.float32), frame.bounds) for suffix, values in estimates.items()}
    layers["_sd"] = fill.sd
    for name, effect in fill.effects.items():
        layers |= effect_arrays(name, effect, level)
    return layers


def _given_covariates(run: Run, places: RequestedPlaces) -> dict[str, NDArray]:
    """A raster's covariates can be had from its nearest pixel; a table's must come with the places."""
    if missing := run.covariates.keys() - places.covariates.keys():
        run.domain.require_images(
            f"The model needs `{min(missing)}` wherever it predicts. Use --at, with a table that has that column."
        )
    given = dict(places.covariates)
    for name, values in places.covariates.items():
        if labels := run.covariates[name]["labels"]:
            given[name] = class_numbers(values, labels)
            if (given[name] < 0).any():
                raise InputError(
                    f"--at: `{values[given[name] < 0][0]}` is a class of `{name}` that the fit never saw. "
                    "Use one that it did."
                )
        elif values.dtype.kind in "UO":
            given[name] = np.where(values == "", "nan", values).astype(float)
    return given


def _with_their_dates(
    run: Run, places: RequestedPlaces, scratch: Path, workers: Workers
) -> tuple[Run, RequestedPlaces]:
    """The run extended to the places' dates, and the places with their days counted as it counts them."""
    timeline = run.frame.timeline
    days = np.unique(places.days[~places.outside])
    new = days[np.abs(days[:, None] - run.frame.days).min(axis=1) > SAME_TIME_DAYS]
    if not len(new):
        return run, places
    if timeline.origin is None:
        raise InputError("--at: the input had no dates, so times can only number its images, from 0.")
    dates = [timeline.origin + timedelta(days=day) for day in new.tolist()]
    wanted = replace(run.frame, timeline=Timeline.from_dates(timeline.name, dates))
    extended, _ = fit_at_dates(run, wanted, scratch / "dates.zarr", workers)
    shift = (timeline.dates[0] - extended.frame.timeline.dates[0]) / timedelta(days=1)
    return extended, replace(places, days=places.days + shift)
