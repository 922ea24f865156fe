"""Sampling the graph itself, given the field: reversible jumps between decomposable graphs, an edge at a time."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree

from qmgp_cli.models.meshed.graphical.parameters import GraphPriors, OnGraph
from qmgp_cli.models.meshed.graphical.stitching import Stitcher, is_valid
from qmgp_cli.models.meshed.mesh.variables import Edge, Family, VariableGraph, edge_colours
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.numerics import Field, State
from qmgp_cli.numerics.covariance.multivariate import MultivariateMatern

UNINFORMED = 0.2
"""The share of new edges whose ρ is proposed from the prior."""
BEYOND_CHANCE = 4.0
"""In standard errors: a weaker correlation is no edge of the first graph."""
SHRINKAGE = 0.95
"""Of the first correlations, which keeps them positive definite."""
EDGE_STEP = 2.0
"""Of the random walk on atanh ρ, in standard errors of a correlation."""


class LearningSampler(GibbsSampler):
    """Its state also holds `linked` and `correlation`, as [variable, variable]."""

    def __init__(
        self, data: Regression, stitcher: Stitcher, priors: GraphPriors, beta_sd: float, largest_clique: int
    ) -> None:
        super().__init__(data, self._on_graph, beta_sd, context=("linked", "correlation"))
        self._stitcher = stitcher
        self._priors = priors
        self._largest_clique = largest_clique
        self._values = data.unknowns // len(data.y)
        self._latest: tuple[bytes, OnGraph] | None = None

    def start(self, w: Field, beta: NDArray, parameters: State) -> State:
        """The first state, on the forest of the strongest correlations."""
        state = super().start(w, beta, parameters)
        guess = innovation_correlations(self._stitcher, self._covariance_of(state), w)
        state["correlation"] = SHRINKAGE * guess + (1 - SHRINKAGE) * np.eye(len(guess))
        state["linked"] = strongest_forest(guess, self._values).adjacency
        return state

    def advance(self, state: State, rng: np.random.Generator, iteration: int, adapting: bool) -> None:
        """One iteration on the present graph, and then moves of its correlations and of its edges."""
        super().advance(state, rng, iteration, adapting)
        covariance = self._covariance_of(state)
        walk_edges(self._stitcher, covariance, state, self._values, rng)
        jump(self._stitcher, covariance, state, self._largest_clique, self._values, rng)

    def is_warm(self, state: State) -> bool:
        """Never early: the edges may still be changing when the position has settled."""
        return False

    def _covariance_of(self, state: State) -> MultivariateMatern:
        return self._priors.covariance(self._priors.at(state["position"], state["correlation"]))

    def _on_graph(self, state: State) -> OnGraph:
        """The same object for as long as the graph and its correlations stay, so that its prior is kept."""
        key = state["linked"].tobytes() + state["correlation"].tobytes()
        if self._latest is None or self._latest[0] != key:
            graph = VariableGraph.of_adjacency(state["linked"])
            self._latest = key, OnGraph(self._stitcher, self._priors, graph, state["correlation"].copy())
        return self._latest[1]


def innovation_correlations(stitcher: Stitcher, covariance: MultivariateMatern, w: Field) -> NDArray:
    """The correlations of the variables' fields, each whitened alone: an estimate of ρ that needs no graph."""
    e = stitcher.innovations(covariance, w)
    products = e.astype(float) @ e.T
    return products / np.sqrt(np.outer(np.diag(products), np.diag(products)) + 1e-30)


def strongest_forest(correlation: NDArray, count: int) -> VariableGraph:
    """A graph to start from: the strongest tree, less the edges that so many values could show by chance."""
    strength = np.abs(correlation) * (np.abs(correlation) > BEYOND_CHANCE / np.sqrt(count))
    tree = minimum_spanning_tree(-np.triu(strength, 1)).toarray() != 0
    return VariableGraph.of_adjacency(tree | tree.T)


def walk_edges(
    stitcher: Stitcher, covariance: MultivariateMatern, state: State, values: int, rng: np.random.Generator
) -> None:
    """A Metropolis step for each edge's ρ. Edges that share no clique move at once, and are accepted apart."""
    graph = VariableGraph.of_adjacency(state["linked"])
    edges = sorted(graph.edges)
    if not edges:
        return
    first, second = np.array(edges).T
    within = [set(combinations(sorted(family), 2)) for family in graph.families]
    touches = np.array([[edge in each for each in within] for edge in edges])
    colours = edge_colours(graph.families)

    def with_edges(rho: NDArray) -> NDArray:
        correlation = state["correlation"].copy()
        correlation[first, second] = correlation[second, first] = rho
        return correlation

    def factors(rho: NDArray) -> NDArray:
        return stitcher.factors(graph.families, replace(covariance, correlation=with_edges(rho)), state["w"])

    rho = state["correlation"][first, second]
    current = factors(rho)
    for colour in np.unique(colours):
        steps = EDGE_STEP / np.sqrt(values) * rng.standard_normal(len(rho))
        proposed = np.where(colours == colour, np.tanh(np.arctanh(rho) + steps), rho)
        trial = with_edges(proposed)
        moving = (colours == colour) & ~(touches @ [not is_valid(trial, family) for family in graph.families])
        proposed = np.where(moving, proposed, rho)
        there = factors(proposed)
        gains = np.where(touches, there - current, 0).sum(axis=1) + _log_slope(proposed) - _log_slope(rho)
        accepted = moving & (np.log(rng.random(len(rho))) < gains)
        rho = np.where(accepted, proposed, rho)
        current = np.where(accepted @ touches, there, current)
    state["correlation"] = with_edges(rho)


def _log_slope(rho: NDArray) -> NDArray:
    """log dρ / d atanh ρ"""
    return np.log1p(-(rho**2))


def jump(
    stitcher: Stitcher,
    covariance: MultivariateMatern,
    state: State,
    largest_clique: int,
    values: int,
    rng: np.random.Generator,
) -> None:
    """Try as many additions and removals as there are variables. Each edge's ρ has prior density ½."""
    graph = VariableGraph.of_adjacency(state["linked"])
    correlation = state["correlation"]
    guess = innovation_correlations(stitcher, covariance, state["w"])
    spread = 1.5 * (1 - guess**2) / np.sqrt(values) + 1e-3  # a little wider than a correlation's standard error

    @cache
    def factor(family: Family, _correlations: bytes) -> float:
        return stitcher.factor(family, replace(covariance, correlation=correlation), state["w"])

    def density(families: set[Family]) -> float:
        return sum(factor(family, correlation[np.ix_(family, family)].tobytes()) for family in sorted(families))

    def log_proposal(edge: Edge, rho: float) -> float:
        informed = np.exp(-(((rho - guess[edge]) / spread[edge]) ** 2) / 2) / (np.sqrt(2 * np.pi) * spread[edge])
        return float(np.log(UNINFORMED / 2 + (1 - UNINFORMED) * informed))

    for _ in range(graph.count):
        first, second = sorted(rng.choice(graph.count, 2, replace=False).tolist())
        edge = first, second
        other = graph.toggled(edge)
        rho = rng.uniform(-1, 1) if rng.random() < UNINFORMED else rng.normal(guess[edge], spread[edge])
        threshold = np.log(rng.random())
        adding = edge not in graph.edges
        if not other.is_decomposable or other.largest_clique > largest_clique:
            continue
        if adding:
            correlation[edge] = correlation[edge[::-1]] = rho
        before = set(graph.families)
        after = set(other.families)
        if not all(is_valid(correlation, family) for family in after - before):
            continue
        of_rho = np.log(0.5) - log_proposal(edge, correlation[edge])
        if threshold < density(after - before) - density(before - after) + (of_rho if adding else -of_rho):
            graph = other
    state["linked"] = graph.adjacency
