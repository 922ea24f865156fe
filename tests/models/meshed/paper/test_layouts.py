"""Two outcomes with a fixed and a varying effect, on each layout of rows, against dense conditioning."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import block_diag

from qmgp_cli.config import make_config
from qmgp_cli.config.schema import MeshConfig
from qmgp_cli.models.base import Places
from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.design import Column, Design
from qmgp_cli.models.meshed.chains.protocols import Moments
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.mesh.sites import EMPTY
from qmgp_cli.models.meshed.paper.field_update import FieldUpdate
from qmgp_cli.models.meshed.paper.model import PaperModel
from qmgp_cli.models.meshed.paper.support import BlockedLattice, lattice_sites, support_of_rows
from qmgp_cli.models.meshed.paper.system import RegressionSystem
from qmgp_cli.models.meshed.paper.units import Units
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.models.scene import Outcome
from qmgp_cli.numerics.lattice import Lattice
from qmgp_cli.numerics.sites import Sites
from qmgp_cli.numerics.streams import Stream
from tests import reference
from tests.reference import INVERTED, assert_close, assert_drawn_from, assert_solved

OUTCOMES = [Outcome("red", 0.2, 0.5), Outcome("nir", 3.0, 2.0)]
DESIGN = Design((Column("rain", 40.0, 8.0), Column("height", 300.0, 50.0)))
COMPONENTS = [f"{outcome.name}: {name}" for outcome in OUTCOMES for name in ("intercept", "height")]
RATIOS = np.array([1, 0.3, 1.5, 0.5])
NOISE = np.array([0.2, 0.5])
BETA_SD = 2.0
DISSIMILARITY = np.subtract.outer([0, 2, 0.7, 3], [0, 2, 0.7, 3]) ** 2
SHAPE = {"range": 25.0, "time_range": 12.0, "interaction": 0.6}
LATTICE = Lattice(np.array([0.0, 8.0]), (4, 6), (10.0, 15.0))


def on_rows(coordinates, block=(1, 2, 2), **mesh):
    return coordinates, support_of_rows(Sites(coordinates), MeshConfig(block=block, **mesh), 4)


def scattered(rng, count=40):
    return rng.uniform(0, [20, 60, 60], (count, 3))


def pattern(rng):
    t, i, j, k = np.indices((2, 3, 3, 2)).reshape(4, -1)
    return on_rows(np.stack([8.0 * t, 20.0 * i + 3 * k, 20.0 * j + 7 * k], axis=1))


def sphere(rng):
    """Across the antimeridian."""
    latitude = 60 + rng.uniform(0, 5e-4, 40)
    longitude = (rng.uniform(-5e-4, 5e-4, 40) % 360) - 180
    return on_rows(Sites.on_sphere(rng.choice([0.0, 8.0], 40), latitude, longitude).coordinates)


CELLS = lattice_sites(LATTICE).coordinates
LAYOUTS = {
    "raster": ("lattice, S ⊇ T", lambda rng: (CELLS, BlockedLattice(BlockGrid(LATTICE, (1, 2, 3))))),
    "full lattice": ("full lattice, S ⊇ T", lambda rng: on_rows(rng.permutation(CELLS), (1, 2, 4))),
    "holes": ("lattice with holes, S ⊇ T", lambda rng: on_rows(rng.permutation(CELLS)[:35])),
    "pattern": ("repeating pattern, S ⊇ T", pattern),
    "scattered": ("scattered, S = T", lambda rng: on_rows(scattered(rng))),
    "gridded": ("scattered, gridded S", lambda rng: on_rows(scattered(rng, 24), reference="grid")),
    "repeated sites": ("scattered, S = T", lambda rng: on_rows(scattered(rng, 16)[rng.integers(0, 16, 40)])),
    "sphere": ("scattered, S = T", sphere),
}


class Problem:
    """The dense unknowns are w, as [node, outcome, component], and then β, on the standardised scale."""

    def __init__(self, layout: str) -> None:
        rng = np.random.default_rng(0)
        self.rows, self.support = LAYOUTS[layout][1](rng)
        count = len(self.rows)
        partition = self.support.partition
        self.nodes = partition.nodes.coordinates
        self.covariates = some_covariates(rng, count)
        y = rng.standard_normal((2, count))
        y[1] -= 2 * y[0]
        y[rng.random(y.shape) < 0.25] = np.nan
        settings = {"covariates": ["rain", "height"], "varying": ["height"], "priors.beta_sd": BETA_SD * 0.5}
        config = make_config({f"model.{key}": value for key, value in settings.items()})
        self.model = PaperModel(
            y.astype(np.float32), self.covariates, Units(OUTCOMES, DESIGN), self.support, config, Checkpointer()
        )
        self.parameters = SHAPE | {"variance": 1.3 * 0.5**2, "noise[red]": 0.2 * 0.5**2, "noise[nir]": 0.5 * 2.0**2}
        self.parameters |= {f"variance_ratio[{name}]": ratio for name, ratio in zip(COMPONENTS, RATIOS, strict=True)}
        self.parameters |= {f"range[{name}]": SHAPE["range"] for name in COMPONENTS if name.endswith("height")}
        for (i, first), (j, second) in combinations(enumerate(COMPONENTS), 2):
            self.parameters[f"dissimilarity[{first}, {second}]"] = DISSIMILARITY[i, j]

        members = [(4 * own[own != EMPTY, None] + np.arange(4)).ravel() for own in partition.members]
        field = reference.dag_covariance(exact(self.nodes, self.nodes), members, partition.parents)
        self.prior = block_diag(field, BETA_SD**2 * np.eye(6))
        apart = np.linalg.norm(self.rows[:, None] - self.nodes, axis=2)
        assert apart.min(axis=1).max() < 1e-6
        self.tracked = tracked(np.kron(np.eye(len(self.nodes))[apart.argmin(axis=1)], np.eye(4)), self.covariates)
        seen = np.isfinite(y)
        self.z = self.tracked[0][seen]
        self.noise = NOISE.repeat(seen.sum(axis=1))
        self.y = y[seen]
        self.mean, self.covariance = self.condition(self.prior)

    def condition(self, prior):
        gain = np.linalg.solve(self.z @ prior @ self.z.T + np.diag(self.noise), self.z @ prior).T
        return gain @ self.y, prior - gain @ self.z @ prior

    def unknowns(self, w, beta):
        return np.append(w.reshape(-1, 4)[self.support.partition.cell_of_node], beta)


def exact(a, b):
    """The second outcome runs against the first."""
    return reference.cross_gneiting(a, b, 1.3, np.sqrt(RATIOS) * [1, 1, -1, -1], DISSIMILARITY, *SHAPE.values())


def some_covariates(rng, count):
    return {"rain": rng.normal(40, 8, count), "height": rng.normal(300, 50, count)}


def tracked(field, covariates):
    """From the unknowns to [(signal, effect), outcome, place], given the matrix from them to w at the places."""
    x = np.stack([np.ones(len(field) // 4), (covariates["rain"] - 40) / 8, (covariates["height"] - 300) / 50], 1)
    w = field.reshape(len(x), 2, 2, -1).transpose(2, 1, 0, 3)
    signal, effect = (np.einsum("op,nk->onpk", np.eye(2), k).reshape(2, -1, 6) for k in (x, 0 * x + [0, 0, 1]))
    return np.array([np.dstack([w[0] + x[:, 2:] * w[1], signal]), np.dstack([w[1], effect])])


def variances(matrix, covariance):
    return np.sum(matrix @ covariance * matrix, axis=-1)


def assert_published(fills, mean, variance, spread_tolerance):
    for o, (fill, outcome) in enumerate(zip(fills, OUTCOMES, strict=True)):
        sd = outcome.scale * np.sqrt(variance[:, o])
        effect = fill.effects["height"]
        assert_solved(fill.mean, outcome.centre + outcome.scale * mean[0, o], sd[0])
        assert_solved(effect.mean, outcome.scale * mean[1, o] / 50, sd[1] / 50)
        expected = [sd[0], np.sqrt(sd[0] ** 2 + NOISE[o] * outcome.scale**2), sd[1] / 50]
        np.testing.assert_allclose([fill.signal_sd, fill.sd, effect.sd], expected, rtol=spread_tolerance)


problem_of = cache(Problem)


@pytest.mark.parametrize("layout", LAYOUTS)
class TestEachLayout:
    def test_it_is_recognised(self, layout):
        support = problem_of(layout).support
        assert support.case == LAYOUTS[layout][0]
        assert support.dag.blocks >= 4

    def test_the_fill_and_the_effects_are_the_dense_ones(self, layout):
        problem = problem_of(layout)
        variance = variances(problem.tracked, problem.covariance)
        # The draws' own mean lies half a standard deviation off, and takes a quarter of their variance with it.
        of_draws = np.float32(problem.tracked @ problem.mean + np.sqrt(variance) / 2)
        fills = problem.model.fill(Moments(of_draws, 0.75 * variance, problem.parameters))
        assert_published(fills, problem.tracked @ problem.mean, variance, reference.SINGLE)

    def test_the_covariance_is_the_dense_one(self, layout):
        problem = problem_of(layout)
        system = RegressionSystem(problem.model.data, *problem.model.given(problem.parameters), BETA_SD)
        free = np.append(~problem.model.data.held, np.ones(6, bool))
        unknowns = reference.matrix_of(lambda x: problem.unknowns(*system.field_and_beta(x)), system.size)[:, free]
        precision = reference.precision_of(system)[np.ix_(free, free)].astype(float)
        assert_close(unknowns @ np.linalg.solve(precision, unknowns.T), problem.covariance, INVERTED)


@pytest.mark.kernels
@pytest.mark.parametrize("layout", ["raster", "gridded", "repeated sites"])
def test_the_updates_of_the_field_and_the_coefficients_draw_from_the_dense_posterior(layout, rng):
    """A row ties its cell's components together, so the blocks' conditionals have bands."""
    problem = problem_of(layout)
    data = problem.model.data
    prior, noise = problem.model.given(problem.parameters)
    update = FieldUpdate(prior.graph, data, BETA_SD)
    state = {"w": np.zeros(data.shape, np.float32), "beta": np.zeros((2, 3))}
    draws = []
    for _ in range(700):
        update.advance(state, prior, noise, rng)
        draws.append(problem.unknowns(state["w"], state["beta"]))
    assert_drawn_from(draws[30:], problem.mean, problem.covariance)


@pytest.mark.parametrize("layout", ["raster", "holes", "repeated sites", "sphere"])
def test_new_places_are_kriged_from_their_nearest_nodes_and_their_block(layout, rng):
    problem = problem_of(layout)
    count = 6
    nodes = problem.nodes
    members = problem.support.partition.members
    places = nodes[:count] + rng.normal(0, 6, nodes[:count].shape)
    covariates = some_covariates(rng, count)
    places[0] = nodes[3]
    field = np.zeros((count, 4, 4 * len(nodes)))
    rest = []
    for place, weights in zip(places[:, None], field, strict=True):
        apart = nodes - place
        near = np.argsort((apart[:, 0] * 25 / 12) ** 2 + np.sum(apart[:, 1:] ** 2, axis=1), kind="stable")[:24]
        given = np.setdiff1d(np.append(near, members[(members == near[0]).any(axis=1)]), EMPTY)
        among = exact(nodes[given], nodes[given])
        across = exact(nodes[given], place)
        kriging = np.linalg.solve(among + reference.JITTER * np.diag(np.diag(among)), across).T
        weights[:, (4 * given[:, None] + np.arange(4)).ravel()] = kriging
        rest.append(exact(place, place) - kriging @ across)
    there = tracked(field.reshape(4 * count, -1), covariates)
    own = tracked(np.eye(4 * count), covariates)[..., :-6]
    variance = variances(there, problem.covariance) + variances(own, block_diag(*rest))
    fills = problem.model.at(Places(places, covariates), problem.parameters, [], Stream(0))
    assert_published(fills, there @ problem.mean, variance, spread_tolerance=0.15)


def test_a_mean_of_valid_dissimilarities_that_is_not_valid_is_mended():
    """One component is near two others, and a long tail has carried the mean distance between those far off."""
    problem = problem_of("scattered")
    a, b, c, d = COMPONENTS

    def with_distances(near, far):
        distances = {(a, b): near, (b, c): near, (a, c): far, (a, d): 50, (b, d): 50, (c, d): 50}
        return problem.parameters | {f"dissimilarity[{i}, {j}]": delta for (i, j), delta in distances.items()}

    def prior_at(parameters):
        return MeshedPrior(problem.model._graph, problem.model._covariance(parameters))

    prior_at(with_distances(1.5, 1000))
    prior_at(with_distances(0.1, 0.2))
    mean = with_distances(0.8, 500.1)
    with pytest.raises(np.linalg.LinAlgError):
        prior_at(mean)
    for fill in problem.model.at(
        Places(problem.rows[:5], some_covariates(np.random.default_rng(0), 5)), mean, [], Stream(0)
    ):
        assert (fill.signal_sd > 0).all()
        assert np.isfinite(fill.mean).all()
