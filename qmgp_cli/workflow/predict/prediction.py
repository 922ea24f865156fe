"""From a finished run to the filled raster or table, with its interval layers, a piece at a time."""

import logging
import tempfile
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.errors import InputError
from qmgp_cli.io import Frame, RequestedPlaces, TextTable, Window
from qmgp_cli.io.tables.write import table_to_dataset, write_table
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.chunks import Piece
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.layers import Status
from qmgp_cli.io.write.memory import to_dataset
from qmgp_cli.io.write.targets import check_output, output_format
from qmgp_cli.models.interface import Verdict
from qmgp_cli.store import Record, Records, WritableRecords
from qmgp_cli.workflow.fit.refit import with_current_model
from qmgp_cli.workflow.inputs.domains import SiteDomain
from qmgp_cli.workflow.predict.blending import Core, is_screened, model_layers
from qmgp_cli.workflow.predict.other_dates import fit_at_dates
from qmgp_cli.workflow.predict.pieces import (
    Layers,
    Producer,
    each_piece,
    gather_pieces,
    run_attributes,
    stitch,
    write_pieces,
)
from qmgp_cli.workflow.predict.places import places_in_table, places_on_grid, predict_at
from qmgp_cli.workflow.predict.realisations import draw_errors, reader_of_errors
from qmgp_cli.workflow.predict.request import Request
from qmgp_cli.workflow.predict.rows import SiteRows, given_rows, rows_at_dates, rows_in_file
from qmgp_cli.workflow.predict.staging import staging
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.workers import Workers

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)


class Publication:
    """What a request asks of a run, for `to_file` or `to_dataset` to compute."""

    def __init__(self, run: Run, request: Request, workers: Workers, verdict: Verdict | None = None) -> None:
        self._run = run
        self._request = request
        self._workers = workers
        self._verdict = verdict

    def to_file(self, path: Path) -> list[Path]:
        """Write the output, or go on with one that was stopped, and return its files."""
        run = self._run
        request = self._request
        inputs = [*run.inputs, run.path]
        request.check(path, run.frames, run.domain, run.effects, inputs)
        if self._workers.is_array and (request.makes_table(run.domain) or request.grid):
            raise InputError("--tile: jobs can share only a raster on the input's own grid. Leave it out.")
        if request.makes_table(run.domain):
            return [write_table(path, *self._table(), inputs=inputs)]
        contents = self._contents
        check_output(path, contents.frames, inputs, contents.layers)  # the frame of --grid is known only now
        _warn_of_swapped_axes(path, contents.axes)
        task = [asdict(request), [frame.to_json() for frame in contents.frames]]
        with staging(path, run, task, self._workers) as folder:
            return write_pieces(self._producer(folder), path, contents, folder, self._workers, request.pack)

    def to_dataset(self) -> "xr.Dataset":
        """The whole output, in memory."""
        run = self._run
        self._request.check(None, run.frames, run.domain, run.effects, [])
        if self._request.makes_table(run.domain):
            return table_to_dataset(*self._table())
        return to_dataset(self._contents, self._arrays())

    @cached_property
    def _target(self) -> tuple[list[Frame], RequestedPlaces | None]:
        """The frame of each outcome's output, and the places to predict at unless they are the input's own."""
        run = self._run
        request = self._request
        if self._site_rows:
            return self._site_rows.frames, None
        if request.grid:
            return places_on_grid(run, request.grid, request.dates)
        if request.at:
            return run.frames, places_in_table(run, request.at)
        return [request.frame(frame) for frame in run.frames], None

    @cached_property
    def _site_rows(self) -> SiteRows | None:
        """The output's rows, if the run is of a table of sites."""
        run = self._run
        request = self._request
        if not isinstance(run.table, SiteDomain):
            return None
        if request.at:
            return rows_in_file(run.table, run.frames, request.at)
        if request.dates:
            return rows_at_dates(run.table, [request.frame(frame) for frame in run.frames])
        return given_rows(run.table, run.frames)

    @cached_property
    def _contents(self) -> Contents:
        run = self._run
        request = self._request
        results = run.finished_results()
        further = ["cloud"] if self._lacks_screening else model_layers(results)
        layers = request.layers(run.effects, run.config.model.clean and "cloud" in further, further)
        frames, _ = self._target
        axes = Axes.of_dates(frames[0])
        if (request.order or run.config.output.order) == "tyx":
            axes = replace(axes, order=axes.canonical_order)
        return Contents(frames, layers, axes, run_attributes(run, "gaps filled", request.level, self._verdict))

    @cached_property
    def _lacks_screening(self) -> bool:
        """Whether --clean is asked of an earlier release's plain fit, which is then fitted again."""
        run = self._run
        return run.config.model.clean and run.is_migrated and not is_screened(run.finished_results())

    @property
    def _shape(self) -> tuple[int, int, int]:
        """The rows of a table are one row of pixels."""
        frames, places = self._target
        if self._site_rows:
            return 1, 1, len(self._site_rows.table)
        return (1, 1, len(places.table)) if places and places.table else frames[0].shape

    def _table(self) -> tuple[TextTable, dict[str, NDArray]]:
        """The given rows, and the columns to add to them."""
        frames, places = self._target
        columns: dict[str, NDArray] = {}
        for frame, arrays in zip(frames, self._arrays(), strict=True):
            if self._site_rows:
                arrays = self._site_rows.in_order(arrays)
            else:  # a point is seen once or never
                arrays["_status"][arrays["_status"] == Status.FILLED_NEVER_OBSERVED] = Status.FILLED
            for layer in self._contents.layers:
                name = frame.variable + layer.suffix
                if layer.draws:
                    columns |= {f"{name}_{draw:03d}": one.ravel() for draw, one in enumerate(arrays[layer.suffix])}
                else:
                    columns[name] = arrays[layer.suffix].ravel()
        given = self._site_rows or places or self._run.table
        table = given.table if given else None
        assert table is not None
        return table, columns

    def _arrays(self) -> list[Layers]:
        _, places = self._target
        self._workers.stopper.note_unsaveable_work()
        with tempfile.TemporaryDirectory(prefix="qmgp-") as scratch:
            if places:
                return self._at_places(places, Path(scratch))
            pieces = each_piece(self._producer(Path(scratch)), self._contents, self._workers)
            return gather_pieces(
                self._site_rows.pick(pieces) if self._site_rows else pieces, self._contents, self._shape
            )

    def _at_places(self, places: RequestedPlaces, scratch: Path) -> list[Layers]:
        """Each outcome's layers at other places than the input's, all at once."""
        self._workers.stopper.note_unsaveable_work()
        outcomes = predict_at(self._run, places, self._request.level, scratch, self._workers)
        return [{suffix: values.reshape(self._shape) for suffix, values in layers.items()} for layers in outcomes]

    def _producer(self, scratch: Path) -> Producer:
        """Whatever must be known of every tile before any piece can be made is computed now, under `scratch`."""
        request = self._request
        _, places = self._target
        if places:
            whole = self._at_places(places, scratch)
            return Producer(lambda piece: {key: cube[:, *piece.window] for key, cube in whole[piece.outcome].items()})
        run, dates = self._run_at_dates(scratch)
        results = run.finished_results()
        drawn = WritableRecords(scratch / "draws")
        if request.draws:
            draw_errors(run, results, request.draws, drawn, self._workers)
        is_beyond = None
        if request.dates or request.at:
            is_beyond = self._run.frame.timeline.is_beyond(self._contents.frames[0].days)
        suffixes = [layer.suffix for layer in self._contents.layers]
        layers = OwnLayers(run, results, request, suffixes, dates, is_beyond, drawn)
        return Producer(layers.of_piece, [run.path, scratch])

    def _run_at_dates(self, scratch: Path) -> tuple[Run, slice | NDArray]:
        """A run that can give all that is asked, and which of its dates are wanted."""
        if self._request.dates or self._request.at:
            wanted = self._contents.frames[0]
            return fit_at_dates(self._run, wanted, scratch / "dates.zarr", self._workers)
        if self._request.draws or self._lacks_screening:
            return with_current_model(self._run, scratch, self._workers), slice(None)
        return self._run, slice(None)


@dataclass(frozen=True, eq=False)
class OwnLayers:
    """The layers of an output at the input's own pixels."""

    run: Run
    results: list[Record]
    request: Request
    suffixes: list[str]
    """The output's. The new fit of an earlier release's store may have other layers than it."""
    dates: slice | NDArray
    """Those of the run's that are wanted."""
    is_beyond: NDArray[np.bool_] | None
    """Whether each of those is a forecast."""
    drawn: Records

    def of_piece(self, piece: Piece) -> Layers:
        return stitch(self.run.layout, piece.window, partial(self._of_part, piece), self.run.frame.shape[0])

    def _of_part(self, piece: Piece, index: int, part: Window) -> Layers:
        level = self.request.level
        core = Core(self.run, self.results, index, piece.outcome, part=part)
        if piece.draw is not None:
            return {"_draws": core.realisation(reader_of_errors(self.drawn, piece.draw, piece.outcome))[self.dates]}
        layers = core.fill_layers(level) | core.effect_layers(level)
        if "_cloud" in self.suffixes:  # a new fit may have too few dates to judge
            layers["_cloud"] = core.cloud
        if self.request.signal:
            layers |= core.signal_layers(level)
        layers = {suffix: layers[suffix][self.dates] for suffix in self.suffixes if suffix in layers}
        if self.is_beyond is not None:
            status = layers["_status"]
            status[self.is_beyond[:, None, None] & (status != Status.MASKED)] = Status.FORECAST
        return layers


def _warn_of_swapped_axes(path: Path, axes: Axes) -> None:
    """GDAL takes the last two dimensions for y and x, whatever they are."""
    if axes.order != axes.canonical_order and output_format(path) != "geotiff":
        log.warning(
            "%s keeps the input's order of dimensions, (%s), so GDAL and QGIS will swap its axes. "
            "For (%s), set output.order=tyx, or give `predict` --order tyx.",
            path,
            ", ".join(axes.order),
            ", ".join(axes.canonical_order),
        )
