"""The transpose of `filtering.restore`, which runs up the DAG.

With B the part of A that makes p, Fᵀ z = L z + Bᵀ q, where q = memory · T L⁻ᵀ z. A site's q bears only on those before.
"""

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels import lanes
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches
from qmgp_cli.models.meshed.sampler.kernels.filtering import Filter, Generations, factor_site, gather_lanes
from qmgp_cli.models.meshed.sampler.kernels.stencil import Stencil
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import LANES, aligned, load, load_number, store


def solve_transposed(given: Filter, columns: Stencil, transposes: NDArray, order: Generations, r: Field) -> Field:
    """F⁻ᵀ r, for a filter of one part. `transposes` and `order` are for `columns`."""
    z = np.empty_like(r)
    site = tuple(range(1 + given.bands.shape[2]))
    numbers = given.weights, given.bands, given.data_scale[0], given.stiffness[0], given.memory[0]
    mesh = given.rows, given.matrices, columns, transposes, order.batches, order.starts
    _solve_all(*mesh, *numbers, site, r, np.empty_like(r), z)
    return z


@parallel_kernel
def _solve_all(
    rows: Stencil,
    matrices: NDArray,
    columns: Stencil,
    transposes: NDArray,
    batches: Batches,
    starts: NDArray,
    weights: Field,
    bands: NDArray,
    data_scale: NDArray,
    stiffness: float,
    memory: float,
    site: tuple[int, ...],
    r: Field,
    q: Field,
    z: Field,
) -> int:
    unfinished = len(batches.order)
    for generation in range(len(starts) - 2, -1, -1):
        first = starts[generation]
        for turn in prange(starts[generation + 1] - first):
            batch = first + np.int64(turn)
            blocks = batches.blocks[batches.starts[batch] : batches.starts[batch + 1]]
            kind = columns.kind[blocks[0]]
            of_children = transposes[columns.kind_starts[kind] + 1 : columns.kind_starts[kind + 1]]
            later, values, data = gather_lanes(columns, np.int64(1), of_children, blocks, q, r, weights, bands)
            own = matrices[rows.kind_starts[rows.kind[blocks[0]] + 1] - 1]
            _run_backwards(own, later, values, data, data_scale, stiffness, memory, len(site))
            lanes.from_lanes(values, blocks, z)
            lanes.from_lanes(later, blocks, q)
            unfinished -= 1
    return unfinished


@kernel
def _run_backwards(
    own: NDArray,
    later: NDArray,
    values: NDArray,
    data: NDArray,
    data_scale: NDArray,
    stiffness: float,
    memory: float,
    width: int,
) -> None:
    """From r to z in `values`, and from the children's part of Bᵀ q to the block's own q in `later`."""
    size = len(values)
    scratch = aligned((width + lanes.row_start(width)) * LANES).reshape(-1, LANES)
    pull = scratch[:width]
    lower = scratch[width:]
    for site in range(size - width, -1, -width):
        for i in range(width):
            row = (site + i) * size
            even = load(values, site + i) - load(later, site + i)
            odd = np.float32(0)
            for cell in range(size - 1, site + width, -2):  # two sums hide each other's latency
                even -= load_number(own, row + cell) * load(later, cell)
                odd += load_number(own, row + cell - 1) * load(later, cell - 1)
            if (size - site - width) % 2:
                odd += load_number(own, row + site + width) * load(later, site + width)
            store(pull, width - 1 - i, even - odd)
        factor_site(own, data, data_scale, stiffness, site, width, lower, pull)
        for i in range(width - 1, -1, -1):
            rest = load(pull, i)
            store(values, site + width - 1 - i, rest)
            for j in range(i + 1, width):
                rest = rest - load(lower, lanes.row_start(j) + i) * load(pull, j)
            store(pull, i, rest * load(lower, lanes.row_start(i) + i))
        for i in range(width):
            total = np.float32(0)
            for j in range(i + 1):
                total += memory * load_number(own, (site + j) * size + site + i) * load(pull, width - 1 - j)
            store(later, site + i, total)
