"""The papers' models as the workflow sees them."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.base import Chains, Description, Fill, Places
from qmgp_cli.models.checkpointer import Checkpointer, Saved, part_of
from qmgp_cli.models.interface import Drawer, DrawJob, Engine, FitJob, Notes, RunEvidence, Workload
from qmgp_cli.models.meshed.building import added_edges, autoregressive_order, build_chain_model
from qmgp_cli.models.meshed.chains.probes import choose_watched
from qmgp_cli.models.meshed.chains.protocols import Watched
from qmgp_cli.models.meshed.chains.sampling import run_chains
from qmgp_cli.models.meshed.chains.schedule import USUAL, choose_schedule, stops_by_itself
from qmgp_cli.models.meshed.chains.traces import traces_of
from qmgp_cli.models.meshed.convergence.assessment import MeshedAssessment
from qmgp_cli.models.meshed.costs import MeshedCosts
from qmgp_cli.models.scene import Scene, Tile
from qmgp_cli.numerics import State
from qmgp_cli.numerics.allocation import reusing_all_arrays
from qmgp_cli.numerics.streams import Stream

log = logging.getLogger(__name__)


class MeshedEngine(Engine):
    """Samples the parameters and the field by Markov chains. `Engine` documents the methods."""

    extendable = ("sampler.draws",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.predicts_between_dates = not autoregressive_order(config)

    @property
    def idle_settings(self) -> Mapping[str, str]:
        idle = {"model.cloud_effect": "the paper preset takes every observation as it is"}
        if self.config.model.graph is not None:
            idle["model.gneiting"] = "a graph has a covariance of its own"
        return idle if self.config.model.graph == "learn" else idle | {"model.max_clique": "no graph is learnt"}

    @property
    def usual_settings(self) -> Mapping[str, Any]:
        return {"sampler.thin": USUAL.thin}

    def check(self, outcomes: list[str], is_table: bool) -> None:
        if self.config.model.clean:
            raise InputError(
                "--clean: the paper preset, which points, graphs and other meshes or samplers need, takes every "
                "observation as it is. Fill with --clean under the default preset first, and give this fit the "
                "observations that it kept (status 0); or leave --clean out."
            )
        if self.config.mesh.reference and not is_table:
            raise InputError("mesh.reference: is for point data; a raster's reference set is its own grid. Remove it.")
        if self.config.model.graph is not None:
            self._check_graph(outcomes, is_table)

    def costs(self, workload: Workload) -> MeshedCosts:
        return MeshedCosts(self.config, workload)

    def model(
        self, scenes: list[Scene], shared: State, tiles: list[Tile], checkpointer: Checkpointer, saved: Saved
    ) -> "MeshedTile":
        return MeshedTile(self.config, scenes, tiles, checkpointer, saved)

    def is_enough(self, notes: Notes) -> bool:
        if stops_by_itself(self.config):
            return bool(notes["stopped_by_itself"])
        return bool(notes["draws"] >= choose_schedule(self.config).draws)

    def announce_extension(self, tiles: Iterable[Saved]) -> None:
        """Running summaries cannot give draws back, so no chain gets shorter."""
        sampler = self.config.sampler
        made = max(traces.count() for saved in tiles for traces in traces_of(saved, sampler.chains))
        if sampler.draws and made > sampler.draws:
            log.warning(
                "sampler.draws is %d, but the run keeps the %d that it has. --overwrite starts afresh.",
                sampler.draws,
                made,
            )
        elif sampler.draws and 0 < made < sampler.draws:
            log.info("Extending the run from %d to %d draws a chain.", made, sampler.draws)

    def assess(self, evidence: RunEvidence) -> MeshedAssessment:
        return MeshedAssessment(evidence, self.config)

    def _check_graph(self, outcomes: list[str], is_table: bool) -> None:
        model = self.config.model
        over_dates = autoregressive_order(self.config) > 0
        if over_dates and (is_table or len(outcomes) > 1):
            raise InputError(
                f"model.graph: `{model.graph}` ties the dates of one raster variable. Give one, or list edges."
            )
        if not over_dates and len(outcomes) < 2:
            raise InputError("model.graph: ties several outcomes. List them in input.variable.")
        if model.varying or self.config.sampler.method != "gibbs":
            raise InputError("model.graph: cannot be combined with model.varying or sampler.method. Remove one.")
        if not (over_dates or is_table):
            log.info(
                "A graph describes how the outcomes depend on each other. To fill gaps, leave model.graph out: "
                "the default model is more accurate on real images."
            )
        if chords := ", ".join(f"[{first}, {second}]" for first, second in added_edges(self.config, outcomes)):
            log.warning("model.graph: is not decomposable, so these edges were added: %s.", chords)


class MeshedTile:
    """One tile's model and its chains. `TileModel` documents the methods."""

    def __init__(
        self, config: Config, scenes: list[Scene], tiles: list[Tile], checkpointer: Checkpointer, saved: Saved
    ) -> None:
        self._config = config
        self._tile = tiles[0]
        self._checkpointer = checkpointer
        self._model = build_chain_model(config, scenes, tiles, checkpointer)
        self._chains = traces_of(saved, config.sampler.chains)

    def describe(self) -> Description:
        return self._model.describe()

    def fit(self, job: FitJob) -> tuple[list[Fill], Notes]:
        watch = self._checkpointer.once("watched", lambda: self._watch(job))
        watched = Watched(watch["model_probes"], watch["scored"])
        with reusing_all_arrays():
            moments, draws = run_chains(self._model, self._chains, watched, watch["depths"], self._config, job)
        notes = {"draws": draws, "stopped_by_itself": stops_by_itself(self._config), "blocks": self._model.blocks}
        return self._model.fill(moments), notes

    def covariance_curves(self, lags: NDArray) -> dict[str, NDArray]:
        return self._model.covariance_curves(lags, self._parameter_means)

    def at(self, places: Places, published: list[Fill], stream: Stream) -> list[Fill]:
        return self._model.at(places, self._parameter_means, published, stream)

    def on_dates(self, days: NDArray, published: list[Fill]) -> list[Fill]:
        raise TypeError("a meshed field has only the dates that it was fitted on")

    def chains(self, days: NDArray, published: list[Fill], pixels: NDArray[np.intp]) -> list[Chains]:
        raise TypeError("a meshed field has only the dates that it was fitted on")

    def reduced_draws(self, published: list[Fill], job: DrawJob) -> list[Iterator[tuple[NDArray, NDArray]]]:
        raise TypeError("a meshed field is drawn a whole cube at a time")

    def drawer(self, published: list[Fill], days: NDArray | None, signal: bool) -> Drawer:
        picking = Stream(self._config.sampler.seed).child("realisation")

        def draw(number: int, stream: Stream, shared: Stream) -> list[NDArray]:
            chain = self._parameter_draws[number % len(self._parameter_draws)]
            row = picking.rng(number).integers(min(map(len, chain.values())))
            parameters = {name: values[row] for name, values in chain.items()}
            return self._model.realisation(parameters, published, stream.child(number), shared.child(number), signal)

        return draw

    def _watch(self, job: FitJob) -> State:
        """The probes and the scored cells, all in the tile's core."""
        used = np.concatenate(self._model.observed)
        found = choose_watched(used, ~used, job.core & ~self._tile.masked, self._tile.sites)
        return found | {"model_probes": found["probes"], "probes": job.number_cells(found["probes"])}

    @cached_property
    def _parameter_draws(self) -> list[State]:
        return [part_of(traces.read(), "parameter:") for traces in self._chains]

    @property
    def _parameter_means(self) -> State:
        chains = self._parameter_draws
        return {name: np.concatenate([chain[name] for chain in chains]).mean(axis=0) for name in chains[0]}
