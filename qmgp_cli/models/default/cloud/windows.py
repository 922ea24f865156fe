"""Sums and means over the squares of 3, 9 and 27 pixels around every cell. Images are [date, y, x]."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel


def window_sums(images: NDArray[np.float32]) -> NDArray[np.float32]:
    """[size, date, y, x]: sums over squares, each made of nine of the last. Beyond the image is nothing."""
    sums = np.empty((3, *images.shape), np.float32)
    sums[0] = images
    return _summed(sums, 0)


class SquareMeans:
    """Weighted means over the squares. Size 0 is 3 pixels wide, 1 is 9 and 2 is 27."""

    def __init__(self, weight: NDArray[np.float32]) -> None:
        self._weight = weight
        self.totals = window_sums(weight)
        self._inverses = self.totals + 1e-3
        np.reciprocal(self._inverses, out=self._inverses)

    def of(self, images: NDArray, first: int = 0, last: int = 2) -> NDArray[np.float32]:
        """[size, date, y, x], from the `first` size to the `last`."""
        means = np.empty((last + 1 - first, *images.shape), np.float32)
        np.multiply(images, self._weight, out=means[0])
        return np.multiply(_summed(means, first), self._inverses[first : last + 1], out=means)

    def detail(self, images: NDArray) -> NDArray[np.float32]:
        """What is left of the images once their 3 × 3 means are taken away."""
        (means,) = self.of(images, 0, 0)
        return np.subtract(images, means, out=means)


def _summed(sums: NDArray[np.float32], first: int) -> NDArray[np.float32]:
    """From the images in `sums[0]` to their sums from the `first` size on, in place."""
    _sum_squares(sums.reshape(len(sums), -1), first, *sums.shape[2:], np.empty(sums[0].size, np.float32))
    return sums


@kernel
def _sum_squares(sums: NDArray, first: int, rows: int, columns: int, across: NDArray) -> None:
    """Each size takes two turns: along the rows into `across`, and down the columns back into `sums`."""
    step = 1
    for turn in range(2 * (first + len(sums))):
        is_down = turn % 2 == 1
        own = sums[max((turn - 1) // 2 - first, 0)]
        unit = columns if is_down else 1
        length = unit * (rows if is_down else columns)
        _sum_three(across if is_down else own, unit * step, length, own if is_down else across)
        step *= 3 if is_down else 1


@inner
def _sum_three(values: NDArray, step: int, length: int, sums: NDArray) -> None:
    """Add to each value those `step` places before and after it, within lines of that `length`.

    One long loop over all lines is several times as quick as one for each, so their ends are mended afterwards.
    """
    gap = np.uint64(step)
    for number in range(len(values) - 2 * step):
        place = np.uint64(number)
        sums[place + gap] = values[place] + values[place + gap] + values[place + gap + gap]
    paired = max(min(step, length - step), 0)
    for start in range(0, len(values), length):
        for offset in range(paired):
            first = np.uint64(start + offset)
            last = np.uint64(start + length - 1 - offset)
            sums[first] = values[first] + values[first + gap]
            sums[last] = values[last] + values[last - gap]
        for alone in range(start + paired, start + min(step, length)):
            sums[alone] = values[alone]
