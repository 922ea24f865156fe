"""The time, the memory and the disk that the default model takes for a tile.

The constants are fitted to runs of `benchmarks/scenes.py`. Times are CPU-seconds of the benchmark machine.
"""

import math
from dataclasses import dataclass
from typing import Any

from qmgp_cli.models.interface import TileCost, Workload
from qmgp_cli.models.scene import SAMPLE_PIXELS
from qmgp_cli.numerics.lattice import Lattice

PIXEL_BYTES = 600
"""Of memory, for the histories, and the parents and draws of the images at work."""
CELL_BYTES = 72
COVARIATE_BYTES = 16
SAMPLED_BYTES = 25
"""Of memory: for each cell, each of its covariates, and each cell in the sample that estimates are made from."""
FILL_BYTES = 11.5
"""Of disk, for each cell."""
RECORD_BYTES = 75e3
"""Of disk, for a tile's estimates and its metadata."""
ESTIMATE_SECONDS = 2.0
SAMPLED_SECONDS = 3e-6
CELL_SECONDS = 8e-7
GAP_SECONDS = 3e-6
"""Once; and for each cell of the sample, each that is not masked, and each gap among those."""
SAMPLE_OVERSHOOT = 1.5
"""A whole stride can take more than `SAMPLE_PIXELS`."""


@dataclass(frozen=True)
class DefaultCosts:
    """`Costs` documents the methods."""

    workload: Workload
    covariates: int

    def of_tile(self, lattice: Lattice) -> TileCost:
        workload = self.workload
        outcomes = len(workload.outcomes)
        cells = math.prod(lattice.shape)
        wanted = cells * (1 - workload.masked_share)
        sampled = min(cells, SAMPLE_OVERSHOOT * SAMPLE_PIXELS * len(lattice.days))
        estimating = ESTIMATE_SECONDS + SAMPLED_SECONDS * min(sampled, wanted)
        filling = wanted * (CELL_SECONDS + GAP_SECONDS * workload.gap_share)
        cell_bytes = CELL_BYTES * outcomes + COVARIATE_BYTES * self.covariates
        return TileCost(
            seconds=outcomes * (estimating + filling),
            memory=PIXEL_BYTES * math.prod(lattice.pixels) + cell_bytes * cells + SAMPLED_BYTES * sampled,
            disk=RECORD_BYTES + FILL_BYTES * outcomes * wanted,
            checkpoint_disk=2 * FILL_BYTES * cells,
        )

    def describe(self, lattice: Lattice) -> dict[str, Any]:
        cells = math.prod(lattice.shape)
        case = "nearest neighbours, date by date"
        mesh = {"kind": "nngp", "case": case, "block": [1, 1, 1], "blocks": cells, "prototypes": cells}
        return {"mesh": mesh, "added_edges": []}

    def check(self, lattice: Lattice, memory: float) -> None:
        """Its memory is all in `of_tile`, by which the tiles are cut."""
