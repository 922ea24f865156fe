"""The cubic mesh (Peruzzi et al. 2022, section 4): each block is conditioned on the one before it along each axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.dag import NO_PARENT, BlockDag, number_distinct
from qmgp_cli.numerics.lattice import Lattice

TICKS_PER_STEP = 1000
"""Dates are rounded to this fraction of the typical step, so that seconds of jitter make no new prototypes."""


@dataclass(frozen=True, eq=False)
class BlockGrid:
    """A lattice cut into blocks of [time, y, x] cells, padded with unobserved cells to whole blocks."""

    lattice: Lattice
    block: tuple[int, int, int]

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The number of blocks along each axis."""
        return tuple(-(-size // side) for size, side in zip(self.lattice.shape, self.block, strict=True))

    def to_blocks(self, cube: NDArray, padding: float = 0.0) -> NDArray:
        """[time, y, x] → [block, cell]."""
        nt, ny, nx = self.counts
        bt, by, bx = self.block
        padded = np.full((nt * bt, ny * by, nx * bx), padding, cube.dtype)
        padded[tuple(map(slice, cube.shape))] = cube
        return np.ascontiguousarray(
            padded.reshape(nt, bt, ny, by, nx, bx).transpose(0, 2, 4, 1, 3, 5).reshape(-1, bt * by * bx)
        )

    def to_cube(self, blocks: NDArray) -> NDArray:
        """[block, cell] → [time, y, x]."""
        nt, ny, nx = self.counts
        bt, by, bx = self.block
        padded = blocks.reshape(nt, ny, nx, bt, by, bx).transpose(0, 3, 1, 4, 2, 5).reshape(nt * bt, ny * by, nx * bx)
        return padded[tuple(map(slice, self.lattice.shape))]

    def to_series(self, blocks: NDArray) -> NDArray:
        """[block, cell] → [pixel, time], with the dates that pad the last blocks."""
        nt, ny, nx = self.counts
        bt, by, bx = self.block
        rows, columns = self.lattice.pixels
        padded = blocks.reshape(nt, ny, nx, bt, by, bx).transpose(1, 4, 2, 5, 0, 3).reshape(ny * by, nx * bx, -1)
        return padded[:rows, :columns].reshape(rows * columns, -1)


def cubic_mesh(block_grid: BlockGrid, *, share_prototypes: bool = True) -> BlockDag:
    """The DAG of a lattice's blocks. The cells that pad it are part of the field, and are never observed."""
    axes = _axes(block_grid)
    places = np.indices(block_grid.counts).reshape(3, -1)
    number = np.arange(places.shape[1])
    strides = np.array([block_grid.counts[1] * block_grid.counts[2], block_grid.counts[2], 1])
    has_parent = np.stack([axis.has_parent[place] for axis, place in zip(axes, places, strict=True)], axis=1)
    parents = np.where(has_parent, number[:, None] - strides, NO_PARENT)
    parents = np.take_along_axis(parents, np.argsort(~has_parent, axis=1, kind="stable"), axis=1)

    patterns = np.stack([axis.pattern[place] for axis, place in zip(axes, places, strict=True)], axis=1)
    prototype, examples = number_distinct(patterns if share_prototypes else number[:, None])
    slots = int(has_parent.sum(axis=1).max())
    size = int(np.prod(block_grid.block))
    lag_index = np.zeros((len(examples), (slots + 1) * size, (slots + 1) * size), np.int32)
    for table, example in zip(lag_index, examples, strict=True):
        index = _lag_index(axes, places[:, example], block_grid.block)
        table[: len(index), : len(index)] = index

    lags = np.stack(np.meshgrid(*(axis.lags * axis.unit for axis in axes), indexing="ij"), axis=-1).reshape(-1, 3)
    # Blocks that share a Markov blanket differ by one step along an axis, or by +1 and -1 along two. Those of one place
    # get only two colours, since they often share a factor.
    colour = (places[2] - places[1] + 2 * places[0]) % (4 if axes[0].has_parent.any() else 3)
    return BlockDag(parents[:, :slots].astype(np.int32), prototype, colour.astype(np.int32), lags, lag_index, size)


class _BlockAxis:
    """Integer positions along one axis, seen from each block: its predecessor's cells and then its own."""

    def __init__(self, positions: NDArray[np.int64], side: int, unit: float) -> None:
        own = positions.reshape(-1, side)
        self.unit = unit
        self.has_parent = np.arange(len(own)) > 0
        self.offsets = np.hstack([np.where(self.has_parent[:, None], np.roll(own, 1, axis=0), own), own]) - own[:, :1]
        self.pattern, examples = number_distinct(np.hstack([self.offsets, self.has_parent[:, None]]))
        self.lags = np.unique(self.offsets[examples, :, None] - self.offsets[examples, None, :])

    def lag_index(self, place: int) -> NDArray[np.int32]:
        return np.searchsorted(self.lags, self.offsets[place, :, None] - self.offsets[place]).astype(np.int32)


def _axes(block_grid: BlockGrid) -> list[_BlockAxis]:
    lattice = block_grid.lattice
    bt, by, bx = block_grid.block
    nt, ny, nx = block_grid.counts
    tick = lattice.time_step / TICKS_PER_STEP
    steps = np.maximum(np.rint(np.diff(lattice.days) / tick), 1).astype(np.int64)
    padding = np.full(nt * bt - len(lattice.days), TICKS_PER_STEP)
    return [
        _BlockAxis(np.cumsum(np.concatenate([[0], steps, padding])), bt, tick),
        _BlockAxis(np.arange(ny * by), by, lattice.spacing[0]),
        _BlockAxis(np.arange(nx * bx), bx, lattice.spacing[1]),
    ]


def _lag_index(axes: list[_BlockAxis], place: NDArray, block: tuple[int, int, int]) -> NDArray[np.int32]:
    own = np.indices(block).reshape(3, -1) + np.array(block)[:, None]
    steps_back = np.diag(block)[[axis.has_parent[i] for axis, i in zip(axes, place, strict=True)]]
    cells = np.hstack([*(own - step[:, None] for step in steps_back), own])
    index = np.zeros((cells.shape[1],) * 2, np.int32)
    for axis, i, positions in zip(axes, place, cells, strict=True):
        index = index * len(axis.lags) + axis.lag_index(i)[positions][:, positions]
    return index
