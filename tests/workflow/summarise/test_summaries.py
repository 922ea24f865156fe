"""`summarise` on one small tiled run, against what `predict` gives."""

import csv
import threading

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import qmgp_cli
from qmgp_cli.errors import InputError
from qmgp_cli.models.default.facade import draws as default_draws
from qmgp_cli.models.default.facade import error_law
from qmgp_cli.models.default.screening import IN_DOUBT
from qmgp_cli.workflow.runtime import resources
from qmgp_cli.workflow.summarise import by_pixel
from qmgp_cli.workflow.summarise.api import summarise
from qmgp_cli.workflow.summarise.task import Task
from qmgp_cli.workflow.summarise.zones import spool
from tests.cubes import SHORT_CHAINS, labelled, rms
from tests.io.write.conventions import assert_follows_cf
from tests.jobs import invoke, workers_in_this_process
from tests.workflow.summarise.fields import write_polygons

FEW = {"level": 0.8, "draws": 12}
SHAPE = (8, 20)
START = np.linspace(110, 140, SHAPE[1])
END = 260
EVERGREEN = 6
"""The first row of the forest."""


def ground(days):
    green = expit((days[:, None, None] - START) / 7) - expit((days[:, None, None] - END) / 9)
    return np.where(np.arange(SHAPE[0])[:, None] < EVERGREEN, 0.2 + 0.55 * green, 0.8)


def pixels(top, bottom, left, right):
    return shapely.box(499_995 + 10 * left, 5_000_005 - 10 * bottom, 499_995 + 10 * right, 5_000_005 - 10 * top)


FIELDS = {"007": (0, 3, 1, 5), "across tiles": (1, 5, 6, 15), "=1+1": (6, 8, 2, 9), 'far, "é"': (50, 60, 0, 9)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rng = np.random.default_rng(0)
    days = np.arange(0, 366, 10)
    values = ground(days) + rng.normal(0, 0.01, (len(days), *SHAPE))
    values[3::4, :, 4:16] = values[[5, 20]] = np.nan
    settings = SHORT_CHAINS | {"run.tile": [8, 10], "run.halo": 3}
    return qmgp_cli.fit(labelled(values.astype("f4"), days), tmp_path_factory.mktemp("run") / "run.zarr", settings)


@pytest.fixture(scope="module")
def fields(run):
    return write_polygons(run.with_name("fields.geojson"), ((name, pixels(*box)) for name, box in FIELDS.items()), 4326)


@pytest.fixture(scope="module")
def by_date(run, fields):
    return summarise(run, zones=fields, id="name", **FEW)


@pytest.fixture(scope="module")
def monthly(run):
    return summarise(run, every="1M", **FEW)


@pytest.fixture(scope="module")
def seasons(run):
    return summarise(run, seasons=True, **FEW)


def test_a_zone_is_the_mean_of_the_filled_raster_and_of_its_blended_draws(run, by_date):
    filled = qmgp_cli.predict(run, draws=FEW["draws"], clean=True)
    for name, (top, bottom, left, right) in list(FIELDS.items())[:3]:
        inside = filled.isel(y=slice(top, bottom), x=slice(left, right))
        draws = inside.ndvi_draws.mean(["y", "x"])
        mean = inside.ndvi.mean(["y", "x"])
        zone = by_date.sel(zone=name)
        assert_allclose(zone.ndvi, mean, atol=1e-5)
        assert_allclose(zone.ndvi_sd, draws.std("draw", ddof=1), atol=1e-5)
        assert_allclose(zone.ndvi_upper, np.maximum(draws.quantile(0.9, "draw", method="weibull"), mean), atol=1e-5)
        assert_allclose(zone.observed, (inside.ndvi_status == 0).mean(["y", "x"]), atol=1e-4)
        assert_allclose(zone.pixels, (bottom - top) * (right - left), atol=1e-3)
        is_clear = (inside.ndvi_cloud < IN_DOUBT / 2).all(["y", "x"]).values  # in both tiles of a blend
        assert is_clear.sum() > 20
        assert (zone.ndvi_sd.values[is_clear] == 0).all()


def test_haze_and_repeated_images_reach_a_zone_as_they_reach_the_draws(tmp_path, rng):
    days = np.sort([*range(0, 240, 10), 100])
    values = ground(days.astype(float)) + rng.normal(0, 0.01, (len(days), *SHAPE))
    values[11] = values[10] + rng.normal(0, 0.003, SHAPE)
    values[10, :, :8] = values[11, :, 5:12] = np.nan
    values[17, :, 6:] -= np.linspace(0, 0.3, 14)
    cube = labelled(values.astype("f4"), days)
    run = qmgp_cli.fit(cube, tmp_path / "run.zarr", {"model.clean": True})
    filled = qmgp_cli.predict(run, draws=40)
    found = summarise(run, zones=xr.ones_like(cube[0]), level=0.8, draws=40).ndvi_sd[0].to_numpy()
    wanted = filled.ndvi_draws.mean(["y", "x"]).std("draw", ddof=1).to_numpy()
    assert (filled.ndvi_status[17] == 4).any()
    assert_allclose(np.delete(found, [10, 11]), np.delete(wanted, [10, 11]), atol=1e-4)
    assert_allclose(found[10:12], wanted[10:12], rtol=0.2)  # the copies' own errors are drawn afresh


def test_the_table_holds_the_same_in_strips_of_any_size_and_its_ids_stay_text(
    run, fields, by_date, tmp_path, monkeypatch
):
    monkeypatch.setattr(spool, "STRIP_VALUES", 1)
    options = ["--zones", fields, "--id", "name", "--level", 0.8, "--draws", 12]
    said = invoke("summarise", run, *options, "-o", tmp_path / "a.csv").stderr
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:8] == ["zone", "date", "ndvi", "ndvi_sd", "ndvi_lower", "ndvi_upper", "observed", "pixels"]
    assert [row["zone"] for row in rows[::37]] == ["007", "across tiles", "'=1+1", 'far, "é"']
    assert (rows[1]["zone_text"], rows[1]["date"], rows[-1]["ndvi"], rows[-1]["pixels"]) == (
        "'007",
        "2020-01-11",
        "",
        "0",
    )
    assert_allclose([float(row["ndvi_lower"] or "nan") for row in rows], by_date.ndvi_lower.values.ravel(), rtol=1e-5)
    assert "1 of 4 zones lie outside" in said
    assert list(tmp_path.iterdir()) == [tmp_path / "a.csv"]


def test_zones_are_the_same_however_their_days_and_draws_are_shared_out(run, fields, monkeypatch):
    options = {"zones": fields, "every": "1M", "level": 0.8, "draws": 40}
    wanted = summarise(run, **options)
    monkeypatch.setattr(error_law, "CURVE_CELLS", 1)
    monkeypatch.setattr(error_law, "BATCH_CELLS", 1)
    monkeypatch.setattr(default_draws, "DRAWS_AT_ONCE", 16)
    xr.testing.assert_allclose(summarise(run, **options), wanted, atol=1e-5)


def test_workers_and_threads_change_no_number(run, fields, monkeypatch):
    monkeypatch.setattr(by_pixel, "CELLS_AT_ONCE", 2000)
    for zones in (None, fields):
        asked = {"zones": zones, "every": "1M", "seasons": True, "events": True, **FEW}
        with monkeypatch.context() as patch:
            patch.setattr(resources, "available_threads", lambda: 1)
            alone = summarise(run, **asked)
        with monkeypatch.context() as patch, workers_in_this_process(2) as cluster:
            patch.setattr(Task, "core", only_on_workers(Task.core))
            xr.testing.assert_equal(summarise(run, scheduler=cluster.scheduler_address, **asked), alone)


def only_on_workers(method):
    def checked(*arguments):
        assert threading.current_thread() is not threading.main_thread()
        return method(*arguments)

    return checked


def test_the_jobs_of_an_array_leave_their_tiles_for_the_last_command(run, monthly, tmp_path, monkeypatch):
    line = ["summarise", run, "--every", "1M", "--level", 0.8, "--draws", 12, "-o", tmp_path / "a.nc"]
    for job in ("2/2", "1/2"):
        invoke(*line, "--tile", job)
    assert not (tmp_path / "a.nc").exists()
    monkeypatch.delattr(by_pixel, "each_strip")
    invoke(*line)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc", decode_coords="all").ndvi_sd, monthly.ndvi_sd)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.nc"]


def test_what_was_left_of_other_zones_is_not_taken_up(run, by_date, tmp_path):
    path = tmp_path / "zones.geojson"
    write_polygons(path, [("a", pixels(6, 8, 0, 5))], 4326)
    summarise(run, tmp_path / "a.csv", zones=path, tile=(1, 2), **FEW)
    write_polygons(path, [("a", pixels(*FIELDS["007"]))], 4326)
    (table,) = summarise(run, tmp_path / "a.csv", zones=path, **FEW)
    assert_allclose(np.loadtxt(table, delimiter=",", skiprows=1, usecols=2), by_date.ndvi[0], rtol=1e-5)


def test_a_monthly_mean_is_that_of_every_day(monthly):
    daily = labelled(ground(np.arange(366.0)), np.arange(366)).resample(time="1MS").mean()
    assert_array_equal(monthly.time, daily.time)
    assert_array_equal(monthly.time_bounds[:-1, 1], daily.time[1:])
    assert rms(monthly.ndvi - daily) < 0.015
    assert ((monthly.ndvi_lower <= monthly.ndvi) & (monthly.ndvi <= monthly.ndvi_upper) & (monthly.ndvi_sd > 0)).all()


def test_a_yearly_maximum(run):
    found = summarise(run, every="1Y", statistic="max", **FEW).ndvi
    assert found.cell_methods == "time: maximum"
    assert_allclose(found[0], ground(np.arange(366.0)).max(axis=0), atol=0.08)


def test_fields_have_a_season_and_the_forest_has_none(seasons):
    crop = seasons.sel(year=2020, season=1).isel(y=slice(EVERGREEN))
    assert seasons.ndvi_start.dims == ("year", "season", "y", "x")
    assert rms(crop.ndvi_start - START) < 3
    assert rms(crop.ndvi_end - END) < 3
    assert (crop.ndvi_season_probability == 1).all()
    assert seasons.ndvi_start.count() == crop.ndvi_start.size


def test_zones_combine_with_periods_and_with_seasons(run, fields, monthly):
    months = summarise(run, zones=fields, id="name", every="1M", **FEW).sel(zone="across tiles")
    assert_allclose(months.ndvi, monthly.ndvi[:, 1:5, 6:15].mean(["y", "x"]), atol=1e-4)
    assert months.observed[0] == pytest.approx(3 / 4)
    starts = summarise(run, zones=fields, id="name", seasons=True, **FEW).ndvi_start.sel(year=2020, season=1)
    assert_allclose(starts, [START[1:5].mean(), START[6:15].mean(), np.nan, np.nan], atol=2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("name", "options"), [("monthly", {"every": "1M"}), ("seasons", {"seasons": True})])
def test_a_netcdf_holds_the_same_and_follows_cf(run, request, tmp_path, name, options, monkeypatch):
    wanted = request.getfixturevalue(name)
    monkeypatch.setattr(by_pixel, "CELLS_AT_ONCE", 2000)
    (path,) = summarise(run, tmp_path / "a.nc", **options, **FEW)
    xr.testing.assert_allclose(xr.load_dataset(path, decode_coords="all"), wanted)
    assert_follows_cf(path)


def test_seasons_as_geotiffs_have_a_band_for_each(run, seasons, tmp_path):
    assert len(summarise(run, tmp_path / "a.tif", seasons=True, **FEW)) == 25
    with rasterio.open(tmp_path / "a_start.tif") as file:
        assert file.descriptions == ("2020 season 1", "2020 season 2")
        assert_array_equal(file.read(), seasons.ndvi_start[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "what to summarise"),
        ({"every": "1M", "statistic": "p100"}, "p1 to p99"),
        ({"every": "1M", "baseline": "2020"}, "START/END"),
        ({"every": "1M", "baseline": "2020/2021"}, "only 1 of the baseline's years"),
        ({"every": "5M", "trend": True}, "do not come back"),
        ({"trend": True}, "needs 3 years"),
        ({"seasons": True, "year_start": "02-29"}, "MM-DD"),
        ({"seasons": True, "threshold": "0.2,0.3,0.4"}, "START,END"),
        ({"seasons": True, "since": "2020-01-01"}, "without --events"),
        ({"zones": 3}, "GeoDataFrame"),
        ({"every": "1M", "threshold": 0.2}, "without --seasons"),
        ({"seasons": True, "threshold": 50}, "between 0 and 1"),
        ({"seasons": True, "draws": 20}, "at least 39"),
        ({"seasons": True, "output": "a.csv"}, r"\.nc, \.zarr or \.tif"),
        ({"zones": "a.gpkg", "output": "a.nc"}, r"\.csv"),
        ({"zones": "a.tif", "id": "name"}, "is a raster"),
    ],
)
def test_refusals(run, options, message):
    with pytest.raises(InputError, match=message):
        summarise(run, **options)


def test_zones_that_all_miss_the_data_are_refused(run, tmp_path):
    with pytest.raises(InputError, match="every zone lies outside"):
        summarise(run, zones=write_polygons(tmp_path / "a.geojson", [("a", pixels(50, 60, 0, 9))]))
