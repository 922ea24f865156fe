"""Intervals and draws hold what they say."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

import qmgp_cli
from qmgp_cli.models.default.calibration import holdout as calibration
from qmgp_cli.models.default.calibration.accuracy import HeldOut, HiddenCells, fit_and_test
from qmgp_cli.models.default.calibration.variances import fit_variances, t_quantile
from tests.cubes import clouded_landscape, labelled, rms

LEVELS = [0.5, 0.8, 0.95]
CUBES = 24
"""Errors under one cloud are alike, so it takes many clouds. One cube's coverage varies by 4 points, and 24's by 0.8.
`benchmarks/intervals.py` measures it on more."""


def holds(filled, truth):
    return (filled.ndvi_lower.values <= truth) & (truth <= filled.ndvi_upper.values)


def test_coverage_is_within_one_and_a_half_points_of_nominal(tmp_path):
    coverage = np.empty((CUBES, len(LEVELS)))
    for seed in range(CUBES):
        cube, truth = clouded_landscape((16, 48, 48), seed=seed)
        run = qmgp_cli.fit(cube, tmp_path / f"{seed}.zarr")
        for column, level in enumerate(LEVELS):
            coverage[seed, column] = holds(qmgp_cli.predict(run, level=level), truth)[np.isnan(cube.values)].mean()
    assert coverage.mean(axis=0).tolist() == pytest.approx(LEVELS, abs=0.015)


def test_the_calibration_finds_a_known_variance_and_tail(rng):
    features = np.vstack([np.ones(20_000), rng.standard_normal(20_000)])
    errors = rng.standard_t(6, 20_000) * np.sqrt(4 / 6) * np.exp(np.array([0.7, -0.5]) @ features / 2)
    found = fit_variances(errors**2, features, np.zeros(2), np.ones(2), count=20_000)
    assert found.slopes == pytest.approx([0.7, -0.5], abs=0.06)
    assert found.dof == 6


def test_intervals_that_few_errors_calibrated_hold_new_ones(rng):
    samples = rng.normal(0, 1.5, (300, 30))
    found = [fit_variances(errors**2, np.ones((1, 30)), np.zeros(1), np.ones(1), count=30) for errors in samples]
    reaches = np.ravel([each.factor(np.ones(1)) * t_quantile(float(each.dof)) for each in found])
    assert np.mean(2 * norm.cdf(reaches / 1.5) - 1) == pytest.approx(0.95, abs=0.012)


def test_no_cell_is_scored_by_a_calibration_that_has_seen_it(rng):
    groups = np.arange(8000) % 2
    errors = rng.standard_normal(8000) * np.where(groups, 3, 1)
    ones = np.ones((1, 8000))
    cells = HiddenCells(errors, 2 * errors, ones[0], ones, ones[:0], groups)
    found = HeldOut(*fit_and_test(cells, np.zeros(1), np.ones(1), count=8000).held_out)
    assert found.held == pytest.approx(norm.cdf(1.96 / 3), abs=0.02)  # all of one half, and 49% of the other
    assert (found.square, found.line_square) == pytest.approx((5, 20), rel=0.05)


def test_calm_and_noisy_pixels_each_get_their_own_intervals(rng):
    cube, truth = clouded_landscape((24, 48, 48))
    is_noisy = np.broadcast_to(np.arange(48) % 24 < 8, truth.shape)
    truth = truth + rng.normal(0, 0.08, truth.shape).astype("f4") * is_noisy
    gaps = np.isnan(cube.values)
    inside = holds(qmgp_cli.fill(labelled(np.where(gaps, np.nan, truth))), truth)
    assert 0.9 < inside[gaps & is_noisy].mean() < 0.985
    assert 0.9 < inside[gaps & ~is_noisy].mean() < 0.985


def test_draws_have_the_published_spread_and_give_intervals_for_areas():
    cube, truth = clouded_landscape((20, 48, 48), cover=0.35, seed=1)
    cube[7] = np.nan
    cube[:, :6, :6] = np.nan
    filled, gaps = qmgp_cli.fill(cube, draws=60), np.isnan(cube.values)
    z = ((filled.ndvi_draws - filled.ndvi) / filled.ndvi_sd).values
    assert rms(z[:, gaps]) == pytest.approx(1, abs=0.06)
    assert rms(z[:, 7]) == pytest.approx(1, abs=0.15)
    # What is wrong at a pixel that was never seen is wrong on every date.
    assert np.corrcoef(z[:, 2, :3, :3].ravel(), z[:, 15, :3, :3].ravel())[0, 1] > 0.3

    def of_squares(values):
        return values.reshape(*values.shape[:-2], 6, 8, 6, 8).mean(axis=(-3, -1))

    draws, clouded = of_squares(filled.ndvi_draws.values), of_squares(gaps) > 0.5
    errors = (of_squares(filled.ndvi.values - truth)[clouded]) / draws.std(axis=0)[clouded]
    assert 0.75 < rms(errors) < 1.25


def test_a_season_never_seen_gets_a_wide_interval(rng):
    cube, _ = clouded_landscape((12, 20, 20))
    summers = cube - cube.mean(["y", "x"]) + 0.7
    days = [365 * year + day for year in range(3) for day in (156, 182, 209, 237)]
    filled = qmgp_cli.fill(labelled(summers.values, days), dates="2021-01-15,2021-07-15")
    winter, summer = filled.ndvi_sd.mean(["y", "x"]).values
    assert winter > 0.2 > 3 * summer


def test_values_piled_up_at_a_bound_are_held():
    cube, truth = clouded_landscape((16, 40, 40))
    truth = np.clip(8 * (truth - 0.4), 0, 1)
    gaps = np.isnan(cube.values)
    filled = qmgp_cli.fill(labelled(np.where(gaps, np.nan, truth)), settings={"model.bounds": [0, 1]})
    assert holds(filled, truth)[gaps].mean() > 0.92
    assert holds(filled, truth)[gaps & (truth > 0) & (truth < 1)].mean() > 0.85


def test_the_draws_of_two_bands_are_joint_in_the_gaps_that_they_share(rng):
    cube, truth = clouded_landscape((12, 36, 36))
    other = truth + rng.normal(0, 0.004, truth.shape).astype("f4")
    gaps = np.isnan(cube.values)
    bands = xr.Dataset({"a": cube, "b": labelled(np.where(gaps, np.nan, other))})
    filled = qmgp_cli.fill(bands, settings={"input.variable": ["a", "b"]}, draws=30)
    spread = (filled.a_draws - filled.b_draws).std("draw").values[gaps]
    assert spread.mean() < 0.4 * filled.a_sd.values[gaps].mean()
    assert np.mean(np.abs((filled.a - filled.b).values - (truth - other))[gaps] < 2 * spread) > 0.85


def test_a_varying_effect_is_found_and_betters_a_fixed_one(rng):
    cube, truth = clouded_landscape((12, 48, 48))
    rain = gaussian_filter(rng.standard_normal(truth.shape), (0, 1, 1)).astype("f4")
    rain /= rain.std()
    effect = 0.05 + 0.07 * np.sin(np.arange(48) / 7)[:, None] * np.cos(np.arange(48) / 9)
    truth = (truth + effect * rain).astype("f4")
    gaps = np.isnan(cube.values)
    given = xr.Dataset({"ndvi": labelled(np.where(gaps, np.nan, truth)), "rain": labelled(rain)})
    settings = {"input.variable": "ndvi", "model.covariates": {"rain": "rain"}}
    fixed, varying = (qmgp_cli.fill(given, settings=settings | more) for more in ({}, {"model.varying": ["rain"]}))
    assert rms((varying.ndvi.values - truth)[gaps]) < 0.9 * rms((fixed.ndvi.values - truth)[gaps])
    assert np.mean((varying.ndvi_effect_rain_lower <= effect) & (effect <= varying.ndvi_effect_rain_upper)) > 0.9
    assert rms(varying.ndvi_effect_rain - effect) < 0.2 * effect.std()


def test_a_small_cube_is_calibrated_on_several_sets_of_clouds(monkeypatch):
    counts = []

    def counting(*arguments):
        counts.append(arguments[-1])
        return fit_and_test(*arguments)

    monkeypatch.setattr(calibration, "fit_and_test", counting)
    cube, _ = clouded_landscape((8, 24, 24))
    qmgp_cli.fill(cube)
    monkeypatch.setattr(calibration, "MOST_TRIALS", 1)
    qmgp_cli.fill(cube)
    assert counts[0] > 2 * counts[1]
