"""Work that is spread over threads keeps its order, its limit and its errors, however deeply it is nested."""

import threading
import time

import numba
import pytest

from qmgp_cli.numerics.threads import in_threads, limited_to, thread_count


@pytest.fixture(autouse=True)
def _many_cores(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 8)


def test_nested_work_is_in_order_and_on_no_more_threads_than_allowed():
    used = set()

    def cell(row, column):
        used.add((threading.get_ident(), thread_count()))
        time.sleep(0.001)
        return row, column

    with limited_to(3):
        found = in_threads(lambda row: in_threads(lambda column: cell(row, column), range(5)), range(7))
    assert found == [[(row, column) for column in range(5)] for row in range(7)]
    assert len(used) <= 3
    assert {count for _, count in used} == {3}


def test_an_idle_thread_helps_with_nested_work():
    both = threading.Barrier(2, timeout=10)
    with limited_to(2):
        found = in_threads(lambda count: in_threads(lambda _: both.wait(), range(count)), [0, 2])
    assert sorted(found[1]) == [0, 1]


def test_an_error_drops_the_queue_and_leaves_no_work_running():
    started, ended = [], []

    def work(item):
        if not item:
            raise KeyError(item)
        started.append(item)
        time.sleep(0.01)
        ended.append(item)

    with limited_to(2):
        with pytest.raises(KeyError):
            in_threads(work, range(1000))
        assert sorted(started) == sorted(ended)
        assert len(started) < 999
