"""Every turn of a shared loop is taken once, whichever threads turn up."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import prange

from qmgp_cli.sampler.jit import parallel_kernel
from qmgp_cli.sampler.queues import deal, take


@parallel_kernel
def count_turns(visits, working):
    """visits[thread, turn] += 1, by the threads that are `working`."""
    queues = deal(visits.shape[1])
    for thread in prange(len(queues)):
        if working[thread]:
            for turn in take(queues, thread):
                visits[thread, turn] += 1


def check(threads):
    for count in (0, 1, threads - 1, threads + 1, 100_003):
        for working in (np.ones(threads, bool), np.arange(threads) == threads - 1):
            visits = np.zeros((threads, count), np.int64)
            count_turns(visits, working)
            assert np.array_equal(visits.sum(axis=0), np.ones(count))


@pytest.mark.parametrize("threads", [1, 5])
def test_each_turn_is_taken_once_even_if_one_thread_does_all(threads):
    script = f"from tests.sampler.test_queues import check; check({threads})"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_NUM_THREADS": str(threads)}, check=True)
