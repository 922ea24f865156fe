"""Small fits, in this process or in real ones."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import qmgp_cli
from qmgp_cli.cli import main
from qmgp_cli.models.meshed.chains.traces import traces_of
from qmgp_cli.workflow.run import Run

REPOSITORY = Path(__file__).parents[1]
SHORT = {"model.preset": "paper", "sampler.warmup": 2, "sampler.draws": 4, "sampler.thin": 2}
ENDLESS = SHORT | {"sampler.draws": 10**7, "sampler.thin": 1, "mesh.block": [2, 2, 2], "run.checkpoint_seconds": 1e6}
"""Quick steps, and no checkpoint but that of a stop."""
TILED = {"run.tile": [12, 24], "run.halo": 4}


def simulate(folder, shape=(6, 24, 24), **options):
    return qmgp_cli.simulate(folder / "cube.nc", shape, **options)[0]


def fitted(cube, store, settings, **options):
    """Every number that a fit leads to."""
    qmgp_cli.fit(cube, store, settings, **options)
    return numbers(store)


def numbers(store):
    run = Run(store)
    found = {name: layer.values for name, layer in qmgp_cli.predict(store, signal=True).data_vars.items()}
    return found | {f"draws {index}": chains(store, index) for index in range(len(run.layout))}


def chains(store, tile=0):
    """What each of a tile's Markov chains has drawn so far."""
    run = Run(store)
    return [traces.read() for traces in traces_of(run.tile_records(tile), run.config.sampler.chains)]


def assert_same(first, second):
    np.testing.assert_equal(first, second)


def snapshot(store):
    return {path: path.stat().st_mtime_ns for path in (store, *store.rglob("*"))}


def as_options(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def invoke(*arguments, exits=0):
    """The command, in this process."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == exits, result.output
    return result


@contextmanager
def qmgp(*arguments, env=None, **options):
    """The command, in a process group of its own that does not outlive the test."""
    with subprocess.Popen(
        [sys.executable, "-m", "qmgp_cli", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | (env or {}),
        **options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def workers_in_this_process(count):
    """A Dask cluster on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=count, threads_per_worker=2, processes=False, scheduler_kwargs={"dashboard": False}, **options
    )


def finish(process, code):
    log = process.communicate(timeout=600)[1]
    assert process.returncode == code, log
    assert "Traceback" not in log, log
    return log


def wait_until(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline, "it hangs"
        time.sleep(0.005)
