"""A run store with its contents given their meaning: the frame, the tiles, the engine and the results."""

import json
import math
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from qmgp_cli.config import Config, make_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import Frame
from qmgp_cli.io.read.auxiliary.series import AuxiliaryFrame
from qmgp_cli.models.base import Description
from qmgp_cli.models.checkpointer import part_of
from qmgp_cli.models.choice import choose_engine
from qmgp_cli.models.design import Design
from qmgp_cli.models.interface import Engine
from qmgp_cli.models.scene import Outcome, Scene
from qmgp_cli.numerics import State
from qmgp_cli.numerics.lattice import Extent, Placement, detect_lattice
from qmgp_cli.store import Record, Records, RunStore
from qmgp_cli.workflow.acquisitions import EVERY_DATE, Acquisitions, Dates
from qmgp_cli.workflow.inputs.cubes import COMPANION, COVARIATE, of_outcome, whole_digest, with_known_grades
from qmgp_cli.workflow.inputs.domains import TABLE, Domain, RasterDomain, SiteDomain, TableDomain
from qmgp_cli.workflow.layout import Layout

DRAWS = "draws:"
"""The start of the names of `Description.draws` in a tile's `model` record."""


class Run:
    """A fit, finished or not, as its store had it when it was opened. Nothing that it gives can write.

    `clean` overrides its `model.clean`, which bears only on what is published.
    """

    _clean: bool | None = None

    def __init__(self, path: str | Path, clean: bool | None = None) -> None:
        self._store = RunStore(path)
        self._clean = clean

    @property
    def path(self) -> Path:
        return self._store.path

    @property
    def config(self) -> Config:
        """With the engine's usual settings filled in."""
        config = self._store.config
        if self._clean is None:
            return config
        return config.model_copy(update={"model": config.model.model_copy(update={"clean": self._clean})})

    @property
    def unset(self) -> list[str]:
        """The keys of `config` that the user left to the engine."""
        return list(self._store.attributes["unset"])

    @property
    def given_config(self) -> Config:
        """The settings as the user gave them."""
        return make_config(dict.fromkeys(self.unset), base=self.config)

    @property
    def engine(self) -> Engine:
        return choose_engine(self.config)

    @property
    def judging_engine(self) -> Engine:
        """The engine that can assess what the tiles have saved. For an earlier release's fit, the migration says."""
        preset = self._store.attributes.get("judged_as", self.config.model.preset)
        return choose_engine(make_config({"model.preset": preset}, base=self.config))

    @property
    def is_migrated(self) -> bool:
        """Whether an earlier release fitted it. Its layers and its diagnosis stand, but it has no model to ask."""
        return self._store.is_migrated

    @property
    def identity(self) -> str:
        """Text that differs between any two fits."""
        return json.dumps([self._store.attributes, self.config.model.clean], sort_keys=True)

    @property
    def digest(self) -> str:
        """Of the input."""
        return str(self._store.attributes["digest"])

    @property
    def whole_digest(self) -> str:
        """Of the auxiliary series too."""
        return whole_digest(self.digest, self.auxiliaries)

    @property
    def inputs(self) -> list[Path]:
        """The files that were read, which no output may replace."""
        return [Path(file) for file in self._store.attributes["files"]]

    @cached_property
    def frames(self) -> list[Frame]:
        """One for each outcome. A table's is one row of pixels."""
        return [Frame.from_json(outcome["frame"]) for outcome in self._store.attributes["outcomes"]]

    @property
    def frame(self) -> Frame:
        return self.frames[0]

    @property
    def outcomes(self) -> list[Outcome]:
        """What each is standardised by."""
        stored = zip(self.frames, self._store.attributes["outcomes"], strict=True)
        return [Outcome(frame.variable, each["centre"], each["scale"]) for frame, each in stored]

    @cached_property
    def table(self) -> TableDomain | None:
        """If the input was one."""
        attributes = self._store.attributes
        if not attributes["geo"]:
            return None
        return TableDomain.from_store(attributes, lambda name: self.scene_records.require(TABLE).read(name))

    @property
    def site_ids(self) -> list[str] | None:
        """For a table of sites, whose cube is [date, 1, site]: the id of each, as it was typed."""
        return self.table.ids if isinstance(self.table, SiteDomain) else None

    @property
    def domain(self) -> Domain:
        return self.table or RasterDomain(self.frame)

    @property
    def extent(self) -> Extent:
        return self.domain.extent(self.placement(0).lattice)

    @property
    def covariates(self) -> dict[str, dict[str, Any]]:
        """The `units`, `categorical` and `labels` of each."""
        return dict(self._store.attributes["covariates"])

    @cached_property
    def auxiliaries(self) -> list[AuxiliaryFrame]:
        """Other sensors' series, whose values are in each tile's `data`."""
        return [AuxiliaryFrame.from_json(fields) for fields in self._store.attributes.get("auxiliaries", ())]

    @property
    def design(self) -> Design:
        return Design.from_json(self._store.attributes["design"])

    @property
    def effects(self) -> dict[str, str | None]:
        """The units of each covariate whose effect varies."""
        return {name: self.covariates[name]["units"] for name in self.config.model.varying}

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.frame.shape[1:], tuple(self._store.attributes["tile"]), self._store.attributes["halo"])

    @property
    def tile_bytes(self) -> float:
        """The memory that was set aside for the fit of a tile, beside the process's own."""
        return float(self._store.attributes.get("tile_bytes", 0))

    @property
    def revised(self) -> list[int] | None:
        """For an edition that is under way and holds an earlier run's estimates, the images that it fills again."""
        return self._store.attributes.get("revised")

    @property
    def changed_since_estimates(self) -> float:
        """The share of the observations that updates have added, altered or dropped."""
        return float(self._store.attributes.get("changed_since_estimates", 0))

    def unfinished_editions(self) -> list["Run"]:
        """The fits that were begun to replace this one, the latest first."""
        found = []
        for path in self._store.editions:
            with suppress(InputError):  # it was stopped as it was made
                edition = Run(path)
                if path == self._store.next_edition(edition.whole_digest):
                    found.append(edition)
        return sorted(found, key=lambda edition: -edition.attempt)

    @property
    def attempt(self) -> int:
        """For an edition that is under way, its place among those that were begun to replace the same fit."""
        return int(self._store.attributes.get("attempt", 0))

    @property
    def scene_records(self) -> Records:
        return self._store.scene

    def tile_records(self, index: int) -> Records:
        return self._store.tile(index)

    @property
    def sample(self) -> Record:
        """Every so many pixels of each array of the input, as [image, pixel]."""
        return self.scene_records.require("sample")

    @cached_property
    def acquisitions(self) -> Acquisitions:
        """Which of the frame's images the model takes for one date."""
        return Acquisitions(**self.scene_records.load("acquisitions"))

    def scenes(self, dates: Dates = EVERY_DATE) -> list[Scene]:
        """What the tiles' models have in common, for each outcome."""
        sample = self.sample.read_all()
        acquisitions = self.acquisitions
        covariates = {name: acquisitions.first(values, dates) for name, values in part_of(sample, COVARIATE).items()}
        companions = {name: acquisitions.merge(values)[dates] for name, values in part_of(sample, COMPANION).items()}
        for number in range(len(self.frames) if acquisitions.has_repeats else 0):
            values = sample[of_outcome("values", number)]
            companions[of_outcome("copy_variance", number)] = acquisitions.copy_variance(values)[dates]
        return [
            Scene(
                sample=acquisitions.merge(sample[of_outcome("values", number)])[dates],
                days=acquisitions.first(frame.days, dates),
                year_days=frame.year_days if frame.dated else math.inf,
                centre=outcome.centre,
                scale=outcome.scale,
                name=outcome.name,
                design=self.design,
                covariates=covariates,
                sample_rows=int(sample["rows"]),
                units=frame.units,
                bounds=frame.bounds,
                companions=with_known_grades(companions),
                spans=acquisitions.first(frame.timeline.spans, dates),
                has_neighbours=self.domain.has_neighbours,
                are_means=frame.timeline.are_means,
            )
            for number, (outcome, frame) in enumerate(zip(self.outcomes, self.frames, strict=True))
        ]

    @cached_property
    def shared(self) -> State:
        """The engine's estimates for the whole scene. After an update they are made when they are needed."""
        record = self.scene_records.open("shared")
        return record.read_all() if record else self.engine.estimate_shared(self.scenes())

    def check_cleaning(self) -> None:
        """Say why `model.clean` replaces nothing, if the scene is not screened for cloud."""
        self.engine.check([frame.variable for frame in self.frames], self.domain.is_scattered)
        if not self.is_migrated:  # or its new fit will say
            self.engine.check_cleaning(self.scenes(), self.shared)

    def placement(self, index: int) -> Placement:
        """Where the rows and columns of the tile's window lie on an even lattice."""
        rows, columns = self.layout.window(index)
        return detect_lattice(self.frame.days, self.frame.y_positions[rows], self.frame.x_positions[columns])

    def data(self, index: int) -> Record:
        """`masked`, each outcome's `values`, the companions and the covariates, over the tile's window."""
        return self.tile_records(index).require("data")

    def description(self, index: int) -> Description:
        """Of the tile's model; empty if it has none, or none yet."""
        record = self.tile_records(index).open("model")
        if record is None:
            return Description({})
        arrays = record.read_all()
        bounds = {name: (low, high) for name, (low, high) in record.notes["bounds"].items()}
        by_date = {name: values for name, values in arrays.items() if not name.startswith(DRAWS)}
        return Description(record.notes["fixed"], bounds, by_date, part_of(arrays, DRAWS))

    def result(self, index: int) -> Record | None:
        """The tile's `fill` record, if the tile is finished. That of a wholly masked tile has no arrays."""
        record = self.tile_records(index).open("fill")
        return record if record and is_enough(record, self.engine) else None

    @property
    def is_finished(self) -> bool:
        return all(map(self.result, range(len(self.layout))))

    def finished_results(self) -> list[Record]:
        """Every tile's `fill` record. A run that is not finished is refused."""
        results = [result for index in range(len(self.layout)) if (result := self.result(index))]
        if len(results) < len(self.layout):
            left = f" ({len(results)} of {len(self.layout)} tiles done)" if len(self.layout) > 1 else ""
            raise InputError(f"{self.path}: the fit is not finished{left}. Run the same `qmgp fit` again.")
        return results


def is_enough(result: Record, engine: Engine) -> bool:
    """Whether a tile's `fill` record is all that the engine's settings ask for."""
    return not result.names or engine.is_enough(result.notes)
