"""Solves with the blocks' Cholesky factors: by products where a factor is shared, and else LANES blocks at a time."""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels import lanes
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_blocks
from qmgp_cli.models.meshed.sampler.kernels.products import FIRST_LOWER, LAST_UPPER, in_order, set_product
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import LANES, aligned, load, store


class Precisions(NamedTuple):
    """Qⱼⱼ + Dⱼ = diagonal_blocks[kind[j]] + scale · (weights[j] on the diagonal, and bands[j] beside it)"""

    diagonal_blocks: NDArray[np.float32]
    kind: NDArray[np.int32]
    weights: Field
    bands: NDArray[np.float32]
    """[block, cell, k]: the entry k + 1 to the left of the diagonal."""
    scale: NDArray[np.float32]
    """[part, cell], for the blocks cut into equal parts."""


class LaneGroups(NamedTuple):
    """Blocks in groups of LANES. Each group is one turn of a loop, and each block one lane of a vector."""

    blocks: NDArray[np.uint32]
    """[turn, lane]. Spare lanes repeat a block."""
    cells: NDArray[np.uint16]
    """[turn, row of the factor, lane]: the free cells and then the pinned. In a turn of full size, all in order."""
    sizes: NDArray[np.int64]
    """[turn]: the most free cells that any of its blocks has."""
    factor_starts: NDArray[np.int64]
    """Where each turn's factor begins, when they are laid end to end."""

    @classmethod
    def of(cls, blocks: NDArray, pinned: NDArray[np.bool_]) -> "LaneGroups":
        """Group blocks in order. `pinned` has a row for each; neighbours should have about as many pinned cells."""
        count = -(-len(blocks) // LANES)
        size = pinned.shape[1]
        members = np.minimum(np.arange(count * LANES), len(blocks) - 1).reshape(count, LANES)
        sizes = size - pinned.sum(axis=1)[members].min(axis=1)
        cells = np.empty((count, size, LANES), np.uint16)
        for target, some, rows in zip(cells, members, sizes, strict=True):
            target[:] = np.argsort(pinned[some] & (rows < size), axis=1, kind="stable").T
        return cls(blocks[members].astype(np.uint32), cells, sizes, np.append(0, np.cumsum(sizes * (sizes + 1) // 2)))


def factor(precisions: Precisions, groups: LaneGroups) -> NDArray[np.float32]:
    """The Cholesky factors of all the groups, laid end to end."""
    factors = aligned(int(groups.factor_starts[-1]) * LANES).reshape(-1, LANES)
    _factor_all(precisions, groups, factors)
    return factors


def invert(precisions: Precisions, blocks: NDArray) -> NDArray[np.float32]:
    """L⁻ᵀ and L⁻¹ of each of the blocks, with zeros for pinned cells."""
    size = precisions.weights.shape[1]
    inverses = np.empty((len(blocks), 2, size, size), np.float32)
    places = LaneGroups.of(np.arange(len(blocks)), np.zeros((len(blocks), size), bool))
    _invert_all(factor(precisions, places._replace(blocks=blocks.astype(np.uint32)[places.blocks])), places, inverses)
    return inverses


@parallel_kernel
def step(
    precisions: Precisions,
    groups: LaneGroups,
    kept: NDArray,
    r: Field,
    z: Field,
    pull: float,
    spread: float,
    out: Field,
) -> int:
    """out = L⁻ᵀ (pull · L⁻¹ r + spread · z)."""
    unfinished = len(groups.sizes)
    for turn in prange(len(groups.sizes)):
        lower = factor_of_turn(precisions, groups, kept, np.int64(turn))
        step_turn(lower, groups.blocks[turn], groups.cells[turn, : groups.sizes[turn]], r, z, pull, spread, out)
        unfinished -= 1
    return unfinished


@parallel_kernel
def step_shared(
    inverses: NDArray,
    factor: NDArray,
    batches: Batches,
    r: Field,
    z: Field,
    pull: float,
    spread: float,
    out: Field,
) -> int:
    """The same for batches of blocks that share `inverses[factor[block]]`."""
    unfinished = len(batches.order)
    for turn in prange(len(batches.order)):
        blocks = batch_blocks(batches, turn)
        step_by_products(inverses[factor[blocks[0]]], blocks, r, z, pull, spread, out)
        unfinished -= 1
    return unfinished


@kernel
def step_by_products(
    inverses: NDArray, blocks: NDArray, r: Field, z: Field, pull: float, spread: float, out: Field
) -> None:
    """The step of blocks that share their `inverses`."""
    halfway = np.empty((len(blocks), r.shape[1]), np.float32)
    rows = in_order(len(blocks))
    set_product(r, blocks, inverses[:1], LAST_UPPER, halfway, rows)
    for i, block in enumerate(blocks):
        source = z[block]
        target = halfway[i]
        for cell in range(len(target)):
            target[cell] = pull * target[cell] + spread * source[cell]
    set_product(halfway, rows, inverses[1:], FIRST_LOWER, out, blocks)


@kernel
def factor_of_turn(precisions: Precisions, groups: LaneGroups, kept: NDArray, turn: int) -> NDArray:
    """From those that are `kept` or, with none, made now."""
    if len(kept):
        return kept[groups.factor_starts[turn] :]
    lower = _empty_rows(lanes.row_start(groups.sizes[turn]))
    _factor_turn(precisions, groups.blocks[turn], groups.cells[turn, : groups.sizes[turn]], lower)
    return lower


@kernel
def _empty_rows(count: int) -> NDArray:
    return aligned(count * LANES).reshape(count, LANES)


@kernel
def _factor_turn(precisions: Precisions, blocks: NDArray, cells: NDArray, lower: NDArray) -> None:
    """Whole blocks of the first one's kind are filled at a stroke."""
    size = len(cells)
    matrices = precisions.diagonal_blocks
    first = precisions.kind[blocks[0]]
    for i in range(size):
        for j in range(i + 1):
            store(lower, lanes.row_start(i) + j, matrices[first, i, j])
    for lane, block in enumerate(blocks):
        kind = precisions.kind[block]
        part = block // (len(precisions.kind) // len(precisions.scale))
        for i in range(size):
            cell = cells[i, lane]
            row = lanes.row_start(i)
            if kind != first or size < matrices.shape[1]:
                for j in range(i + 1):
                    lower[np.uint64(row + j), lane] = matrices[kind, cell, cells[j, lane]]
            scale = precisions.scale[part, cell]
            lower[np.uint64(row + i), lane] += precisions.weights[block, cell] * scale
            for k in range(min(i, precisions.bands.shape[2])):
                lower[row + i - 1 - k, lane] += precisions.bands[block, cell, k] * scale
    lanes.factorise(lower, size)


@kernel
def step_turn(
    lower: NDArray, blocks: NDArray, cells: NDArray, r: Field, z: Field, pull: float, spread: float, out: Field
) -> None:
    """The step of the blocks in the lanes of a factor."""
    x = _empty_rows(len(cells))
    noise = _empty_rows(len(cells))
    is_whole = len(cells) == r.shape[1]
    if is_whole:
        lanes.to_lanes(r, blocks, x)
        lanes.to_lanes(z, blocks, noise)
    else:
        for lane, block in enumerate(blocks):
            for i in range(len(cells)):
                x[i, lane] = r[block, cells[i, lane]]
                noise[i, lane] = z[block, cells[i, lane]]
    lanes.solve_lower(lower, x)
    for i in range(len(cells)):
        store(x, i, pull * load(x, i) + spread * load(noise, i))
    lanes.solve_upper(lower, x)
    if is_whole:
        lanes.from_lanes(x, blocks, out)
    else:
        for lane, block in enumerate(blocks):
            for i in range(len(cells)):
                out[block, cells[i, lane]] = x[i, lane]


@parallel_kernel
def _factor_all(precisions: Precisions, groups: LaneGroups, factors: NDArray) -> None:
    for turn in prange(len(groups.sizes)):
        cells = groups.cells[turn, : groups.sizes[turn]]
        _factor_turn(precisions, groups.blocks[turn], cells, factors[groups.factor_starts[turn] :])


@parallel_kernel
def _invert_all(factors: NDArray, places: LaneGroups, out: NDArray) -> int:
    size = out.shape[2]
    unfinished = len(places.sizes) * size
    for task in prange(len(places.sizes) * size):
        turn, i = divmod(np.int64(task), size)
        column = _empty_rows(size)
        for j in range(size):
            store(column, j, np.float32(i == j))
        lanes.solve_lower(factors[places.factor_starts[turn] :], column)
        for lane, place in enumerate(places.blocks[turn]):
            for j in range(size):
                out[place, 0, i, j] = out[place, 1, j, i] = column[j, lane]
        unfinished -= 1
    return unfinished
