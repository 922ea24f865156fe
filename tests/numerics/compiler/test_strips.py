"""The operations on strips, against numpy's."""

import numba
import numpy as np
import pytest

from qmgp_cli.numerics.compiler.simd import STRIP, load_strip, store_strip
from qmgp_cli.numerics.compiler.strips import NUMBER_MASK, gather_fours, largest_numbered, minimum, sqrt, strip_of


@numba.njit
def computed(numbers, places):
    out = np.empty((5, STRIP), np.float32)
    strips = gather_fours(numbers, 3, places, 2)
    for k in range(4):
        store_strip(out, k * STRIP, strips[k])
    store_strip(out, 4 * STRIP, minimum(sqrt(strips[0]) / strips[1], strip_of(np.float32(1))))
    return out, largest_numbered(strip_of(np.float32(0)) - load_strip(numbers, 0), 32)


def test_strips_are_gathered_and_combined(rng):
    numbers = rng.random(100, np.float32)
    places = rng.integers(-3, 90, 2 + STRIP, np.int32)
    out, largest = computed(numbers, places)
    expected = numbers[3 + np.arange(4)[:, None] + places[2:]]
    np.testing.assert_array_equal(out[:4], expected)
    assert out[4] == pytest.approx(np.minimum(np.sqrt(expected[0]) / expected[1], 1))
    assert largest & NUMBER_MASK == 32 + numbers[:STRIP].argmax()
