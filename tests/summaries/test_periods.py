import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmgp_cli.numerics.compiler.simd import padded
from qmgp_cli.summaries.periods import Percentiles, mean_weights

EDGES = np.array([-3.0, 10, 11, 12.5, 30, 47])
DAYS = {"uneven": [0, 4, 10, 25, 26, 41], "repeated": [0, 10, 10, 20, 20, 50], "one": [20]}


def finely(curves, days):
    """Each period's values at very many times, as [period, time, curve]."""
    times = [np.linspace(start, end, 20_001)[1:-1] for start, end in itertools.pairwise(EDGES)]
    return np.stack([np.interp(times, days, curve) for curve in curves.T], axis=-1)


@pytest.mark.parametrize("days", DAYS.values(), ids=DAYS)
def test_a_mean_is_over_the_whole_period(rng, days):
    days = np.array(days, float)
    curves = rng.random((len(days), 4))
    assert_allclose(mean_weights(days, EDGES) @ curves, finely(curves, days).mean(axis=1), atol=1e-4)


@pytest.mark.parametrize("days", [DAYS["uneven"], DAYS["one"]])
def test_extremes_are_over_the_whole_period(rng, days):
    days = np.array(days, float)
    curves = rng.random((len(days), 4))
    found = Percentiles(days, EDGES, [0, 100]).of(padded(curves[None]))[:, :, 0, :4]
    assert_allclose(found, np.percentile(finely(curves, days), [0, 100], axis=1), atol=1e-3)


def test_a_percentile_weighs_time_and_not_dates():
    days = np.concatenate([np.arange(-3, 20, 0.1), np.arange(20, 48, 2)])
    curves = np.sin(days[:, None] / 9 + np.arange(4))
    found = Percentiles(days, EDGES, [10, 50, 90]).of(padded(curves[None]))[:, :, 0, :4]
    assert_allclose(found, np.percentile(finely(curves, days), [10, 50, 90], axis=1), atol=0.02)


def test_a_period_of_any_length_is_sorted(rng):
    counts = np.array([*range(8, 35), 64, 91, 365])
    edges = np.append(0.0, counts.cumsum())
    curves = rng.random((counts.sum(), 16))
    percents = np.arange(1, 100, 2)
    found = Percentiles(np.arange(counts.sum()) + 0.5, edges, percents).of(padded(curves[None]))[:, :, 0]
    wanted = [np.percentile(each, percents, axis=0, method="hazen") for each in np.split(curves, counts.cumsum()[:-1])]
    assert_allclose(found.swapaxes(0, 1), wanted, atol=1e-5)
