"""`--update` keeps a run current: cheaply where it can, afresh where it must, and never half-way."""

import logging
import shutil

import numpy as np
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli import InputError
from qmgp_cli.store import durable
from qmgp_cli.workflow.fit.update import revised_dates
from tests.cubes import clouded_landscape, rms
from tests.jobs import SHORT, TILED, snapshot

SERIES, TRUTH = clouded_landscape((30, 24, 24))
OLD = SERIES[:28]


@pytest.fixture(autouse=True)
def _all_is_logged(caplog):
    caplog.set_level(logging.INFO, "qmgp_cli")


@pytest.fixture(scope="module")
def first_fit(tmp_path_factory):
    return qmgp_cli.fit(OLD, tmp_path_factory.mktemp("old") / "run.zarr", update=True)


@pytest.fixture
def store(first_fit, tmp_path):
    return shutil.copytree(first_fit, tmp_path / "run.zarr")


def updated(cube, store, settings=None, **options):
    qmgp_cli.fit(cube, store, settings, update=True, **options)
    return qmgp_cli.predict(store)["ndvi"]


def test_a_change_revises_the_gaps_that_it_is_next_to_and_no_others():
    observed = np.ones((9, 1, 2), bool)
    observed[[1, 3, 4, 5], 0, 0] = False
    changed = np.zeros_like(observed)
    changed[7] = True
    everywhere = np.ones((1, 2), bool)
    # Date 1 has two observations between it and the change. Dates 6 and 8 have no gaps, but are next to it.
    assert np.flatnonzero(revised_dates(observed, changed, everywhere)).tolist() == [3, 4, 5, 6, 8]
    assert np.flatnonzero(revised_dates(observed, changed, np.array([[False, True]]))).tolist() == [6, 8]


def test_new_dates_are_filled_nearly_as_afresh_and_early_ones_are_kept(store, caplog):
    before = qmgp_cli.predict(store)["ndvi"]
    after = updated(SERIES, store)
    assert "2 new dates. Holding the estimates" in caplog.text
    np.testing.assert_array_equal(after[:15], before[:15])
    assert not after[27].equals(before[27])
    afresh = qmgp_cli.fill(SERIES)["ndvi"]
    assert rms(after[-3:] - TRUTH[-3:]) < 1.1 * rms(afresh[-3:] - TRUTH[-3:])
    assert qmgp_cli.diagnose(store)["converged"]
    assert qmgp_cli.predict(store, draws=1)["ndvi_draws"].notnull().all()
    assert [path.name[:8] for path in store.iterdir() if path.is_dir() and path.name != "spare"] == ["edition-"]


def test_a_late_image_and_a_changed_one_are_noticed(tmp_path):
    store = tmp_path / "run.zarr"
    before = updated(OLD.drop_isel(time=10), store)
    assert before.sizes["time"] == 27
    changed = OLD.copy()
    changed[20] += 0.05
    after = updated(changed, store)
    np.testing.assert_array_equal(after.where(changed.notnull()), changed)
    assert rms(after[10] - TRUTH[10]) < 0.03
    gaps = OLD[20].isnull().values
    assert np.mean((after[20] - before[19]).values[gaps]) > 0.03


def test_a_reprocessed_copy_of_an_old_date_joins_it(store):
    after = updated(OLD[[*range(28), 27]], store)
    np.testing.assert_array_equal(after[27], after[28])
    assert qmgp_cli.predict(store, signal=True)["ndvi_signal"].notnull().all()


def test_with_nothing_new_nothing_is_written_but_a_lost_output(store):
    output = store.with_name("out.nc")
    shutil.move(store, output.with_suffix(".run.zarr"))
    qmgp_cli.fill(OLD, output, update=True)
    before = snapshot(output) | snapshot(output.with_suffix(".run.zarr"))
    assert qmgp_cli.fill(OLD, output, update=True) == [output]
    assert snapshot(output) | snapshot(output.with_suffix(".run.zarr")) == before
    qmgp_cli.fill(OLD, output, update=True, signal=True)
    assert "ndvi_signal" in xr.load_dataset(output)
    output.unlink()
    qmgp_cli.fill(OLD, output, update=True, signal=True)
    assert output.exists()


@pytest.mark.parametrize(
    ("cube", "why"), [(OLD + 0.1, "stale"), (OLD.assign_coords(x=OLD.x + 7), "the grid has changed")]
)
def test_what_the_estimates_do_not_hold_for_is_fitted_afresh(store, cube, why, caplog):
    np.testing.assert_array_equal(updated(cube, store), qmgp_cli.fill(cube)["ndvi"])
    assert why in caplog.text


def test_updates_in_a_row_go_stale_and_end_near_a_fresh_fit(tmp_path, caplog):
    for count in range(21, 31, 3):
        filled = updated(SERIES[:count], tmp_path / "run.zarr")
    assert caplog.text.count("stale") == 1
    assert rms(filled - TRUTH) < 1.1 * rms(qmgp_cli.fill(SERIES)["ndvi"] - TRUTH)


def test_a_kill_before_any_commit_leaves_the_old_result_or_the_new(store, tmp_path, monkeypatch):
    old = qmgp_cli.predict(store)["ndvi"]
    moments = []
    commit = durable.commit

    def copy_then_commit(partial, target):
        if not target.parent.name.startswith(durable.PARTIAL):
            moments.append(shutil.copytree(store, tmp_path / f"{len(moments)}.zarr"))
        commit(partial, target)

    with monkeypatch.context() as patch:
        patch.setattr(durable, "commit", copy_then_commit)
        new = updated(SERIES, store)
    results = [qmgp_cli.predict(moment)["ndvi"] for moment in moments]
    assert all(result.equals(old) or result.equals(new) for result in results)
    assert results[-2].equals(old) and results[-1].equals(new)
    for moment in (moments[len(moments) // 2], *moments[-2:]):
        assert updated(SERIES, moment).equals(new)
        assert not (moment / "tiles").exists()


def test_the_last_job_of_an_array_completes_an_update_of_tiles(tmp_path):
    store = qmgp_cli.fit(OLD, tmp_path / "run.zarr", TILED)
    in_turn = updated(SERIES, shutil.copytree(store, tmp_path / "copy.zarr"), TILED)
    assert updated(SERIES, store, TILED, tile=(2, 2)).sizes["time"] == 28
    assert updated(SERIES, store, TILED, tile=(1, 2)).equals(in_turn)


def test_the_paper_preset_is_fitted_afresh(tmp_path, caplog):
    store = qmgp_cli.fit(SERIES[:3], tmp_path / "run.zarr", SHORT)
    np.testing.assert_array_equal(updated(SERIES[:4], store, SHORT), qmgp_cli.fill(SERIES[:4], None, SHORT)["ndvi"])
    assert "afresh" in caplog.text


def test_another_series_or_model_is_refused_and_a_plain_fit_names_the_flag(store):
    before = snapshot(store)
    for cube, settings in ((SERIES.rename("evi"), None), (SERIES, {"sampler.seed": 1})):
        with pytest.raises(InputError, match="Add --overwrite"):
            updated(cube, store, settings)
    with pytest.raises(InputError, match="Add --update"):
        qmgp_cli.fit(SERIES, store)
    assert snapshot(store) == before


def test_cloud_on_what_was_the_last_date_is_judged_again(tmp_path):
    hazy = SERIES.copy()
    hazy[27] *= 1 - 0.6 * np.exp(-((np.indices((24, 24)) - 12) ** 2).sum(axis=0) / 60)
    store = qmgp_cli.fit(hazy[:28], tmp_path / "run.zarr", {"model.clean": True})
    before = qmgp_cli.predict(store)["ndvi_cloud"]
    filled = updated(hazy, store, {"model.clean": True})
    after = qmgp_cli.predict(store)["ndvi_cloud"]
    np.testing.assert_array_equal(after[:15], before[:15])
    centre = np.s_[27, 8:16, 8:16]
    assert not after[centre].equals(before[centre])
    assert after[centre].mean() > 0.8
    assert rms(filled[centre] - TRUTH[centre]) < 0.06
