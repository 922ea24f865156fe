"""Chains of errors, against their dense covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from qmgp_cli.models.base import Chains
from qmgp_cli.summaries.curves import ChainCurves, DrawnCurves, chains_like, shared_normals

DAYS = np.arange(12.0)


@pytest.fixture
def chains(rng):
    return Chains(rng.random((12, 3), "f4"), *rng.uniform(0.3, 0.95, (2, 2, 12, 3)).astype("f4"))


def covariances(chains):
    """[series, day, day]"""
    forgetting = np.log(chains.correlation).cumsum(axis=1)
    correlations = np.exp(-abs(forgetting[:, :, None] - forgetting[:, None]))
    return np.einsum("pis,pijs,pjs->sij", chains.sd, correlations, chains.sd)


def curves_of(chains, rng, count=4000, bounds=None):
    return ChainCurves(DAYS, chains, shared_normals(rng, len(DAYS), count), bounds)


def test_a_weighted_sum_has_its_exact_variance_even_over_days_that_it_skips(chains, rng):
    weights = (rng.random((5, 12)) * (rng.random((5, 12)) < 0.6)).astype("f4")
    found = curves_of(chains, rng).weighted(csr_array(weights), 0.95)
    assert_allclose(found.estimate, weights @ chains.mean, rtol=1e-5)
    assert_allclose(found.sd**2, np.einsum("ri,sij,rj->rs", weights, covariances(chains), weights), rtol=1e-4)
    assert_allclose(found.upper - found.estimate, 1.96 * found.sd, rtol=1e-3)


def test_draws_have_that_covariance_and_give_the_same_intervals(chains, rng):
    curves = curves_of(chains, rng)
    draws = curves.draws(slice(0, 3))
    assert_allclose(draws.mean(axis=-1), chains.mean.T, atol=1e-4)
    assert_allclose([np.cov(each) for each in draws], covariances(chains), atol=0.07, rtol=0.07)
    weights = csr_array(np.full((1, 12), 1 / 12, "f4"))
    assert_allclose(
        DrawnCurves(DAYS, curves.mean, draws).weighted(weights, 0.8), curves.weighted(weights, 0.8), atol=0.05
    )


def test_draws_keep_to_the_bounds(chains, rng):
    draws = curves_of(chains, rng, 40, (0, 1)).draws(slice(1, 3))
    assert (draws.min(), draws.max()) == (0, 1)


def test_a_chain_is_found_again_from_its_draws(chains, rng):
    one = Chains(0 * chains.mean, chains.sd[:1], chains.correlation[:1])
    found = chains_like(one.mean, iter(curves_of(one, rng).draws(slice(0, 3)).T))
    assert_allclose(found.sd, one.sd, rtol=0.05)
    assert_allclose(found.correlation[:, 1:], one.correlation[:, 1:], atol=0.07)
