"""What `predict` makes of a fitted run: cleaned layers, bounds, warnings, and an output that is stopped or shared."""

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import qmgp_cli
from qmgp_cli.config import make_config
from qmgp_cli.errors import InputError, Stopped
from qmgp_cli.io.write.layers import Status
from qmgp_cli.workflow.fit.fitted import FittedTile
from qmgp_cli.workflow.fit.writable import WritableRun
from qmgp_cli.workflow.predict import staging
from qmgp_cli.workflow.predict.blending import Core, clip
from qmgp_cli.workflow.predict.mixture import Mixture
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Workers
from tests.cubes import clouded_landscape
from tests.jobs import SHORT, invoke

FLOOR = 0.7
CUBE = (10 * clouded_landscape((4, 8, 16))[0]).astype(float).rename("lai")
CUBE = (CUBE - CUBE.median() + FLOOR).clip(FLOOR).transpose("time", "x", "y")
SEEN = CUBE.transpose("time", "y", "x").values


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two tiles side by side, and chains too short to converge."""
    settings = SHORT | {"run.tile": [8, 8], "run.halo": 2, "model.bounds": [FLOOR, None]}
    return qmgp_cli.fit(CUBE, tmp_path_factory.mktemp("run") / "run.zarr", settings)


def test_no_layer_leaves_a_one_sided_bound(run, tmp_path):
    qmgp_cli.predict(run, tmp_path / "out.nc", draws=2, signal=True, pack=True)
    for result in (qmgp_cli.predict(run, draws=2, signal=True), xr.load_dataset(tmp_path / "out.nc")):
        layers = result[["lai", "lai_lower", "lai_signal", "lai_signal_lower", "lai_draws"]]
        assert all(FLOOR <= float(layer.min()) < FLOOR + 1e-3 for layer in layers.values())


def test_a_bound_that_float32_cannot_hold_is_rounded_inwards():
    low, high = clip(np.float32([-1, 1]), (0.7, 0.8)).tolist()
    assert 0.7 <= low < 0.7000001 and 0.7999999 < high <= 0.8


def test_a_place_outside_gets_no_value_and_one_inside_keeps_to_the_bounds(run, tmp_path):
    places = [f"{500_003 + 10 * column},4999972,2020-01-17\n" for column in (*range(15), 9000)]
    (tmp_path / "at.csv").write_text("x,y,date\n" + "".join(places))
    assert "outside" in invoke("predict", run, "--at", tmp_path / "at.csv", "-o", tmp_path / "out.csv").stderr
    *inside, outside = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [outside[f"lai{suffix}"] for suffix in ("", "_sd", "_lower", "_upper", "_status")] == ["", "", "", "", "3"]
    assert FLOOR <= min(float(row["lai_lower"]) for row in inside) < FLOOR + 1e-3


def test_an_unconverged_run_is_named_once_and_in_the_output(run, tmp_path):
    said = invoke("predict", run, "-o", tmp_path / "out.nc").stderr
    assert said.count("Not converged") == 1
    assert xr.load_dataset(tmp_path / "out.nc").qmgp_converged == "false"


def test_an_order_that_gdal_would_swap_is_warned_of_and_can_be_changed(run, tmp_path):
    assert "output.order=tyx" in invoke("predict", run, "-o", tmp_path / "a.nc").stderr
    assert "GDAL" not in invoke("predict", run, "-o", tmp_path / "b.nc", "--order", "tyx").stderr
    own, usual = (xr.load_dataset(tmp_path / name).lai for name in ("a.nc", "b.nc"))
    assert usual.dims == ("time", "y", "x")
    xr.testing.assert_equal(own.transpose(*usual.dims), usual)


@pytest.fixture
def a_piece_a_tile(monkeypatch):
    monkeypatch.setattr("qmgp_cli.io.write.chunks.PIECE_CELLS", 4 * 8 * 8)
    monkeypatch.setattr("qmgp_cli.workflow.runtime.workers.thread_count", lambda: 1)


def spy(monkeypatch, owner, name, stop_at=None):
    """The calls to a method, of which one may be met by a stop."""
    calls = []
    original = getattr(owner, name)

    def method(*arguments):
        calls.append(arguments)
        if len(calls) == stop_at:
            raise Stopped
        return original(*arguments)

    monkeypatch.setattr(owner, name, method)
    return calls


@pytest.mark.usefixtures("a_piece_a_tile")
@pytest.mark.parametrize(("is_killed", "tiles_written_again"), [(False, 0), (True, 1)])
def test_a_stopped_predict_goes_on_from_its_draws_and_its_tiles(
    run, tmp_path, monkeypatch, is_killed, tiles_written_again
):
    drawn = spy(monkeypatch, FittedTile, "realisation", stop_at=3)
    blended = spy(monkeypatch, Core, "fill_layers", stop_at=2)
    for _ in range(2):
        with pytest.raises(Stopped):
            qmgp_cli.predict(run, tmp_path / "out.nc", draws=2)
    if is_killed:  # which leaves no list of what is written, and perhaps a broken file
        next(tmp_path.rglob("written.json")).unlink()
        next(tmp_path.rglob("out.nc")).write_bytes(b"half")
    assert qmgp_cli.predict(run, tmp_path / "out.nc", draws=2) == list(tmp_path.iterdir())
    assert (len(drawn), len(blended)) == (4 + 1, 2 + 1 + tiles_written_again)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc", decode_coords="all"), qmgp_cli.predict(run, draws=2))


@pytest.mark.usefixtures("a_piece_a_tile")
def test_what_was_stopped_is_not_taken_for_another_request(run, tmp_path, monkeypatch):
    spy(monkeypatch, Core, "fill_layers", stop_at=2)
    with pytest.raises(Stopped):
        qmgp_cli.predict(run, tmp_path / "out.nc", level=0.5)
    assert qmgp_cli.predict(run, tmp_path / "out.nc") == list(tmp_path.iterdir())
    assert_array_equal(xr.load_dataset(tmp_path / "out.nc").lai_upper, qmgp_cli.predict(run).lai_upper)


def test_a_second_writer_waits_for_the_first_or_is_refused_and_deletes_nothing(run, tmp_path, monkeypatch):
    path = tmp_path / "out.nc"
    with ThreadPoolExecutor() as pool, staging.staging(path, Run(run), "the first", Workers(Stopper())) as folder:
        (folder / "work").touch()
        with monkeypatch.context() as patch, pytest.raises(InputError, match="another qmgp process"):
            patch.setattr(staging, "PATIENCE_SECONDS", 0)
            qmgp_cli.predict(run, path)
        second = pool.submit(qmgp_cli.predict, run, path)
        with pytest.raises(TimeoutError):
            second.result(0.3)
        assert (folder / "work").exists()
    assert second.result() == list(tmp_path.iterdir())


def cleaned(run, folder, verdicts):
    """The layers of a copy of the run, given (cloud, mean, sd) for the observations of each (tile, column)."""
    copy = WritableRun(shutil.copytree(run, folder / "run.zarr"))
    copy.store.update(config=make_config({"model.clean": True}, base=copy.config).model_dump(mode="json"))
    for index, result in enumerate(copy.finished_results()):
        arrays = result.read_all()
        observed = np.isfinite(copy.data(index).read("values"))
        arrays |= {"cloud": np.where(observed, 0, np.nan).astype("f4"), "sd": np.where(observed, 0, arrays["sd"])}
        for (tile, column), verdict in verdicts.items():
            for name, value in zip(("cloud", "mean", "sd"), verdict if tile == index else (), strict=False):
                own = column - copy.layout.window(index).columns.start
                arrays[name][..., own][observed[..., own]] = value
        copy.store.writable_tile(index).save("fill", arrays | {"doubt": np.nan_to_num(arrays["cloud"])}, result.notes)
    return qmgp_cli.predict(copy.store.path, draws=2).transpose(..., "time", "y", "x")


def test_cleaned_layers(run, tmp_path):
    replaced = 1
    doubted = 3
    disputed = 7  # in the halo of the second tile, which trusts it
    verdicts = {(0, replaced): (0.9, 20, 1), (0, doubted): (0.3, 20, 1), (0, disputed): (1, 20, 1)}
    result = cleaned(run, tmp_path, verdicts)

    def observations(column):
        seen = np.isfinite(SEEN[..., column])
        layers = {name: layer.values[..., column][..., seen] for name, layer in result.items() if layer.ndim > 2}
        return layers, SEEN[..., column][seen]

    for column in (replaced, disputed):
        layers, given = observations(column)
        assert (layers["lai_status"] == Status.REPLACED).all()
        ground = Mixture(layers["lai_cloud"], given, *(np.full(len(given), value) for value in (20, 1, 1e9)))
        wanted = ground.expectation(), np.sqrt(ground.variance()), *ground.interval(0.95)
        assert_allclose([layers[f"lai{suffix}"] for suffix in ("", "_sd", "_lower", "_upper")], wanted, rtol=1e-3)

    layers, given = observations(doubted)
    assert (layers["lai_status"] == Status.OBSERVED).all()
    assert_array_equal([layers["lai"], layers["lai_lower"]], [given, given])
    assert_allclose(layers["lai_upper"], 21.383, rtol=1e-3)  # the quantile 1 - 0.025 / 0.3 of N(20, 1)

    layers, given = observations(12)
    assert_array_equal([layers["lai"], layers["lai_lower"], layers["lai_upper"], *layers["lai_draws"]], [given] * 5)
    assert not layers["lai_sd"].any()
    assert_array_equal(np.isnan(result.lai_cloud), np.isnan(SEEN))
    assert result.lai_status.flag_meanings.endswith("masked replaced")
