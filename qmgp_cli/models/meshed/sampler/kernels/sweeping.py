"""The Gibbs step of blocks that are independent of each other, from their gradient to the change in w, e and the pull.

A few blocks at a time go the whole way, so that what they read is still in the cache when they write it.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels import block_cholesky
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_blocks
from qmgp_cli.models.meshed.sampler.kernels.block_cholesky import LaneGroups, Precisions
from qmgp_cli.models.meshed.sampler.kernels.normals import fill_span
from qmgp_cli.models.meshed.sampler.kernels.products import in_order
from qmgp_cli.models.meshed.sampler.kernels.stencil import Stencil, gather_batch, scatter_batch
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import LANES, STRIP, load_strip, store_strip
from qmgp_cli.numerics.compiler.vectors import where


class Sweep(NamedTuple):
    """What a sweep reads and changes, beside the mesh and the blocks' precisions."""

    column_matrices: NDArray[np.float32]
    row_matrices: NDArray[np.float32]
    column_sources: NDArray
    w: Field
    e: Field
    pull: Field
    relaxation: np.float32
    spread: np.float32
    key: np.uint64
    """Of the normals, which depend on nothing else but the block."""


@parallel_kernel
def step_shared(
    columns: Stencil, data: Precisions, sweep: Sweep, inverses: NDArray, factor: NDArray, batches: Batches
) -> int:
    """The blocks of each batch share `inverses[factor[block]]`."""
    unfinished = len(batches.order)
    for turn in prange(len(batches.order)):
        blocks = batch_blocks(batches, turn)
        r, z, step = _begin(columns, sweep, blocks)
        own = inverses[factor[blocks[0]]]
        block_cholesky.step_by_products(own, in_order(len(blocks)), r, z, sweep.relaxation, sweep.spread, step)
        _finish(columns, data, sweep, blocks, step)
        unfinished -= 1
    return unfinished


@parallel_kernel
def step_each(columns: Stencil, data: Precisions, sweep: Sweep, kept: NDArray, groups: LaneGroups) -> int:
    """Each block has a factor of its own, which may be `kept`."""
    unfinished = len(groups.sizes)
    for turn in prange(len(groups.sizes)):
        blocks, rows = _distinct(groups.blocks[turn])
        cells = groups.cells[turn, : groups.sizes[turn]]
        lower = block_cholesky.factor_of_turn(data, groups, kept, np.int64(turn))
        r, z, step = _begin(columns, sweep, blocks)
        block_cholesky.step_turn(lower, rows, cells, r, z, sweep.relaxation, sweep.spread, step)
        _finish(columns, data, sweep, blocks, step)
        unfinished -= 1
    return unfinished


@kernel
def _distinct(lanes: NDArray) -> tuple[NDArray, NDArray]:
    """A turn's blocks without those that fill its spare lanes, and each lane's place among them."""
    blocks = np.empty(LANES, np.int32)
    rows = np.empty(LANES, np.uint32)
    count = 0
    for lane in range(LANES):
        if not lane or lanes[lane] != lanes[lane - 1]:
            blocks[count] = lanes[lane]
            count += 1
        rows[lane] = count - 1
    return blocks[:count], rows


@kernel
def _end_of_kind(kind: NDArray, blocks: NDArray, start: int) -> int:
    stop = start + 1
    while stop < len(blocks) and kind[blocks[stop]] == kind[blocks[start]]:
        stop += 1
    return stop


@kernel
def _begin(columns: Stencil, sweep: Sweep, blocks: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """With a row for each block: the gradient pull − Aᵀe, standard normals, and zeros for the step."""
    size = sweep.w.shape[1]
    r = np.empty((len(blocks), size), np.float32)
    z = np.empty((len(blocks), size), np.float32)
    rows = in_order(len(blocks))
    start = np.int64(0)
    while start < len(blocks):
        stop = _end_of_kind(columns.kind, blocks, start)
        gather_batch(columns, sweep.column_matrices, blocks[start:stop], sweep.e, r, rows[start:stop])
        start = stop
    for row, block in enumerate(blocks):
        first = np.int64(block) * size
        for cell in range(0, size - STRIP + 1, STRIP):
            store_strip(r, row * size + cell, load_strip(sweep.pull, first + cell) - load_strip(r, row * size + cell))
        for cell in range(size - size % STRIP, size):
            r[row, cell] = sweep.pull[block, cell] - r[row, cell]
        fill_span(z[row], sweep.key, np.uint64(first))
    return r, z, np.zeros((len(blocks), size), np.float32)


@kernel
def _finish(columns: Stencil, data: Precisions, sweep: Sweep, blocks: NDArray, step: NDArray) -> None:
    """w += step, e += A step, and pull −= D step."""
    w = sweep.w
    pull = sweep.pull
    size = w.shape[1]
    rows = in_order(len(blocks))
    start = np.int64(0)
    while start < len(blocks):
        stop = _end_of_kind(columns.kind, blocks, start)
        scatter_batch(
            columns, sweep.row_matrices, sweep.column_sources, blocks[start:stop], step, rows[start:stop], sweep.e
        )
        start = stop
    for row, block in enumerate(blocks):
        first = np.int64(block) * size
        part = block // (len(w) // len(data.scale))
        for cell in range(0, size - STRIP + 1, STRIP):
            change = load_strip(step, row * size + cell)
            weights = load_strip(data.weights, first + cell)
            weights = where(np.float32(np.inf) > weights, weights, np.float32(0))
            pulled = weights * load_strip(data.scale, part * size + cell) * change
            store_strip(w, first + cell, load_strip(w, first + cell) + change)
            store_strip(pull, first + cell, load_strip(pull, first + cell) - pulled)
        for cell in range(size - size % STRIP, size):
            weight = data.weights[block, cell]
            w[block, cell] += step[row, cell]
            pull[block, cell] -= (
                data.scale[part, cell] * (weight if weight < np.inf else np.float32(0)) * step[row, cell]
            )
        width = 1 + data.bands.shape[2]
        for apart in range(1, width):
            for within in range(apart, width):
                for cell in range(within, size, width):
                    after = np.uint64(cell)
                    before = np.uint64(cell - apart)
                    entry = data.scale[part, after] * data.bands[block, after, apart - 1]
                    pull[block, after] -= entry * step[row, before]
                    pull[block, before] -= entry * step[row, after]
