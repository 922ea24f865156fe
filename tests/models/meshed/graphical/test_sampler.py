"""The graphical sampler leaves the right distribution as it is: on a given graph, and over graphs."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from qmgp_cli.config.schema import InverseGamma
from qmgp_cli.models.meshed.graphical import learning, parameters
from qmgp_cli.models.meshed.graphical.learning import jump, walk_edges
from qmgp_cli.models.meshed.graphical.parameters import SHIFT_SD, GraphPriors, OnGraph, Values
from qmgp_cli.models.meshed.graphical.stitching import Stitcher
from qmgp_cli.models.meshed.mesh.neighbours import block_nngp_mesh
from qmgp_cli.models.meshed.mesh.variables import VariableGraph
from qmgp_cli.models.meshed.paper.covariance_update import CovarianceUpdate, _Conditional
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.numerics.covariance.multivariate import MultivariateMatern
from qmgp_cli.numerics.sites import Sites
from tests import dags
from tests.models.meshed.paper.geweke import discrepancy, with_fixed_proposals
from tests.reference import STANDARD_ERRORS, standard_errors_off

PAIRS = list(combinations(range(4), 2))
SMOOTHNESS = np.array([0.5, 1.5, 0.5, 0.5])
EDGES = ((0, 2), (0, 3), (1, 3), (2, 3))
"""A triangle with a tail."""
GRAPH = VariableGraph(4, frozenset(EDGES))
SPACING = 0.1


def uniforms_of(correlation):
    """An entry of a uniform correlation matrix of side d is Beta(d/2, d/2)."""
    return special.betainc(*[[1.5, 1.5, 1, 1.5]] * 2, (1 + correlation[*np.transpose(EDGES)]) / 2)


def uniform_correlation(rng):
    correlation = np.eye(4)
    correlation[np.ix_([0, 2, 3], [0, 2, 3])] = np.corrcoef(rng.standard_normal((3, 5)))  # 4 degrees of freedom
    correlation[1, 3] = correlation[3, 1] = rng.uniform(-1, 1)
    return correlation


def largest_discrepancy(response, shifted, rounds=25, stop_early=False):
    """Geweke's test: with the data drawn afresh each time, every statistic is uniform."""
    rng = np.random.default_rng(0)
    mesh = block_nngp_mesh(Sites(rng.random((5, 3)) * [3, 1, 1]), 2, 1)
    design = np.array([np.ones(5), rng.standard_normal(5)], np.float32)
    y = np.zeros((4, 5), np.float32)
    y[[0, 1, 1, 3], [0, 2, 3, 4]] = np.nan
    seen = np.isfinite(y)
    data = Regression(mesh.members < 0, mesh.cell_of_node, y, design, stacked=True)
    variance = (InverseGamma(shape=4, scale=4),) * 4
    noise = (InverseGamma(shape=5, scale=8),) * 4
    priors = GraphPriors(variance, noise, (0.1, 1.0), (0.5, 5.0), SMOOTHNESS, SPACING, EDGES, response, shifted)
    field = OnGraph(Stitcher(mesh.directed_dag), priors, GRAPH)
    sampler = GibbsSampler(data, lambda _: field, 0.7)
    first = priors.position_of(Values(np.ones(4), np.full(4, 0.3), np.full(4, 2.0), 1.5, np.eye(4), np.zeros((4, 2))))
    state = sampler.start(np.zeros(data.shape, np.float32), np.zeros((4, 2)), {"position": first})
    with_fixed_proposals(sampler, state, np.where(np.arange(len(first)) < 17, 0.55, SHIFT_SD))

    def draw_parameters():
        shift = np.vstack([np.zeros(2), rng.normal(0, SPACING * SHIFT_SD, (3, 2))])
        noise = 8 / rng.gamma(5, size=4)
        ranges = 10 ** rng.uniform(-1, 0, 4), noise, 10 ** rng.random() / 2
        state["position"] = priors.position_of(
            Values(4 / rng.gamma(4, size=4), *ranges, uniform_correlation(rng), shift)
        )
        state["w"] = dags.draw_from(field.prior(state["position"]), rng, data.held)
        state["beta"] = rng.normal(0, 0.7, (4, 2))

    def draw_data():
        noise = field.noise(state["position"])
        if response:
            state["w"] = dags.draw_from(field.prior(state["position"]), rng, data.held)
        y[seen] = rng.normal(data.fitted(state["beta"], state["w"]), np.sqrt(noise)[:, None] * (not response))[seen]

    def statistics():
        values = field.values(state["position"])
        e = field.prior(state["position"]).whiten(state["w"])
        residual = data.residual(state["beta"], state["w"])
        assert not response or np.abs(residual).max() < 1e-4
        return [
            special.gammainc(4, 4 / values.variance),
            1 + np.log10(values.range),
            np.log10(2 * values.time_range),
            special.gammainc(5, 8 / values.noise),
            special.ndtr(state["beta"].ravel() / 0.7),
            uniforms_of(values.correlation),
            special.ndtr(values.shift[1:].ravel() / SPACING / SHIFT_SD) if shifted else [],
            special.chdtr(5, np.sum(e.reshape(4, -1) ** 2, axis=1)),
            [] if response else special.chdtr(seen.sum(axis=1), np.sum(residual**2, axis=1) / values.noise),
        ]

    return discrepancy(
        rounds, draw_parameters, draw_data, lambda: sampler.advance(state, rng, 0, False), statistics, stop_early
    )


@pytest.fixture
def by_colours(monkeypatch):
    monkeypatch.setattr(parameters, "MOST_IN_ONE_GROUP", 0)


def test_the_updates_by_colour_keep_the_joint_distribution_with_shifts(by_colours):
    assert largest_discrepancy(response=False, shifted=True) < STANDARD_ERRORS


def test_the_joint_update_of_the_response_model_keeps_it():
    assert largest_discrepancy(response=True, shifted=False) < STANDARD_ERRORS


def test_a_wrong_prior_of_the_shifts_is_caught(by_colours, monkeypatch):
    monkeypatch.setattr(parameters, "SHIFT_SD", SHIFT_SD / 2)
    assert largest_discrepancy(response=False, shifted=True, rounds=60, stop_early=True) > STANDARD_ERRORS


def test_a_factor_changes_only_with_the_groups_that_touch_it(by_colours, rng):
    """Else groups of one colour could not be accepted apart."""
    mesh = block_nngp_mesh(Sites(rng.random((7, 3))), 2, 1)
    each = (InverseGamma(shape=4, scale=4),) * 4
    priors = GraphPriors(each, each, (0.1, 1.0), (0.5, 5.0), SMOOTHNESS, SPACING, EDGES, shifted=True)
    field = OnGraph(Stitcher(mesh.directed_dag), priors, GRAPH)
    y = rng.standard_normal((4, 7), np.float32)
    data = Regression(mesh.members < 0, mesh.cell_of_node, y, np.ones((1, 7), np.float32), stacked=True)
    update = CovarianceUpdate(data, lambda _: field, 0.7)
    position = np.clip(rng.normal(0, 0.3, 23), *(priors.limits + np.array([[0.5], [-0.5]])))
    w = dags.draw_from(field.prior(position), rng, data.held)
    state = GibbsSampler(data, lambda _: field, 0.7).start(w, np.ones((4, 1)), {"position": position})
    here = update._point_of(state)
    conditional = _Conditional(data, update._at_base(state)[1], here, state, here.prior.whiten(state["w"]))
    assert conditional(here) == pytest.approx(conditional.current, abs=1e-3)
    reached = np.zeros_like(field.groups.touches)
    for group, step in zip(field.groups.of_parameter, 0.2 * np.eye(23), strict=True):
        changed = np.abs(conditional(update._point(field, position + step)) - conditional(here)) > 1e-4
        reached[group] |= changed
    assert np.array_equal(reached, field.groups.touches)


def change_in_walking(rng, rounds=500):
    mesh = block_nngp_mesh(Sites.planar(0.0, *rng.random((2, 3))), 3, 0)
    stitcher = Stitcher(mesh.dag)
    changes = []
    for _ in range(rounds):
        correlation = uniform_correlation(rng)
        covariance = MultivariateMatern(np.ones(4), np.full(4, 0.2), SMOOTHNESS, np.zeros(4), correlation)
        w = dags.draw_from(stitcher.prior(GRAPH.families, covariance), rng)
        state = {"linked": GRAPH.adjacency, "correlation": correlation, "w": w}
        walk_edges(stitcher, covariance, state, 3, rng)
        before, after = (uniforms_of(each) for each in (correlation, state["correlation"]))
        changes.append([*(after - before), np.sum((after - 0.5) ** 2 - (before - 0.5) ** 2)])
    return standard_errors_off(changes, 0, batches=rounds).max()


def test_a_learnt_graphs_correlations_keep_their_distribution(rng):
    assert change_in_walking(rng) < STANDARD_ERRORS


def test_a_walk_that_lacks_its_jacobian_is_caught(rng, monkeypatch):
    monkeypatch.setattr(learning, "_log_slope", lambda rho: 0 * rho)
    assert change_in_walking(rng) > STANDARD_ERRORS


def enumerate_graphs(points, own, w):
    """Every decomposable graph with no clique over three, and its posterior probability given w.

    Each edge's correlation has density ½ wherever the cliques are valid, so the evidence is a mean over the cube.
    """
    rho = np.tile(np.eye(4), (2**13, 1, 1))
    n = len(points)
    first, second = np.transpose(PAIRS)
    rho[:, first, second] = rho[:, second, first] = 2 * stats.qmc.Sobol(6, seed=0).random(len(rho)) - 1
    at_one = dags.multivariate_matern(points, *np.exp(own).T, SMOOTHNESS, np.ones((4, 4))).reshape(4, n, 4, n)
    density = {(): 1.0}
    for some in (some for size in (1, 2, 3) for some in combinations(range(4), size)):
        among = rho[:, some][:, :, some]
        x = w[list(some)].ravel()
        valid = np.linalg.eigvalsh(among)[:, 0] > 0
        matrices = (among[valid, :, None, :, None] * at_one[list(some)][:, :, some]).reshape(-1, len(x), len(x))
        density[some] = np.zeros(len(rho))
        density[some][valid] = np.exp(-np.linalg.solve(matrices, x) @ x / 2) / np.sqrt(np.linalg.det(matrices))
    every = (VariableGraph(4, frozenset(edges)) for count in range(6) for edges in combinations(PAIRS, count))
    graphs = [graph for graph in every if graph.is_decomposable]
    evidence = np.array(
        [
            np.prod([density[tuple(sorted(f))] / (density[f[:-1]] + 1e-300) for f in graph.families], axis=0).mean()
            for graph in graphs
        ]
    )
    return graphs, evidence / evidence.sum()


def test_graphs_are_visited_as_often_as_enumeration_says(rng):
    points = rng.random((4, 2))
    own = np.log([[1, 0.2], [2, 0.15], [1, 0.3], [0.5, 0.2]])
    w = np.array([[1.2, -0.8, 0.3, 1], [1.5, -1.3, 0.9, 0.8], [-0.4, 1, 0.9, -1.1], [0.7, 0.6, -0.5, -0.2]])
    graphs, chances = enumerate_graphs(points, own, w)
    assert len(graphs) == 60

    mesh = block_nngp_mesh(Sites.planar(0.0, *points.T), 4, 0)
    covariance = MultivariateMatern(*np.exp(own).T, SMOOTHNESS, np.zeros(4), np.eye(4))
    state = {"w": w[:, mesh.members[0]].astype(np.float32, order="C"), "correlation": np.eye(4)}
    state["linked"] = np.zeros((4, 4), bool)
    stitcher = Stitcher(mesh.dag)
    visits = []
    for _ in range(800):
        jump(stitcher, covariance, state, 3, 4, rng)
        visits.append(graphs.index(VariableGraph.of_adjacency(state["linked"])))
    # Each edge, each two together, and each of the likelier graphs.
    features = np.array([[{a, b} <= graph.edges for a in PAIRS for b in PAIRS] for graph in graphs], float)
    features = np.hstack([features, np.eye(60)[:, chances > 0.02]])
    assert standard_errors_off(features[visits], chances @ features, batches=20).max() < STANDARD_ERRORS
    assert np.abs(features[visits].mean(axis=0) - chances @ features).max() < 0.07
