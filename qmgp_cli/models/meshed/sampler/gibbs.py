"""The chromatic Gibbs sweep over a meshed field (Peruzzi et al. 2022, equation 12).

Given the others, block j is normal with precision Qⱼⱼ + Dⱼ, about wⱼ + (Qⱼⱼ + Dⱼ)⁻¹ [D (y − w) − Aᵀe]ⱼ.
"""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.dag import NO_PARENT
from qmgp_cli.models.meshed.sampler.conditionals import FullConditionals, Selection, Sharing
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels.sweeping import Sweep
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field

RELAXATIONS = (1.3, 1.8)
"""The least and the most ω. 1 is plain Gibbs. More overshoots the conditional mean, which leaves the posterior exact
and moves broad shapes ω / (2 − ω) times as fast, but keeps (ω − 1)² of the squares that inform the parameters."""
SQUARES_KEPT = 0.25
"""Sweeps are repeated until no more than this is left of them."""
GAP_RELAXATION = 1.91
GAP_SWEEPS = 5
"""Blocks with a gap are swept harder, and so many times, since a wide gap is crossed by diffusion. Those at its rim
must be among them, or they damp the rest. Each such sweep nearly mirrors the fine detail, so an even number would leave
it as it was."""
LEAST_DEEP_SHARE = 0.01
"""There are none if fewer blocks than this lie deep in a gap, ..."""
DEEP_PARENTS = 2
"""... which is to say that they and so many of their parents are a third gap. A cloud need not outlast its date."""


class Sweeper:
    """Updates w block by block, under the prior precision Q and the data's precision D = scale · weights."""

    def __init__(self, graph: Graph, weights: Field, bands: NDArray | None = None) -> None:
        self.graph = graph
        self._sharing = Sharing(graph, weights, bands)
        gap_share = (weights == 0).mean(axis=1)
        in_gap = (gap_share > 0) & _has_deep_gaps(graph.dag.parents, gap_share)
        in_gap |= bands is not None  # an observation sees one mix of a site's components, and the others not at all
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
        for colours, relaxation in plan:
            self._sweep_once(conditionals, colours, relaxation, w, e, pull, rng)

    def relaxation(self, prior: MeshedPrior, scale: NDArray | float) -> tuple[float, int]:
        """ω, and the number of sweeps that renew the field. They depend on the parameters alone, and never on w.

        Where the prior's precision is s times the data's, plain sweeps take about s steps to move what the data pins
        down, and the best ω is near 2 / (1 + 1.5 / √s) (Young 1954).
        """
        of_prior = self._kind_shares @ np.log(np.einsum("kii->ki", prior.diagonal_blocks)).mean(axis=1)
        ratio = np.exp(of_prior - np.log(scale).mean()) / self._typical_weight
        relaxation = float(np.clip(2 / (1 + 1.5 / np.sqrt(ratio)), *RELAXATIONS))
        return relaxation, int(np.ceil(np.log(SQUARES_KEPT) / np.log((relaxation - 1) ** 2))) | 1

    def _conditionals(self, prior: MeshedPrior, scale: NDArray | float, repeated: list[Selection]) -> FullConditionals:
        if self._kept and self._kept[0] is prior and np.array_equal(self._kept[1], scale):
            return self._kept[2]
        self._kept = None  # frees the old factors first
        return FullConditionals(prior, self._sharing, scale, keep=repeated)

    def _sweep_once(
        self,
        conditionals: FullConditionals,
        colours: list[Selection],
        relaxation: float,
        w: Field,
        e: Field,
        pull: Field,
        rng: np.random.Generator,
    ) -> None:
        prior = conditionals.prior
        matrices = prior.column_matrices, prior.row_matrices, self.graph.column_sources
        weights = np.float32(relaxation), np.float32(np.sqrt(relaxation * (2 - relaxation)))
        sweep = Sweep(*matrices, w, e, pull, *weights, rng.integers(2**64, dtype=np.uint64))
        for colour in colours:
            conditionals.sweep(colour, sweep)

    def _colours(self, chosen: NDArray[np.bool_]) -> list[Selection]:
        """Those of the chosen blocks that can be updated together, in turn."""
        colour = self.graph.dag.colour
        return [self._sharing.select(chosen & (colour == each)) for each in np.unique(colour[chosen])]


def _has_deep_gaps(parents: NDArray, gap_share: NDArray) -> bool:
    is_clouded = gap_share >= 1 / 3
    has_parent = parents != NO_PARENT
    clouded_parents = (is_clouded[parents] & has_parent).sum(axis=1)
    is_deep = is_clouded & (clouded_parents >= np.minimum(has_parent.sum(axis=1), DEEP_PARENTS))
    return bool(is_deep.mean() >= LEAST_DEEP_SHARE)
