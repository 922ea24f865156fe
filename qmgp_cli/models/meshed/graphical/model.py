"""The graphical Matérn, put together."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.base import Description
from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.meshed.graphical.learning import LearningSampler
from qmgp_cli.models.meshed.graphical.parameters import GraphPriors, OnGraph, Values
from qmgp_cli.models.meshed.graphical.start import estimate_start
from qmgp_cli.models.meshed.graphical.stitching import Stitcher, is_valid
from qmgp_cli.models.meshed.mesh.variables import Edge, VariableGraph
from qmgp_cli.models.meshed.paper.coordinates import toward_priors
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.kriging import conditional
from qmgp_cli.models.meshed.paper.latent import START_SCATTER, LatentModel
from qmgp_cli.models.meshed.paper.priors import Priors, choose_priors
from qmgp_cli.models.meshed.paper.support import Support
from qmgp_cli.models.meshed.paper.units import Units
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import State
from qmgp_cli.numerics.covariance.multivariate import MultivariateMatern

RESPONSE_NOISE = 1e-6
"""What the solves take for noise in the response model, whose nugget is part of the field."""
MOST_CURVES = 6
"""Of the variables whose covariances the report draws."""


class GraphicalModel(LatentModel):
    """yᵢ = Xβᵢ + wᵢ + εᵢ, with the fields tied along a graph (Dey et al. 2022, equation 8).

    `graph` is decomposable, or None to be learnt. `LatentModel` documents the methods.
    """

    def __init__(
        self,
        values: NDArray,
        covariates: dict[str, NDArray],
        units: Units,
        support: Support,
        graph: VariableGraph | None,
        config: Config,
        checkpointer: Checkpointer,
    ) -> None:
        super().__init__(values, covariates, units, support, config, checkpointer, stacked=True)
        self._graph = graph
        self._names = [outcome.name for outcome in units.outcomes]
        self._edges = sorted(graph.edges) if graph else list(combinations(range(len(values)), 2))
        # A raster's lattice runs along its rows and columns, whichever way those lie on the map.
        is_table = np.prod(self.shape[:-1]) == 1
        self._axes = ("shift_y", "shift_x") if is_table else ("shift_rows", "shift_columns")
        if config.model.shift and support.partition.nodes.coordinates.shape[1] > 3:
            raise InputError(
                "model.shift: needs places on a plane. Give the table projected coordinates, or remove it."
            )

    @cached_property
    def priors(self) -> GraphPriors:
        """The priors, from the config and the data."""
        each = self._priors_by_variable
        return GraphPriors(
            variance=tuple(one.variance for one in each),
            noise=tuple(one.noise[0] for one in each),
            range=each[0].bounds["range"],
            time_range=each[0].bounds.get("time_range"),
            smoothness=self._start["smoothness"],
            spacing=self.support.extent.spacing,
            edges=tuple(self._edges) if self._graph else (),
            response=self.config.model.response,
            shifted=self.config.model.shift,
            counts=tuple(self.data.counts.tolist()),
        )

    @property
    def beta_sd(self) -> float:
        # A variable that was never seen has only the others' mean and spread to go by.
        is_informed = self.data.counts.all() or self.config.model.priors.beta_sd
        return self._priors_by_variable[0].beta_sd if is_informed else 1.0

    def describe(self) -> Description:
        priors = self.priors
        fixed = {f"smoothness[{name}]": float(nu) for name, nu in zip(self._names, priors.smoothness, strict=True)}
        bounds = {f"range[{name}]": priors.range for name in self._names}
        return Description(fixed, bounds | ({"time_range": priors.time_range} if priors.time_range else {}))

    def covariance_curves(self, lags: NDArray, parameters: dict[str, NDArray]) -> dict[str, NDArray]:
        covariance = self._fitted(parameters)[1]
        return {
            name: covariance.of((v,), [(0, 0)])(lags)[:, 0] * self.units.scales[v] ** 2
            for v, name in enumerate(self._names[:MOST_CURVES])
        }

    def sampler(self) -> GibbsSampler:
        if self._graph is None:
            return LearningSampler(self.data, self._stitcher, self.priors, self.beta_sd, self.config.model.max_clique)
        parametrisation = OnGraph(self._stitcher, self.priors, self._graph)
        return GibbsSampler(self.data, lambda _: parametrisation, self.beta_sd)

    def first_parameters(self, rng: np.random.Generator) -> State:
        start = self._start
        variance, reach, noise = (start["own"] + START_SCATTER * rng.standard_normal(start["own"].shape)).T
        variance = np.exp(toward_priors(self.priors.variance, variance))
        reach = np.exp(reach)
        noise = np.exp(toward_priors(self.priors.noise, noise))
        values = Values(variance, reach, noise, np.exp(start["log_time_range"]), start["correlation"], start["shift"])
        state = {"position": self.priors.position_of(values)}
        count = len(variance)
        return (
            state if self._graph else state | {"linked": np.zeros((count, count), bool), "correlation": np.eye(count)}
        )

    def named(self, state: State) -> dict[str, NDArray]:
        values = self.priors.at(state["position"], state.get("correlation"))
        linked = self._graph.adjacency if self._graph else state["linked"]
        named: dict[str, NDArray] = {}
        for name, variance, reach in zip(
            self._names, values.variance * self.units.scales**2, values.range, strict=True
        ):
            named |= {f"variance[{name}]": variance, f"range[{name}]": reach}
        named |= self.units.name_noise(values.noise)
        named |= {self._label("correlation", edge): values.correlation[edge] * linked[edge] for edge in self._edges}
        if self._graph is None:
            named |= {self._label("edge", edge): np.array(float(linked[edge])) for edge in self._edges}
        if self.priors.time_range:
            named["time_range"] = np.array(values.time_range)
        if self.priors.shifted:
            for name, shift in zip(self._names[1:], values.shift[1:], strict=True):
                named |= {f"{axis}[{name}]": value for axis, value in zip(self._axes, shift, strict=True)}
        return named

    def given(self, parameters: dict[str, NDArray]) -> tuple[MeshedPrior, NDArray]:
        graph, covariance = self._fitted(parameters)
        noise = np.full(graph.count, RESPONSE_NOISE) if self.priors.response else self.units.noise_of(parameters)
        return self._stitcher.prior(graph.families, covariance), noise

    def conditional(self, parameters: dict[str, NDArray], places: NDArray) -> tuple[sparse.csr_array, NDArray]:
        """Away from the reference set each variable depends on itself alone (their equation 5), as the graph needs."""
        covariance = self._fitted(parameters)[1]
        partition = self.support.partition
        each = [
            conditional(partition, replace(covariance, pairs=((v, v),)), 1, places, reach / covariance.time_range)
            for v, reach in enumerate(covariance.range)
        ]
        place_by_place = np.arange(len(each) * len(places)).reshape(len(each), -1).T.ravel()
        weights = sparse.block_diag([weights for weights, _ in each], format="csr")
        return weights[place_by_place], np.stack([rest for _, rest in each], axis=1)

    @cached_property
    def _priors_by_variable(self) -> list[Priors]:
        shares = zip(self.units.scales, self.data.unexplained, strict=True)
        return [choose_priors(self.config.model, self.support.extent, [scale], [share]) for scale, share in shares]

    @cached_property
    def _start(self) -> State:
        return self.checkpointer.once(
            "start", lambda: estimate_start(self.data, self.support, self.config.model, self.units.scales)
        )

    @cached_property
    def _stitcher(self) -> Stitcher:
        return Stitcher(self.support.directed_dag if self.config.model.shift else self.support.dag)

    def _fitted(self, parameters: dict[str, NDArray]) -> tuple[VariableGraph, MultivariateMatern]:
        """From reported parameters. A learnt graph is that of the likelier edges, for as long as it stays valid."""
        chance = {edge: float(parameters.get(self._label("edge", edge), 1.0)) for edge in self._edges}
        likely = sorted((edge for edge in chance if chance[edge] > 0.5), key=chance.__getitem__)
        correlation = np.eye(len(self._names))
        for edge in likely:
            correlation[edge] = correlation[edge[::-1]] = parameters[self._label("correlation", edge)] / chance[edge]
        graph = VariableGraph(len(correlation), frozenset(likely))
        while not (graph.is_decomposable and all(is_valid(correlation, family) for family in graph.families)):
            graph = graph.toggled(likely.pop(0))
        values = Values(
            variance=np.array([parameters[f"variance[{name}]"] for name in self._names]) / self.units.scales**2,
            range=np.array([parameters[f"range[{name}]"] for name in self._names]),
            noise=self.units.noise_of(parameters),
            time_range=float(parameters.get("time_range", 1.0)),
            correlation=correlation,
            shift=np.array([[parameters.get(f"{axis}[{name}]", 0.0) for axis in self._axes] for name in self._names]),
        )
        return graph, self.priors.covariance(values)

    def _label(self, kind: str, edge: Edge) -> str:
        return f"{kind}[{self._names[edge[0]]}, {self._names[edge[1]]}]"
