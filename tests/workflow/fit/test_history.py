"""An update loses nothing: not the dates whose files have gone, another place's result, or a reader's footing."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli import InputError, Stopped
from qmgp_cli.store import Overtaken
from qmgp_cli.workflow.fit.stored import stored_reader
from qmgp_cli.workflow.predict import blending
from qmgp_cli.workflow.run import Run
from tests.cubes import clouded_landscape
from tests.jobs import SHORT, TILED, snapshot

SERIES = clouded_landscape((16, 24, 24))[0]
OLD = SERIES[:15]
BRIEF = {"sampler": {"chains": 1, "warmup": 2, "draws": 2}}


@pytest.fixture(autouse=True)
def _all_is_logged(caplog):
    caplog.set_level(logging.INFO, "qmgp_cli")


@pytest.fixture(scope="module")
def first_fit(tmp_path_factory):
    return qmgp_cli.fit(OLD, tmp_path_factory.mktemp("old") / "run.zarr")


@pytest.fixture
def store(first_fit, tmp_path):
    return shutil.copytree(first_fit, tmp_path / "run.zarr")


def updated(cube, store, settings=None):
    return qmgp_cli.predict(qmgp_cli.fit(cube, store, settings, update=True))


def assert_observed(result, cube, name="ndvi"):
    seen = result[name].where(result[f"{name}_status"] == 0)
    xr.testing.assert_allclose(seen.reset_coords(drop=True), cube.reset_coords(drop=True))


def day(date):
    return str(SERIES.time.values[date])[:10]


@pytest.mark.parametrize("newest", [6, 1], ids=["some dates in common", "none"])
def test_a_rolling_archive_gives_what_the_whole_one_does(store, tmp_path, newest, caplog):
    whole = updated(SERIES, shutil.copytree(store, tmp_path / "whole.zarr"))
    caplog.clear()
    xr.testing.assert_equal(updated(SERIES[-newest:], store), whole)
    assert "Holding the estimates" in caplog.text

    before = snapshot(store)
    for left in (newest, 1):  # the same files again, and then with more of them gone
        qmgp_cli.fit(SERIES[-left:], store, update=True)
    assert snapshot(store) == before


@pytest.mark.parametrize("settings", [{}, SHORT], ids=["stale estimates", "the paper preset"])
def test_a_fit_afresh_has_the_history_too(tmp_path, settings, caplog):
    store = qmgp_cli.fit(SERIES[:4], tmp_path / "run.zarr", settings)
    result = updated(SERIES[3:7], store, settings)
    assert "afresh" in caplog.text
    xr.testing.assert_allclose(result, qmgp_cli.fill(SERIES[:7], None, settings), atol=1e-3)


def test_only_the_period_drops_a_date_and_an_excluded_one_becomes_a_gap(store):
    settings = {"input.period": f"{day(2)}/", "input.exclude": [day(4)]}
    assert_observed(updated(SERIES[10:], store, settings), SERIES.where(SERIES.time != SERIES.time[4])[2:])


def test_a_footprint_that_moves_loses_no_pixel(tmp_path):
    store = qmgp_cli.fit(SERIES[:8, :20, :20], tmp_path / "run.zarr", TILED)
    updated(SERIES[6:10, 3:, 4:], store, TILED)
    result = updated(SERIES[9:11, 6:18, 6:18], store, TILED)
    seen = np.zeros(SERIES[:11].shape, bool)
    seen[:8, :20, :20] = seen[6:10, 3:, 4:] = seen[9:, 6:18, 6:18] = True
    assert_observed(result, SERIES[:11].where(seen))


def test_every_outcome_and_covariate_keeps_its_history(tmp_path, rng):
    data = SERIES[:8].to_dataset().assign(evi=0.7 * SERIES[:8])
    data["rain"] = SERIES.dims, rng.random(data.ndvi.shape, "f4")
    data["height"] = SERIES.dims[1:], rng.random(SERIES.shape[1:], "f4")
    covariates = {"rain": "rain", "height": "height"}
    settings = SHORT | {"input.variable": ["ndvi", "evi"], "model.covariates": covariates}
    store = qmgp_cli.fit(data.isel(time=slice(7)), tmp_path / "run.zarr", settings)
    result = updated(data.isel(time=[7]), store, settings)
    assert_observed(result, data.evi, "evi")
    run = Run(store)
    kept = stored_reader(run).read_all(run.layout.window(0))
    np.testing.assert_array_equal(kept["covariate:rain"], data.rain)
    np.testing.assert_array_equal(kept["covariate:height"][0], data.height)


def test_an_unfinished_fit_keeps_what_it_had_copied(tmp_path):
    store = tmp_path / "run.zarr"
    qmgp_cli.fit(SERIES[:6], store, TILED, tile=(1, 2))
    seen = np.ones(SERIES[:7].shape, bool)
    seen[:4, 12:] = False
    assert_observed(updated(SERIES[4:7], store, TILED), SERIES[:7].where(seen))


def stopped_update(cube, store, settings=None):
    with pytest.raises(Stopped):
        qmgp_cli.fit(cube, store, (settings or {}) | {"run.max_seconds": 1e-6}, update=True)


def test_a_stopped_update_keeps_a_date_whose_file_then_goes(store, tmp_path):
    whole = updated(SERIES, shutil.copytree(store, tmp_path / "whole.zarr"))
    stopped_update(SERIES, store)
    assert qmgp_cli.predict(qmgp_cli.fit(OLD, store)).sizes["time"] == 15  # a plain fit leaves it for the next update
    xr.testing.assert_equal(updated(OLD, store), whole)


def test_updates_that_are_stopped_in_a_row_keep_every_date(tmp_path):
    store = qmgp_cli.fit(SERIES[:12], tmp_path / "run.zarr")
    for date in (12, 13, 14):
        stopped_update(SERIES[date : date + 1], store)
    assert len(list(store.glob("edition-*"))) == 2
    assert_observed(updated(SERIES[15:], store), SERIES)


def test_an_update_that_had_copied_some_tiles_keeps_those_and_says_so(tmp_path, caplog):
    store = qmgp_cli.fit(SERIES[:6], tmp_path / "run.zarr", TILED)
    qmgp_cli.fit(SERIES[:7], store, TILED, update=True, tile=(1, 2))
    seen = np.ones(SERIES[:7].shape, bool)
    seen[6, 12:] = False
    assert_observed(updated(SERIES[4:6], store, TILED), SERIES[:7].where(seen))
    assert f"no longer has {day(6)}, and the fit that was stopped had copied only 1 of its 2 tiles" in caplog.text


def test_a_stopped_update_of_a_table_keeps_its_rows(rows, tmp_path):
    path = tmp_path / "plots.csv"
    settings = BRIEF | {"input.variable": "ndvi"}
    rows[:32].to_csv(path, index=False)
    store = qmgp_cli.fit(path, tmp_path / "run.zarr", settings)
    rows[32:].to_csv(path, index=False)
    stopped_update(path, store, settings)
    rows[24:32].to_csv(path, index=False)
    assert sorted(updated(path, store, settings).ndvi.values) == pytest.approx(sorted(rows.ndvi))


@pytest.fixture
def rows(rng):
    sites = pd.DataFrame({"x": 1000 * rng.random(8), "y": 1000 * rng.random(8)})
    table = pd.DataFrame({"date": [day(date) for date in range(5)]}).merge(sites, how="cross")
    return table.assign(ndvi=rng.random(len(table)), crop=list("ab") * 20).round(4)


def test_a_table_keeps_the_rows_of_earlier_dates_and_refuses_another_place(rows, tmp_path):
    path = tmp_path / "plots.csv"
    settings = BRIEF | {"input.variable": "ndvi", "model.covariates": {"crop": "crop"}}
    for part in (rows[:32], rows[24:], rows[24:]):
        part.to_csv(path, index=False)
        qmgp_cli.fill(path, tmp_path / "out.csv", settings, update=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv")[list(rows)], rows)

    rows.assign(x=rows.x + 50_000).to_csv(path, index=False)
    with pytest.raises(InputError, match="another place"):
        qmgp_cli.fill(path, tmp_path / "out.csv", settings, update=True)


def shifted(cube, pixels):
    return cube.assign_coords(x=cube.x + pixels * float(cube.x[1] - cube.x[0]))


@pytest.mark.parametrize(
    ("cube", "cause"),
    [
        (shifted(SERIES, 2000), "another place"),
        (shifted(SERIES, 22), "another place"),
        (shifted(SERIES[10:], 0.5), "do not line up"),
    ],
)
def test_what_would_lose_observations_is_refused(store, cube, cause):
    before = snapshot(store)
    with pytest.raises(InputError, match=cause):
        qmgp_cli.fit(cube, store, update=True)
    assert snapshot(store) == before


@pytest.mark.parametrize("cause", ["without dates", "their units"])
def test_a_history_that_cannot_be_joined_is_refused(tmp_path, cause):
    cube = SERIES[:3].rename("depth").assign_attrs(units="m")
    cube = cube.drop_vars("time") if cause == "without dates" else cube
    store = qmgp_cli.fit(cube, tmp_path / "run.zarr", SHORT)
    with pytest.raises(InputError, match=cause):
        qmgp_cli.fit(cube[1:].assign_attrs(units="cm"), store, SHORT, update=True)


READERS = {
    "predict": lambda store: qmgp_cli.predict(store, store.with_name("out.nc")),
    "summarise": lambda store: qmgp_cli.summarise(store, every="3M"),
    "diagnose": lambda store: qmgp_cli.diagnose(store, store.with_name("report.html")),
    "view": lambda store: qmgp_cli.view(store, store.with_name("view.html")),
}


@pytest.mark.parametrize(("reader", "how"), [*((each, "update") for each in READERS), ("predict", "overwrite")])
def test_a_reader_that_is_overtaken_says_to_run_it_again(store, reader, how, monkeypatch):
    start = blending.Core.__init__

    def overtake(*arguments, **options):
        monkeypatch.undo()
        qmgp_cli.fit(SERIES if how == "update" else OLD + 0.01, store, **{how: True})
        start(*arguments, **options)

    monkeypatch.setattr(blending.Core, "__init__", overtake)
    with pytest.raises(Overtaken, match="Run the command again") as caught:
        READERS[reader](store)
    assert isinstance(caught.value, Stopped)
    assert not list(store.parent.glob("[!.]*.[nh]*"))


def test_a_reader_is_given_nothing_that_writes(store):
    run = Run(store)
    for records in (run.scene_records, run.tile_records(0)):
        assert not {"save", "remove", "recover"} & set(dir(records))
