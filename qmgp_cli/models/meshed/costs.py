"""The time, the memory and the disk that the papers' models take for a tile.

The constants are fitted to runs of `benchmarks/scenes.py`. Times are CPU-seconds of the benchmark machine.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.interface import TileCost, Workload
from qmgp_cli.models.meshed.building import added_edges, choose_block_grid, choose_support, count_components
from qmgp_cli.models.meshed.chains.probes import MOST_SCORED, PROBES
from qmgp_cli.models.meshed.chains.schedule import choose_schedule, stops_by_itself
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid, cubic_mesh
from qmgp_cli.models.meshed.paper.support import PartitionedRows, Support
from qmgp_cli.models.meshed.sampler.assembly import factor_bytes
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.numerics.lattice import Lattice

NODE_BYTES = 290
"""Of memory, for each value of the field."""
COVARIATE_BYTES = 16
"""For each cell of each covariate."""
PROTOTYPE_BYTES = 200
"""For each pair of cells in a prototype's block."""
UNSHARED_BYTES = 16_000
"""For each value of a field whose blocks share no matrices."""
FILL_BYTES = 11
CHAIN_BYTES = 10
"""Of disk, for each value of the field."""
SCORED_BYTES = 27
"""Of disk, for each scored observation in each chain."""
NODE_SECONDS = 2.5e-7
UNSHARED_SECONDS = 1.5e-5
"""For each value of the field in each iteration, with blocks that share their matrices and that do not."""
ITERATION_SECONDS = 0.015
GRAPH_SLOWNESS = 4
SOLVE_SLOWNESS = 2
"""Of an iteration with a graph's many parameters, and of one that solves: collapsed, or with a varying effect."""
CLIMB_ITERATIONS = 80
"""The climb to the mode takes as long as so many."""
USUAL_ITERATIONS = 450
LARGE_ITERATIONS = 175
"""Of a chain that stops by itself; and of one in a cube so large that its posterior is normal."""
LARGE_CELLS = 1_500_000


@dataclass(frozen=True, eq=False)
class MeshedCosts:
    """`Costs` documents the methods. A chain that mixes badly takes several times as long as is expected."""

    config: Config
    workload: Workload

    def of_tile(self, lattice: Lattice) -> TileCost:
        chains = self.config.sampler.chains
        schedule = choose_schedule(self.config)
        grid = self._block_grid(lattice)
        cells = math.prod(lattice.shape)
        nodes = math.prod(grid.counts) * math.prod(grid.block) * self._components  # padded to whole blocks
        node_seconds = NODE_SECONDS if self._shares_matrices else UNSHARED_SECONDS
        cubes = NODE_BYTES * nodes + COVARIATE_BYTES * len(self.config.model.covariates) * cells
        chain_disk = CHAIN_BYTES * nodes + SCORED_BYTES * min(MOST_SCORED, cells)
        kept_fields = schedule.draws // schedule.keep_field if schedule.keep_field else 0
        traces_disk = 8 * PROBES * schedule.draws + 4 * cells * self._components * kept_fields
        return TileCost(
            seconds=self._iterations(cells) * self._slowness * (ITERATION_SECONDS + node_seconds * nodes),
            memory=cubes + self._matrix_bytes(lattice),
            disk=FILL_BYTES * cells * self._components + chains * (chain_disk + traces_disk),
            checkpoint_disk=(chains + 1) * chain_disk,  # the one before each chain's last, and the one being written
        )

    def describe(self, lattice: Lattice) -> dict[str, Any]:
        support = None if self._shares_matrices else self._support(lattice)
        if isinstance(support, PartitionedRows):
            dag = support.dag
            mesh = {"case": support.case, "block": [dag.block_size], "blocks": dag.blocks, "prototypes": dag.prototypes}
        else:
            grid = self._block_grid(lattice)
            blocks = {"block": list(grid.block), "blocks": math.prod(grid.counts)}
            mesh = {"case": "lattice, S ⊇ T", **blocks, "prototypes": self._prototypes(lattice)}
        edges = added_edges(self.config, self.workload.outcomes)
        return {"mesh": {"kind": self.config.mesh.kind, **mesh}, "added_edges": [list(edge) for edge in edges]}

    def check(self, lattice: Lattice, memory: float) -> None:
        is_collapsed = self.config.sampler.method == "collapsed"
        if self._shares_matrices and not is_collapsed:
            return
        support = self._support(lattice)
        if self.config.model.response and len(np.unique(support.cell_of_row)) < len(support.cell_of_row):
            raise InputError(
                "model.response: needs one row for each site, and some have several. Merge them, or unset it."
            )
        if is_collapsed and (needed := factor_bytes(Graph(support.dag)) * self._components**2) > memory:
            raise InputError(
                f"sampler.method: the collapsed sampler's factor would take about {needed / 1e9:,.1f} GB, and "
                f"{max(memory, 0) / 1e9:,.1f} GB is at hand. Set sampler.method=gibbs, which needs no such factor."
            )

    def _iterations(self, cells: int) -> int:
        """Of all the chains."""
        each = choose_schedule(self.config).iterations
        if stops_by_itself(self.config):
            is_normal = self._components == 1 and self._shares_matrices and cells >= LARGE_CELLS
            each = self.config.sampler.thin or 1
            each *= LARGE_ITERATIONS if is_normal else USUAL_ITERATIONS
        return CLIMB_ITERATIONS + self.config.sampler.chains * each

    @property
    def _slowness(self) -> int:
        if self.config.model.graph is not None:
            return GRAPH_SLOWNESS
        return SOLVE_SLOWNESS if self.config.model.varying or self.config.sampler.method == "collapsed" else 1

    @property
    def _components(self) -> int:
        return count_components(self.config, len(self.workload.outcomes))

    @property
    def _shares_matrices(self) -> bool:
        return self.config.mesh.kind == "cubic" and self.workload.sites is None

    @cached_property
    def _ragged_shares(self) -> list[float]:
        """In each of a few windows, the share of blocks that a gap's edge runs through."""
        block = choose_block_grid(self.config, self.workload.lattice).block
        return [_ragged_share(seen, block) for seen in self.workload.look_at_gaps(block[1:])]

    def _support(self, lattice: Lattice) -> Support:
        return choose_support(self.config, lattice, self.workload.sites, len(self.workload.outcomes))

    def _block_grid(self, lattice: Lattice) -> BlockGrid:
        return choose_block_grid(self.config, lattice, len(self.workload.outcomes))

    def _matrix_bytes(self, lattice: Lattice) -> float:
        """Each ragged block keeps a triangular factor of its own. One tile of several may be the most ragged part."""
        if not self._shares_matrices:
            return UNSHARED_BYTES * math.prod(lattice.shape) * self._components
        is_whole = lattice.pixels == self.workload.lattice.pixels
        ragged = float(np.mean(self._ragged_shares)) if is_whole else max(self._ragged_shares)
        grid = self._block_grid(lattice)
        size = math.prod(grid.block)
        copies = self._components if self.config.model.graph else self._components**2
        factors = ragged * math.prod(grid.counts) * copies * 4 * size * (size + 1) / 2
        return factors + PROTOTYPE_BYTES * max(self._prototypes(lattice), 8) * size**2

    def _prototypes(self, lattice: Lattice) -> int:
        """Counted on a corner of 3 × 3 blocks, which already has every kind of block."""
        grid = self._block_grid(lattice)
        sides = zip(grid.counts[1:], lattice.pixels, grid.block[1:], strict=True)
        rows, columns = (2 * min(count, 3) - bool(pixels % side) for count, pixels, side in sides)
        corner = BlockGrid(replace(lattice, pixels=(rows, columns)), (grid.block[0], 2, 2))
        return cubic_mesh(corner).prototypes


def _ragged_share(seen: NDArray, block: tuple[int, int, int]) -> float:
    """The share of blocks with a date that is partly clouded. The others are so alike that they share their factors."""

    def any_in_block(cells: NDArray, axes: tuple[int, ...]) -> NDArray:
        for axis in axes:
            cells = np.logical_or.reduceat(cells, np.arange(0, cells.shape[axis], block[axis]), axis)
        return cells

    return float(any_in_block(any_in_block(seen, (2, 1)) & any_in_block(~seen, (2, 1)), (0,)).mean())
