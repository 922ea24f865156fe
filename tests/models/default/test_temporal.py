"""The temporal layer, against dense linear algebra and known series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmgp_cli.models.default.kernels.series import leave_one_out
from qmgp_cli.models.default.kernels.sweeping import packed_places, sweep
from qmgp_cli.models.default.observations import Dates, Observations
from qmgp_cli.models.default.spatial.residuals import Residuals
from qmgp_cli.models.default.temporal.series import fit_temporal, runs_of
from qmgp_cli.models.default.temporal.support import count_support
from tests.cubes import rms


def clear(days, values):
    return Observations(Dates(days, 365.25, np.zeros(len(days))), values, np.zeros_like(values))


@pytest.mark.kernels
def test_sweeping_gives_each_cell_s_dense_conditional(rng):
    root = rng.standard_normal((9, 12))
    covariance = root @ root.T
    series = np.where(rng.random((200, 9)) < 0.4, np.nan, rng.standard_normal((200, 9))).astype("f4")
    series[3], series[4] = np.nan, 1
    doubts = rng.choice([0, 0, 0.5, 4], series.shape).astype("f4")
    mean, variance, scatter, expected_scatter = np.empty_like(series), np.empty_like(series), *np.zeros((2, 9, 9))
    leave_one_out(series, doubts, covariance, mean, variance, scatter)
    for pixel, values in enumerate(series):
        seen = np.isfinite(values)
        noisy = covariance + np.diag(doubts[pixel])
        for date in range(9):
            others = seen & (np.arange(9) != date)
            weights = np.linalg.solve(noisy[np.ix_(others, others)], covariance[others, date])
            assert mean[pixel, date] == pytest.approx(weights @ values[others], abs=1e-4)
            left = covariance[date, date] - weights @ covariance[others, date]
            assert variance[pixel, date] == pytest.approx(left, rel=1e-4)
        expected_scatter += covariance - covariance[:, seen] @ np.linalg.solve(
            noisy[np.ix_(seen, seen)], covariance[seen]
        )
    assert_allclose(scatter, expected_scatter, atol=1e-6)


@pytest.mark.kernels
@pytest.mark.parametrize("pivots", [range(6), range(4), range(2, 5)])
def test_sweeping_many_matrices_gives_each_one_s_inverse_slopes_and_remainder(pivots, rng):
    roots = rng.standard_normal((11, 6, 9))
    matrices = roots @ roots.mT
    packed = np.ascontiguousarray(matrices[:, *np.tril_indices(6)].T)
    sweep(packed, 6, pivots)
    rest = [index for index in range(6) if index not in pivots]
    for matrix, swept in zip(matrices, packed.T[:, packed_places(6)], strict=True):
        inverse = np.linalg.inv(matrix[np.ix_(pivots, pivots)])
        cross = matrix[np.ix_(pivots, rest)]
        assert_allclose(swept[np.ix_(pivots, pivots)], -inverse)
        assert_allclose(swept[np.ix_(pivots, rest)], inverse @ cross)
        assert_allclose(swept[np.ix_(rest, rest)], matrix[np.ix_(rest, rest)] - cross.T @ inverse @ cross)


@pytest.mark.parametrize("count", [1, 2, 140, 141, 241, 500])
def test_the_runs_predict_every_date_once(count):
    dates = np.arange(count)
    assert np.concatenate([dates[run.dates][run.core] for run in runs_of(count)]).tolist() == dates.tolist()
    assert max(len(dates[run.dates]) for run in runs_of(count)) <= 140


@pytest.mark.parametrize("count", [20, 150], ids=["one run", "two runs"])
def test_a_pixel_s_own_departure_carries_to_its_next_date(rng, count):
    """No few factors explain such series. The best that can be done is known from their covariance."""
    days = 10.0 * np.arange(count)
    covariance = 0.5 + np.exp(-np.abs(days[:, None] - days) / 60) + 0.01 * np.eye(count)
    truth = (np.linalg.cholesky(covariance) @ rng.standard_normal((count, 1500))).astype("f4")
    values = truth.copy()
    values[count // 2, :500] = np.nan
    mean, variance = (each[count // 2, :500] for each in fit_temporal(clear(days, values)).predict(clear(days, values)))
    best = np.linalg.inv(covariance)[count // 2, count // 2] ** -0.5
    assert rms(mean - truth[count // 2, :500]) < 1.2 * best
    assert np.sqrt(variance.mean()) == pytest.approx(best, rel=0.2)


def test_a_patch_unlike_all_that_was_seen_keeps_its_own_course_and_a_like_one_follows_the_date(rng):
    """Both patches are cleared for good. On one later date the first is hidden whole, and half of the second is wet."""
    days = 10.0 * np.arange(30)
    truth = rng.normal(0, 0.3, 900) + rng.normal(0, 0.1, (30, 900))
    truth[15:, :60] -= 4
    truth[10:, 60:180] += 2
    truth[20, 60:180] += 1
    values = truth.astype("f4")
    values[20, :120] = np.nan
    given = clear(days, values)
    temporal = fit_temporal(given)
    residuals = Residuals.of(clear(days, values.reshape(30, 30, 30)), temporal)
    residuals.follow(count_support(given, temporal, np.float32(np.median(truth, axis=1, keepdims=True))))
    assert abs((residuals.mean - truth)[20, :60].mean()) < 0.15
    assert abs((residuals.mean - truth)[20, 60:120].mean()) < 0.15
    assert residuals.support[20, :60].mean() < 0.3 < 0.95 < residuals.support[20, 60:].mean()
