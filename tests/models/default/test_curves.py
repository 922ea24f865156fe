"""A pixel's curve: its kernels against dense linear algebra, and its fills against known curves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmgp_cli.models.default.curves import process
from qmgp_cli.models.default.curves.curves import Levels, fit_curves
from qmgp_cli.models.default.curves.intervals import calibrate_curves, unseen_sd
from qmgp_cli.models.default.curves.process import Nodes, Parameters, Process, fit_process
from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.observations import Dates, Observations
from tests.cubes import rms

YEAR = 365.25
PROCESS = Process(1.5, Parameters(0.3, 25, 0.2, 80, 0.4, 12, 0.05, 0.2, 3), harmonics=3, year=YEAR)


def instants(days):
    return Dates(np.asarray(days, float), YEAR, np.zeros(len(days)))


def series(days, values):
    values = np.float32(values).reshape(len(days), -1)
    return Nodes(days, np.empty((len(days), 0)), np.arange(len(days))[:, None], values, np.zeros_like(values))


@pytest.mark.kernels
def test_the_smoother_gives_each_cell_s_dense_conditional_at_times_of_its_own(rng, monkeypatch):
    monkeypatch.setattr(process, "LEAST_STEP", 1e9)
    days = rng.uniform(0, 500, 40)
    regressors = rng.standard_normal((40, 2))
    times = np.array([rng.permutation(40)[:14] for _ in range(6)]).T
    values = np.where(rng.random((14, 6)) < 0.3, np.nan, rng.standard_normal((14, 6))).astype("f4")
    values[:, 0] = np.nan
    doubts = rng.choice([0, 0.3], (14, 6)).astype("f4")
    found = PROCESS.smooth(Nodes(days, regressors, times, values, doubts))
    for pixel, own in enumerate(times.T):
        lags = days[own, None] - days[own]
        prior = PROCESS.covariance(lags.ravel()).reshape(lags.shape) + 1.5 * process.CONSTANT_VARIANCE
        prior += regressors[own] * [0.2, 3] @ regressors[own].T
        noisy = prior + np.diag(PROCESS.noise + doubts[:, pixel])
        seen = np.isfinite(values[:, pixel])
        for cell in range(14):
            others = seen & (np.arange(14) != cell)
            weights = np.linalg.solve(noisy[np.ix_(others, others)], prior[others, cell])
            assert found.mean[cell, pixel] == pytest.approx(weights @ values[others, pixel], abs=1e-4)
            assert found.variance[cell, pixel] == pytest.approx(prior[cell, cell] - weights @ prior[others, cell], 1e-4)
        order = np.argsort(days[own])
        posterior = (prior - prior[:, seen] @ np.linalg.solve(noisy[np.ix_(seen, seen)], prior[seen]))[order][:, order]
        sd = np.sqrt(np.diag(posterior))
        expected = np.maximum(np.diag(posterior, 1) / sd[1:] / sd[:-1], process.LEAST_CORRELATION)
        assert_allclose(np.exp(-np.diff(found.forgetting[order, pixel])), expected, atol=1e-4)


@pytest.mark.kernels
def test_pixels_taken_together_on_many_days_have_the_curves_and_steps_that_each_has_alone(rng):
    days = np.sort(rng.uniform(0, 500, 90))
    values = rng.normal(0, 0.3, (90, 11)) + 8 * (days[:, None] > rng.uniform(100, 900, 11))
    values[(np.arange(90)[:, None] % 3 != 1) | (rng.random(values.shape) < 0.2)] = np.nan
    together = PROCESS.smooth(series(days, values))
    for pixel, own in enumerate(values.T):
        for wanted in (0, 41, 89):
            rows = np.flatnonzero(np.isfinite(own) | (np.arange(90) == wanted))
            alone = PROCESS.smooth(series(days[rows], own[rows]))
            assert_allclose(np.array(together[:2])[:, rows, pixel], np.array(alone[:2])[..., 0], atol=1e-4)
        assert_allclose(together.forgetting[:, pixel], PROCESS.smooth(series(days, own)).forgetting[:, 0], atol=1e-4)


@pytest.mark.kernels
def test_the_line_leaves_each_cell_out(rng):
    days = np.sort(rng.uniform(0, 100, 12))
    values = np.where(rng.random((12, 30)) < 0.5, np.nan, rng.standard_normal((12, 30))).astype("f4")
    values[:, 0] = np.nan
    line = line_through(days, values)
    assert np.isnan(line.mean[:, 0]).all()
    for day, pixel in np.ndindex(values.shape):
        others = np.isfinite(values[:, pixel]) & (np.arange(12) != day)
        if others.any():
            assert line.mean[day, pixel] == pytest.approx(
                np.interp(days[day], days[others], values[others, pixel]), 1e-4
            )
    between = line_through(np.array([0.0, 10]), np.float32([[1], [3]]), np.array([12.0, 2.5]))
    assert_allclose(np.squeeze(between), [[3, 1.5], [0, 0.75], [2, 1.875]])


def test_a_step_is_followed_whole_and_no_wanted_day_moves_another(rng):
    days = 10.0 * np.arange(60)
    values = 3.0 * (days > 295) + rng.normal(0, 0.1, 60)
    values[31:35] = np.nan
    calm = replace(PROCESS, variance=0.1, parameters=PROCESS.parameters._replace(smooth=0.02, rough=0.02, season=0.02))
    mean = calm.smooth(series(days, values)).mean[:, 0]
    assert_allclose(mean[31:35], 3, atol=0.15)
    more = calm.smooth(series(np.append(days, days + 3), np.append(values, days * np.nan))).mean[:, 0]
    assert_allclose(more[:60], mean, atol=1e-4)


def test_the_parameters_of_many_series_are_found(rng):
    days = np.sort(rng.uniform(0, 1100, 90))
    true = Process(1, Parameters(0.5, 20, 0.05, 120, 0.1, 15, 0.1, 1, 1), harmonics=3, year=YEAR)
    covariance = true.covariance((days[:, None] - days).ravel()).reshape(90, 90) + true.noise * np.eye(90)
    nodes = series(days, np.linalg.cholesky(covariance) @ rng.standard_normal((90, 60)))
    found = fit_process(nodes, instants(days), 1, 3, worth=60)
    # The fit allows for long tails, which these series lack, so its variances are a little small.
    assert 0.7 < found.noise / true.noise < 1.1
    variograms = [-np.diff(each.covariance(np.array([0, 10, 30, 100]))).cumsum() for each in (found, true)]
    assert_allclose(np.divide(*variograms), 0.9, atol=0.2)


def fitted(dates, values, lags=None):
    values = np.float32(values)
    given = Observations(dates, values, np.zeros_like(values), lags)
    mean_lags = np.zeros(len(dates)) if lags is None else lags.mean(axis=1)
    return fit_curves(given, Levels(values.mean(axis=1, dtype=float), np.zeros(len(dates)), mean_lags)), given


def interpolated(days, truth, hidden):
    """The curves' fill of the hidden dates with its standard deviation, and a straight line's."""
    curves, given = fitted(instants(days), np.where(hidden[:, None], np.nan, truth))
    curve = curves.left_out(given)
    sd = calibrate_curves(curves, given).factor(curve, given, curves.noise) * np.sqrt(curve.variance + curves.noise)
    return curve.mean[hidden], sd[hidden], line_through(days, given.values).mean[hidden]


@pytest.fixture
def fields(rng):
    """On the empty dates of fields with calendars of their own: errors, their sd, a line's errors, and the harvests."""
    days = 7.0 * np.arange(45)
    sown, cut = rng.uniform(20, 150, 400), rng.uniform(170, 300, 400)
    truth = 3 * (days[:, None] < cut) / (1 + np.exp((sown - days[:, None]) / 10)) + rng.normal(0, 0.1, (45, 400))
    hidden = np.arange(45) % 4 == 2
    mean, sd, line = interpolated(days, truth, hidden)
    return mean - truth[hidden], sd, line - truth[hidden], np.abs(days[hidden, None] - cut) < 7


def test_on_fields_with_calendars_of_their_own_an_empty_date_is_no_worse_than_a_straight_line(fields):
    errors, sd, line_errors, near_harvest = fields
    assert rms(errors) < 1.03 * rms(line_errors)
    assert sd[near_harvest].mean() > 2 * sd[~near_harvest].mean()


def test_on_such_fields_the_intervals_hold(fields):
    errors, sd, _, _ = fields
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * sd) < 0.99


def test_other_years_fill_a_summer_that_was_missed(rng):
    days = 16.0 * np.arange(92)
    truth = -np.cos(2 * np.pi * days / YEAR)[:, None] * rng.uniform(0.5, 2, 200) + rng.normal(0, 0.1, (92, 200))
    hidden = np.abs(days - 2.5 * YEAR) < 90
    mean, _, line = interpolated(days, truth, hidden)
    assert rms(mean - truth[hidden]) < 0.45 * rms(line - truth[hidden])


def test_a_winter_that_was_never_seen_gets_no_season(rng):
    days = 8.0 * np.arange(180)
    day = days[:, None] % YEAR
    truth = 2.5 / (1 + np.exp((150 - day) / 8)) / (1 + np.exp((day - 260) / 8)) + rng.normal(0, 0.05, (180, 50))
    hidden = (day[:, 0] < 105) | (day[:, 0] > 305)
    assert np.abs(interpolated(days, truth, hidden)[0].mean(axis=1)).max() < 0.25


def green_up(days):
    return 2 / (1 + np.exp((120 - days % YEAR) / 8)) / (1 + np.exp((days % YEAR - 250) / 8))


def test_cells_of_a_composite_count_on_their_own_days(rng):
    days = 16.0 * np.arange(69) + 7.5
    lags = np.float32(rng.integers(0, 16, (69, 80)) - 7.5)
    values = green_up(days[:, None] + lags) + rng.normal(0, 0.03, lags.shape)
    dates = Dates(days, YEAR, np.full(69, 16.0))
    wanted = np.arange(100.0, 140, 3)
    errors = [
        rms(curves.on(wanted, given).mean - green_up(wanted)[:, None])
        for curves, given in (fitted(dates, values, lags), fitted(dates, values))
    ]
    assert errors[0] < 0.06
    assert errors[0] < 0.8 * errors[1]


def test_a_mean_over_a_period_is_not_taken_for_an_instant(rng):
    days = 30.0 * np.arange(48) + 15
    values = np.sin((days[:, None] + np.linspace(-15, 15, 61)) / 20).mean(axis=1)[:, None] + rng.normal(
        0, 0.002, (48, 20)
    )
    curves, given = fitted(Dates(days, YEAR, np.full(48, 30.0), are_means=True), values)
    sharpened = curves.of_instants(given, given.values)[1].values
    truth = np.sin(days / 20)[:, None]
    assert rms((sharpened - truth)[1:-1]) < 0.3 * rms((values - truth)[1:-1])


def test_a_date_is_unknown_out_of_season_or_far_beyond_the_series():
    summers = instants([year * YEAR + day for year in range(3) for day in (160, 190, 220)])
    days = np.array([175, YEAR + 15, 3 * YEAR + 190, 9 * YEAR + 190])
    curves = fitted(summers, np.zeros((9, 5)))[0]
    assert_allclose(unseen_sd(curves, days, 1), [1 / 81, 1, (335 - 180) / (1500 - 180), 1], atol=0.001)
    assert_allclose(unseen_sd(replace(curves, dates=replace(summers, year=np.inf)), days, 1), 1 / 81)
