"""However a fit gets to its end, its numbers are those of an unbroken one."""

import itertools
import shutil
from contextlib import suppress

import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli import InputError, Stopped
from qmgp_cli.models.meshed.chains import traces
from qmgp_cli.store import durable
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.stopping import Stopper
from tests.jobs import SHORT, assert_same, fitted, numbers, simulate, snapshot


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("cube"))


@pytest.fixture(scope="module")
def unbroken(cube):
    fitted(cube, cube.with_name("unbroken.zarr"), SHORT)
    return cube.with_name("unbroken.zarr")


@pytest.fixture
def store(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "run.zarr")


def stop_every(steps, monkeypatch):
    """Ask for a stop after so many steps of a solve or a chain."""
    asked = itertools.count(1)
    reason = property(lambda self: "a test" if self.__dict__.get("stop") else None)

    def hold(self, holds):
        self.__dict__["holds"] = holds
        if holds and next(asked) % steps == 0:
            self.stop = True

    monkeypatch.setattr(Stopper, "reason", reason)
    monkeypatch.setattr(Stopper, "holds_unsaved_work", property(lambda self: self.holds, hold), raising=False)


def repeat_until_done(cube, store, settings):
    for stops in range(300):
        with suppress(Stopped):
            qmgp_cli.fit(cube, store, settings)
            return stops
    pytest.fail("the fit gets nowhere")


def test_stops_and_idle_settings_change_no_number_of_the_default_model(tmp_path, monkeypatch):
    cube = simulate(tmp_path, (10, 16, 16))
    expected = fitted(cube, tmp_path / "unbroken.zarr", {})
    for _ in range(4):
        with pytest.raises(Stopped):
            qmgp_cli.fit(cube, tmp_path / "run.zarr", {"sampler.draws": 4, "run.max_seconds": 1e-6})
    monkeypatch.setattr("qmgp_cli.models.default.outcome.CELLS_BETWEEN_CHECKPOINTS", 1)
    stop_every(1, monkeypatch)
    idle = {"sampler": {"chains": 3, "warmup": 9, "thin": 2}, "mesh.block": [1, 2, 2], "model.max_clique": 4}
    assert repeat_until_done(cube, tmp_path / "run.zarr", idle) > 0
    assert_same(numbers(tmp_path / "run.zarr"), expected)


def test_stops_and_an_extension_change_no_number_of_a_chain(cube, tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "SEGMENT", 3)
    settings = SHORT | {"sampler.draws": 7}
    expected = fitted(cube, tmp_path / "unbroken.zarr", settings)
    with monkeypatch.context() as patch:
        stop_every(15, patch)
        assert repeat_until_done(cube, tmp_path / "run.zarr", settings | {"sampler.draws": 4}) > 1
        stop_every(5, patch)
        assert repeat_until_done(cube, tmp_path / "run.zarr", settings) > 0
    assert_same(numbers(tmp_path / "run.zarr"), expected)


def test_the_shortest_deadline_still_makes_progress(cube, tmp_path):
    store, seen = tmp_path / "run.zarr", set()
    for _ in range(9):
        with pytest.raises(Stopped, match=r"run\.max_seconds"):
            qmgp_cli.fit(cube, store, SHORT | {"run.max_seconds": 1e-6})
        saved = set(store.rglob("00*"))
        assert saved - seen
        seen |= saved


def test_a_deadline_does_not_keep_fill_from_other_dates(cube, store):
    output = store.with_name("out.nc")
    qmgp_cli.fill(cube, output)
    for _ in range(20):
        with suppress(Stopped):
            qmgp_cli.fill(cube, output, {"run.max_seconds": 1e-6}, dates="20D")
            break
    assert xr.load_dataset(output).sizes["time"] == 5


def test_a_kill_before_any_commit_loses_nothing(cube, tmp_path, monkeypatch):
    settings, moments = SHORT | {"sampler.chains": 1}, []
    commit = durable.commit

    def copy_then_commit(partial, target):
        if not target.parent.name.startswith(durable.PARTIAL):
            moments.append(shutil.copytree(tmp_path / "run.zarr", tmp_path / f"{len(moments)}.zarr"))
        commit(partial, target)

    with monkeypatch.context() as patch:
        patch.setattr(durable, "commit", copy_then_commit)
        expected = fitted(cube, tmp_path / "run.zarr", settings)
    assert len(moments) > 10
    for store in moments:
        assert_same(fitted(cube, store, settings), expected)
        assert not list(store.rglob(f"{durable.PARTIAL}*"))


@pytest.mark.parametrize(
    ("chunk", "is_deleted"),
    [
        ("tiles/0/fill/*/mean/c.*", True),
        ("tiles/0/fill/*/sd/c.*", False),
        ("tiles/0/data/*/values/c.*", True),
        ("tiles/0/chain-1/*/w/c.*", False),
        ("scene/sample/*/values/c.*", False),
    ],
)
def test_fit_mends_a_damaged_store(cube, unbroken, store, chunk, is_deleted, caplog):
    file = next(store.glob(chunk))
    file.unlink() if is_deleted else file.write_bytes(b"\1" * file.stat().st_size)
    with pytest.raises(InputError, match="damaged"):
        qmgp_cli.predict(store, draws=2)
        Run(store).tile_records(0).require("chain-1").verify()
    assert_same(fitted(cube, store, SHORT), numbers(unbroken))
    assert "is damaged" in caplog.text


def test_a_chain_half_redone_does_not_pass_for_finished(cube, unbroken, store, monkeypatch):
    next(store.glob("tiles/0/chain-1/*/w/c.*")).unlink()
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(Stopper, "reason", property(lambda _: any(store.glob("tiles/0/chain-1/0*")) and "a test"))
        qmgp_cli.fit(cube, store, SHORT | {"run.checkpoint_seconds": 1e-6})
    assert_same(fitted(cube, store, SHORT), numbers(unbroken))


def test_a_complete_fit_and_predict_write_nothing_to_the_store(cube, store):
    before = snapshot(store)
    qmgp_cli.fit(cube, store, SHORT | {"run.threads": 1, "run.checkpoint_seconds": 5})
    qmgp_cli.predict(store, store.with_name("out.nc"), draws=1, dates="20D")
    assert snapshot(store) == before


def test_fewer_draws_keep_those_that_are_there(cube, unbroken, store, caplog):
    assert_same(fitted(cube, store, SHORT | {"sampler.draws": 2}), numbers(unbroken))
    assert "keeps the 4" in caplog.text


def test_an_extension_can_be_cut_short(cube, store, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_every(3, patch)
        qmgp_cli.fit(cube, store, SHORT | {"sampler.draws": 10**6})
    settings = SHORT | {"sampler.draws": 6}
    assert_same(fitted(cube, store, settings), fitted(cube, tmp_path / "six.zarr", settings))


def test_another_model_or_input_is_refused_by_name(cube, store, tmp_path):
    before = snapshot(store)
    with pytest.raises(InputError, match=r"sampler\.seed was 2020 and is now 1"):
        qmgp_cli.fit(cube, store, SHORT | {"sampler.seed": 1})
    other = xr.load_dataset(cube)
    other["ndvi"][0] += 0.01
    other.to_netcdf(tmp_path / "other.nc")
    with pytest.raises(InputError, match="values, mask, grid or covariates have changed"):
        qmgp_cli.fit(tmp_path / "other.nc", store, SHORT)
    assert snapshot(store) == before


def test_overwrite_leaves_nothing_of_the_earlier_fit(cube, store, tmp_path):
    settings = SHORT | {"sampler.seed": 1, "sampler.chains": 1}
    with pytest.raises(Stopped, match="without --overwrite"):
        qmgp_cli.fit(cube, store, settings | {"run.max_seconds": 1e-6}, overwrite=True)
    assert_same(fitted(cube, store, settings), fitted(cube, tmp_path / "fresh.zarr", settings))
    assert not list(store.rglob("chain-1"))


def test_overwrite_spares_what_is_not_a_run_store(cube, tmp_path):
    xr.load_dataset(cube).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    before = snapshot(tmp_path)
    for path in (tmp_path / "theirs.zarr", tmp_path):
        with pytest.raises(InputError, match="not a run store"):
            qmgp_cli.fit(cube, path, SHORT, overwrite=True)
    assert snapshot(tmp_path) == before
