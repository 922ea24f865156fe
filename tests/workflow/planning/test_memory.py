"""A run's peak memory is what `inspect` promises, however many draws it makes."""

import json
import subprocess
import sys
import tracemalloc

import pytest

import qmgp_cli
from qmgp_cli.workflow.planning.plan import MARGIN
from tests.jobs import simulate

FILL_AND_REPORT = """
import json, pathlib, sys, qmgp_cli
qmgp_cli.fill(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
print(pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
"""
SHORTEST = {"sampler.chains": 1, "sampler.warmup": 1, "sampler.draws": 2}
PRESETS = pytest.mark.parametrize("preset", ["auto", "paper"])


@PRESETS
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_fill_stays_within_the_memory_that_inspect_expects(tmp_path, preset):
    settings = SHORTEST | {"model.preset": preset}
    qmgp_cli.fill(simulate(tmp_path), settings=settings)  # compiles the kernels, for which the plan adds more
    cube = qmgp_cli.simulate(tmp_path / "large.nc", (8, 300, 300))[0]
    command = [sys.executable, "-c", FILL_AND_REPORT, cube, tmp_path / "filled.nc", json.dumps(settings)]
    peak = 1024 * int(subprocess.run(command, capture_output=True, check=True).stdout)
    expected = qmgp_cli.inspect(cube, settings)["memory_bytes"]
    assert expected / 2 < peak < MARGIN * expected


@PRESETS
def test_memory_does_not_grow_with_the_draws(tmp_path, preset):
    settings = SHORTEST | {"model.preset": preset}
    cube = simulate(tmp_path, (3, 64, 64))

    def peak(draws):
        tracemalloc.start()
        try:
            qmgp_cli.fill(cube, tmp_path / f"{draws}.nc", settings | {"sampler.draws": draws}, draws=draws // 4)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(60)  # imports, and compiles
    # Keeping the 24 further draws of the field would take 1.2 MB. A shorter chain has not yet made every kind of move.
    assert peak(56) < peak(32) + 0.3e6
