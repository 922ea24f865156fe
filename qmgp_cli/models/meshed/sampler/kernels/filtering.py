"""A field as the innovations z of a filter that runs down the DAG, and back.

The prior's innovation at a site is T x + p, where p comes from the sites before it. With D the data's precision there,

    LLᵀ = stiffness · TᵀT + D            z = Lᵀ x + memory · L⁻¹ Tᵀ p.

With both numbers 1, z is standard normal when each site is drawn given those before it and its own data. The map is
triangular, so its Jacobian is known. Blocks of one prototype go LANES at a time.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels import lanes
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_by
from qmgp_cli.models.meshed.sampler.kernels.products import FULL, in_order, set_product
from qmgp_cli.models.meshed.sampler.kernels.stencil import Stencil
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import LANES, aligned, load, load_number, store
from qmgp_cli.numerics.compiler.vectors import inverse_sqrt

FACTORS_PER_LOG = 32
"""So many standard deviations can be multiplied in double precision before a logarithm has to be taken."""
PIVOT_MARGIN = np.float32(1 + 1e-5)
"""On the diagonal of D, which has rank one at a site. Without it, rounding could leave no pivot."""


class Generations(NamedTuple):
    """Batches of blocks of one prototype and one part, in an order in which parents come before their children."""

    batches: Batches
    starts: NDArray[np.int64]
    """The first batch of each generation. Those of one generation do not depend on each other."""
    part: NDArray[np.int64]
    """[batch]"""

    @classmethod
    def of(cls, rows: Stencil, parts: int) -> "Generations":
        """For blocks that are cut into so many equal parts."""
        generation = _generations(rows)
        part = np.arange(len(generation)) // (len(generation) // parts)
        batches = batch_by((generation * parts + part) * len(rows.kind_starts) + rows.kind, size=LANES)
        firsts = batches.blocks[batches.starts[:-1]]
        return cls(batches, np.searchsorted(generation[firsts], np.arange(generation.max() + 2)), part[firsts])


class Filter(NamedTuple):
    """D = data_scale · (weights on the diagonal, and bands beside it). A cell of infinite weight is held at zero."""

    rows: Stencil
    matrices: NDArray[np.float32]
    """The prior's, for `rows`."""
    generations: Generations
    weights: Field
    bands: NDArray[np.float32]
    """[block, cell, k]: the entry k + 1 to the left of the diagonal. A site has one cell more than there are bands."""
    data_scale: NDArray[np.float32]
    """[part, cell]"""
    stiffness: NDArray[np.float32]
    memory: NDArray[np.float32]
    """[part]"""


def standardise(given: Filter, x: Field) -> tuple[Field, NDArray]:
    """z, and each part's log |∂x/∂z|."""
    z = np.empty_like(x)
    return z, _convert(given, x, z, True)


def restore(given: Filter, z: Field) -> tuple[Field, NDArray]:
    """x, and each part's log |∂x/∂z|."""
    x = np.empty_like(z)
    return x, _convert(given, x, z, False)


def _convert(given: Filter, x: Field, z: Field, to_standard: bool) -> NDArray:
    order = given.generations
    logs = np.empty(len(order.part))
    starts = order.starts[[0, -1]] if to_standard else order.starts  # with x known, no block waits for another
    numbers = given.weights, given.bands, given.data_scale, given.stiffness, given.memory
    _convert_all(given.rows, given.matrices, order.batches, starts, order.part, *numbers, x, z, to_standard, logs)
    return np.bincount(order.part, logs)


@parallel_kernel
def _convert_all(
    rows: Stencil,
    matrices: NDArray,
    batches: Batches,
    starts: NDArray,
    parts: NDArray,
    weights: Field,
    bands: NDArray,
    data_scale: NDArray,
    stiffness: NDArray,
    memory: NDArray,
    x: Field,
    z: Field,
    to_standard: bool,
    logs: NDArray,
) -> int:
    unfinished = len(logs)
    for generation in range(len(starts) - 1):
        first = starts[generation]
        for turn in prange(starts[generation + 1] - first):
            batch = first + np.int64(turn)
            blocks = batches.blocks[batches.starts[batch] : batches.starts[batch + 1]]
            part = parts[batch]
            kind = rows.kind[blocks[0]]
            own = matrices[rows.kind_starts[kind] : rows.kind_starts[kind + 1]]
            past, values, data = _gather(rows, own, blocks, x, x if to_standard else z, weights, bands)
            _run_filter(own[-1], past, values, data, data_scale[part], stiffness[part], memory[part], to_standard)
            logs[batch] = _scatter(values, past, blocks, z if to_standard else x)
            unfinished -= 1
    return unfinished


@kernel
def _gather(
    rows: Stencil, own: NDArray, blocks: NDArray, x: Field, source: Field, weights: Field, bands: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """With a block in each lane: its parents' part of p, its `source`, and its D as [diagonal or band · cell]."""
    size = x.shape[1]
    parents = len(own) - 1
    picks = np.empty(len(blocks) * parents, np.int32)
    for lane, block in enumerate(blocks):
        for slot in range(parents):
            picks[lane * parents + slot] = rows.links[rows.link_starts[block] + slot]
    inherited = np.empty((len(blocks), size), np.float32)
    set_product(x, picks, own[:parents], FULL, inherited, in_order(len(blocks)))

    scratch = aligned((3 + 2 * bands.shape[2]) * size * LANES).reshape(-1, LANES)
    past = scratch[:size]
    values = scratch[size : 2 * size]
    data = scratch[2 * size : (3 + bands.shape[2]) * size]
    lanes.to_lanes(inherited, in_order(len(blocks)), past)
    lanes.to_lanes(source, blocks, values)
    lanes.to_lanes(weights, blocks, data)
    if bands.shape[2]:
        by_cell = scratch[(3 + bands.shape[2]) * size :]
        lanes.to_lanes(bands.reshape(len(bands), -1), blocks, by_cell)
        for k in range(bands.shape[2]):
            for cell in range(size):
                store(data, (k + 1) * size + cell, load(by_cell, cell * bands.shape[2] + k))
    return past, values, data


@kernel
def _run_filter(
    own: NDArray,
    past: NDArray,
    values: NDArray,
    data: NDArray,
    data_scale: NDArray,
    stiffness: float,
    memory: float,
    to_standard: bool,
) -> None:
    """Convert `values` in place, site by site. `past` is left holding the reciprocals of the diagonal of L."""
    size = len(values)
    width = len(data) // size
    scratch = aligned((width + size + lanes.row_start(width)) * LANES).reshape(-1, LANES)
    pull = scratch[:width]
    x = scratch[width : width + size]
    lower = scratch[width + size :]
    for site in range(0, size, width):
        for cell in range(site, site + width):
            inherited = load(past, cell)
            for earlier in range(site):
                inherited = inherited + load_number(own, earlier * size + cell) * load(x, earlier)
            store(past, cell, inherited)
        for i in range(width):
            total = memory * own[site + i, site + i] * load(past, site + i)
            for k in range(i + 1, width):
                total = total + memory * own[site + i, site + k] * load(past, site + k)
            store(pull, i, total)
            for j in range(i + 1):
                of_prior = np.float32(0)
                for k in range(i, width):
                    of_prior += own[site + i, site + k] * own[site + j, site + k]
                scale = data_scale[site + i] * (PIVOT_MARGIN if i == j else np.float32(1))
                of_data = scale * load(data, (i - j) * size + site + i)
                store(lower, lanes.row_start(i) + j, stiffness * of_prior + of_data)
            _eliminate_row(lower, pull, i)
        for i in range(width - 1, -1, -1):
            known = load(pull, i)
            for j in range(i + 1, width):
                known = known + load(lower, lanes.row_start(j) + i) * load(x, site + j)
            sd = load(lower, lanes.row_start(i) + i)
            value = load(values, site + i)
            store(past, site + i, sd)
            if to_standard:
                # value / sd, refined: a bias of 10⁻⁷ in each of 10⁷ cells would move the log density by 1.
                inverse = inverse_sqrt(sd * sd + np.float32(1e-30))
                quotient = value * inverse
                store(values, site + i, known + quotient + (value - quotient * sd) * inverse)
            else:
                value = (value - known) * sd
                store(values, site + i, value)
            store(x, site + i, value)


@kernel
def _eliminate_row(lower: NDArray, pull: NDArray, i: int) -> None:
    """One row of `lanes.factorise` and of `lanes.solve_lower`, for a matrix too small to repay their unrolling."""
    row = lanes.row_start(i)
    solved = load(pull, i)
    for j in range(i + 1):
        earlier = lanes.row_start(j)
        rest = load(lower, row + j)
        for k in range(j):
            rest = rest - load(lower, row + k) * load(lower, earlier + k)
        entry = inverse_sqrt(rest) if j == i else rest * load(lower, earlier + j)
        store(lower, row + j, entry)
        solved = solved * entry if j == i else solved - entry * load(pull, j)
    store(pull, i, solved)


@kernel
def _scatter(values: NDArray, sds: NDArray, blocks: NDArray, out: Field) -> float:
    """Write the lanes back to their blocks. Returns the sum of the logs of `sds`, less those of held cells."""
    lanes.from_lanes(values, blocks, out)
    total = 0.0
    products = np.ones(LANES)
    for cell in range(len(sds)):
        for lane in range(LANES):
            sd = load_number(sds, cell * LANES + lane)
            products[lane] *= sd + np.float32(sd == 0)
        if (cell + 1) % FACTORS_PER_LOG == 0 or cell + 1 == len(sds):
            for lane in range(len(blocks)):
                total += np.log(products[lane])
            products[:] = 1
    return total


@kernel
def _generations(rows: Stencil) -> NDArray:
    """The length of the longest line of parents above each block."""
    generation = np.zeros(len(rows.kind), np.int64)
    changed = True
    while changed:
        changed = False
        for block in range(len(generation)):
            for link in range(rows.link_starts[block], rows.link_starts[block + 1] - 1):
                if generation[block] <= generation[rows.links[link]]:
                    generation[block] = generation[rows.links[link]] + 1
                    changed = True
    return generation
