"""The cache of compiled kernels."""

import shutil
import subprocess
import sys
from pathlib import Path

import qmgp_cli.sampler

CALLER = """
from qmgp_cli.sampler.callee import number
from qmgp_cli.sampler.jit import kernel

@kernel
def twice():
    return 2 * number()
"""
CALLEE = """
from qmgp_cli.sampler.jit import kernel

@kernel
def number():
    return {}
"""


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    sampler = tmp_path / "qmgp_cli" / "sampler"
    shutil.copytree(Path(qmgp_cli.sampler.__file__).parent, sampler, ignore=shutil.ignore_patterns("__pycache__"))
    (sampler.parent / "__init__.py").touch()
    (sampler / "caller.py").write_text(CALLER)
    for number in (1, 21):
        (sampler / "callee.py").write_text(CALLEE.format(number))
        command = [sys.executable, "-c", "from qmgp_cli.sampler.caller import twice; print(twice())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 2 * number
