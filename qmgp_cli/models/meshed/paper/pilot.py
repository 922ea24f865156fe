"""Short chains that find where a cube's chains should start, and how they should step.

Windows of one outcome say nothing of a varying effect, of how components go together, or of what the mesh changes. A
climb from a guess at those takes a dozen costly steps, and on a part of the cube it takes them cheaply. The last steps
need the whole, and are taken once for all the chains.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.priors import OneField, Priors
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.support import BlockedLattice
from qmgp_cli.models.meshed.paper.system import RegressionSystem
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.numerics import State
from qmgp_cli.numerics.streams import Stream

CELLS = 200_000
"""Of the smallest cube that gets a pilot, and of the part. They fix the parameters' logarithms to about 0.05."""
LARGEST_SHARE = 1 / 8
"""Of the cube. A larger part would save nothing."""
ITERATIONS = 45
"""On the part."""
MOST_ITERATIONS = 60
"""On the whole, once it has climbed."""
OWN = ("w", "beta", "iteration", "window", "last")
"""Of a pilot's state. The chains take over the rest."""


def piloted(sampler: GibbsSampler, priors: Priors, position: NDArray, checkpointer: Checkpointer) -> State:
    """What pilots learn from `position` on; or that position alone, if they would not pay."""
    data = sampler.data
    if data.block_grid is None or data.y.shape[1] < CELLS:
        return {"position": position}

    def on_part() -> State:
        part, support = best_seen_part(data, grid, CELLS)
        field = OneField(Graph(support.dag.with_components(data.components)), priors)
        own = GibbsSampler(part, lambda _: field, priors.beta_sd)
        found = _run(own, position, priors, checkpointer, "part", lambda at: int(at["iteration"]) >= ITERATIONS)
        return {"position": found["position"]}

    def has_arrived(state: State) -> bool:
        is_based = state["base_sds"].any() and not state["climbing"]
        return bool(is_based and (sampler.is_warm(state) or state["iteration"] > MOST_ITERATIONS))

    grid = data.block_grid
    if LARGEST_SHARE * data.y.shape[1] >= CELLS:
        position = checkpointer.once("pilot", on_part)["position"]
    found = _run(sampler, position, priors, checkpointer, "whole", has_arrived)
    return {name: values for name, values in found.items() if name not in OWN}


def _run(
    sampler: GibbsSampler,
    position: NDArray,
    priors: Priors,
    checkpointer: Checkpointer,
    name: str,
    is_done: Callable[[State], bool],
) -> State:
    stream = Stream(0).child(name)

    def start() -> State:
        field = sampler.parametrisation_of({})
        system = RegressionSystem(sampler.data, field.prior(position), field.noise(position), priors.beta_sd)
        w, beta = system.rough_draw(Checkpointer(), name, stream.rng("start"))
        return sampler.start(w, beta, {"position": position.copy()}) | {"iteration": np.array(0)}

    def advance(state: State) -> bool:
        iteration = int(state["iteration"])
        sampler.advance(state, stream.rng(iteration), iteration, adapting=True)
        state["iteration"] = np.array(iteration + 1)
        return is_done(state)

    return checkpointer.iterate(f"pilot-{name}", start, advance)


def best_seen_part(data: Regression, grid: BlockGrid, cells: int) -> tuple[Regression, BlockedLattice]:
    """Every date of a window of whole blocks with about so many cells: of nine such, that with most observations."""
    dates, *pixels = grid.lattice.shape
    side = math.isqrt(cells // dates)
    height, width = (
        min(max(side // block, 1) * block, size) for block, size in zip(grid.block[1:], pixels, strict=True)
    )
    corners = product(
        *(np.linspace(0, size - own, 3, dtype=int) for size, own in zip(pixels, (height, width), strict=True))
    )

    def cut(values: NDArray, corner: tuple[int, ...]) -> NDArray:
        cubes = values.reshape(-1, *grid.lattice.shape)
        return cubes[..., corner[0] : corner[0] + height, corner[1] : corner[1] + width].reshape(len(cubes), -1)

    corner = max(corners, key=lambda corner: cut(data.observed, corner).sum())
    support = BlockedLattice(BlockGrid(replace(grid.lattice, pixels=(height, width)), grid.block))
    y = np.ascontiguousarray(cut(data.y, corner))
    design = np.ascontiguousarray(cut(data.design, corner))
    part = Regression(support.padding, support.cell_of_row, y, design, data.varying, block_grid=support.block_grid)
    return part, support
