"""How a fit that is asked for differs from the one that a run store holds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qmgp_cli.config import Config, make_config
from qmgp_cli.io.dates.calendars import GREGORIAN
from qmgp_cli.io.read.auxiliary.series import AuxiliaryFrame
from qmgp_cli.models.choice import choose_engine, setting
from qmgp_cli.workflow.inputs.cubes import OF_TIMES, CubeReader
from qmgp_cli.workflow.inputs.domains import TABLE, SiteDomain
from qmgp_cli.workflow.run import Run

SAME_PLACE = 0.5
"""Two inputs are of one place if they share this much of the smaller. Neighbouring Sentinel-2 tiles share 9%."""


def changed_input(run: Run, reader: CubeReader) -> str | None:
    """In words, the plainest way in which the input is not the run's."""
    was = run.frame
    now = reader.frame
    old_names, new_names = _variables(run, reader)
    if old_names != new_names:
        return f"the input's variable was `{old_names}` and is now `{new_names}`"
    if was.shape != now.shape:
        return f"the input's shape was {list(was.shape)} and is now {list(now.shape)}"
    if was.date_labels != now.date_labels:
        return "the input's dates have changed"
    digest = reader.digest
    if run.is_migrated:  # it read no periods, days or grades
        digest = digest.partition(OF_TIMES)[0]
        now = replace(now, timeline=replace(now.timeline, periods=()))
    if was.timeline.periods != now.timeline.periods:
        return "the periods that the input's dates stand for have changed"
    if run.digest != digest and not (run.is_migrated and _holds_the_input(run, reader)):
        return "the input's values, mask, grid or covariates have changed"
    if replace(was, bounds=now.bounds) != now:  # the bounds that a name implies are known better in later versions
        return "the input's units or the layout of its axes have changed"
    before = _sources(run.auxiliaries)
    after = _sources([series.frame for series in reader.auxiliaries])
    if before != after:
        return f"the auxiliary series were {before} and are now {after}"
    if run.auxiliaries and run.whole_digest != reader.whole_digest:
        return "the auxiliary series have changed"
    return None


def another_series(run: Run, reader: CubeReader) -> str | None:
    """In words, why the input cannot be a later state of the run's, so that an update would spoil an unrelated fit."""
    old_names, new_names = _variables(run, reader)
    was = run.domain
    now = reader.domain
    calendars = {run.frame.timeline.calendar, reader.frame.timeline.calendar}
    if old_names != new_names:
        return f"the input's variable was `{old_names}` and is now `{new_names}`"
    if type(was) is not type(now):
        return "the inputs are not both rasters, both tables of sites or both scattered points"
    if _shares_sites(run, reader):
        return None
    if was.reference.crs != now.reference.crs:
        return "the input's CRS has changed"
    if was.time_unit != now.time_unit or (len(calendars) > 1 and not calendars <= set(GREGORIAN)):
        return "the input's time is of another kind"
    if was.spans and now.spans:
        is_here = math.prod(map(_shared_part, was.spans, now.spans)) >= SAME_PLACE
        return None if is_here else "the input is of another place"
    if run.frame.dated and set(run.frame.timeline.dates).isdisjoint(reader.frame.timeline.dates):
        return "the input has no date in common with it, and no coordinates that show it to be the same place"
    return None


def changed_settings(run: Run, config: Config) -> Iterator[str]:
    """In words, each setting that would give other numbers than the run's."""
    engine = choose_engine(config)
    # What is left to the engine, then and now, stays the run's own even if the engine's has changed since.
    left = {key: setting(run.config, key) for key in run.unset if setting(config, key) is None}
    before = _flat_settings(run.config)
    after = _flat_settings(with_usual_settings(make_config(left, base=config)))
    if config.run.tile:
        before["run.tile"] = list(run.layout.tile)
        after["run.tile"] = list(config.run.tile)
    if len(run.layout) > 1:
        before["run.halo"] = run.layout.halo
        after["run.halo"] = config.run.halo
    # A covariate's file may move; the digest says whether it has changed.
    free = {"model.clean", *engine.idle_settings, *engine.extendable}
    compared = [key for key in before | after if key not in free and not key.endswith(".path")]
    changed = [key for key in compared if before.get(key) != after.get(key)]
    # A preset brings its own usual settings, which nobody changed.
    for key in ["model.preset"] if "model.preset" in changed else changed:
        yield f"{key} was {_spelt(before.get(key))} and is now {_spelt(after.get(key))}"


def left_to_engine(config: Config) -> dict[str, Any]:
    """The engine's usual value of each key that is unset."""
    return {key: value for key, value in choose_engine(config).usual_settings.items() if setting(config, key) is None}


def with_usual_settings(config: Config) -> Config:
    """The config as a run keeps it."""
    return make_config(left_to_engine(config), base=config)


def _holds_the_input(run: Run, reader: CubeReader) -> bool:
    """Whether the rasters that a store has copied are the input's. An earlier release took their digest another way."""
    if run.table or reader.table or run.covariates.keys() != {each.name for each in reader.covariates}:
        return False
    for index in range(len(run.layout)):
        if data := run.tile_records(index).open("data"):
            given = reader.read_all(run.layout.window(index))
            if not all(np.array_equal(data.read(name), given[name], True) for name in given.keys() & set(data.names)):
                return False
    return run.frame.grid.coincides_with(reader.frame.grid)


def _shares_sites(run: Run, reader: CubeReader) -> bool:
    """Whether two tables have ids in common, and no coordinates that show those to be other sites."""
    was = run.domain
    now = reader.domain
    if not (isinstance(was, SiteDomain) and isinstance(now, SiteDomain) and run.scene_records.open(TABLE)):
        return False
    are_apart = was.spans and now.spans and not all(map(_shared_part, was.spans, now.spans))
    return not are_apart and not set(was.ids).isdisjoint(now.ids)


def _shared_part(first: tuple[float, float], second: tuple[float, float]) -> float:
    """Of the shorter of two spans, which may be a point."""
    shared = min(first[1], second[1]) - max(first[0], second[0])
    shorter = min(first[1] - first[0], second[1] - second[0])
    return max(shared, 0) / shorter if shorter else float(shared >= 0)


def _variables(run: Run, reader: CubeReader) -> tuple[str, str]:
    old = ", ".join(frame.variable for frame in run.frames)
    new = ", ".join(outcome.frame.variable for outcome in reader.outcomes)
    return old, new


def _sources(auxiliaries: list[AuxiliaryFrame]) -> str:
    return ", ".join(dict.fromkeys(f"`{series.source}`" for series in auxiliaries)) or "none"


def _spelt(value: Any) -> str:
    return "unset" if value is None else str(value)


def _flat_settings(config: Config) -> dict[str, Any]:
    return _flatten(config.model_dump(mode="json", include={"model", "mesh", "sampler"}))


def _flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
