"""Farming years, trends, anomalies and events of one small southern run, and what a notebook hands over."""

import copy
import gc
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import qmgp_cli
from qmgp_cli import summarise
from qmgp_cli.errors import InputError
from qmgp_cli.workflow.kept import RUN_KEY, TemporaryStore
from tests.cubes import SHORT_CHAINS, labelled
from tests.io.write.conventions import assert_follows_cf
from tests.jobs import invoke

FEW = {"level": 0.8, "draws": 12}
FARMING = {"year_start": "07-01", **FEW}
FIRST = 182
"""1 July 2020. Four years follow."""
CUT = 1112
"""17 January 2023, on the left half."""
SLOPE = 0.01
LABELS = np.repeat([[1, 1, 1, 2, 2, 2]], 4, axis=0)


def ground(days):
    day = (days[:, None, None] - FIRST) % 365.25
    green = expit((day - 110) / 7) - expit((day - 280) / 9)
    cut = 0.35 * np.exp(-abs(days - CUT) / 20) * (days >= CUT)
    return 0.2 + 0.55 * green + SLOPE * (days[:, None, None] - FIRST) / 365.25 - cut[:, None, None] * (LABELS == 1)


@pytest.fixture(scope="module")
def filled():
    days = np.arange(FIRST, FIRST + 1461, 8)
    values = ground(days) + np.random.default_rng(0).normal(0, 0.01, (len(days), *LABELS.shape))
    values[3::7, :2] = np.nan
    return qmgp_cli.fill(labelled(values.astype("f4"), days))


@pytest.fixture(scope="module")
def zones(filled):
    return filled.ndvi[0].copy(data=LABELS)


def test_a_season_belongs_to_its_farming_year(filled):
    found = summarise(filled, seasons=True, **FARMING).isel(x=slice(3, None))
    assert_array_equal(found.year, [2020, 2021, 2022, 2023])
    assert_allclose(found.ndvi_start.sel(season=1), 110, atol=3)
    assert found.ndvi_start.sel(season=2).isnull().all()


def test_a_table_of_seasons_has_dates_and_no_empty_rows(filled, zones, tmp_path):
    table = pd.read_csv(summarise(filled, tmp_path / "a.csv", zones=zones, seasons=True, **FARMING)[0])
    assert table.ndvi_end.notna().all()
    table = table[table.zone == 2]
    assert len(table) == 4
    days = pd.to_datetime(table.ndvi_end_date) - pd.to_datetime(table.year.astype(str) + "-07-01")
    assert_array_equal(days.dt.days, table.ndvi_end.round())


@pytest.mark.parametrize(
    ("options", "name", "dims", "slope", "error"),
    [
        ({}, "ndvi_trend", (), SLOPE, 0.003),
        ({"every": "3M", "statistic": "median"}, "ndvi_trend", ("period",), SLOPE, 0.012),
        ({"seasons": True}, "ndvi_start_trend", ("season",), 0, 1.5),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_trends(filled, zones, tmp_path, options, name, dims, slope, error):
    (path,) = summarise(filled, tmp_path / "a.nc", trend=True, **options, **FARMING)
    found = xr.load_dataset(path, decode_timedelta=False)[name]
    assert found.dims == (*dims, "y", "x")
    assert float(abs(found.isel(x=slice(3, None)) - slope).max()) < error
    assert_follows_cf(path)
    table = pd.read_csv(summarise(filled, tmp_path / "a.csv", zones=zones, trend=True, **options, **FARMING)[0])
    assert_allclose(table[name][table.zone == 2], slope, atol=error)


def test_anomalies_are_those_of_the_values_beside_them(filled):
    found = summarise(filled, every="1M", baseline="2020/2022", **FARMING)
    normal = found.ndvi.sel(time=slice("2020-07", "2023-06")).groupby("time.month").mean()
    assert_allclose(found.ndvi_anomaly, found.ndvi.groupby("time.month") - normal, atol=1e-6)
    assert (found.ndvi_vci.sel(time="2023-01").isel(x=slice(3)) == 0).all()


@pytest.mark.xfail(strict=True, reason="among so few pixels, the one look at a cut that regrows at once is in doubt")
def test_a_cut_is_a_sure_anomaly_of_its_month(filled):
    found = summarise(filled, every="1M", baseline="2020/2022", **FARMING)
    assert (found.ndvi_anomaly_upper.sel(time="2023-01").isel(x=slice(3)) < 0).all()


def test_several_statistics_are_in_order(filled):
    found = summarise(filled, every="1Y", statistic="min,median,p90", **FARMING).isel(time=0)
    truth = np.percentile(ground(np.arange(FIRST, FIRST + 365.0))[:, 0, 0], [0, 50, 90])
    assert_allclose([found[f"ndvi_{name}"].mean() for name in ("min", "median", "p90")], truth, atol=0.03)


def test_events_as_maps_and_as_a_list(filled, zones, tmp_path):
    maps = summarise(filled, events=True)
    assert_array_equal(maps.ndvi_event_count.sum("year"), LABELS == 1)
    assert_allclose(maps.ndvi_event_day.sel(year=2023).isel(x=slice(3)), 16, atol=6)
    table = pd.read_csv(summarise(filled, tmp_path / "a.csv", zones=zones, events=True)[0]).query("probability > 0.5")
    assert table[["zone", "last_before", "first_after", "state"]].to_numpy().tolist() == [
        [1, "2023-01-15", "2023-01-23", "confirmed"]
    ]
    for since, count in (("2023-01-20", 1), ("2023-01-24", 0)):
        assert (summarise(filled, zones=zones, events=True, since=since).probability > 0.5).sum() == count


def test_summaries_asked_for_together_are_those_asked_for_apart(filled, tmp_path):
    options = ["--every", "1M", "--seasons", "--events", "--level", 0.8, "--draws", 12]
    invoke("summarise", filled.encoding[RUN_KEY], *options, "-o", tmp_path / "a.nc")
    assert {path.name for path in tmp_path.iterdir()} == {"a_periods.nc", "a_seasons.nc", "a_events.nc"}
    together = summarise(filled, every="1M", seasons=True, events=True, **FEW)
    assert_allclose(together["periods"].ndvi_sd, summarise(filled, every="1M", **FEW).ndvi_sd, rtol=1e-5)
    assert_array_equal(together["seasons"].ndvi_end, xr.load_dataset(tmp_path / "a_seasons.nc").ndvi_end)


def test_a_trend_as_a_geotiff_has_one_band(filled, tmp_path):
    summarise(filled, tmp_path / "a.tif", trend=True, **FARMING)
    with rasterio.open(tmp_path / "a_trend.tif") as file:
        assert_allclose(file.read()[:, :, 3:], np.full((1, 4, 3), SLOPE), atol=0.003)


def test_zones_as_arrays_and_as_a_geodataframe_agree(filled, zones):
    wanted = filled.ndvi.isel(x=slice(3, None)).mean(["y", "x"])
    for labels in (zones, zones.T, zones.isel(x=slice(None, None, -1)), xr.DataArray(LABELS, dims=("y", "x"))):
        assert_allclose(summarise(filled, zones=labels, **FEW).ndvi.sel(zone="2"), wanted, atol=2e-3)
    geopandas = pytest.importorskip("geopandas")
    box = shapely.box(500_025, 4_999_965, 500_055, 5_000_005)
    fields = geopandas.GeoDataFrame({"fid": ["east"]}, geometry=[box], crs=32632).to_crs(4326).set_index("fid")
    assert_allclose(summarise(filled, zones=fields, id="fid", **FEW).ndvi.sel(zone="east"), wanted, atol=2e-3)


def test_data_without_its_fit_is_refused(filled):
    with pytest.raises(InputError, match="only a part"):
        summarise(filled.isel(x=slice(2)), every="1M")
    with pytest.raises(InputError, match="needs the fit"):
        summarise(filled.ndvi, every="1M")


def test_a_fills_temporary_store_lasts_as_long_as_any_copy_of_it():
    store = TemporaryStore()
    folder = Path(store).parent
    kept = copy.deepcopy({RUN_KEY: store})
    assert pickle.loads(pickle.dumps(store)) == store
    del store
    assert folder.exists()
    del kept
    gc.collect()
    assert not folder.exists()


def test_the_papers_model_is_summarised_from_its_draws(tmp_path):
    days = np.arange(FIRST, FIRST + 365, 16)
    values = ground(days) + np.random.default_rng(0).normal(0, 0.01, (len(days), *LABELS.shape))
    values[3::7, :2] = np.nan
    files = qmgp_cli.fill(labelled(values, days), tmp_path / "a.nc", SHORT_CHAINS | {"model.preset": "paper"})
    found = summarise(files, every="3M", seasons=True, events=True, **FARMING)
    truth = [part.mean() for part in np.array_split(ground(np.arange(FIRST, FIRST + 365.0)), 4)]
    assert_allclose(found["periods"].ndvi.mean(["y", "x"]), truth, atol=0.06)
    assert (found["periods"].ndvi_sd > 0).all()
    assert float(found["seasons"].ndvi_start.median()) == pytest.approx(110, abs=10)
    assert found["events"].ndvi_event_probability.notnull().all()
