"""The fixtures that all the tests share.

Shared helpers lie beside this file: `cubes` makes small cubes whose truth is known, and `jobs` runs small fits and
commands. The folders mirror those of the package.
"""

import gc
import logging
import os

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that it can be limited)
import xarray as xr
from hypothesis import settings
from threadpoolctl import threadpool_limits

import qmgp_cli
from tests.jobs import simulate

collect_ignore = ["browser"]
"""Those tests need Chromium, and run only when their folder is named."""

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture
def rng() -> np.random.Generator:
    return np.random.default_rng(0)


@pytest.fixture
def cube(tmp_path):
    """A small simulated file."""
    return simulate(tmp_path)


@pytest.fixture
def store(tmp_path):
    """Where its run can go."""
    return tmp_path / "run.zarr"


@pytest.fixture(autouse=True)
def _plain_logging():
    """A command run in this process sets up logging, which must not reach the next test."""
    yield
    log = logging.getLogger("qmgp_cli")
    log.handlers = []
    log.setLevel(logging.NOTSET)


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The matrices here are small, and the other cores belong to other workers."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_waiting_for_the_disk():
    """Only a power cut could tell, and it is a quarter of a small fit's time. The tests' subprocesses still wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """Every tile ends with a garbage collection, which would otherwise walk all that the tests have imported."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes() -> None:
    """Compile the kernels once, before the workers start and would each do so. Then give each worker one thread."""
    values = np.random.default_rng(0).normal(size=(6, 1, 1)) * np.random.default_rng(1).normal(size=(24, 24))
    values[2:4, 5:15, 5:15] = np.nan
    cube = xr.DataArray(values, dims=("time", "y", "x"), name="index")
    for preset in ("auto", "paper"):
        qmgp_cli.fill(cube, settings={"model.preset": preset, "sampler": {"warmup": 1, "draws": 2}}, draws=1)
    os.environ["NUMBA_NUM_THREADS"] = "1"


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """The slowest files first, so that no worker is left with one of them at the end."""
    items.sort(
        key=lambda item: item.path.stem not in ("test_intervals", "test_unattended", "test_cluster", "test_tiles")
    )
