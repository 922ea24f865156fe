"""The Metropolis-Hastings steps, on densities whose moments are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from qmgp_cli.models.meshed.sampler import curvature, metropolis
from qmgp_cli.models.meshed.sampler.chart import Chart
from qmgp_cli.models.meshed.sampler.groups import Groups
from tests.reference import assert_close, assert_drawn_from

# A path of three groups of two. Factor i holds groups i − 1 and i.
PATH = Groups(np.arange(3).repeat(2), np.eye(3, dtype=bool) | np.eye(3, k=1, dtype=bool), np.array([0, 1, 0]))
WHITENER = np.array([[100, 99], [0, 1.5]])
"""A ridge a hundred times as long as it is wide."""
MEAN = np.array([3.0, -2, 1, 0, -1, 2])


def innovations(position):
    pairs = (position - MEAN).reshape(3, 2) @ WHITENER.T
    return pairs - 0.6 * np.vstack([np.zeros(2), pairs[:-1]])


def normal(position):
    return -np.sum(innovations(position) ** 2, axis=1) / 2


def space_of(groups, features=np.asarray, limits=(-np.inf, np.inf)):
    ends = np.array([np.broadcast_to(end, len(groups.of_parameter)) for end in limits], float)
    return SimpleNamespace(groups=groups, features=features, limits=ends)


def run(density, groups, position, iterations, rng, warmup=130, features=np.asarray, limits=(-np.inf, np.inf)):
    space = space_of(groups, features, limits)
    state = metropolis.start(position)
    draws = []
    for iteration in range(warmup + iterations):
        adapting = iteration < warmup
        if metropolis.move_anchor(state, space, iteration, adapting, lambda at: np.isfinite(density(at)).all()):
            metropolis.fit(state, density, space, iteration)
            densities = np.array([density(at) for at in curvature.design(state, space)])
            gradient = curvature.gradient_from(state, groups, densities)
        if not state["climbing"]:
            current = metropolis.step(state, density, space, gradient, density(state["position"]), rng, density)
            assert_close(current, density(state["position"]))
        draws.append(state["position"])
    return np.array(draws[warmup:])


@pytest.mark.parametrize("groups", [Groups.single(6, 3), PATH], ids=["together", "by colour"])
def test_a_narrow_ridge_is_found_from_afar_and_then_sampled_almost_independently(groups, rng):
    draws = run(normal, groups, np.zeros(6), 1500, rng)
    whitener = np.array([innovations(MEAN + unit).ravel() for unit in np.eye(6)]).T
    assert_drawn_from(draws, MEAN, np.linalg.inv(whitener.T @ whitener))
    assert max(np.corrcoef(each[1:], each[:-1])[0, 1] for each in draws.T) < 0.6


@pytest.mark.parametrize("seed", range(4))
def test_a_ridge_that_is_straight_in_the_features_is_followed(seed):
    """x₀ is standard normal, and x₁ keeps within 0.02 of its exponential."""

    def straightened(x):
        return np.stack([x[..., 0], (x[..., 1] - np.exp(x[..., 0])) / 0.02], axis=-1)

    def density(x):
        return -np.sum(straightened(x) ** 2, keepdims=True) / 2

    rng = np.random.default_rng(seed)
    draws = run(density, Groups.single(2), np.zeros(2), 1500, rng, 250, lambda x: np.array([np.exp(x[0]), x[1]]))
    assert_drawn_from(straightened(draws), 0, np.eye(2))
    assert np.corrcoef(draws[1:, 0], draws[:-1, 0])[0, 1] < 0.7


@pytest.mark.parametrize(
    ("mode", "sd"),
    [((-1, 2), 0.1), ((-0.3, 0.5), 0.05), ((0.02, 0.97), 0.05), ((0.5, 0.5), 30)],
    ids=["both pressed", "one pressed", "both near", "both free"],
)
def test_parameters_that_are_pressed_against_limits_or_left_free_are_sampled_almost_independently(mode, sd, rng):
    """Two lie in the unit square and correlate. A third keeps within 0.01 of their sum."""
    precision = np.linalg.inv(sd**2 * np.array([[1, 0.6], [0.6, 1]]))

    def in_square(x):
        return -np.einsum("...i,ij,...j", x - mode, precision, x - mode) / 2

    def density(x):
        is_inside = np.all((x[:2] >= 0) & (x[:2] <= 1))
        return np.array([in_square(x[:2]) - ((x[2] - x[:2].sum()) / 0.01) ** 2 / 2 if is_inside else -np.inf])

    draws = run(density, Groups.single(3), np.full(3, 0.5), 1200, rng, limits=([0, 0, -np.inf], [1, 1, np.inf]))
    ticks = (1 - np.cos(np.pi * (np.arange(400) + 0.5) / 400)) / 2  # densest at the limits
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    weights = np.exp(in_square(grid) - in_square(grid).max()) * np.sqrt(grid * (1 - grid)).prod(axis=1)
    assert_drawn_from(draws[:, :2], np.average(grid, 0, weights), np.cov(grid.T, aweights=weights, ddof=0))
    assert max(np.corrcoef(each[1:], each[:-1])[0, 1] for each in draws.T) < 0.3


def test_a_group_that_leaves_the_support_does_not_harm_the_others(rng):
    """Each is half-normal, so its mode lies on the edge."""
    groups = Groups(np.arange(3), np.eye(3, dtype=bool), np.zeros(3, int))
    draws = run(lambda x: np.where(x > 0, -(x**2) / 2, -np.inf), groups, np.ones(3), 3000, rng)
    assert_drawn_from(draws, np.sqrt(2 / np.pi), (1 - 2 / np.pi) * np.eye(3))


@pytest.mark.parametrize(("sd", "drift", "settled"), [(0.01, 0, True), (0.01, 0.5, False), (0.5, 0, False)])
def test_only_a_narrow_chain_that_does_not_drift_has_settled(sd, drift, settled, rng):
    state = metropolis.start(np.zeros(3)) | {"root": sd * np.eye(3)}
    assert not metropolis.has_settled(state)
    steps = np.arange(metropolis.LAST_STEPS)[:, None]
    state["last"] = sd * (drift * steps + rng.standard_normal((len(steps), 3)))
    assert metropolis.has_settled(state) == settled


@pytest.mark.parametrize(("angle", "wanted", "moves"), [(2.0, False, False), (2.0, True, True), (0.5, False, True)])
def test_proposals_are_fitted_again_only_if_that_may_pay(angle, wanted, moves):
    state = metropolis.start(np.zeros(2)) | {"curvature": np.eye(2), "climbing": np.array(False)}
    state |= {"angles": np.full(2, angle), "window": np.ones(3)}
    space = space_of(Groups.single(2))
    due = 4 * metropolis.FIRST_WINDOW
    assert not metropolis.move_anchor(state, space, due - 1, True, lambda _: True, lambda _: wanted)
    assert metropolis.move_anchor(state, space, due, True, lambda _: True, lambda _: wanted) == moves


def test_a_walk_goes_mostly_along_the_ridge_of_its_own_density(rng):
    space = space_of(Groups.single(6, 3))
    state = metropolis.start(MEAN.copy()) | {"root": 0.3 * np.eye(6)}
    state["walk_axes"] = curvature.axes(Chart.of(state, space), normal)
    draws = []
    for _ in range(1500):
        metropolis.walk(state, normal, space, normal(state["position"]), rng)
        draws.append(state["position"][4])
    assert np.corrcoef(draws[20:], draws[:-20])[0, 1] < 0.3
    assert np.std(draws) > 0.6
