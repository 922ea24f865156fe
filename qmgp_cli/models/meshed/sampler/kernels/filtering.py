"""A field as the innovations z of a filter that runs down the DAG, and back.

The prior's innovation at a site is T x + p, where p comes from the sites before it. With D the data's precision there,

    LLᵀ = stiffness · TᵀT + D            z = Lᵀ x + memory · L⁻¹ Tᵀ p.

With both numbers 1, z is standard normal when each site is drawn given those before it and its own data. The map is
triangular, so its Jacobian is known. Blocks of one prototype go LANES at a time.

L takes a site's cells last to first. The intercept's z is then its own, and an effect's is what the intercept leaves of
it. So a weak effect keeps the prior's innovations, which say nothing of its parameters.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels import lanes
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_by
from qmgp_cli.models.meshed.sampler.kernels.products import FULL, in_order, set_product
from qmgp_cli.models.meshed.sampler.kernels.stencil import Stencil, linked
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import LANES, aligned, load, load_number, store
from qmgp_cli.numerics.compiler.vectors import inverse_sqrt, minimum

ROWS_PER_LOG = 1000 // LANES
"""Double precision holds the product of a thousand mantissas."""
ONE_BITS = np.float32(1).view(np.int32)
HELD = np.finfo(np.float32).max
"""Stands for an infinite weight, where that is multiplied by the cell's 0."""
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
    def of(cls, rows: Stencil, parts: int, kind: NDArray | None = None) -> "Generations":
        """For blocks that are cut into so many equal parts. A batch is of one `kind`, by default its prototype."""
        generation = _generations(rows)
        kind = rows.kind if kind is None else kind
        part = np.arange(len(generation)) // (len(generation) // parts)
        batches = batch_by((generation * parts + part) * (kind.max() + 1) + kind, size=LANES)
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


class Totals(NamedTuple):
    """What the filter adds up on its way, for each part."""

    log_jacobian: NDArray
    """log |∂x/∂z|"""
    prior_squares: NDArray
    """Of the prior's innovations T x + p."""
    data_squares: NDArray
    """xᵀ D x"""


def standardise(given: Filter, x: Field) -> tuple[Field, Totals]:
    """z from x."""
    z = np.empty_like(x)
    return z, _convert(given, x, z, True)


def restore(given: Filter, z: Field, out: Field | None = None) -> tuple[Field, Totals]:
    """x from z."""
    x = np.empty_like(z) if out is None else out
    return x, _convert(given, x, z, False)


def _convert(given: Filter, x: Field, z: Field, to_standard: bool) -> Totals:
    order = given.generations
    totals = np.empty((len(order.part), len(Totals._fields)))
    starts = order.starts[[0, -1]] if to_standard else order.starts  # with x known, no block waits for another
    numbers = given.weights, given.bands, given.data_scale, given.stiffness, given.memory
    site = tuple(range(1 + given.bands.shape[2]))
    _convert_all(
        given.rows, given.matrices, order.batches, starts, order.part, *numbers, site, x, z, to_standard, totals
    )
    return Totals(*(np.bincount(order.part, each) for each in totals.T))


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
    site: tuple[int, ...],
    x: Field,
    z: Field,
    to_standard: bool,
    totals: NDArray,
) -> int:
    """`site` has an entry for each of a site's cells, so that their number is known when this is compiled."""
    unfinished = len(totals)
    source = x if to_standard else z
    for generation in range(len(starts) - 1):
        first = starts[generation]
        for turn in prange(starts[generation + 1] - first):
            batch = first + np.int64(turn)
            blocks = batches.blocks[batches.starts[batch] : batches.starts[batch + 1]]
            part = parts[batch]
            kind = rows.kind[blocks[0]]
            own = matrices[rows.kind_starts[kind] : rows.kind_starts[kind + 1]]
            past, values, data = gather_lanes(rows, np.int64(0), own[:-1], blocks, x, source, weights, bands)
            squares = _run_filter(
                own[-1], past, values, data, data_scale[part], stiffness[part], memory[part], len(site), to_standard
            )
            lanes.from_lanes(values, blocks, z if to_standard else x)
            _add_up(past, squares, len(blocks), totals[batch])
            unfinished -= 1
    return unfinished


@kernel
def gather_lanes(
    stencil: Stencil,
    first: int,
    matrices: NDArray,
    blocks: NDArray,
    x: Field,
    source: Field,
    weights: Field,
    bands: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """With a block in each lane: x through its links from the `first` on, its `source`, and D as [band · cell]."""
    size = x.shape[1]
    inherited = np.empty((len(blocks), size), np.float32)
    set_product(x, linked(stencil, blocks, first, len(matrices)), matrices, FULL, inherited, in_order(len(blocks)))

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
    width: int,
    to_standard: bool,
) -> NDArray:
    """Convert `values` in place, site by site, and return the prior's and the data's squares in each lane.

    `past` is left holding the reciprocals of the diagonal of L.
    """
    size = len(values)
    scratch = aligned((3 + 2 * width + size + lanes.row_start(width)) * LANES).reshape(-1, LANES)
    squares = scratch[:2]
    pull = scratch[2 : 2 + width]
    inherited = scratch[2 + width : 2 + 2 * width]
    x = scratch[2 + 2 * width : 3 + 2 * width + size]
    lower = scratch[3 + 2 * width + size :]
    of_prior = np.float32(0)
    of_data = np.float32(0)
    for site in range(0, size, width):
        store(x, site, np.float32(0))
        for i in range(width):
            even = load(past, site + i)
            odd = np.float32(0)
            for earlier in range(0, site, 2):  # two sums hide each other's latency
                even += load_number(own, earlier * size + site + i) * load(x, earlier)
                odd += load_number(own, (earlier + 1) * size + site + i) * load(x, earlier + 1)
            store(inherited, i, even + odd)
        corner = site * size + site
        for i in range(width):
            total = np.float32(0)
            for k in range(i, width):
                total += memory * load_number(own, corner + i * size + k) * load(inherited, k)
            store(pull, width - 1 - i, total)
        factor_site(own, data, data_scale, stiffness, site, width, lower, pull)
        last = site + width - 1
        for i in range(width - 1, -1, -1):
            known = load(pull, i)
            for j in range(i + 1, width):
                known = known + load(lower, lanes.row_start(j) + i) * load(x, last - j)
            sd = load(lower, lanes.row_start(i) + i)
            value = load(values, last - i)
            store(past, last - i, sd)
            if to_standard:
                # value / sd, refined: a bias of 10⁻⁷ in each of 10⁷ cells would move the log density by 1.
                inverse = inverse_sqrt(sd * sd + np.float32(1e-30))
                quotient = value * inverse
                store(values, last - i, known + quotient + (value - quotient * sd) * inverse)
            else:
                value = (value - known) * sd
                store(values, last - i, value)
            store(x, last - i, value)
        for i in range(width):
            innovation = load(inherited, i)
            weighted = np.float32(0)
            for j in range(i + 1):
                innovation += load_number(own, corner + j * size + i) * load(x, site + j)
                weight = minimum(load(data, (i - j) * size + site + i), HELD)
                weighted += weight * load(x, site + j) * np.float32(1 if i == j else 2)
            of_prior += innovation * innovation
            of_data += weighted * load(x, site + i) * load_number(data_scale, site + i)
    store(squares, 0, of_prior)
    store(squares, 1, of_data)
    return squares


@kernel
def factor_site(
    own: NDArray,
    data: NDArray,
    data_scale: NDArray,
    stiffness: float,
    site: int,
    width: int,
    lower: NDArray,
    pull: NDArray,
) -> None:
    """Write a site's L into `lower`, as `lanes` packs it, and pull ← L⁻¹ pull."""
    size = len(own)
    last = site + width - 1
    for i in range(width):
        for j in range(i + 1):
            product = np.float32(0)
            for k in range(j + 1):
                product += load_number(own, (last - i) * size + last - k) * load_number(
                    own, (last - j) * size + last - k
                )
            scale = load_number(data_scale, last - j) * (PIVOT_MARGIN if i == j else np.float32(1))
            store(lower, lanes.row_start(i) + j, stiffness * product + scale * load(data, (i - j) * size + last - j))
        _eliminate_row(lower, pull, i)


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
def _add_up(sds: NDArray, squares: NDArray, count: int, totals: NDArray) -> None:
    """Write the `Totals` of so many lanes. A held cell's sd is 0, and does not count.

    Logarithms are slow, so the sds' exponents are added and their mantissas multiplied.
    """
    bits = sds.view(np.int32)
    totals[0] = 0
    for first in range(0, len(bits), ROWS_PER_LOG):
        exponents = np.int64(0)
        product = np.float64(1)
        some = bits[first : first + ROWS_PER_LOG].reshape(-1)
        for place in range(len(some)):
            number = some[place] if (some[place] != 0) & (place % LANES < count) else ONE_BITS
            exponents += (number >> 23) - 127
            product *= np.int32(number & 0x7FFFFF | ONE_BITS).view(np.float32)
        totals[0] += np.log(product) + exponents * np.log(2.0)
    for row in range(2):
        totals[1 + row] = 0
        for lane in range(count):
            totals[1 + row] += squares[row, lane]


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
