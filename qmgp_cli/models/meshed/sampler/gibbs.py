"""The chromatic Gibbs sweep over a meshed field (Peruzzi et al. 2022, equation 12).

Given the others, block j is normal with precision Qⱼⱼ + Dⱼ, about wⱼ + (Qⱼⱼ + Dⱼ)⁻¹ [D (y − w) − Aᵀe]ⱼ.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.dag import NO_PARENT
from qmgp_cli.models.meshed.sampler.conditionals import FullConditionals, Selection, Sharing
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels import stencil
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_blocks, batch_by
from qmgp_cli.models.meshed.sampler.kernels.block_cholesky import Precisions
from qmgp_cli.models.meshed.sampler.kernels.normals import fill_normal
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.compiler.parallel import parallel_kernel
from qmgp_cli.numerics.compiler.simd import STRIP, load_strip, store_strip
from qmgp_cli.numerics.compiler.vectors import where

RELAXATIONS = (1.3, 1.9)
"""The least and the most ω. 1 is plain Gibbs. More overshoots the conditional mean, which leaves the posterior exact
and moves broad shapes ω / (2 − ω) times as fast, but keeps (ω − 1)² of the squares that inform the parameters."""
SQUARES_KEPT = 0.25
"""Sweeps are repeated until no more than this is left of them."""
GAP_RELAXATION = 1.93
GAP_SWEEPS = 7
"""Blocks that are a third gap or more are swept harder, and so many times, since a wide gap is crossed by diffusion.
Each such sweep nearly mirrors the fine detail, so an even number would leave it as it was."""
LEAST_DEEP_SHARE = 0.01
"""They are not if fewer blocks than this lie deep in a gap, ..."""
DEEP_PARENTS = 2
"""... which is to say that so many of their parents are such blocks too. A cloud need not last to the next date."""


class _Colour(NamedTuple):
    """Blocks that are updated together, arranged for the stencils and for the solves."""

    batches: Batches
    selection: Selection


class Sweeper:
    """Updates w block by block, under the prior precision Q and the data's precision D = scale · weights."""

    def __init__(self, graph: Graph, weights: Field, bands: NDArray | None = None) -> None:
        self.graph = graph
        self._sharing = Sharing(graph, weights, bands)
        self._gradient, self._normals, self._step = (np.zeros(graph.dag.shape, np.float32) for _ in range(3))
        in_gap = 3 * (weights == 0).sum(axis=1) >= weights.shape[1]
        has_parent = graph.dag.parents != NO_PARENT
        parents_in_gap = (in_gap[graph.dag.parents] & has_parent).sum(axis=1)
        deep = in_gap & (parents_in_gap >= np.minimum(has_parent.sum(axis=1), DEEP_PARENTS))
        in_gap &= deep.mean() >= LEAST_DEEP_SHARE
        self._in_gaps = self._colours(in_gap)
        self._others = self._colours(~in_gap)
        self._all = self._colours(np.ones_like(in_gap)) if in_gap.any() else self._others
        self._kept: tuple[MeshedPrior, NDArray | float, FullConditionals] | None = None
        self._kind_shares = np.bincount(graph.columns.kind) / graph.dag.blocks
        observed = weights[(weights > 0) & (weights < np.inf)]
        self._typical_weight = float(observed.mean()) if observed.size else 1e30

    def sweep(
        self,
        prior: MeshedPrior,
        scale: NDArray | float,
        pull: Field,
        w: Field,
        e: Field,
        rng: np.random.Generator,
        single: bool = False,
    ) -> None:
        """Update w in place, and with it e = A w and `pull`, the gradient of the log likelihood D (y − w).

        `single` makes only one of the sweeps over all the blocks that are needed. The caller will soon ask again.
        """
        relaxation, sweeps = self.relaxation(prior, scale)
        if sweeps > 1 or not self._in_gaps:
            plan = [(self._all, relaxation)] * (1 if single else sweeps)
        else:
            plan = [(self._others, relaxation)] + [(self._in_gaps, GAP_RELAXATION)] * GAP_SWEEPS
        conditionals = self._conditionals(prior, scale, plan[-1][0] if single or len(plan) > 1 else [])
        self._kept = (prior, scale, conditionals) if single else None
        columns = self.graph.columns
        for colours, relaxation in plan:
            spread = np.sqrt(relaxation * (2 - relaxation))
            fill_normal(self._normals, rng)
            for batches, selection in colours:
                stencil.gather(columns, prior.column_matrices, batches, e, self._gradient)
                _subtract_from(batches, pull, self._gradient)
                conditionals.step(selection, self._gradient, self._normals, relaxation, spread, self._step)
                stencil.scatter(columns, prior.row_matrices, self.graph.column_sources, batches, self._step, e)
                _take_step(batches, conditionals.precisions, self._step, w, pull)

    def relaxation(self, prior: MeshedPrior, scale: NDArray | float) -> tuple[float, int]:
        """ω, and the number of sweeps that renew the field. They depend on the parameters alone, and never on w.

        Where the prior's precision is s times the data's, plain sweeps take about s steps to move what the data pins
        down, and the best ω is near 2 / (1 + 1.5 / √s) (Young 1954).
        """
        of_prior = self._kind_shares @ np.log(np.einsum("kii->ki", prior.diagonal_blocks)).mean(axis=1)
        ratio = np.exp(of_prior - np.log(scale).mean()) / self._typical_weight
        relaxation = float(np.clip(2 / (1 + 1.5 / np.sqrt(ratio)), *RELAXATIONS))
        return relaxation, int(np.ceil(np.log(SQUARES_KEPT) / np.log((relaxation - 1) ** 2))) | 1

    def _conditionals(self, prior: MeshedPrior, scale: NDArray | float, repeated: list[_Colour]) -> FullConditionals:
        if self._kept and self._kept[0] is prior and np.array_equal(self._kept[1], scale):
            return self._kept[2]
        self._kept = None  # frees the old factors first
        return FullConditionals(prior, self._sharing, scale, keep=[colour.selection for colour in repeated])

    def _colours(self, chosen: NDArray[np.bool_]) -> list[_Colour]:
        colour = self.graph.dag.colour
        masks = [chosen & (colour == each) for each in np.unique(colour[chosen])]
        kind = self.graph.columns.kind
        return [_Colour(batch_by(kind, np.flatnonzero(mask)), self._sharing.select(mask)) for mask in masks]


@parallel_kernel
def _subtract_from(batches: Batches, pull: Field, gradient: Field) -> None:
    for turn in prange(len(batches.order)):
        for block in batch_blocks(batches, turn):
            source = pull[block]
            target = gradient[block]
            for cell in range(len(target)):
                target[cell] = source[cell] - target[cell]


@parallel_kernel
def _take_step(batches: Batches, data: Precisions, step: Field, w: Field, pull: Field) -> None:
    """w += step, and pull −= D step."""
    size = w.shape[1]
    for turn in prange(len(batches.order)):
        for block in batch_blocks(batches, turn):
            change = step[block]
            scale = data.scale[block // (len(w) // len(data.scale))]
            start = np.int64(block) * size
            for cell in range(0, size - STRIP + 1, STRIP):
                strip = load_strip(change, cell)
                weights = load_strip(data.weights, start + cell)
                weights = where(np.float32(np.inf) > weights, weights, np.float32(0)) * load_strip(scale, cell)
                store_strip(w, start + cell, load_strip(w, start + cell) + strip)
                store_strip(pull, start + cell, load_strip(pull, start + cell) - weights * strip)
            for cell in range(size - size % STRIP, size):
                weight = data.weights[block, cell]
                w[block, cell] += change[cell]
                pull[block, cell] -= scale[cell] * (weight if weight < np.inf else np.float32(0)) * change[cell]
            for k in range(data.bands.shape[2]):
                own = pull[block]
                bands = data.bands[block]
                for number in range(size - k - 1):
                    before = np.uint64(number)
                    after = np.uint64(number + k + 1)
                    entry = scale[after] * bands[after, np.uint64(k)]
                    own[after] -= entry * change[before]
                    own[before] -= entry * change[after]
