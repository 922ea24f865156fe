"""Putting a run before its engine for a verdict, and the draws of its parameters as a DataTree."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.errors import InputError
from qmgp_cli.io import Frame
from qmgp_cli.models.interface import Assessment, NamedCell, RunEvidence, TileEvidence, Verdict
from qmgp_cli.pages import accuracy, tables
from qmgp_cli.validation.units import UnitNames, unit_of
from qmgp_cli.workflow.run import Run

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)


def assess(run: Run, tiles: Iterable[int] | None = None) -> Assessment:
    """The engine's assessment of these tiles, by default all."""
    data_units = run.frame.units if len({frame.units for frame in run.frames}) == 1 else None
    covariate_units = {name: facts["units"] for name, facts in run.covariates.items()}
    units = UnitNames(data_units, run.domain.reference.distance_unit, run.domain.time_unit, covariate_units)
    spans = [frame.observed_range for frame in run.frames]
    evidence = RunEvidence(
        tiles=[_evidence(run, index) for index in (range(len(run.layout)) if tiles is None else tiles)],
        outcomes=[frame.variable for frame in run.frames],
        date_names=date_names(run.frame),
        is_constant=all(span is not None and span[0] == span[1] for span in spans),
        unit_of=partial(unit_of, names=units),
    )
    assessment = run.judging_engine.assess(evidence)
    if run.is_migrated and evidence.is_finished and not assessment.verdict.converged:
        advice = "An earlier qmgp made it, whose fit cannot be continued. Fit again with --overwrite."
        remedy = "fit", "--overwrite"
        assessment.verdict = replace(assessment.verdict, advice=advice, suggested_draws=None, remedy=remedy)
    return assessment


def warn_of_verdict(assessment: Assessment) -> Verdict:
    """The verdict, with a warning of one line if it is bad."""
    verdict = assessment.verdict
    if not verdict.converged:
        log.warning("%s, so the intervals may be off. %s %s", verdict.headline, verdict.reason, verdict.advice)
    return verdict


def warn_of_data(assessment: Assessment) -> None:
    """Say what the fit found amiss in the data."""
    for caution in assessment.cautions():
        log.warning("%s", caution)


def tell_gains(run: Run, assessment: Assessment) -> None:
    """Say in a line what each auxiliary source gained."""
    for source in auxiliary_gains(run, assessment):
        log.info("%s", tables.gain_in_words(source))


def tell_accuracy(assessment: Assessment) -> None:
    """Say in a line how well each outcome was filled where the fit hid it."""
    for line in accuracy.in_a_line(assessment.verdict.held_out):
        log.info("%s", line)


def auxiliary_gains(run: Run, assessment: Assessment) -> list[tables.Findings]:
    """For each source, the share by which it lowered each outcome's RMSE on hidden dates: the mean over the tiles."""
    tiles = [tile.description.fixed for tile in assessment.evidence.tiles if tile.description.fixed]
    found = []
    for source in dict.fromkeys(series.source for series in run.auxiliaries):
        gains = {}
        for frame in run.frames:
            key = f"auxiliary_gain[{frame.variable}: {source}]" if len(run.frames) > 1 else f"auxiliary_gain[{source}]"
            gains[frame.variable] = float(np.mean([fixed.get(key, 0) for fixed in tiles])) if tiles else None
        own = [series for series in run.auxiliaries if series.source == source]
        names = [name for series in own for name in series.names]
        found.append({"source": source, "series": names, "gain": gains[run.frame.variable], "gains": gains})
    return found


def date_names(frame: Frame) -> tuple[str, ...]:
    """A name for each date, with the time of day only where that is needed to tell them apart."""
    if not frame.dated:
        return tuple(f"image {number + 1}" for number in range(frame.shape[0]))
    days = [label.partition("T")[0] for label in frame.date_labels]
    counts = Counter(days)
    return tuple(day if counts[day] == 1 else label for day, label in zip(days, frame.date_labels, strict=True))


def to_datatree(run: Run, tile: int | None) -> "xr.DataTree":
    """A tile's draws in ArviZ's layout: `posterior`, `sample_stats`, `constant_data` and `fields`.

    Tiles count from 1.
    """
    import xarray as xr

    from qmgp_cli.workflow.assess.fields import kept_fields

    tiles = len(run.layout)
    if tile is None and tiles == 1:
        tile = 1
    if tile is None or not 1 <= tile <= tiles:
        raise InputError(f"{run.path}: each tile has its own draws. Choose one, from tile=1 to tile={tiles}.")
    assessment = assess(run, [tile - 1])
    parameters, statistics, cells = assessment.draws(assessment.evidence.tiles[0])
    traces = [*parameters.values(), *(draws for _, draws in cells)]
    if not traces:
        raise InputError(
            f"{run.path}: has no draws of parameters here: the tile is masked, the fit has not reached it, or its "
            "model samples none. For draws of the cube, use `predict` with `draws`."
        )
    chains, length = traces[0].shape

    def dataset(draws: dict[str, NDArray]) -> xr.Dataset:
        arrays = {name: (("chain", "draw"), values) for name, values in draws.items()}
        return xr.Dataset(arrays, {"chain": range(chains), "draw": range(length)}, {"inference_library": "qmgp"})

    groups = {"posterior": dataset(parameters), "sample_stats": dataset(statistics)}
    if cells:
        # ArviZ's summaries cannot take coordinates that are not indexes, so the cells' places are a group apart.
        facts = [cell.facts for cell, _ in cells]
        labels = {"cell": ["{date} r{row} c{column}".format(**each) for each in facts]}
        field = np.stack([draws for _, draws in cells], axis=-1)
        groups["posterior"]["field"] = xr.DataArray(field, labels, ("chain", "draw", "cell"))
        places = {f"cell_{key}": ("cell", [each[key] for each in facts]) for key in facts[0]}
        groups["constant_data"] = xr.Dataset(places, labels)
    if names := assessment.kept_fields(assessment.evidence.tiles[0]):
        groups["fields"] = kept_fields(run, tile - 1, names)
    return xr.DataTree.from_dict(groups)


def _evidence(run: Run, index: int) -> TileEvidence:
    result = run.result(index)  # before all else, so that a tile that ends meanwhile is not judged on half its work
    return TileEvidence(
        label=f" in tile {index + 1}" if len(run.layout) > 1 else "",
        is_finished=result is not None,
        notes=result.notes if result and result.names else {},
        description=run.description(index),
        saved=run.tile_records(index),
        name_cells=partial(_name_cells, run, index),
    )


def _name_cells(run: Run, index: int, numbers: NDArray) -> list[NamedCell]:
    """From `TileInput.cells_in_window`. Rows count from the north and columns from the west, from 0."""
    dates = date_names(run.frame)
    placement = run.placement(index)
    window = run.layout.window(index)
    outcomes, images, rows, columns = np.unravel_index(numbers, (len(run.frames), *placement.lattice.shape))
    rows = window.rows.start + np.searchsorted(placement.rows, rows)
    columns = window.columns.start + np.searchsorted(placement.columns, columns)
    cells = []
    for outcome, image, row, column in zip(outcomes, images, rows, columns, strict=True):
        variable = f"{run.frames[outcome].variable}: " if len(run.frames) > 1 else ""
        facts = {"date": dates[image], "row": row, "column": column}
        cells.append(NamedCell(variable + run.domain.name_cell(dates[image], row, column), facts))
    return cells
