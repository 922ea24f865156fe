"""All that the workflow knows of a model.

An `Engine` is a kind of model under some settings. It says what a tile will cost, builds each tile's `TileModel`,
which fits it and draws from it, and says from what the tiles have saved how far the result can be trusted.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.base import Chains, Description, Fill, Places
from qmgp_cli.models.checkpointer import Checkpointer, Journal, Saved
from qmgp_cli.models.scene import Scene, Tile
from qmgp_cli.numerics import State
from qmgp_cli.numerics.lattice import Lattice
from qmgp_cli.numerics.sites import Sites
from qmgp_cli.numerics.streams import Stream

UNSAVED = "unsaved:"
"""The start of the names of shared arrays that only spare work to a tile in the same process, and are never stored."""
Notes = dict[str, Any]
"""What a model notes of a finished tile, as JSON can hold it."""
HeldOutScores = dict[str, dict[str, dict[str, Any]]]
"""For each outcome and each kind of cell that a fit hid from itself, how well it filled them."""
Drawer = Callable[[int, Stream, Stream], list[NDArray]]
"""From a draw's number, the tile's stream and one that all the tiles share, to a joint draw of every outcome.

Every draw is given the same two streams."""
Reducer = Callable[[int, NDArray], NDArray]
"""From a day's number and the errors of some draws of it, as [pixel, draw], to what is kept of them, as [..., draw]."""


@dataclass(frozen=True)
class FitJob:
    """What a model is told when it fits a tile."""

    stream: Stream
    journal: Journal
    core: NDArray[np.bool_]
    """[y, x]: the pixels that are the tile's own, and not its halo."""
    number_cells: Callable[[NDArray], NDArray]
    """From flat indices of [outcome, date, y, x] to the numbers that `TileEvidence.name_cells` takes."""
    dates: NDArray[np.bool_] | None = None
    """In an update that holds the estimates, the only dates to fill."""


class DrawJob(NamedTuple):
    """Joint draws that are reduced as they are made. They are the first `draws` that a `Drawer` would give."""

    days: NDArray | None
    """Ascending, or None for the cube's own dates."""
    signal: bool
    draws: int
    stream: Stream
    shared: Stream
    reducers: list[Reducer]
    """One for each outcome. Several threads call it at once."""


class TileModel(Protocol):
    """The model of one tile. It computes nothing until it is asked. `published` is what `fit` gave.

    A subclass needs only `fit` to serve `fill`, `predict` and `diagnose`.
    """

    def describe(self) -> Description:
        """What is estimated once and then held."""
        return Description({})

    def fit(self, job: FitJob) -> tuple[list[Fill], Notes]:
        """The posterior of each outcome at every cell."""

    def covariance_curves(self, lags: NDArray) -> dict[str, NDArray]:
        """Each layer's fitted covariance at `lags` [lag, (days, y, x)]."""
        return {}

    def at(self, places: Places, published: list[Fill], stream: Stream) -> list[Fill]:
        """The posterior at new places and times."""
        raise InputError("--at, --grid: this model.preset predicts only at the data's own cells.")

    def on_dates(self, days: NDArray, published: list[Fill]) -> list[Fill]:
        """The posterior of every pixel on days on which nothing was seen. Asked only if the engine `adds_dates`."""

    def chains(self, days: NDArray, published: list[Fill], pixels: NDArray[np.intp]) -> list[Chains]:
        """The curves of the pixels with these flat indices, on ascending days, if the engine `adds_dates`."""

    def drawer(self, published: list[Fill], days: NDArray | None, signal: bool) -> Drawer:
        """Draws of what would have been observed or, with `signal`, of the ground without noise.

        At an observation in `doubt` they are of its mixture. They are on the cube's dates or, if the engine
        `adds_dates`, on any `days`.
        """
        raise InputError("This model.preset makes no joint draws, which --draws and summaries need.")

    def reduced_draws(self, published: list[Fill], job: DrawJob) -> list[Iterator[tuple[NDArray, NDArray]]]:
        """For each outcome, day by day: what the draws centre on, as [pixel], and their reduced errors about that.

        It is asked only if the engine `adds_dates`.
        """


@dataclass(frozen=True)
class Workload:
    """As much of an input as its cost depends on."""

    lattice: Lattice
    """Of the whole scene."""
    sites: Sites | None
    """Where a table's rows lie."""
    outcomes: list[str]
    gap_share: float
    masked_share: float
    look_at_gaps: Callable[[tuple[int, int]], Iterator[NDArray[np.bool_]]]
    """Yields what was observed in a few windows, whose sides are multiples of the given ones."""


class TileCost(NamedTuple):
    """What a model takes for one tile, beside the process and the input. Sizes are in bytes."""

    seconds: float
    """On one thread."""
    memory: float
    """At its peak."""
    disk: float
    """Once it is finished."""
    checkpoint_disk: float
    """More, while it runs."""


class Costs(Protocol):
    """An engine's estimates for one `Workload`. `lattice` is a tile's. A subclass needs only `of_tile`."""

    def of_tile(self, lattice: Lattice) -> TileCost: ...

    def describe(self, lattice: Lattice) -> dict[str, Any]:
        """The `mesh` that would run, if any, and the `added_edges`, as `inspect` reports them."""
        return {"mesh": None, "added_edges": []}

    def check(self, lattice: Lattice, memory: float) -> None:
        """Refuse, before anything is stored, a tile that cannot be fitted with so many bytes."""


class NamedCell(NamedTuple):
    """A cell in the user's terms."""

    name: str
    facts: dict[str, Any]
    """Its `date`, `row` and `column`."""


@dataclass(frozen=True)
class TileEvidence:
    """What one tile has saved. Its fit may still be under way."""

    label: str
    """To put after a parameter's name: ` in tile 3`, or nothing if it is the only one."""
    is_finished: bool
    notes: Notes
    """Empty unless its model has finished. A wholly masked tile has no model."""
    description: Description
    saved: Saved
    name_cells: Callable[[NDArray], list[NamedCell]]


@dataclass(frozen=True)
class RunEvidence:
    """What some or all of a run's tiles have saved."""

    tiles: list[TileEvidence]
    outcomes: list[str]
    date_names: Sequence[str]
    is_constant: bool
    """Whether every observation of each outcome is the same."""
    unit_of: Callable[[str], str]
    """A parameter's unit, from its name."""

    @property
    def is_finished(self) -> bool:
        return all(tile.is_finished for tile in self.tiles)

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The median over the tiles of each parameter that is held."""
        return medians(item for tile in self.tiles for item in tile.description.fixed.items())


@dataclass(frozen=True)
class Verdict:
    """Whether a run's fills and intervals can be trusted, why, and what to do if not."""

    converged: bool
    headline: str
    reason: str
    advice: str | None = None
    suggested_draws: int | None = None
    remedy: tuple[str, ...] = ()
    """The command that follows the advice, and the options to add to the run's own."""
    held_out: HeldOutScores = field(default_factory=dict)


class ParameterDraws(NamedTuple):
    """A tile's draws, each as [chain, draw]."""

    parameters: dict[str, NDArray]
    statistics: dict[str, NDArray]
    """About the sampler rather than the posterior."""
    cells: list[tuple[NamedCell, NDArray]]


class Assessment(ABC):
    """How far a run can be trusted. Only `verdict` and `cautions` follow every fit, so only they need be cheap."""

    def __init__(self, evidence: RunEvidence) -> None:
        self.evidence = evidence

    @cached_property
    def verdict(self) -> Verdict:
        if self.evidence.is_finished:
            return self.judge()
        tiles = self.evidence.tiles
        done = f"{sum(tile.is_finished for tile in tiles)} of {len(tiles)} tiles are done. " * (len(tiles) > 1)
        return Verdict(False, "Not finished", done + self.progress(), "Wait for the fit, or run it again to resume it.")

    @abstractmethod
    def judge(self) -> Verdict:
        """The verdict on a finished run."""

    def progress(self) -> str:
        """A sentence on an unfinished run."""
        return "There is no fill to judge yet."

    def cautions(self) -> list[str]:
        """What the user should know of the data."""
        return []

    def warnings(self) -> list[str]:
        """What `diagnose` should add about the fit."""
        return []

    def findings(self) -> dict[str, Any]:
        """Those keys of `diagnose --json` that this model has figures for."""
        return {}

    def traces(self) -> dict[str, NDArray]:
        """The draws that the report should plot, as [chain, draw], the most telling first."""
        return {}

    def draws(self, tile: TileEvidence) -> ParameterDraws:
        """For `qmgp_cli.posterior`."""
        return ParameterDraws({name: draws[None] for name, draws in tile.description.draws.items()}, {}, [])

    def kept_fields(self, tile: TileEvidence) -> dict[int, list[str]]:
        """For each draw at which the whole field was saved, its name in each chain.

        It holds `signal` and each `effect:NAME`, as [outcome, date, y, x] on the model's lattice.
        """
        return {}


class Engine(ABC):
    """A kind of model, under the settings `config`. What is not abstract here suits a model of one pass."""

    holds_estimates = False
    """Whether an update can fill a few dates again, with what `Checkpointer.estimate` kept."""
    adds_dates = False
    """Whether a fitted tile gives whole images on other dates. If not, they are fitted as dates that are empty."""
    predicts_between_dates = True
    """Whether `TileModel.at` takes any time."""
    skips_masked_cells = False
    """Whether it saves work if it is not given the observations far under the mask."""
    uses_auxiliaries = False
    """Whether its models heed `Tile.auxiliaries`."""
    extendable: tuple[str, ...] = ()
    """The settings that may be changed to go on with a fit."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def idle_settings(self) -> Mapping[str, str]:
        """The keys that act on nothing here, and why."""
        return {}

    @property
    def usual_settings(self) -> Mapping[str, Any]:
        """What it takes for keys that are unset. A run keeps these, so that it resumes as it began."""
        return {}

    def check(self, outcomes: list[str], is_table: bool) -> None:  # noqa: B027
        """Refuse settings that cannot serve this input."""

    @abstractmethod
    def costs(self, workload: Workload) -> Costs: ...

    def warm_up(self) -> str | None:
        """A module that, run as a program beside `estimate_shared`, compiles kernels which are not cached yet."""
        return None

    def estimate_shared(self, scenes: list[Scene]) -> State:
        """What all the tiles have in common. There is a `Scene` for each outcome."""
        return {}

    def check_cleaning(self, scenes: list[Scene], shared: State) -> None:
        """If the scene is not screened for cloud, say why --clean replaces nothing: by an error, or in a warning.

        It is asked before every fit with --clean, so an engine that looks for cloud must override it.
        """
        raise InputError("--clean: this model.preset does not look for cloud. Leave --clean out.")

    @abstractmethod
    def model(
        self, scenes: list[Scene], shared: State, tiles: list[Tile], checkpointer: Checkpointer, saved: Saved
    ) -> TileModel:
        """From a `Scene` and a `Tile` for each outcome. `saved` is what its fit has put in `FitJob.journal`."""

    def is_enough(self, notes: Notes) -> bool:
        """Whether the fit that left these notes is all that the `extendable` settings now ask for."""
        return True

    def announce_extension(self, tiles: Iterable[Saved]) -> None:  # noqa: B027
        """Say what a change of the `extendable` settings means for the work that is saved."""

    @abstractmethod
    def assess(self, evidence: RunEvidence) -> Assessment: ...


def medians(items: Iterable[tuple[str, float]]) -> dict[str, float]:
    """The median of the values that share each name."""
    values = defaultdict(list)
    for name, value in items:
        values[name].append(value)
    return {name: float(np.median(each)) for name, each in values.items()}


def shares(variances: Mapping[str, float]) -> dict[str, float]:
    """Each variance as a share of their sum."""
    total = sum(variances.values())
    return {layer: variance / total for layer, variance in variances.items() if total > 0}
