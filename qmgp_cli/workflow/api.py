"""The commands as Python functions. `qmgp_cli` exports them, with `simulate` and `summarise` from their rooms.

What `fill` does not need is imported by the function that does, so that a small fill starts quickly.
"""

import tempfile
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from qmgp_cli.config import Config, load_config, make_config, render_template
from qmgp_cli.errors import Stopped
from qmgp_cli.io import is_table
from qmgp_cli.models.choice import for_mapping_a_table
from qmgp_cli.workflow.assess.verdicts import (
    assess,
    tell_accuracy,
    tell_gains,
    to_datatree,
    warn_of_data,
    warn_of_verdict,
)
from qmgp_cli.workflow.fit import stages as fitting
from qmgp_cli.workflow.fit.notes import note_published, still_published
from qmgp_cli.workflow.fit.opening import earlier_run
from qmgp_cli.workflow.fit.refit import with_current_model
from qmgp_cli.workflow.inputs.sources import InMemory, open_input
from qmgp_cli.workflow.kept import RUN_KEY, TemporaryStore, store_beside
from qmgp_cli.workflow.predict.blending import is_screened
from qmgp_cli.workflow.predict.pieces import workers_for
from qmgp_cli.workflow.predict.prediction import Publication
from qmgp_cli.workflow.predict.request import Request
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Share, Workers

if TYPE_CHECKING:
    from qmgp_cli.pages.viewer.page import NotebookPage

AnyPath = str | PathLike[str]
Input = xr.DataArray | xr.Dataset | Config | AnyPath | Sequence[AnyPath]
Auxiliary = xr.DataArray | xr.Dataset | AnyPath | Mapping[str, Any]
Auxiliaries = Auxiliary | Sequence[Auxiliary]
Settings = Mapping[str, Any] | None


def fit(
    source: Input,
    run: AnyPath,
    settings: Settings = None,
    *,
    auxiliary: Auxiliaries = (),
    overwrite: bool = False,
    update: bool = False,
    tile: tuple[int, int] | None = None,
) -> Path:
    """Fit the model into the run store `run`, or resume its fit.

    `source` is an xarray object, a YAML config, or the data's paths. `settings` are config keys, nested or dotted.
    `tile=(i, n)` is job i of n, from 1. Each `auxiliary` is a path, an xarray object, or a mapping of `input` keys.
    """
    config = _config(source, settings, auxiliary)
    with Workers(Stopper(config.run.max_seconds), config.run, tile and Share(*tile)).at_work() as workers:
        workers.pool_beside(Path(run))
        earlier = earlier_run(config, Path(run), overwrite, update)
        reader, config = open_input(config, _in_memory(source), _arrays(auxiliary), earlier, workers)
        fitted = fitting.fit(reader, config, Path(run), workers, overwrite, update)
    assessment = assess(fitted, filter(fitted.result, workers.own(len(fitted.layout))))
    warn_of_verdict(assessment)
    warn_of_data(assessment)
    tell_gains(fitted, assessment)
    tell_accuracy(assessment)
    return fitted.path


def predict(
    run: AnyPath,
    output: AnyPath | None = None,
    *,
    level: float = 0.95,
    draws: int = 0,
    dates: str | None = None,
    signal: bool = False,
    pack: bool = False,
    at: AnyPath | None = None,
    grid: AnyPath | None = None,
    order: str | None = None,
    clean: bool | None = None,
    scheduler: str | None = None,
    tile: tuple[int, int] | None = None,
) -> xr.Dataset | list[Path]:
    """The filled cube and its intervals: as a Dataset or, given `output`, as the files that are returned.

    `scheduler` is as `run.scheduler`. `tile=(i, n)` is job i of n, which leaves its part for a call without `tile`.
    """
    request = Request(level, draws, dates, signal, pack, _path(at), _path(grid), order)
    opened = _to_publish(run, clean)
    with workers_for(opened, output, scheduler, tile).at_work() as workers:
        return _predict(opened, request, output, workers)


def fill(
    source: Input,
    output: AnyPath | None = None,
    settings: Settings = None,
    *,
    auxiliary: Auxiliaries = (),
    overwrite: bool = False,
    update: bool = False,
    level: float = 0.95,
    draws: int = 0,
    dates: str | None = None,
    signal: bool = False,
    pack: bool = False,
    at: AnyPath | None = None,
    grid: AnyPath | None = None,
) -> xr.Dataset | list[Path]:
    """`fit`, then `predict`. The run store of `NAME.nc` is `NAME.run.zarr`; without `output` it is temporary."""
    config = _config(source, settings, auxiliary)
    request = Request(level, draws, dates, signal, pack, _path(at), _path(grid), config.output.order)
    with Workers(Stopper(config.run.max_seconds), config.run).at_work() as workers:
        kept = TemporaryStore() if output is None else store_beside(Path(output))
        store = Path(kept)
        if grid and is_table(config.input):
            config = for_mapping_a_table(config)
        earlier = earlier_run(config, store, overwrite, update)
        reader, config = open_input(config, _in_memory(source), _arrays(auxiliary), earlier, workers)
        effects = {one.name: one.units for one in reader.covariates if one.name in config.model.varying}
        request.check(_path(output), [one.frame for one in reader.outcomes], reader.domain, effects, reader.files)
        run = fitting.fit(reader, config, store, workers, overwrite, update)
        if update and output and (paths := still_published(run, Path(output), request)):
            return paths
        assessment = assess(run)
        warn_of_data(assessment)
        tell_gains(run, assessment)
        result = _predict(run, request, output, workers)
        if update and output and isinstance(result, list):
            note_published(run, Path(output), request, result)
        if isinstance(result, xr.Dataset):
            result.encoding[RUN_KEY] = kept
        tell_accuracy(assessment)
        return result


def diagnose(run: AnyPath, output: AnyPath | None = None) -> dict[str, Any]:
    """Whether the run can be trusted, what to do if not, and how well it fits. `output` names an HTML report."""
    from qmgp_cli.workflow.assess import report

    return report.diagnose(Run(Path(run)), _path(output))


def posterior(run: AnyPath, *, tile: int | None = None) -> xr.DataTree:
    """The parameters' draws, in ArviZ's layout. A run of several tiles needs `tile`, counting from 1."""
    return to_datatree(Run(Path(run)), tile)


def validate(
    source: Input, settings: Settings = None, *, auxiliary: Auxiliaries = (), run: AnyPath | None = None
) -> dict[str, Any]:
    """Scores of the fill, and of simple baselines, at observations hidden from them.

    Given `run`, the store of this cube's fit, the scores are kept there for `diagnose` to show.
    """
    from qmgp_cli.workflow.assess import validate as validating

    config = _config(source, settings, auxiliary)
    keep_in = None if run is None else Run(Path(run))
    try:
        with Stopper().watching() as stopper:
            return validating.validate(*open_input(config, _in_memory(source), _arrays(auxiliary)), stopper, keep_in)
    except Stopped:
        raise Stopped("Stopped. A validation keeps no checkpoint, so the same command starts it afresh.") from None


def view(
    run: AnyPath | xr.Dataset | list[Path],
    output: AnyPath | None = None,
    *,
    level: float = 0.95,
    clean: bool | None = None,
    zones: Any = None,
    id: str | None = None,
    marks: bool = True,
) -> "Path | NotebookPage":
    """One web page with the input, the fill and the interval's width by date, and the series of pixels and zones.

    Without `output`, what is returned shows itself in a notebook. `run`, `zones` and `id` are as in `summarise`.
    `clean` overrides the fit's model.clean. `marks=False` leaves out seasons and events, which take most of the time.
    """
    from qmgp_cli.pages.viewer.page import NotebookPage
    from qmgp_cli.workflow.assess.pages import check_page_path, write_page
    from qmgp_cli.workflow.summarise.objects import open_run
    from qmgp_cli.workflow.view.scene import check_viewable, make_page

    if output is not None:
        check_page_path(Path(output))
    opened = _to_publish(open_run(run).path, clean)
    check_viewable(opened, level)
    with Workers(Stopper()).at_work() as workers, tempfile.TemporaryDirectory(prefix="qmgp-") as scratch:
        if clean and not is_screened(opened.finished_results()):
            opened = with_current_model(opened, Path(scratch), workers)
        page = make_page(opened, level, zones, id, marks, Path(scratch))
    if output is None:
        return NotebookPage(page)
    write_page(page, Path(output))
    return Path(output)


def inspect(source: Input, settings: Settings = None, *, auxiliary: Auxiliaries = ()) -> dict[str, Any]:
    """What is read and how, the mesh, and the memory and disk that a fit would take."""
    from qmgp_cli.workflow.planning import inspect as inspecting

    return inspecting.inspect(_config(source, settings, auxiliary), _in_memory(source), _arrays(auxiliary))


def init() -> str:
    """A commented config."""
    return render_template()


def _to_publish(path: AnyPath, clean: bool | None) -> Run:
    run = Run(Path(path), clean)
    if run.config.model.clean and not is_screened(run.finished_results()):
        run.check_cleaning()
    return run


def _predict(run: Run, request: Request, output: AnyPath | None, workers: Workers) -> xr.Dataset | list[Path]:
    run.finished_results()  # refuses an unfinished run, which has no verdict yet
    prediction = Publication(run, request, workers, warn_of_verdict(assess(run)))
    return prediction.to_dataset() if output is None else prediction.to_file(Path(output))


def _config(source: Input, settings: Settings, auxiliary: Auxiliaries) -> Config:
    config = _config_of_source(source, settings)
    named = [entry for entry in _listed(auxiliary) if not isinstance(entry, xr.DataArray | xr.Dataset)]
    return make_config({"input.auxiliary": [*config.input.auxiliary, *named]}, base=config) if named else config


def _config_of_source(source: Input, settings: Settings) -> Config:
    if isinstance(source, xr.DataArray | xr.Dataset):
        return make_config(settings)
    if isinstance(source, Config):
        return make_config(settings, base=source)
    paths: Any = [source] if isinstance(source, str | PathLike) else source
    return make_config(settings, base=load_config([Path(path) for path in paths]))


def _in_memory(source: Input) -> InMemory:
    return source if isinstance(source, xr.DataArray | xr.Dataset) else None


def _arrays(auxiliary: Auxiliaries) -> list[xr.DataArray | xr.Dataset]:
    return [entry for entry in _listed(auxiliary) if isinstance(entry, xr.DataArray | xr.Dataset)]


def _listed(auxiliary: Auxiliaries) -> Sequence[Any]:
    return auxiliary if isinstance(auxiliary, list | tuple) else [auxiliary]


def _path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)
