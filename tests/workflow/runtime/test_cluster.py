"""Dask, on schedulers and workers that these tests start on loopback."""

import os
import signal
import socket
import sys
import threading
from collections import Counter
from contextlib import nullcontext

import psutil
import pytest

import qmgp_cli
from qmgp_cli import InputError, Stopped
from qmgp_cli.config.schema import RunConfig
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Errand, Workers
from tests.jobs import (
    ENDLESS,
    SHORT,
    TILED,
    as_options,
    assert_same,
    chains,
    finish,
    fitted,
    numbers,
    qmgp,
    wait_until,
    workers_in_this_process,
)

distributed = pytest.importorskip("distributed")

LOCAL = {"run.scheduler": "local", "run.threads": 2, "run.memory": "4GB"}


@pytest.fixture
def cluster():
    with workers_in_this_process(1) as cluster:
        yield cluster


MANY = 22
"""Dask changes how it places tasks at 20 workers."""
last_tile_started = threading.Event()


def pretend_to_fit(tile, _):
    """The first tiles hold all the workers but one, which is left to do the rest."""
    if tile == MANY + 3:
        last_tile_started.set()
    if tile < MANY - 1:
        last_tile_started.wait(60)
    return distributed.get_worker().address


def test_no_tile_goes_to_a_busy_worker_among_many(monkeypatch):
    monkeypatch.setattr("qmgp_cli.workflow.runtime.worker._ONE_AT_A_TIME", nullcontext())  # they are one process
    with (
        workers_in_this_process(MANY) as cluster,
        Workers(Stopper(), RunConfig(scheduler=cluster.scheduler_address)).at_work() as workers,
    ):
        visits = list(workers.each(Errand(pretend_to_fit, ()), range(MANY + 4)))
    assert sorted(tile for tile, _ in visits) == list(range(MANY + 4))
    assert sorted(Counter(worker for _, worker in visits).values()) == [1] * (MANY - 1) + [5]


def test_a_worker_killed_mid_tile_changes_no_number(cube, store, tmp_path):
    settings = SHORT | TILED | {"sampler.draws": 40}
    with qmgp("fit", cube, "-o", store, *as_options(settings | LOCAL | {"run.checkpoint_seconds": 0.02})) as process:
        wait_until((store / "tiles/0/chain-0/000000").exists, process)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        (worker,) = (p for p in family if any(file.path.endswith("tiles/0/.lock") for file in p.open_files()))
        worker.suspend()
        assert worker.pid != process.pid
        assert not Run(store).result(0)
        assert {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
        worker.kill()
        assert "2 Dask workers of 1 thread" in finish(process, 0)
    assert_same(numbers(store), fitted(cube, tmp_path / "alone.zarr", settings))


def test_a_signal_to_the_whole_job_lets_every_worker_checkpoint(cube, store):
    settings = ENDLESS | TILED | LOCAL
    with qmgp("fit", cube, "-o", store, *as_options(settings)) as process:
        wait_until(lambda: all((store / f"tiles/{tile}/chain-0-draws-0/000000").exists() for tile in (0, 1)), process)
        os.killpg(process.pid, signal.SIGTERM)
        assert "Stopped by SIGTERM" in finish(process, 75)
    assert all(len(chains(store, tile)[0]["probes"]) >= 250 for tile in (0, 1))


def test_a_scheduler_by_address_gets_there_under_a_deadline(cube, store, cluster, tmp_path):
    remote = SHORT | {"run.scheduler": cluster.scheduler_address}
    seen = set()
    for _ in range(6):
        with pytest.raises(Stopped, match=r"run\.max_seconds"):
            qmgp_cli.fit(cube, store, remote | {"run.max_seconds": 1e-6})
        assert set(store.rglob("00*")) - seen
        seen |= set(store.rglob("00*"))
    assert_same(fitted(cube, store, remote), fitted(cube, tmp_path / "alone.zarr", SHORT))


def test_the_workers_of_a_killed_run_give_way_to_the_next(cube, store, cluster, tmp_path):
    remote = SHORT | {"run.scheduler": cluster.scheduler_address, "sampler.draws": 10**7}
    with qmgp("fit", cube, "-o", store, *as_options(remote)) as process:
        wait_until((store / "tiles/0/model").exists, process)
    settings = SHORT | {"sampler.seed": 1}
    assert_same(fitted(cube, store, settings, overwrite=True), fitted(cube, tmp_path / "alone.zarr", settings))


def test_a_run_without_workers_does_not_wait_for_ever(cube, store, monkeypatch):
    monkeypatch.setattr("qmgp_cli.workflow.runtime.cluster.MOST_HOURS_WITHOUT_WORKERS", 1e-4)
    with workers_in_this_process(0) as empty, pytest.raises(Stopped, match="hours without a Dask worker"):
        qmgp_cli.fit(cube, store, SHORT | {"run.scheduler": empty.scheduler_address})


def test_an_unreachable_scheduler_is_a_clear_error(cube, store, monkeypatch):
    monkeypatch.setattr("qmgp_cli.workflow.runtime.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf, pytest.raises(InputError, match="no Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        qmgp_cli.fit(cube, store, SHORT | {"run.scheduler": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"})


def test_without_dask_the_error_names_the_extra(cube, store, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"qmgp\[distributed\]"):
        qmgp_cli.fit(cube, store, SHORT | LOCAL)
    assert not store.exists()
