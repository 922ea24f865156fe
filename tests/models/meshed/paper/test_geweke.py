"""The joint-distribution test of the paper's whole sampler, after Geweke (2004).

Alternating an iteration with a fresh draw of the data leaves the joint distribution of parameters and data as it
is, if and only if every step is right. Under that distribution each statistic below is uniform.
"""

from dataclasses import replace
from itertools import combinations, cycle

import numpy as np
import pytest
from scipy import special

from qmgp_cli.config.schema import InverseGamma, MeshConfig
from qmgp_cli.models.meshed.paper import gibbs
from qmgp_cli.models.meshed.paper.coordinates import inside
from qmgp_cli.models.meshed.paper.covariance_update import CovarianceUpdate, _Conditional
from qmgp_cli.models.meshed.paper.field_update import FieldUpdate
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.priors import Component, OneField, Priors
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.support import support_of_rows
from qmgp_cli.models.meshed.sampler import metropolis
from qmgp_cli.models.meshed.sampler.gibbs import Sweeper
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels import filtering
from qmgp_cli.models.meshed.sampler.truncation import Truncation
from qmgp_cli.numerics.sites import Sites
from tests import dags
from tests.lattices import Case
from tests.models.meshed.paper.geweke import discrepancy, with_fixed_proposals
from tests.reference import INVERTED, STANDARD_ERRORS, assert_close

CASE = Case(days=(0, 10, 15), pixels=(2, 3), block=(1, 1, 2))
BOUNDS = {"range": (5.0, 50.0), "time_range": (2.0, 30.0), "interaction": (0.0, 1.0)}
PRIORS = Priors(InverseGamma(shape=4, scale=6), (InverseGamma(shape=5, scale=4),), 0.7, BOUNDS, 0.5, spacing=10.0)
ROUNDS = 40


def one_outcome(rng):
    graph = CASE.graph()
    y = CASE.block_grid.to_blocks(CASE.data(rng), np.nan).reshape(1, -1)
    design = np.array([np.ones(y.size), rng.standard_normal(y.size)], np.float32)
    return OneField(graph, PRIORS), Regression(np.zeros(graph.dag.shape, bool), np.arange(y.size), y, design)


def two_outcomes_with_a_varying_effect(rng):
    """At repeated sites, in padded blocks, and with a covariate that the field cannot stand in for."""
    sites = Sites.planar(np.zeros(5), *rng.uniform(0, 30, (2, 5)))
    support = support_of_rows(Sites(sites.coordinates[[0, 1, 2, 3, 4, 0, 3]]), MeshConfig(block=(1, 1, 2)))
    assert support.padding.any()
    y = np.zeros((2, 7), np.float32)
    design = np.vstack([np.ones(7), rng.standard_normal((2, 7))]).astype(np.float32)
    y[0, 1] = y[1, 2:4] = np.nan
    bounds = dict.fromkeys(("range", "range[b]", "range[d]"), BOUNDS["range"])
    bounds |= {f"variance_ratio[{name}]": (0.3, 2.0) for name in "bcd"}
    bounds |= {f"dissimilarity[{i}, {j}]": (6.0, 12.0) for i, j in combinations("abcd", 2)}
    noise = (InverseGamma(shape=5, scale=8), InverseGamma(shape=6, scale=20))
    priors = replace(
        PRIORS, noise=noise, bounds=bounds, components=tuple(map(Component, "abcd", (1, 1, -1, -1), (False, True) * 2))
    )
    data = Regression(support.padding, support.cell_of_row, y, design, varying=(0, 1))
    return OneField(Graph(support.dag.with_components(4)), priors), data


def largest_discrepancy(rounds=ROUNDS, model=one_outcome, stop_early=False, period=1) -> float:
    """Of every `period` iterations, all but one make a single sweep and a step with the field held."""
    rng = np.random.default_rng(0)
    field, data = model(rng)
    priors = field.priors
    seen = data.observed
    shapes, scales = np.array([(prior.shape, prior.scale) for prior in (priors.variance, *priors.noise)]).T
    sampler = GibbsSampler(data, lambda _: field, priors.beta_sd)
    middles = {name: np.mean(ends) for name, ends in priors.bounds.items()}
    first = priors.position_of(scales[0] / shapes[0], scales[1:] / shapes[1:], middles)
    state = sampler.start(np.zeros(data.shape, np.float32), np.zeros(data.coefficients), {"position": first})
    with_fixed_proposals(sampler, state, np.where(np.arange(len(first)) < len(shapes), 0.4, 0.9))
    state |= {"period": np.array(period), "walk_axes": 0.5 * np.eye(len(first))}
    turns = cycle(range(period))

    def draw_parameters():
        variance, *noise = scales / rng.gamma(shapes)
        values = {
            name: rng.random() if name == "interaction" else low * (high / low) ** rng.random()
            for name, (low, high) in priors.bounds.items()
        }
        state["position"] = priors.position_of(variance, noise, values)
        state["w"] = dags.draw_from(field.prior(state["position"]), rng, data.held)
        state["beta"] = rng.normal(0, priors.beta_sd, data.coefficients)

    def draw_data():
        data.y[seen] = rng.normal(signal(), np.sqrt(field.noise(state["position"]))[:, None])[seen]

    def signal():
        at_rows = state["w"].reshape(-1, len(seen), len(data.varying))[data.cell_of_row]
        return state["beta"] @ data.design + np.einsum("rok,kr->or", at_rows, data.design[list(data.varying)])

    def statistics():
        variance, noise, values = priors.at(state["position"])
        e = field.prior(state["position"]).whiten(state["w"])
        return [
            *(
                values[name] if name == "interaction" else np.log(values[name] / low) / np.log(high / low)
                for name, (low, high) in priors.bounds.items()
            ),
            *special.ndtr(state["beta"].ravel() / priors.beta_sd),
            *special.gammainc(shapes, scales / np.append(variance, noise)),
            special.chdtr(np.sum(~data.held), np.sum(e**2)),
            *special.chdtr(seen.sum(axis=1), np.nansum((data.y - signal()) ** 2, axis=1) / noise),
        ]

    return discrepancy(
        rounds,
        draw_parameters,
        draw_data,
        lambda: sampler.advance(state, rng, next(turns), adapting=False),
        statistics,
        stop_early,
    )


def test_the_sampler_keeps_the_joint_distribution():
    assert largest_discrepancy(2 * ROUNDS) < STANDARD_ERRORS


def test_it_does_so_with_two_outcomes_and_a_varying_effect():
    assert largest_discrepancy(model=two_outcomes_with_a_varying_effect) < STANDARD_ERRORS


def test_it_does_so_when_the_field_is_solved_for_afresh(monkeypatch):
    monkeypatch.setattr(gibbs, "REDRAW_PERIOD", 1)
    assert largest_discrepancy(model=two_outcomes_with_a_varying_effect) < STANDARD_ERRORS


def test_it_does_so_with_cheap_iterations_between_the_costly_ones():
    assert largest_discrepancy(period=5) < STANDARD_ERRORS


def test_a_walk_that_forgets_the_field_is_caught(monkeypatch):
    walk = CovarianceUpdate.walk
    monkeypatch.setattr(CovarianceUpdate, "walk", lambda update, state, e, rng: walk(update, state, 3 * e, rng))
    assert largest_discrepancy(4 * ROUNDS, stop_early=True, period=5) > STANDARD_ERRORS


def noise_counts_the_gaps_too(patch):
    patch.setattr(Regression, "counts", property(lambda data: np.array([data.y.size])))


def the_bounds_have_a_wrong_jacobian(patch):
    for name in ("standardise", "restore"):
        right = getattr(Truncation, name)
        patch.setattr(Truncation, name, lambda *given, right=right: (right(*given)[0], -right(*given)[1]))


def noncentring_lacks_its_jacobian(patch):
    convert = filtering._convert
    patch.setattr(filtering, "_convert", lambda *given: convert(*given)._replace(log_jacobian=np.zeros(1)))


def the_proposal_is_taken_for_symmetric(patch):
    patch.setattr(metropolis, "_log_student", lambda *_: np.zeros(1))


def interweaving_leaves_w_behind(patch):
    interweave = FieldUpdate.interweave_beta

    def broken(update, state, prior, e, rng):
        w = state["w"].copy()
        interweave(update, state, prior, e.copy(), rng)
        state["w"] = w

    patch.setattr(FieldUpdate, "interweave_beta", broken)


def the_sweep_takes_half_the_noise(patch):
    sweep = Sweeper.sweep

    def broken(sweeper, prior, scale, pull, *rest):
        sweep(sweeper, prior, 2 * scale, 2 * pull, *rest)

    patch.setattr(Sweeper, "sweep", broken)


@pytest.mark.parametrize(
    "fault",
    [
        noise_counts_the_gaps_too,
        the_bounds_have_a_wrong_jacobian,
        noncentring_lacks_its_jacobian,
        the_proposal_is_taken_for_symmetric,
        interweaving_leaves_w_behind,
        the_sweep_takes_half_the_noise,
    ],
)
def test_a_broken_step_is_caught(fault, monkeypatch):
    fault(monkeypatch)
    assert largest_discrepancy(8 * ROUNDS, stop_early=True) > STANDARD_ERRORS


def test_the_centre_of_the_proposals_depends_on_the_residuals_and_not_on_the_position(rng):
    """That is what makes a step reversible."""
    field, data = two_outcomes_with_a_varying_effect(rng)
    update = CovarianceUpdate(data, lambda _: field, 0.7)
    first = field.priors.position_of(
        1.5, np.ones(2), {name: np.mean(ends) for name, ends in field.priors.bounds.items()}
    )
    w = dags.draw_from(field.prior(first), rng, data.held)
    state = GibbsSampler(data, lambda _: field, 0.7).start(w, np.ones((2, 3)), {"position": first})
    gradients = []
    for _ in range(2):
        here = update._point_of(state)
        conditional = _Conditional(data, update._at_base(state)[1], here, state, here.prior.whiten(state["w"]))
        gradients.append(update._gradient(state, conditional))
        state["position"] = inside(first + rng.normal(0, 0.3, len(first)), field.limits)
        state["w"] = conditional.field_at(update._point_of(state))[0]
    assert_close(*gradients, INVERTED)
