"""Workers and the jobs of an array read, fit and predict their own parts, and change no number."""

import threading

import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli import InputError
from qmgp_cli.io.read.images.mosaic import Mosaic
from qmgp_cli.io.write.output import Draft
from qmgp_cli.workflow.fit.fitted import FittedTile
from tests.jobs import invoke, simulate, workers_in_this_process

SETTINGS = {"run.tile": [24, 16], "run.halo": 4, "model.clean": True}
SHAPE = (8, 24, 48)


@pytest.fixture(scope="module", autouse=True)
def _small_parts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qmgp_cli.io.read.survey.BOX_CELLS", 2 * 24 * 48)
        patch.setattr("qmgp_cli.io.write.chunks.PIECE_CELLS", 8 * 16 * 16)
        yield


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("sharing"), SHAPE)


@pytest.fixture(scope="module")
def alone(cube):
    """The output of one process, beside its store."""
    return qmgp_cli.fill(cube, cube.with_name("alone.nc"), SETTINGS, draws=1)[0]


def watch(monkeypatch, owner, name):
    """The calls to a method: whether each was in the main thread, and what it returned."""
    calls = []
    method = getattr(owner, name)

    def watched(*arguments, **options):
        result = method(*arguments, **options)
        calls.append((threading.current_thread() is threading.main_thread(), result))
        return result

    monkeypatch.setattr(owner, name, watched)
    return calls


def assert_same_layers(first, second):
    xr.testing.assert_equal(xr.load_dataset(first), xr.load_dataset(second))


def test_dask_workers_read_draw_and_compress(cube, alone, tmp_path, monkeypatch):
    reads = watch(monkeypatch, Mosaic, "read")
    draws = watch(monkeypatch, FittedTile, "realisation")
    with workers_in_this_process(2) as cluster:
        qmgp_cli.fill(cube, tmp_path / "out.nc", SETTINGS | {"run.scheduler": cluster.scheduler_address}, draws=1)
    assert_same_layers(tmp_path / "out.nc", alone)
    assert [is_here for is_here, _ in draws] == [False] * 3
    # This process looks at one patch for steps between dates, and at one pixel for the type of the values.
    assert {values.shape for is_here, values in reads if is_here} == {(8, 24, 32), (8, 1, 1)}


def test_a_worker_that_cannot_see_the_input_leaves_it_to_the_command(cube, alone, tmp_path, monkeypatch):
    with workers_in_this_process(1) as cluster:
        monkeypatch.setattr("qmgp_cli.workflow.runtime.worker.stamps_of", lambda paths: [False] * len(paths))
        reads = watch(monkeypatch, Mosaic, "read")
        qmgp_cli.fill(cube, tmp_path / "out.nc", SETTINGS | {"run.scheduler": cluster.scheduler_address}, draws=1)
    assert all(is_here for is_here, _ in reads)
    assert_same_layers(tmp_path / "out.nc", alone)


def test_the_jobs_of_an_array_do_nothing_twice(cube, alone, store, tmp_path, monkeypatch):
    qmgp_cli.fit(cube, store, SETTINGS, tile=(3, 3))
    reads = watch(monkeypatch, Mosaic, "read")
    qmgp_cli.fit(cube, store, SETTINGS, tile=(1, 3))
    assert {values.shape for _, values in reads} == {(8, 24, 32), (8, 1, 1), (8, 24, 16 + 4)}
    qmgp_cli.fit(cube, store, SETTINGS, tile=(2, 3))

    output = tmp_path / "out.nc"
    encoded = watch(monkeypatch, Draft, "encode")
    for job in ("2/3", "1/3"):  # the third is lost, and the last command does its part
        invoke("predict", store, "-o", output, "--draws", 1, "--tile", job)
    assert (len(encoded), output.exists()) == (8, False)
    invoke("predict", store, "-o", output, "--draws", 1)
    assert len(encoded) == 12
    assert_same_layers(output, alone)
    assert set(tmp_path.iterdir()) == {store, output}


def test_an_array_does_not_take_what_was_pooled_of_another_input(cube, store, tmp_path):
    data = xr.load_dataset(cube)
    data.to_netcdf(tmp_path / "input.nc")
    qmgp_cli.fit(tmp_path / "input.nc", store, SETTINGS, tile=(1, 3))
    data["ndvi"][-1] *= 0.9
    data.to_netcdf(tmp_path / "input.nc")
    with pytest.raises(InputError, match="holds another fit"):
        qmgp_cli.fit(tmp_path / "input.nc", store, SETTINGS, tile=(2, 3))
