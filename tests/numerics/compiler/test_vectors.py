"""The operations on vectors, against numpy's."""

import numba
import numpy as np
import pytest

from qmgp_cli.numerics.compiler.simd import (
    LINE_BYTES,
    STRIP,
    aligned_empty,
    blocks,
    gather_fours,
    load_strip,
    padded,
    store_strip,
)
from qmgp_cli.numerics.compiler.vectors import NUMBER_MASK, largest_numbered, maximum, minimum, sqrt, where


@numba.njit
def computed(numbers, places):
    out = np.empty((5, STRIP), np.float32)
    strips = gather_fours(numbers, 3, places, 2)
    for k in range(4):
        store_strip(out, k * STRIP, strips[k])
    store_strip(out, 4 * STRIP, minimum(sqrt(strips[0]) / strips[1], np.float32(1)))
    return out, largest_numbered(np.float32(0) - load_strip(numbers, 0), 32)


def test_strips_are_gathered_and_combined(rng):
    numbers = rng.random(100, np.float32)
    places = rng.integers(-3, 90, 2 + STRIP, np.int32)
    out, largest = computed(numbers, places)
    expected = numbers[3 + np.arange(4)[:, None] + places[2:]]
    np.testing.assert_array_equal(out[:4], expected)
    assert out[4] == pytest.approx(np.minimum(np.sqrt(expected[0]) / expected[1], 1))
    assert largest & NUMBER_MASK == 32 + numbers[:STRIP].argmax()


@numba.njit
def running_peaks(draws, found):
    peak = -np.inf
    for day, draw in enumerate(blocks(draws)[:, 1]):
        peak = maximum(draw, peak)
        blocks(found)[day, 0] = where((draw >= peak) & (draw > 0.5), 1 - draw / 2, np.nan)


def test_a_view_of_vectors_mixes_with_numbers(rng):
    draws = padded(rng.random((9, 20)))
    found = aligned_empty((9, STRIP), np.float32)
    running_peaks(draws, found)
    own = draws[:, STRIP:]
    assert draws.ctypes.data % LINE_BYTES == 0
    np.testing.assert_allclose(found, np.where((own == np.maximum.accumulate(own)) & (own > 0.5), 1 - own / 2, np.nan))
