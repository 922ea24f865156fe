"""Opening a run store for a fit: new, resumed, extended, updated or started afresh, and never another cube's."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from qmgp_cli.config import Config, make_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import is_table
from qmgp_cli.models.checkpointer import part_of
from qmgp_cli.models.choice import choose_engine, setting
from qmgp_cli.models.design import Design, choose_design
from qmgp_cli.store.writing import WritableStore
from qmgp_cli.workflow.fit.changes import (
    another_series,
    changed_input,
    changed_settings,
    left_to_engine,
    with_usual_settings,
)
from qmgp_cli.workflow.fit.history import stopped_updates, whole_frame, with_history
from qmgp_cli.workflow.fit.tile import is_finished
from qmgp_cli.workflow.fit.update import plan_update
from qmgp_cli.workflow.fit.writable import WritableRun
from qmgp_cli.workflow.inputs.cubes import COVARIATE, CubeReader, of_outcome
from qmgp_cli.workflow.inputs.sources import Earlier
from qmgp_cli.workflow.layout import Layout
from qmgp_cli.workflow.planning.plan import plan_run
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.resources import PROCESS_BYTES
from qmgp_cli.workflow.runtime.workers import Workers

log = logging.getLogger(__name__)

_UNDER_WAY = ("revised", "attempt")
"""The attributes that an edition has only until it is adopted."""


@dataclass(frozen=True)
class Opening:
    """How to treat the store that is there, and who reads the input."""

    workers: Workers
    overwrite: bool = False
    update: bool = False

    @property
    def shared(self) -> bool:
        """Whether other jobs may be fitting other tiles of it."""
        return self.workers.is_array


def earlier_run(config: Config, path: Path, overwrite: bool, update: bool) -> Earlier:
    """What the run that a fit into `path` would go on with says of its input."""
    if overwrite or WritableStore.is_free(path) or not (update or is_table(config.input)):
        return Earlier()
    run = Run(path)
    return Earlier(run.table, partial(whole_frame, run, config), {series.source for series in run.auxiliaries})


@contextmanager
def open_run(
    path: Path, reader: CubeReader, config: Config, opening: Opening
) -> Iterator[tuple[WritableRun, CubeReader]]:
    """The run to work on, locked, and its input: in an update, with the dates that only the store still has.

    A fit that replaces a finished one is made in an edition of its own, which the store adopts once it is whole.
    """
    _refuse_overwriting_input(path, reader)
    if WritableStore.is_free(path):
        WritableStore.create(path, _attributes(path, reader, config, opening.workers))
    run = WritableRun(path)
    with run.store.lock(opening.shared):
        if opening.overwrite:
            run.store.clear(_attributes(path, reader, config, opening.workers))
        _refuse_another_fit(path, run, reader, config, opening.update)
        if opening.update:
            reader = with_history(run, reader, config)
        new_input = changed_input(run, reader)
        if new_input or (run.is_migrated and not _is_complete(run, config)):
            with _next_edition(run, reader, config, opening, is_update=bool(new_input)) as edition:
                yield edition, reader
        else:
            if not opening.shared:
                run.store.discard_unused(but=[] if opening.update else [each.path for each in stopped_updates(run)])
            _extend(run, config)
            yield run, reader


@contextmanager
def _next_edition(
    run: WritableRun, reader: CubeReader, config: Config, opening: Opening, is_update: bool
) -> Iterator[WritableRun]:
    shared = opening.shared
    path = run.store.next_edition(reader.whole_digest)
    stopped = stopped_updates(run)
    if not shared:
        run.store.discard_unused(but=[path, *(each.path for each in stopped)])
    if not is_update:
        log.warning(
            "%s was made by an earlier qmgp, whose fit cannot be continued, so it is fitted again. "
            "What it holds is kept until the new fit is whole.",
            run.path,
        )
    if WritableStore.is_free(path):
        held = plan_update(run, reader, config) if is_update else None
        attributes = _attributes(path, reader, config, opening.workers, run.layout if held else None)
        WritableStore.create(path, attributes | (held or {}))
    edition = WritableRun(path)
    with edition.store.lock(shared):
        if any(each.attempt >= edition.attempt for each in stopped if each.path != path):
            edition.store.update(attempt=stopped[0].attempt + 1)
        _extend(edition, config)
        yield edition
        if edition.is_finished:
            attributes = {key: value for key, value in edition.store.attributes.items() if key not in _UNDER_WAY}
            # A file that has left the input is still one that no output may replace.
            files = list(dict.fromkeys(map(str, [*run.inputs, *edition.inputs])))
            run.store.adopt(path, attributes | {"files": files})


def _refuse_overwriting_input(path: Path, reader: CubeReader) -> None:
    store = path.resolve()
    for file in map(Path.resolve, reader.files):
        if file.is_relative_to(store) or store.is_relative_to(file):
            raise InputError(f"{path}: would overwrite the input. Choose another name.")


def _refuse_another_fit(path: Path, run: Run, reader: CubeReader, config: Config, update: bool) -> None:
    settings = list(changed_settings(run, config))
    unrelated = another_series(run, reader)
    could_update = not (settings or unrelated)
    if update and could_update:
        return
    if changes := [*filter(None, [unrelated or changed_input(run, reader)]), *settings]:
        ways = "--update to bring it up to date, or --overwrite" if could_update else "--overwrite"
        raise InputError(
            f"{path}: holds another fit: {'; '.join(changes)}. Add {ways} to start afresh, or choose another name."
        )


def _is_complete(run: Run, config: Config) -> bool:
    """Of an earlier release's fit, which judged the observations for cloud only under --clean."""
    engine = choose_engine(config)
    if config.model.clean and not run.config.model.clean:
        return False
    return all(is_finished(run.tile_records(index).sound, engine) for index in range(len(run.layout)))


def _extend(run: WritableRun, config: Config) -> None:
    """Record the settings by which a fit may be taken further, and whether it is to be published cleaned."""
    engine = choose_engine(config)
    changed = {
        key: setting(config, key) for key in engine.extendable if setting(config, key) != setting(run.config, key)
    }
    if changed and not run.is_migrated:
        engine.announce_extension(map(run.tile_records, range(len(run.layout))))
        run.store.update(config=make_config(changed, base=run.config).model_dump(mode="json"))
    if config.model.clean != run.config.model.clean and not run.is_migrated:
        run.store.update(config=make_config({"model.clean": config.model.clean}, run.config).model_dump(mode="json"))


def _attributes(
    path: Path, reader: CubeReader, config: Config, workers: Workers, layout: Layout | None = None
) -> dict[str, Any]:
    """Of a new store's root."""
    plan = plan_run(reader, config, layout)
    plan.check()
    if not (plan.fits or config.run.tile or layout or reader.domain.is_scattered):
        raise InputError(f"run.memory: even {plan.shortfall}. Raise run.memory, or lower run.halo.")
    free = shutil.disk_usage(next(folder for folder in (path, *path.absolute().parents) if folder.exists())).free
    if plan.disk > free:
        log.warning("%s will take about %.1f GB, and its disk has %.1f GB free.", path, plan.disk / 1e9, free / 1e9)
    return {
        "qmgp_version": version("qmgp"),
        "config": with_usual_settings(config).model_dump(mode="json"),
        "unset": list(left_to_engine(config)),
        "outcomes": [
            {"frame": one.frame.to_json(), "centre": one.centre, "scale": one.scale} for one in reader.outcomes
        ],
        "covariates": {
            one.name: {"units": one.units, "categorical": one.categorical, "labels": list(one.labels)}
            for one in reader.covariates
        },
        "auxiliaries": [series.frame.to_json() for series in reader.auxiliaries],
        "design": _design(reader, config, plan.layout, workers).to_json(),
        **reader.domain.attributes,
        "files": [str(file) for file in reader.files],
        "digest": reader.digest,
        "tile": list(plan.layout.tile),
        "halo": plan.layout.halo,
        "tile_bytes": plan.reserved - PROCESS_BYTES,
    }


def _design(reader: CubeReader, config: Config, layout: Layout, workers: Workers) -> Design:
    """How the covariates become columns, judged at the cells of the scene's sample that were observed."""
    if not reader.covariates:
        return Design()
    sample = reader.sample(layout, workers)
    seen = np.any([np.isfinite(sample[of_outcome("values", o)]) for o in range(len(reader.outcomes))], axis=0)
    covariates = {
        name: np.broadcast_to(values, seen.shape)[seen] for name, values in part_of(sample, COVARIATE).items()
    }
    labels = {one.name: one.labels for one in reader.covariates if one.categorical}
    return choose_design(covariates, labels, config.model.varying)
