"""Fitting again from the values that a run store holds, when the input's files may be long gone."""

import logging
from pathlib import Path

from qmgp_cli.config import Config, make_config
from qmgp_cli.errors import InputError
from qmgp_cli.workflow.fit.stages import fit
from qmgp_cli.workflow.fit.stored import stored_reader
from qmgp_cli.workflow.inputs.cubes import CubeReader
from qmgp_cli.workflow.planning.plan import plan_run
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Workers

log = logging.getLogger(__name__)


def with_current_model(run: Run, scratch: Path, workers: Workers) -> Run:
    """The run itself or, if an earlier release fitted it, its values fitted again under `scratch`."""
    return refit(run, stored_reader(run), scratch / "refit.zarr", workers) if run.is_migrated else run


def refit(run: Run, reader: CubeReader, path: Path, workers: Workers) -> Run:
    """A fit, at the scratch `path`, of a `reader` that is derived from a finished run, with that run's settings."""
    run.finished_results()
    if workers.is_array:
        raise InputError(f"--tile: for this output {run.path} is fitted again, which jobs cannot share. Leave it out.")
    if run.is_migrated:
        log.warning(
            "%s was made by an earlier qmgp, so for this output its values are fitted again, and the layers will "
            "differ a little from its own. The store stays as it is; `qmgp fit --overwrite` renews it for good.",
            run.path,
        )
    config = make_config({"run.threads": workers.settings.threads}, base=run.given_config)
    if config.run.tile and not plan_run(reader, config).fits:  # the tiles were chosen for fewer dates
        config = make_config({"run.tile": None}, base=config)
    return fit_aside(reader, config, path, workers.stopper)


def fit_aside(reader: CubeReader, config: Config, path: Path, stopper: Stopper) -> Run:
    """A fit in this process, in a store of the caller's own at the scratch `path`."""
    config = make_config({"run.scheduler": None, "run.max_seconds": None}, base=config)
    with Workers(stopper, config.run).at_work() as workers:
        return fit(reader, config, path, workers)
