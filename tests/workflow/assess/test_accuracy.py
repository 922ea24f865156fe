"""The accuracy that a fill claims for itself is the one that it has, and reaches the log and the outputs."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli.pages.accuracy import amount, in_a_line
from qmgp_cli.validation.baselines import interpolate_linearly
from tests.cubes import SHORT_CHAINS, clouded_landscape, labelled, rms
from tests.jobs import invoke

EMPTY = [4, 11, 12, 19]


@pytest.fixture(scope="module")
def kelvins():
    """A cube whose scale is far from 1, with clouds and empty dates, and its truth."""
    cube, truth = clouded_landscape((26, 32, 32))
    cube[EMPTY] = np.nan
    return (cube.copy(data=280 + 30 * cube.values)).rename("heat").assign_attrs(units="K"), 280 + 30 * truth


def held_out(filled):
    return json.loads(filled.attrs["qmgp_held_out"])


@pytest.mark.parametrize("settings", [{}, {"run.tile": [16, 32], "run.halo": 4}])
def test_the_figures_agree_with_the_true_errors(kelvins, settings):
    cube, truth = kelvins
    filled = qmgp_cli.fill(cube, settings=settings)
    line = interpolate_linearly(cube.values, 16.0 * np.arange(len(cube)))
    is_held = ((filled.heat_lower <= truth) & (truth <= filled.heat_upper)).values
    is_empty = np.isin(np.arange(len(cube)), EMPTY)[:, None, None]
    for kind, dates in (("clouds", ~is_empty), ("whole_dates", is_empty)):
        cells = np.isnan(cube.values) & dates
        found = held_out(filled)["heat"][kind]
        assert found["rmse"] == pytest.approx(rms((filled.heat.values - truth)[cells]), rel=0.25)
        assert found["line_rmse"] == pytest.approx(rms((line - truth)[cells]), rel=0.3)
        assert found["coverage"] == pytest.approx(is_held[cells].mean(), abs=0.05)


def test_fill_ends_with_them_and_an_update_has_them_too(kelvins, tmp_path):
    source = tmp_path / "cube.nc"
    for dates in (25, 26):
        kelvins[0][:dates, :16, :16].to_netcdf(source)
        last = invoke("fill", source, "-o", tmp_path / "out.nc", "--update").stderr.splitlines()[-1]
        filled = xr.load_dataset(tmp_path / "out.nc")
        found = held_out(filled)["heat"]
        assert last.endswith(filled.attrs["qmgp_accuracy"])
        assert f"{amount(found['clouds']['rmse'])} K in gaps" in last
        assert f"{amount(found['whole_dates']['rmse'])} K on empty dates" in last
        assert qmgp_cli.diagnose(tmp_path / "out.run.zarr")["held_out"] == held_out(filled)


def test_one_image_has_no_line_and_no_empty_dates():
    filled = qmgp_cli.fill(clouded_landscape((1, 48, 48))[0])
    assert list(held_out(filled)["ndvi"]) == ["clouds"]
    assert "line" not in filled.attrs["qmgp_accuracy"]


def test_a_model_that_hides_nothing_claims_nothing(rng, tmp_path):
    run = qmgp_cli.fit(labelled(rng.random((3, 6, 6))), tmp_path / "run.zarr", SHORT_CHAINS | {"model.preset": "paper"})
    assert qmgp_cli.diagnose(run)["held_out"] == {}
    assert not {"qmgp_accuracy", "qmgp_held_out"} & set(qmgp_cli.predict(run).attrs)


def test_five_sites_have_intervals_that_hold_and_figures_that_agree(rng, tmp_path):
    days = 12 * np.arange(60)[:, None]
    table = pd.DataFrame({"site": np.tile(list("abcde"), 60), "date": np.datetime64("2020-01-01") + days.repeat(5)})
    found = []
    for _ in range(5):
        season = rng.normal(0.2, 0.05, 5) * np.sin(2 * np.pi * (days + rng.normal(0, 25, 5)) / 365.25)
        truth = (rng.normal(0.45, 0.1, 5) + season + rng.normal(0, 0.02, season.shape)).ravel()
        gaps = rng.random(truth.shape) < 0.25
        table.assign(ndvi=np.where(gaps, np.nan, truth)).to_csv(tmp_path / "in.csv", index=False)
        filled = pd.read_csv(qmgp_cli.fill(tmp_path / "in.csv", tmp_path / "out.csv", overwrite=True)[0])
        claimed = qmgp_cli.diagnose(tmp_path / "out.run.zarr")["held_out"]["ndvi"]["clouds"]["rmse"]
        is_held = (filled.ndvi_lower <= truth) & (truth <= filled.ndvi_upper)
        found.append((is_held[gaps].mean(), claimed / rms((filled.ndvi - truth)[gaps])))
    coverage, ratio = np.mean(found, axis=0)
    assert 0.92 < coverage < 0.985
    assert ratio == pytest.approx(1, abs=0.2)


def test_the_line_rounds_to_two_figures():
    found = {"rmse": 0.09996, "line_rmse": 1234.5, "coverage": 0.946, "unit": ""}
    assert in_a_line({"lai": {"clouds": found}}) == [
        "On hidden values, lai erred by 0.10 in gaps (a straight line: 1,200); its 95% intervals held 95%."
    ]
