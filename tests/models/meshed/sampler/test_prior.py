"""The meshed prior, and through it the stencil kernels, against dense matrices."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from qmgp_cli.models.meshed.sampler.kernels import stencil
from qmgp_cli.models.meshed.sampler.kernels.batches import batch_by
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics.covariance.gneiting import Gneiting
from qmgp_cli.numerics.covariance.multiscale import Scale
from tests.lattices import MESHES, RAGGED, Case
from tests.reference import SINGLE, assert_close, covariance_matrix, matrix_of

pytestmark = pytest.mark.kernels

COVARIANCES = {
    "gneiting": Gneiting(2.0, range=40, time_range=20, interaction=0.6),
    "anisotropic": Scale(1.5, 20, 0.3, -0.2, 15),
}


@pytest.fixture(params=MESHES.values(), ids=MESHES)
def case(request):
    return request.param


@pytest.fixture(params=COVARIANCES.values(), ids=COVARIANCES)
def covariance(request):
    return request.param


@pytest.fixture
def prior(case, covariance):
    return MeshedPrior(case.graph(), covariance)


@pytest.fixture
def w(prior, rng):
    return rng.standard_normal(prior.graph.dag.shape, np.float32)


def test_the_log_density_is_that_of_the_dense_normal(case, covariance, prior, w):
    dense = multivariate_normal(cov=case.dense.covariance(covariance))
    assert_close(prior.log_density(w), dense.logpdf(w.ravel()), SINGLE)
    assert_close(prior.log_density(0 * w), dense.logpdf(0 * w.ravel()))


def test_products_are_those_of_the_dense_factor(case, covariance, prior, w):
    a = case.dense.whitener(covariance)
    assert_close(prior.whiten(w).ravel(), a @ w.ravel())
    assert_close(prior.whiten_transposed(w).ravel(), a.T @ w.ravel())
    assert_close(prior.precision_times(w).ravel(), a.T @ a @ w.ravel())


def test_the_diagonal_blocks_are_those_of_the_dense_precision(case, covariance, prior):
    blocks = case.dense.precision(covariance).reshape(prior.graph.dag.shape * 2)
    assert_close(prior.diagonal_blocks[prior.graph.columns.kind], np.einsum("jajb->jab", blocks))


def test_scattering_colour_by_colour_adds_the_whitened_field(case, covariance, prior, w):
    total = np.ones_like(w)
    colour = prior.graph.dag.colour
    for each in np.unique(colour):
        batches = batch_by(prior.graph.columns.kind, np.flatnonzero(colour == each))
        for blocks in np.split(batches.blocks, batches.starts[1:-1]):
            stencil.scatter_batch(
                prior.graph.columns, prior.row_matrices, prior.graph.column_sources, blocks, w, blocks, total
            )
    assert_close(total.ravel(), 1 + case.dense.whitener(covariance) @ w.ravel())


def test_sharing_prototypes_changes_nothing(case, covariance, prior, w):
    unshared = MeshedPrior(case.graph(share_prototypes=False), covariance)
    assert prior.graph.dag.prototypes < unshared.graph.dag.prototypes == len(w)
    assert_close(prior.log_determinant, unshared.log_determinant)
    assert_close(prior.precision_times(w), unshared.precision_times(w))


def test_one_block_is_the_exact_gaussian_process(covariance, rng):
    case = Case(days=(0, 10, 15), pixels=(4, 5), block=(3, 4, 5))
    prior = MeshedPrior(case.graph(), covariance)
    exact = covariance_matrix(covariance, case.dense.cells)
    root = np.linalg.inv(matrix_of(lambda w: prior.whiten(w[None]), 60))
    w = rng.standard_normal((1, 60), np.float32)
    assert_close(root @ root.T, exact)
    assert_close(prior.log_density(w), multivariate_normal(cov=exact).logpdf(w[0]), SINGLE)


def test_a_covariance_that_is_not_positive_definite_raises():
    with pytest.raises(np.linalg.LinAlgError):
        MeshedPrior(RAGGED.graph(), lambda lags: np.where(lags.any(axis=1), -0.5, 1.0))
