"""The spatial layer against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter, shift

from qmgp_cli.models.default.kernels.kriging import HISTORY
from qmgp_cli.models.default.spatial import likelihood, nngp
from qmgp_cli.models.default.spatial.alignment import align
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance, prior_of_parameters
from qmgp_cli.numerics.streams import Stream
from tests.cubes import rms


def some_covariance(rng, pixels):
    centre, spread = prior_of_parameters(has_history=True)
    return SpatialCovariance(centre + 0.3 * spread * rng.standard_normal(len(centre)), pixels, aspect=1.3)


def dense(covariance, image):
    """The formula of `spatial.covariance`, pair by pair."""
    places = np.argwhere(np.ones(image.residual.shape))
    rho = covariance.correlations((places[:, None] - places).reshape(-1, 2)).reshape(-1, len(places), len(places))
    d = np.linalg.norm(image.history[:, None] - image.history, axis=-1)
    rough, smooth = covariance.decays
    total = covariance.nugget * np.eye(len(places))
    for (a, b, c), correlation in zip(covariance.amplitudes, rho, strict=True):
        total += correlation * (a + b / (1 + rough * d) + c / (1 + smooth * d**2))
    return total * np.minimum.outer(image.variance, image.variance)


def some_image(rng, covariance, gaps):
    history = 2 * gaussian_filter(rng.standard_normal((*gaps.shape, HISTORY)), (2, 2, 0)).reshape(-1, HISTORY)
    image = nngp.ResidualImage(gaps, rng.uniform(1, 1.3, gaps.size).astype("f4"), history.astype("f4"))
    matrix = dense(covariance, image)
    values = (np.linalg.cholesky(matrix) @ rng.standard_normal(gaps.size)).reshape(gaps.shape)
    return image._replace(residual=np.where(gaps, np.nan, values).astype("f4")), matrix


def both_posteriors(rng, gaps):
    covariance = some_covariance(rng, gaps.shape)
    image, matrix = some_image(rng, covariance, gaps)
    found = nngp.condition(image, np.ones_like(gaps), covariance.for_kernel())
    seen = np.flatnonzero(~gaps)
    weights = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[np.ix_(seen, found.cells)]).T
    exact = matrix[np.ix_(found.cells, found.cells)] - weights @ matrix[np.ix_(seen, found.cells)]
    root = found.errors(np.eye(len(found.cells), dtype="f4"))
    return found, root @ root.T, weights @ image.residual.ravel()[seen], exact


def test_with_every_earlier_cell_as_a_parent_the_mesh_is_the_dense_posterior(rng, monkeypatch):
    monkeypatch.setattr(nngp, "EFFORTS", (nngp.Effort(42, 256, 9),))
    found, covariance, mean, exact = both_posteriors(rng, rng.random((6, 7)) < 0.5)
    assert_allclose(found.mean[:, 0], mean, atol=1e-3)
    assert_allclose(covariance, exact, atol=1e-4)


def test_with_its_usual_parents_the_mesh_is_near_the_dense_posterior(rng):
    gaps = np.hypot(*(np.indices((28, 28)) - 15)) < 10
    found, covariance, mean, exact = both_posteriors(rng, gaps)
    sd = np.sqrt(np.diag(exact))
    assert rms((found.mean[:, 0] - mean) / sd) < 0.25
    assert_allclose(np.sqrt(np.diag(covariance)), sd, rtol=0.1)
    assert np.sqrt(covariance.mean()) == pytest.approx(np.sqrt(exact.mean()), rel=0.15)
    variance = nngp.gap_variances(found, Stream(0), 3008)
    assert_allclose(variance, np.diag(covariance), rtol=0.1)


def test_a_gap_follows_its_own_field_and_not_the_nearer_one_across_the_hedge():
    is_east = np.indices((20, 30))[1] >= 10
    history = np.repeat(is_east.reshape(-1, 1), HISTORY, axis=1).astype("f4")
    residual = np.where(is_east, 1, -1).astype("f4")
    residual[:, 10:22] = np.nan
    kernel = SpatialCovariance(prior_of_parameters(True)[0], residual.shape).for_kernel()
    for histories, side in ((history, 1), (0 * history, -1)):
        found = nngp.condition(nngp.ResidualImage(residual, np.ones(600, "f4"), histories), is_east, kernel)
        assert side * found.mean[found.cells % 30 == 12].mean() > 0.3


def test_a_lone_clear_pixel_off_every_lattice_is_not_missed():
    residual = np.full((64, 64), np.nan, "f4")
    residual[21, 43] = 1
    image = nngp.ResidualImage(residual, np.ones(4096, "f4"), np.zeros((4096, HISTORY), "f4"))
    covariance = SpatialCovariance(prior_of_parameters(False)[0], (64, 64), has_history=False)
    found = nngp.condition(image, np.ones((64, 64), bool), covariance.for_kernel())
    lags = np.stack(np.divmod(found.cells, 64), axis=1) - [21, 43]
    expected = covariance.among_like_pixels(lags) / covariance.total
    assert_allclose(found.mean[:, 0], expected, atol=0.05)


def test_the_likelihood_and_its_gradient_are_those_of_the_dense_conditionals(rng):
    covariance = some_covariance(rng, (12, 12))
    image, _ = some_image(rng, covariance, rng.random((12, 12)) < 0.2)
    families = likelihood._families(image, covariance.for_kernel(), 30, 0)
    chosen = likelihood.sample_conditionals(image, covariance.for_kernel(), 30, 0)
    lags, lag_of_pair = likelihood._distinct(families.lags)
    found = likelihood._score(covariance, families, lag_of_pair, likelihood._by_lag(covariance, lags))

    def loss(parameters):
        matrix, values, total = dense(covariance.with_parameters(parameters), image), image.residual.ravel(), 0
        for cell, parents in zip(chosen.cells, chosen.parents, strict=True):
            parents = parents[parents != cell]
            weights = np.linalg.solve(matrix[np.ix_(parents, parents)], matrix[parents, cell])
            variance = matrix[cell, cell] - weights @ matrix[parents, cell]
            square = (values[cell] - weights @ values[parents]) ** 2 / variance
            total += (np.log(variance) + (likelihood.DOF + 1) * np.log1p(square / likelihood.DOF)) / 2
        return total

    assert found.loss == pytest.approx(loss(covariance.parameters), abs=1e-3)
    for direction in 0.01 * rng.standard_normal((4, len(covariance.parameters))):
        change = (loss(covariance.parameters + direction) - loss(covariance.parameters - direction)) / 2
        assert found.gradient @ direction == pytest.approx(change, abs=1e-3, rel=0.03)


def test_alignment_undoes_a_shift_of_a_third_of_a_pixel_in_the_gaps_too(rng):
    fields = gaussian_filter(np.kron(rng.standard_normal((6, 6)), np.ones((8, 8))), 0.7).astype("f4")
    error = shift(fields, (0.33, -0.2), order=1, mode="nearest") - fields
    residual = error + rng.normal(0, 0.01, error.shape).astype("f4")
    residual[:, 24:] = np.nan
    history = rng.standard_normal((fields.size, HISTORY), "f4")
    correction = align(fields, residual, np.full_like(fields, error.var()), history).reshape(fields.shape)
    assert rms((correction - error)[:, 24:]) < 0.3 * rms(error[:, 24:])
