"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import qmgp_cli.numerics
from qmgp_cli.models.meshed.sampler.kernels import batches, block_cholesky
from qmgp_cli.numerics.compiler.jit import _with_imports

CALLER = """
from qmgp_cli.numerics.callee import number
from qmgp_cli.numerics.compiler.jit import kernel

@kernel
def twice():
    return 2 * number()
"""
CALLEE = """
from qmgp_cli.numerics.compiler.jit import kernel

@kernel
def number():
    return {}
"""
PLAIN = """
import sys
import numpy as np
from qmgp_cli.numerics import threads
from qmgp_cli.models.meshed.sampler.kernels.batches import batch_blocks, batch_by

with threads.limited_to(1):
    threads.in_threads(lambda key: batch_blocks(batch_by(key), 0), [np.zeros(3, int)])
assert not [name for name in sys.modules if name.endswith(("omppool", "tbbpool", "workqueue", "compiler.parallel"))]
"""
LOSS = """
import numpy as np
from qmgp_cli.models.meshed.sampler.kernels.dense import window_loss

apart, data = np.abs(np.arange(72)[:, None] - np.arange(72)), np.random.default_rng(0).standard_normal((20, 72))
loss, gradient = window_loss(np.exp(-np.arange(72) / 9), apart[None], np.zeros(20, int), data, np.ones(20), 6)
print(loss, gradient.tolist())
"""


def test_the_run_that_compiles_gives_the_numbers_of_the_later_ones(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", LOSS], env=environment) for _ in range(2))
    assert first == second


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    room = tmp_path / "qmgp_cli" / "numerics"
    shutil.copytree(Path(qmgp_cli.numerics.__file__).parent, room, ignore=shutil.ignore_patterns("__pycache__"))
    (room.parent / "__init__.py").touch()
    (room / "caller.py").write_text(CALLER)
    for number in (1, 21):
        (room / "callee.py").write_text(CALLEE.format(number))
        command = [sys.executable, "-c", "from qmgp_cli.numerics.caller import twice; print(twice())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 2 * number


def names_under(**environment):
    script = f"from {batches.__name__} import batch_blocks as k; print(k.py_func.__qualname__)"
    return subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)


def test_other_processors_and_checked_bounds_have_cache_files_of_their_own():
    unchecked = {"NUMBA_BOUNDSCHECK": "0"}
    settings = [unchecked, unchecked | {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1"}]
    assert len({names_under(**each) for each in settings}) == 3


def test_a_kernel_depends_on_the_files_that_it_imports_and_on_no_others():
    files = {path.stem for path in _with_imports(Path(batches.__file__), set())}
    assert files == {"batches", "jit"}
    assert {"lanes", "simd", "parallel"} < {path.stem for path in _with_imports(Path(block_cholesky.__file__), set())}


def test_a_plain_kernel_starts_no_threads_and_loads_no_machinery():
    subprocess.run([sys.executable, "-c", PLAIN], check=True)
