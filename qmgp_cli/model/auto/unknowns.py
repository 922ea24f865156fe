"""Where each layer's unknowns lie in the one vector that solves and chains work on."""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

from numpy.typing import NDArray

from qmgp_cli.sampler.linear import Vector


class Unknowns(NamedTuple):
    """Views into one vector."""

    fine: NDArray
    """[date, pixel]: v"""
    coarse: NDArray
    """[block, node]"""
    maps: NDArray
    """[map, pixel]"""
    dates: NDArray
    """[date, image of the basis]"""


class Parts:
    """Arrays of these shapes, end to end."""

    def __init__(self, *shapes: tuple[int, ...]) -> None:
        self._shapes, ends = shapes, [0, *accumulate(map(math.prod, shapes))]
        self._slices, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]

    def split(self, x: Vector) -> list[NDArray]:
        return [x[part].reshape(shape) for part, shape in zip(self._slices, self._shapes, strict=True)]


def each_series(matrices: NDArray, dates: NDArray) -> NDArray:
    """[series, date, date] times [date, series], one series at a time."""
    return (matrices @ dates.T[..., None])[..., 0].T
