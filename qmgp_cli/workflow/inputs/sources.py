"""From what the user named, rasters or a table, to a reader and a config that is settled for it."""

import logging
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from qmgp_cli.config import Config, make_config
from qmgp_cli.io import (
    Covariate,
    Frame,
    Points,
    RasterSource,
    TextTable,
    is_table,
    open_covariates,
    open_sources,
    read_points,
    sources_from_xarray,
)
from qmgp_cli.io.read.auxiliary.finding import Array
from qmgp_cli.models.choice import asks_for_points, settle
from qmgp_cli.workflow.inputs.auxiliaries import describe_auxiliaries, entries_of, with_auxiliaries
from qmgp_cli.workflow.inputs.catalogues import fetch, search_catalogue
from qmgp_cli.workflow.inputs.cubes import CubeReader, reader_of
from qmgp_cli.workflow.inputs.domains import Domain, PointDomain, TableDomain
from qmgp_cli.workflow.inputs.tables import reader_of_table
from qmgp_cli.workflow.runtime.workers import Workers

if TYPE_CHECKING:
    from qmgp_cli.io.stac.order import Order

log = logging.getLogger(__name__)

InMemory = xr.DataArray | xr.Dataset | None


class Earlier(NamedTuple):
    """What a run that is to be resumed or updated says of how to open its input."""

    table: Domain | None = None
    """A table stays of the kind that it was there."""
    whole_frame: Callable[[Frame], Frame] = lambda frame: frame
    """The input's, with the dates and the pixels that only the run still has."""
    auxiliaries: Collection[str] = ()
    """The sources whose earlier images it keeps."""


def open_input(
    config: Config,
    data: InMemory = None,
    arrays: Sequence[Array] = (),
    earlier: Earlier | None = None,
    workers: Workers | None = None,
) -> tuple[CubeReader, Config]:
    """The reader of the input, after logging its warnings, and the config with its preset resolved.

    `arrays` are auxiliary series in memory. `workers` share the pass over an input that is all in files.
    """
    earlier = earlier or Earlier()
    if data is None and is_table(config.input) and not config.input.stac.url:
        entries_of(config, arrays, None)
        reader = reader_of_table(open_table(config, earlier.table), config)
        for warning in reader.warnings:
            log.warning("%s", warning)
        return reader, settled(config, reader)

    sources, covariates = open_rasters(config, data)
    config = settle(config, [source.frame.variable for source in sources])
    opened = {}
    for entry in entries_of(config, arrays, sources[0].frame, data):  # before any value is read, to refuse quickly
        frame = earlier.whole_frame(sources[0].frame)
        opened[entry] = entry.open(frame, sources, entry.search(frame), entry.name in earlier.auxiliaries)
    alone = reader_of(sources, covariates, config.model, workers if data is None and not arrays else None)
    reader = with_auxiliaries(alone, opened, earlier.auxiliaries)
    for name, phrase in describe_auxiliaries(reader).items():
        log.info("Read %s: %s.", name, phrase)
    for warning in reader.warnings[len(alone.warnings) :]:
        log.warning("%s", warning)
    return reader, config


def open_table(config: Config, fitted: Domain | None = None, earlier_rows: TextTable | None = None) -> Points:
    """Its rows: at sites where they are such, unless the papers' model is wanted, which takes them as points."""
    like = fitted.geo if isinstance(fitted, TableDomain) else None
    as_sites = not (asks_for_points(config) or isinstance(fitted, PointDomain))
    return read_points(config, earlier_rows, as_sites=as_sites, like=like)


def settled(config: Config, reader: CubeReader) -> Config:
    """`config` with the defaults that depend on the input filled in."""
    if not reader.domain.has_neighbours:
        config = make_config({"run.halo": 0}, base=config)
    return settle(config, [outcome.frame.variable for outcome in reader.outcomes], is_table=reader.domain.is_scattered)


def open_rasters(
    config: Config, data: InMemory = None, order: "Order | None" = None
) -> tuple[list[RasterSource], list[Covariate]]:
    """A source for each outcome, and the covariates on their grid. `order` spares a second search of a catalogue."""
    if data is not None:
        sources = sources_from_xarray(data, config.input)
    elif config.input.stac.url:
        order = order or search_catalogue(config)
        fetch(order)
        sources = order.sources()
    else:
        sources = open_sources(config.input)
    return sources, open_covariates(config, sources[0], data if isinstance(data, xr.Dataset) else None)
