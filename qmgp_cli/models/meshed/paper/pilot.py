"""A short chain on a part of a large cube, to find where the chains on the whole should start.

Windows of one outcome say nothing of a varying effect, or of how components go together. A climb from a guess at those
takes a dozen costly steps, and on a part it takes them cheaply.
"""

import math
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
"""Of the part. They fix the parameters' logarithms to about 0.05."""
LARGEST_SHARE = 1 / 8
"""Of the cube. A larger part would save nothing."""
ITERATIONS = 60


def piloted(data: Regression, priors: Priors, position: NDArray, checkpointer: Checkpointer) -> NDArray:
    """Where a chain on a part of the data gets to from `position`; or that itself, if a pilot would not pay."""
    if data.block_grid is None or data.components == 1 or LARGEST_SHARE * data.y.shape[1] < CELLS:
        return position
    part, support = best_seen_part(data, data.block_grid, CELLS)
    field = OneField(Graph(support.dag.with_components(data.components)), priors)
    sampler = GibbsSampler(part, lambda _: field, priors.beta_sd)
    stream = Stream(0)

    def start() -> State:
        system = RegressionSystem(part, field.prior(position), field.noise(position), priors.beta_sd)
        w, beta = system.rough_draw(Checkpointer(), "pilot", stream.rng("start"))
        return sampler.start(w, beta, {"position": position.copy()}) | {"iteration": np.array(0)}

    def advance(state: State) -> bool:
        iteration = int(state["iteration"])
        sampler.advance(state, stream.rng(iteration), iteration, adapting=True)
        state["iteration"] = np.array(iteration + 1)
        return iteration + 1 >= ITERATIONS

    return checkpointer.iterate("pilot", start, advance)["position"]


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
