"""Normals from the table, against what independent ones would give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

from qmgp_cli.models.default.kernels import drawing

pytestmark = pytest.mark.kernels


def advanced(state, correlation, places, weights=(1,)):
    state = np.array(state, "f4")
    drawing.advance(state, np.full(len(state), correlation, "f4"), drawing.normal_table(), places, np.float32(weights))
    return state


def test_cells_and_draws_are_independent_normals(rng):
    places = rng.integers(drawing.TABLE_SIZE, size=(1, 10_000), dtype="u2")
    normals = advanced(np.zeros((10_000, 100)), 0, places)
    assert kstest(normals[:, 7], "norm").pvalue > 0.01
    assert_allclose(np.cov(normals.T), np.eye(100), atol=0.05)
    for size in (10, 1000):  # the sum over a zone varies from draw to draw as it should
        assert normals.reshape(-1, size, 100).sum(axis=1).var(axis=1).mean() == pytest.approx(size, rel=0.12)


def test_a_step_keeps_its_share_of_the_state_and_mixes_its_sources(rng):
    state = rng.standard_normal((5, 7))
    places = np.uint16([[0, 1, 65_535, 9, 9], [70, 5, 3, 65_530, 2]])
    normals = drawing.normal_table()[places[..., None] + np.arange(7)]
    wanted = 0.8 * state + 0.6 * (0.28 * normals[0] + 0.96 * normals[1])
    assert_allclose(advanced(state, 0.8, places, (0.28, 0.96)), wanted, atol=1e-5)


def test_an_observation_in_doubt_has_the_moments_of_its_mixture(rng):
    errors = np.float32(0.1 * rng.standard_normal((2, 40_000)))
    untouched = errors[0].copy()
    cell = np.array([1]), *np.float32([[0.3], [0.5], [0.1]])
    drawing.mix(errors, *cell, rng.random(40_000, "f4"), rng.standard_normal(40_000, "f4"))
    assert_allclose(errors[0], untouched)
    assert_allclose([errors[1].mean(), errors[1].var()], [0, 0.3 * 0.1**2 + 0.3 * 0.7 * 0.5**2], atol=0.002)
