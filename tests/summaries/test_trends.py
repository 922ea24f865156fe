"""Slopes against dense least squares and made-up years, and anomalies by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from qmgp_cli.summaries import trends
from qmgp_cli.summaries.anomalies import compare
from qmgp_cli.summaries.trends import trend_of


def test_the_filter_is_generalised_least_squares(rng):
    years = np.array([0, 1, 2, 4, 5, 8])
    values, errors = rng.random((2, 9, 1))
    line = trends._fit(values, errors, np.isin(np.arange(9), years)[:, None], 0.6)
    covariance = 0.6 ** abs(years - years[:, None]) + np.diag(errors[years, 0])
    design = np.column_stack([np.ones(len(years)), years])
    information = design.T @ np.linalg.solve(covariance, design)
    best = np.linalg.solve(information, design.T @ np.linalg.solve(covariance, values[years, 0]))
    left = values[years, 0] - design @ best
    determinant = np.linalg.det(covariance) * np.linalg.det(information)
    wanted = best[1], np.linalg.inv(information)[1, 1], left @ np.linalg.solve(covariance, left), np.log(determinant)
    assert_allclose(np.ravel(line), wanted)


@pytest.mark.parametrize("years", [4, 10, 25])
def test_intervals_hold_whatever_the_weathers_persistence(rng, years):
    for persistence, least in ((0, 0.945), (0.3, 0.93), (0.6, 0.88)):
        weather = lfilter([1], [1, -persistence], rng.standard_normal((years + 20, 3000)), axis=0)[20:]
        sd = rng.uniform(0, 1, weather.shape)
        found = trend_of(0.1 * np.arange(years)[:, None] + weather + rng.normal(0, sd), sd, 0.95)
        assert least < np.mean((found.slope.lower <= 0.1) & (found.slope.upper >= 0.1)) < 0.995
        assert_allclose(found.probability > 0.975, found.slope.lower > 0)


def test_a_year_that_is_hardly_known_hardly_counts_and_two_years_give_nothing():
    values = np.array([[0, 1.01, 1.99, 3, 9], [0, 1, np.nan, np.nan, np.nan]]).T
    found = trend_of(values, np.array([0.01, 0.01, 0.01, 0.01, 20])[:, None] + 0 * values, 0.95)
    assert_allclose(found.slope.estimate, [1, np.nan], atol=0.15)
    assert np.isnan(found.probability[1])


def test_a_period_is_compared_with_the_same_one_in_the_baselines_years():
    values = np.array([1.0, 10, 3, 10, 2.5, 12, 0])[:, None]
    anomaly, zscore, vci = compare(values, np.arange(7) % 2, np.arange(7) < 4)[..., 0]
    assert_allclose(anomaly, [-1, 0, 1, 0, 0.5, 2, -2])
    assert_allclose(zscore[::2], anomaly[::2] / np.sqrt(2), rtol=1e-6)
    assert_allclose(vci, [0, np.nan, 100, np.nan, 75, np.nan, 0])
