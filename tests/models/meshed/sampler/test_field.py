"""One field given data: each block's conditional, the solve for the mean, and the sweep."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import block_diag

from qmgp_cli.models.meshed.sampler import gibbs
from qmgp_cli.models.meshed.sampler.conditionals import FullConditionals, Sharing
from qmgp_cli.models.meshed.sampler.field import FieldSystem, FilterPreconditioner
from qmgp_cli.models.meshed.sampler.gibbs import Sweeper
from qmgp_cli.models.meshed.sampler.kernels import filtering
from qmgp_cli.models.meshed.sampler.linear import ConjugateGradients
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics.covariance.gneiting import Gneiting
from tests.lattices import MESHES, RAGGED
from tests.reference import assert_close, assert_drawn_from, assert_solved, condition, matrix_of

pytestmark = pytest.mark.kernels

CORRELATION = Gneiting(1.0, range=30, time_range=15, interaction=0.5)
NOISE = 0.3
each_mesh = pytest.mark.parametrize("case", MESHES.values(), ids=MESHES)


def on_mesh(case, cube, weight=1.0):
    """The data with zeros in its gaps, and `weight` wherever there is data."""
    weights = np.where(np.isnan(cube), 0, weight).astype(np.float32)
    return case.block_grid.to_blocks(np.nan_to_num(cube)), case.block_grid.to_blocks(weights)


@each_mesh
@pytest.mark.parametrize("weight", [2.0, np.inf], ids=["noisy", "pinned"])
@pytest.mark.parametrize("cached", [False, True], ids=["fresh factors", "kept factors"])
def test_a_step_solves_with_each_blocks_own_cholesky_factor(case, weight, cached, rng):
    prior = MeshedPrior(case.graph(), CORRELATION)
    _, weights = on_mesh(case, case.data(rng), weight)
    sharing = Sharing(prior.graph, weights)
    everything = sharing.select()
    r, z = rng.standard_normal((2, *weights.shape), np.float32)
    step = np.zeros_like(r)
    FullConditionals(prior, sharing, 1.5, [everything] if cached else []).step(everything, r, z, 1.7, 0.6, step)

    free = np.isfinite(weights).ravel()
    precision = case.dense.precision(CORRELATION) + np.diag(1.5 * weights.ravel())
    diagonal = block_diag(*np.einsum("jajb->jab", precision.reshape(weights.shape * 2)))
    root = np.linalg.inv(np.linalg.cholesky(diagonal[np.ix_(free, free)])).T
    assert_close(step.ravel()[free], root @ (1.7 * root.T @ r.ravel()[free] + 0.6 * z.ravel()[free]))
    assert_array_equal(step.ravel()[~free], 0)


def test_the_largest_mesh_takes_both_the_shared_and_the_per_block_path(rng):
    case = MESHES["an image of many blocks"]
    shared, per_block = Sharing(case.graph(), on_mesh(case, case.data(rng))[1]).select()
    assert len(shared.order) >= 1
    assert len(per_block.sizes) >= 2


@each_mesh
@pytest.mark.parametrize("share_prototypes", [True, False], ids=["cached", "uncached"])
def test_the_solve_gives_the_posterior_mean(case, share_prototypes, rng):
    cube = case.data(rng)
    y, weights = on_mesh(case, cube, 1 / NOISE)
    system = FieldSystem(MeshedPrior(case.graph(share_prototypes), CORRELATION), weights)
    solved = ConjugateGradients(system, 1e-6).solve(np.zeros(y.size, np.float32), (weights * y).ravel())
    assert_close(solved, condition(case.dense.covariance(CORRELATION), case.dense.flatten(cube), NOISE)[0])


@each_mesh
def test_pinned_cells_stay_and_the_rest_is_kriged_from_them(case, rng):
    cube = case.data(rng)
    y, pins = on_mesh(case, cube, np.inf)
    system = FieldSystem(MeshedPrior(case.graph(), CORRELATION), pins)
    free = pins.ravel() == 0
    solved = ConjugateGradients(system, 1e-6).solve(y.flatten())
    mean, covariance = condition(case.dense.covariance(CORRELATION), case.dense.flatten(cube))
    assert_array_equal(solved[~free], y.ravel()[~free])
    assert_solved(solved[free], mean[free], np.sqrt(np.diag(covariance)[free]))


def sweeps(graph, cube, count):
    y, weights = on_mesh(RAGGED, cube)
    prior = MeshedPrior(graph, CORRELATION)
    rng = np.random.default_rng(1)
    sweeper = Sweeper(graph, weights)
    w, e = np.zeros((2, *y.shape), np.float32)
    draws = []
    for _ in range(count):
        pull = weights * (y - w) / NOISE
        sweeper.sweep(prior, 1 / NOISE, pull, w, e, rng)
        draws.append(w.flatten())
    assert_close(e, prior.whiten(w))
    return np.array(draws)


@pytest.mark.parametrize("least_deep_share", [0, 2], ids=["gaps swept again", "one sweep"])
def test_sweeps_draw_from_the_posterior(least_deep_share, rng, monkeypatch):
    monkeypatch.setattr(gibbs, "LEAST_DEEP_SHARE", least_deep_share)
    cube = RAGGED.data(rng)
    posterior = condition(RAGGED.dense.covariance(CORRELATION), RAGGED.dense.flatten(cube), NOISE)
    assert_drawn_from(sweeps(RAGGED.graph(), cube, 1800)[50:], *posterior)


def test_a_stale_gradient_in_the_repeated_sweeps_is_caught(rng, monkeypatch):
    sweep = FullConditionals.sweep
    monkeypatch.setattr(
        FullConditionals, "sweep", lambda *given: sweep(*given[:2], given[2]._replace(pull=given[2].pull.copy()))
    )
    cube = RAGGED.data(rng)
    posterior = condition(RAGGED.dense.covariance(CORRELATION), RAGGED.dense.flatten(cube), NOISE)
    with pytest.raises(AssertionError), np.errstate(all="ignore"):
        assert_drawn_from(sweeps(RAGGED.graph(), cube, 200), *posterior)


def test_sweeps_are_the_same_cached_and_uncached(rng):
    cube = RAGGED.data(rng)
    assert_close(*(sweeps(RAGGED.graph(share), cube, 10) for share in (True, False)))


@pytest.mark.parametrize(("case", "width"), [(RAGGED, 1), (RAGGED, 3), (MESHES["an image of many blocks"], 2)])
def test_the_filter_preconditions_by_its_own_covariance(case, width, rng):
    prior = MeshedPrior(case.graph(), CORRELATION)
    shape = prior.graph.dag.shape
    weights = rng.uniform(1, 2, shape).astype(np.float32)
    bands = rng.uniform(-0.3, 0.3, (*shape, width - 1)).astype(np.float32)
    preconditioner = FilterPreconditioner(prior, weights, bands, np.full((1, shape[1]), 3.0))
    root = matrix_of(lambda z: filtering.restore(preconditioner._filter, z.reshape(shape))[0], weights.size)
    r, out = rng.standard_normal((2, weights.size), np.float32)
    preconditioner.precondition(r, out)
    assert_close(out, root @ (root.T @ r))
