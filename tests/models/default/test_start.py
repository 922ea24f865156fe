"""What spares a small fit its fixed costs: compiling in a second process, and screening once."""

import subprocess
import sys

import pytest

from qmgp_cli.models.default import stages
from tests.jobs import assert_same, fitted, numbers

WARM_THEN_FIT = """
import sys
import qmgp_cli
from qmgp_cli.models.default import warm_up

warm_up.use_kernels()
warmed = [list(kernel.signatures) for kernel in warm_up.KERNELS]
qmgp_cli.fit(sys.argv[1], sys.argv[2])
assert all(warmed)
assert [list(kernel.signatures) for kernel in warm_up.KERNELS] == warmed
"""


def test_warming_up_compiles_the_versions_of_the_kernels_that_a_fit_uses(cube, store):
    """In a new process, where no other test has loaded a version."""
    subprocess.run([sys.executable, "-c", WARM_THEN_FIT, cube, store], check=True)


def test_a_small_cube_is_screened_once_and_gives_the_numbers_of_a_second_screening(cube, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stages, "screen", lambda *_: pytest.fail("screened again"))
        fitted(cube, tmp_path / "once.zarr", {})
    monkeypatch.setattr(stages.Screened, "to_state", lambda _: {})
    fitted(cube, tmp_path / "twice.zarr", {})
    assert_same(numbers(tmp_path / "once.zarr"), numbers(tmp_path / "twice.zarr"))
