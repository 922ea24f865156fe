"""Block-sparse matrices in which many block rows are the same few matrices, and their products."""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_blocks
from qmgp_cli.models.meshed.sampler.kernels.products import FULL, LAST_UPPER, add_product, in_order, set_product
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel


class Stencil(NamedTuple):
    """Block j is linked to `links[link_starts[j] : link_starts[j + 1]]`, each through one square matrix.

    The matrices are kept apart, as [matrix, linked cell, own cell]. Blocks of one `kind` use the same run of them,
    `matrices[kind_starts[kind] : kind_starts[kind + 1]]`.
    """

    links: NDArray[np.int32]
    link_starts: NDArray[np.int64]
    kind: NDArray[np.int32]
    kind_starts: NDArray[np.int64]
    zeros: int
    """Where a block's triangular link to itself comes, as `products` names it."""


@kernel
def linked(stencil: Stencil, blocks: NDArray, first: int, count: int) -> NDArray:
    """So many of each block's links from its `first` on, block after block."""
    picks = np.empty((len(blocks), count), np.int32)
    for i, block in enumerate(blocks):
        for slot in range(count):
            picks[i, slot] = stencil.links[stencil.link_starts[block] + first + slot]
    return picks.reshape(-1)


@kernel
def gather_batch(stencil: Stencil, matrices: NDArray, blocks: NDArray, x: Field, out: Field, rows: NDArray) -> None:
    """`gather` for blocks of one kind, into these `rows` of `out`."""
    kind = stencil.kind[blocks[0]]
    own = matrices[stencil.kind_starts[kind] : stencil.kind_starts[kind + 1]]
    set_product(x, linked(stencil, blocks, 0, len(own)), own, stencil.zeros, out, rows)


@kernel
def scatter_batch(
    columns: Stencil, matrices: NDArray, sources: NDArray, blocks: NDArray, x: NDArray, rows: NDArray, out: Field
) -> None:
    """The transpose of `gather_batch` over `columns`, whose matrices are the transposes of `matrices[sources]`.

    It adds to `out`, so no two blocks that are scattered at once may share a link.
    """
    kind = columns.kind[blocks[0]]
    for slot, source in enumerate(sources[columns.kind_starts[kind] : columns.kind_starts[kind + 1]]):
        zeros = FULL if slot else LAST_UPPER
        add_product(x, rows, matrices[source : source + 1], zeros, out, linked(columns, blocks, slot, 1))


@parallel_kernel
def gather(stencil: Stencil, matrices: NDArray, batches: Batches, x: Field, out: Field) -> int:
    """out[j] = Σ x[link] @ matrix, over the links of each block j in `batches`."""
    unfinished = len(batches.order)
    for turn in prange(len(batches.order)):
        blocks = batch_blocks(batches, turn)
        gather_batch(stencil, matrices, blocks, x, out, blocks)
        unfinished -= 1
    return unfinished


def transposes(matrices: NDArray, sources: NDArray) -> NDArray[np.float32]:
    """The transpose of each of `matrices[sources]`."""
    out = np.empty((len(sources), *matrices.shape[1:]), np.float32)
    _transpose(matrices, sources, out)
    return out


@parallel_kernel
def _transpose(matrices: NDArray, sources: NDArray, out: NDArray) -> None:
    for index in prange(len(sources)):
        source = matrices[sources[index]]
        target = out[index]
        for i in range(len(target)):
            for j in range(len(target)):
                target[i, j] = source[j, i]


def gram(stencil: Stencil, matrices: NDArray, sources: NDArray, transposed: NDArray) -> NDArray[np.float32]:
    """For each kind, Σ M Mᵀ over its links, where M is of `matrices[sources]` and Mᵀ of `transposed`."""
    out = np.empty((len(stencil.kind_starts) - 1, *matrices.shape[1:]), np.float32)
    _gram(stencil.kind_starts, matrices.reshape(-1, matrices.shape[2]), sources, transposed, out)
    return out


@parallel_kernel
def _gram(starts: NDArray, rows: NDArray, sources: NDArray, transposed: NDArray, out: NDArray) -> int:
    size = rows.shape[1]
    unfinished = len(out)
    for kind in prange(len(out)):
        first = starts[kind]
        links = starts[kind + 1] - starts[kind]
        picks = np.empty(size * links, np.int32)
        for i in range(size):
            for link in range(links):
                picks[i * links + link] = sources[first + link] * size + i
        set_product(rows, picks, transposed[first : first + links], FULL, out[kind], in_order(size))
        unfinished -= 1
    return unfinished
