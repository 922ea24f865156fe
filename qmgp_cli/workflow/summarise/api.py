"""The Python function of `qmgp summarise`."""

import logging
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from qmgp_cli.errors import InputError
from qmgp_cli.io.tables.write import check_table_output, write_zone_table
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.memory import to_dataset
from qmgp_cli.io.write.targets import check_output
from qmgp_cli.workflow.assess.verdicts import assess, warn_of_verdict
from qmgp_cli.workflow.fit.refit import with_current_model
from qmgp_cli.workflow.predict.pieces import each_piece, gather_pieces, run_attributes, workers_for, write_pieces
from qmgp_cli.workflow.predict.staging import staging
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.workers import Workers
from qmgp_cli.workflow.summarise import by_pixel, objects
from qmgp_cli.workflow.summarise.kinds.base import Strip, Summary
from qmgp_cli.workflow.summarise.options import Options
from qmgp_cli.workflow.summarise.rasters import Rasters, summarise_tile
from qmgp_cli.workflow.summarise.tables import block_of, table_as_dataset
from qmgp_cli.workflow.summarise.task import Task
from qmgp_cli.workflow.summarise.tiles import each_tile
from qmgp_cli.workflow.summarise.zones.areas import read_zones
from qmgp_cli.workflow.summarise.zones.series import ZoneSeries
from qmgp_cli.workflow.summarise.zones.sums import sum_tile

log = logging.getLogger(__name__)

Describe = Callable[[Summary, tuple[int, ...]], Contents]
"""From a summary and the shape of its steps to what its output holds."""


def summarise(
    run: str | PathLike[str] | xr.Dataset | list[Path],
    output: str | PathLike[str] | None = None,
    *,
    zones: Any = None,
    id: str | None = None,
    every: str | None = None,
    statistic: str | Sequence[str] | None = None,
    baseline: str | None = None,
    seasons: bool = False,
    threshold: float | str | tuple[float, float] | None = None,
    min_amplitude: float | None = None,
    trend: bool = False,
    events: bool = False,
    since: str | None = None,
    year_start: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    scheduler: str | None = None,
    tile: tuple[int, int] | None = None,
) -> xr.Dataset | xr.DataTree | list[Path]:
    """Means of zones, statistics of periods, seasons, trends or events: as a Dataset or, given `output`, as files.

    `run` is a run store, or what `fill` returned. `zones` are polygons, whose column `id` names them, or a raster of
    labels: a file, a GeoDataFrame or a DataArray. They combine with all the rest. A table's sites are its zones.

    `every` is a period such as `1M`, over which each `statistic` is taken: `mean`, `median`, `min`, `max`, or a
    percentile such as `p90`. A `baseline`, as `2005/2016`, adds their anomalies. `seasons` start and end at `threshold`
    of their amplitude, or at a pair of them, and that must be at least `min_amplitude`. `trend` gives the slope over
    the years of those periods or seasons, or else of the yearly mean. `events` are sudden drops, all or those that may
    lie after the date `since`. A year starts on `year_start`, as `07-01`.

    Several summaries asked for together share their draws. They come as a DataTree, or each in files of its own.
    `scheduler` and `tile` are as for `predict`.
    """
    options = Options(
        *(zones is not None, id, every, statistic, baseline, seasons, threshold, min_amplitude),
        *(trend, events, since, year_start, level, draws),
    )
    options.check()
    opened = objects.open_run(run)
    if opened.domain.is_scattered:
        raise InputError(
            f"{opened.path}: is the fit of scattered points, and only rasters and sites are summarised. Use `predict`."
        )
    if zones is not None:
        opened.domain.require_images("--zones: this run is of a table, whose sites are its zones. Leave it out.")
    if tile:
        opened.domain.require_images("--tile: jobs can share only the tiles of a raster. Leave it out.")
    opened.finished_results()
    summaries = options.summaries(opened)
    count = options.number_of_draws()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qmgp-")))
        zones_path = None if zones is None else objects.zones_file(zones, id, opened, scratch)
        paths = [] if output is None else _checked_paths(Path(output), summaries, opened, zones_path)
        areas = zones_path and read_zones(zones_path, id, opened.frame.grid)
        attrs = run_attributes(opened, "summarised", level, warn_of_verdict(assess(opened))) | {"qmgp_draws": count}
        describe = partial(_contents, opened, attrs)

        workers = stack.enter_context(workers_for(opened, output, scheduler, tile).at_work())
        if paths:
            asked = ["summarise", asdict(options), areas and areas.digest()]
            scratch = stack.enter_context(staging(paths[0], opened, asked, workers))
        else:
            workers.stopper.note_unsaveable_work()
        task = Task.of(with_current_model(opened, scratch, workers), summaries, count, scratch, workers)
        if opened.site_ids:
            return _tables(summaries, partial(by_pixel.each_site, task), opened.site_ids, paths, describe)
        work = partial(sum_tile, task, areas) if areas else partial(summarise_tile, task)
        folders = each_tile(task.fitted, work, scratch, workers, areas.files if areas else ())
        if workers.is_array:
            log.info("This job's tiles are ready. When all are, the same command without --tile writes %s.", output)
            return []
        if areas:
            return _tables(summaries, ZoneSeries(task, areas, folders).each_strip, areas.ids, paths, describe)
        return _rasters(task, Rasters(task, folders), paths, describe, scratch, workers)


def _checked_paths(output: Path, summaries: list[Summary], run: Run, zones: Path | None) -> list[Path]:
    """Where each summary goes. One of several has its name added: `out_seasons.nc`."""
    paths = [output.with_stem(f"{output.stem}_{each.name}") for each in summaries] if summaries[1:] else [output]
    for path, summary in zip(paths, summaries, strict=True):
        if zones or run.site_ids:
            check_table_output(path, [*run.inputs, run.path, *filter(None, [zones])])
        else:
            check_output(path, run.frames, [*run.inputs, run.path], summary.layers)
    return paths


def _contents(run: Run, attrs: dict[str, object], summary: Summary, steps: tuple[int, ...]) -> Contents:
    names = ", ".join(frame.variable for frame in run.frames)
    return Contents(run.frames, summary.layers, summary.axes(steps), attrs | {"title": f"{names} {summary.title}"})


def _tables(
    summaries: list[Summary],
    each_strip: Callable[[Callable[[Strip], list[Any]]], Iterable[list[Any]]],
    ids: Sequence[str],
    paths: list[Path],
    describe: Describe,
) -> xr.Dataset | xr.DataTree | list[Path]:
    """Of the series that `each_strip` works on, whose names are `ids`. A single table is written as it is made."""
    strips = each_strip(lambda strip: [each.rows(strip) if paths else block_of(each, strip) for each in summaries])
    parts = zip(*strips, strict=True) if summaries[1:] else [(part for (part,) in strips)]
    if paths:
        return [write_zone_table(path, ids, blocks) for path, blocks in zip(paths, parts, strict=True)]
    pairs = zip(summaries, parts, strict=True)
    return _together({each.name: table_as_dataset(each, own, ids, partial(describe, each)) for each, own in pairs})


def _rasters(
    task: Task, rasters: Rasters, paths: list[Path], describe: Describe, scratch: Path, workers: Workers
) -> xr.Dataset | xr.DataTree | list[Path]:
    files = []
    datasets = {}
    for number, summary in enumerate(task.summaries):
        contents = describe(summary, rasters.steps(summary))
        producer = rasters.producer(summary)
        if paths:
            folder = scratch / summary.name
            folder.mkdir(exist_ok=True)
            files += write_pieces(producer, paths[number], contents, folder, workers)
        else:
            arrays = gather_pieces(each_piece(producer, contents, workers), contents, contents.axes.shape)
            datasets[summary.name] = to_dataset(contents, arrays)
    return files or _together(datasets)


def _together(datasets: dict[str, xr.Dataset]) -> xr.Dataset | xr.DataTree:
    return xr.DataTree.from_dict(datasets) if len(datasets) > 1 else next(iter(datasets.values()))
