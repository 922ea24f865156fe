"""Periods, days and grades, from the input through the store to the model and the outputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import qmgp_cli
from qmgp_cli.workflow.fit.tile_input import TileInput
from qmgp_cli.workflow.run import Run
from tests.cubes import SHORT_CHAINS, labelled
from tests.io.files import source

EDGES = pd.date_range("2021-01-01", periods=13, freq="MS")


def curve(days, side=6):
    noise = np.random.default_rng(0).normal(0, 0.003, (len(days), side, side))
    return (0.2 + np.asarray(days, float)[:, None, None] / 1000 + noise).astype(np.float32)


def monthly_means():
    """Of a straight line, stamped at their ends."""
    days = (EDGES - EDGES[0]).days.to_numpy()
    data = labelled(curve((days[1:] + days[:-1]) / 2)).assign_coords(time=EDGES[1:])
    data = data.assign_attrs(cell_methods="time: mean").to_dataset()
    return data.assign(time_bnds=(("time", "nv"), np.c_[EDGES[:-1], EDGES[1:]]))


def composites():
    days = 16 * np.arange(12)
    lags = np.random.default_rng(1).integers(16, size=(12, 6, 6))
    ndvi = labelled(curve(days), days)
    layers = {"NDVI": ndvi, "DayOfYear": days[:, None, None] + 1 + lags, "SummaryQA": lags % 2}
    return xr.Dataset({name: ndvi.copy(data=values) for name, values in layers.items()}), lags


@pytest.fixture(scope="module")
def means(tmp_path_factory):
    return qmgp_cli.fit(monthly_means(), tmp_path_factory.mktemp("means") / "run.zarr")


@pytest.mark.parametrize("name", ["out.nc", "out.zarr", "out.tif"])
def test_an_output_reads_back_with_its_periods(means, tmp_path, name):
    qmgp_cli.predict(means, tmp_path / name)
    then = Run(means).frame.timeline
    now = source(tmp_path / name).frame.timeline
    assert (now.labels, now.periods, now.are_means) == (then.labels, then.periods, True)


def test_a_summary_covers_the_periods_at_their_true_times(means):
    months = qmgp_cli.summarise(means, every="1M", draws=40)
    assert_array_equal(months.time, EDGES[:-1])
    assert_allclose(months.ndvi.mean(("y", "x"))[1:-1], monthly_means().ndvi.mean(("y", "x"))[1:-1], atol=0.005)


@pytest.mark.parametrize("settings", [{}, SHORT_CHAINS | {"model.preset": "paper"}], ids=["default", "paper"])
def test_dates_are_instants_and_those_beyond_are_forecasts(settings):
    out = qmgp_cli.fill(monthly_means(), None, settings, dates="2020-12-31,2021-01-01,2021-07-01,2021-12-31,2022-01-01")
    assert out.ndvi_status[:, 0, 0].values.tolist() == [5, 1, 1, 1, 5]
    assert out.ndvi_status.flag_meanings.endswith("forecast")
    assert "time_bounds" not in out
    assert float(out.ndvi[2].mean()) == pytest.approx(0.381, abs=0.008)  # June's mean is 0.366


def test_a_rolling_archive_keeps_its_periods_days_and_grades(tmp_path):
    data, lags = composites()
    store = qmgp_cli.fit(data.isel(time=slice(11)), tmp_path / "run.zarr")
    qmgp_cli.fit(data.isel(time=slice(8, None)), store, update=True)
    run = Run(store)
    (scene,) = run.scenes()
    (tile,) = TileInput(run, 0).tiles
    assert_array_equal([scene.days, tile.lattice.days], [16 * np.arange(12) + 7.5] * 2)
    assert (scene.spans.tolist(), scene.are_means) == ([16] * 12, False)
    assert_array_equal(tile.companions["lag"], lags - 7.5)
    assert_array_equal(scene.companions["grade"].reshape(lags.shape), lags % 2)


def test_a_layer_of_days_that_comes_later_is_a_new_input(tmp_path):
    data, _ = composites()
    store = qmgp_cli.fit(data.drop_vars("DayOfYear"), tmp_path / "run.zarr")
    with pytest.raises(qmgp_cli.InputError, match="--update"):
        qmgp_cli.fit(data, store)
    qmgp_cli.fit(data, store, update=True)
    assert "lag" in Run(store).scenes()[0].companions


@pytest.mark.parametrize(("layer", "changed"), [("DayOfYear", 16 * 5 + 1), ("SummaryQA", 1)])
def test_an_update_notices_other_days_or_grades_of_a_known_date(tmp_path, layer, changed):
    data, _ = composites()
    data["NDVI"][5, :2] = np.nan
    store = qmgp_cli.fit(data, tmp_path / "run.zarr")
    before = qmgp_cli.predict(store).NDVI
    data[layer][5] = changed
    after = qmgp_cli.predict(qmgp_cli.fit(data, store, update=True)).NDVI
    assert Run(store).changed_since_estimates > 0
    assert (after[5, :2] != before[5, :2]).all()


def test_the_model_is_told_how_far_copies_disagree(tmp_path):
    days = np.array([0, 16, 16, 32, 48])
    values = curve(days)
    values[2, 0, 0] = np.nan
    run = Run(qmgp_cli.fit(labelled(values, days), tmp_path / "run.zarr"))
    wanted = np.zeros((4, 6, 6))
    wanted[1] = np.nan_to_num(values[1:3].var(axis=0, ddof=1) / 2)
    assert_allclose(TileInput(run, 0).tiles[0].companions["copy_variance"], wanted, atol=1e-9)
    assert_allclose(run.scenes()[0].companions["copy_variance"], wanted.reshape(4, -1), atol=1e-9)


@pytest.mark.parametrize(("name", "is_bounded"), [("nir", True), ("B04", True), ("red_anomaly", False)])
def test_reflectance_is_bounded_at_zero_but_its_observations_stay(name, is_bounded):
    values = np.random.default_rng(2).normal(60, 50, (6, 8, 8)).round()
    values[2, :4] = np.nan
    out = qmgp_cli.fill(labelled(values).rename(name))
    seen = np.isfinite(values)
    assert_array_equal(out[name].values[seen], values[seen])
    assert (out[f"{name}_lower"].values[~seen].min() >= 0) == is_bounded
