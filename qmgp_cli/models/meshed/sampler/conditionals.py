"""Each block given all the others: solves with LLᵀ = Qⱼⱼ + Dⱼ, where D is the data's precision, diagonal or banded.

Blocks with the same Markov blanket and the same D, such as the clear and the wholly clouded, share one factor, and
their solves are matrix products. The others are factored block by block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.dag import number_distinct
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels import block_cholesky, sweeping
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_by
from qmgp_cli.models.meshed.sampler.kernels.block_cholesky import LaneGroups, Precisions
from qmgp_cli.models.meshed.sampler.kernels.sweeping import Sweep
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.simd import LANES

WORTH_SHARING = 12
"""Fewer blocks than this are quicker to factor each than to invert once."""


class Selection(NamedTuple):
    """Some blocks, split into those that share a Cholesky factor and those that need their own."""

    shared: Batches
    per_block: LaneGroups


class Sharing:
    """Which blocks share a factor. It follows from the mesh and the pattern of gaps, so it is found once.

    An infinite weight pins a cell: its steps are zero, and blocks that are wholly pinned are never visited.
    """

    def __init__(self, graph: Graph, weights: Field, bands: NDArray | None = None) -> None:
        self.bands = np.empty((*weights.shape, 0), np.float32) if bands is None else bands
        self.kind = graph.columns.kind
        self.weights = weights
        self.free_cells = np.isfinite(weights).sum(axis=1)
        pattern, _ = number_distinct(weights if bands is None else np.hstack([weights, bands.reshape(len(bands), -1)]))
        group, examples = number_distinct(np.stack([self.kind, pattern], axis=1))
        worthwhile = (np.bincount(group) >= WORTH_SHARING) & (2 * self.free_cells[examples] > weights.shape[1])
        self.factor = np.where(worthwhile, np.cumsum(worthwhile) - 1, -1).astype(np.int32)[group]
        self.examples = examples[worthwhile].astype(np.int32)

    def select(self, chosen: NDArray[np.bool_] | bool = True) -> Selection:
        """The chosen blocks, by default all, arranged for `FullConditionals.step`."""
        shared = np.flatnonzero(chosen & (self.factor >= 0))
        per_block = np.flatnonzero(chosen & (self.free_cells > 0) & (self.factor < 0))
        per_block = per_block[np.lexsort((self.kind[per_block], self.free_cells[per_block]))]
        return Selection(batch_by(self.factor, shared), LaneGroups.of(per_block, np.isinf(self.weights[per_block])))


class FullConditionals:
    """The step δ = L⁻ᵀ (pull · L⁻¹ r + spread · z), for blocks with gradient r and standard normals z.

    With pull ω and spread √(ω (2 − ω)) it is an over-relaxed Gibbs step; with pull 1 and spread 0, a block-Jacobi
    preconditioner. `keep` names the selections whose factors to cache, since they will be stepped often.
    """

    def __init__(
        self, prior: MeshedPrior, sharing: Sharing, scale: NDArray | float = 1.0, keep: Sequence[Selection] = ()
    ) -> None:
        by_cell = np.full((len(np.atleast_2d(scale)), sharing.weights.shape[1]), scale, np.float32)
        self.precisions = Precisions(prior.diagonal_blocks, sharing.kind, sharing.weights, sharing.bands, by_cell)
        self.prior = prior
        self._factor = sharing.factor
        self._inverses = block_cholesky.invert(self.precisions, sharing.examples)
        self._none = np.empty((0, LANES), np.float32)
        self._kept = {id(each): block_cholesky.factor(self.precisions, each.per_block) for each in keep}

    def step(self, selection: Selection, r: Field, z: Field, pull: float, spread: float, out: Field) -> None:
        """out = δ on the selected blocks. The rest of `out` is left as it is."""
        weights = np.float32(pull), np.float32(spread)
        factors = self._kept.get(id(selection), self._none)
        block_cholesky.step_shared(self._inverses, self._factor, selection.shared, r, z, *weights, out)
        if len(selection.per_block.sizes):
            block_cholesky.step(self.precisions, selection.per_block, factors, r, z, *weights, out)

    def sweep(self, selection: Selection, sweep: Sweep) -> None:
        """The same step with the gradient and the normals of a Gibbs sweep, taken in place."""
        given = self.prior.graph.columns, self.precisions, sweep
        if len(selection.shared.order):
            sweeping.step_shared(*given, self._inverses, self._factor, selection.shared)
        if len(selection.per_block.sizes):
            sweeping.step_each(*given, self._kept.get(id(selection), self._none), selection.per_block)
