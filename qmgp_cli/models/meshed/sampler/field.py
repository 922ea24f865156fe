"""One meshed field given data of diagonal precision, and two preconditioners for it."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.conditionals import FullConditionals, Sharing
from qmgp_cli.models.meshed.sampler.kernels import filtering
from qmgp_cli.models.meshed.sampler.kernels.backward import solve_transposed
from qmgp_cli.models.meshed.sampler.kernels.filtering import Filter
from qmgp_cli.models.meshed.sampler.linear import Vector
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field


class FieldSystem:
    """H = Q + diag(weights), with the block-Jacobi preconditioner. Cells of infinite weight are pinned.

    `bands` and `scale`, as in `FullConditionals`, are for a larger system that uses only the preconditioner.
    """

    def __init__(
        self, prior: MeshedPrior, weights: Field, bands: NDArray | None = None, scale: NDArray | float = 1.0
    ) -> None:
        self.prior = prior
        self.shape = weights.shape
        self.size = weights.size
        sharing = Sharing(prior.graph, weights, bands)
        self._selection = sharing.select()
        self._conditionals = FullConditionals(prior, sharing, scale, keep=[self._selection])
        self._weights = weights
        self._is_pinning = not np.any(np.isfinite(weights) & (weights > 0))

    def times(self, x: Vector, out: Vector) -> None:
        """out = H x"""
        w = x.reshape(self.shape)
        product = out.reshape(self.shape)
        self.prior.whiten_transposed(self.prior.whiten(w), product)
        if not self._is_pinning:
            product += self._weights * w

    def precondition(self, r: Vector, out: Vector) -> None:
        """Solve for each block given the others."""
        gradient = r.reshape(self.shape)
        self._conditionals.step(self._selection, gradient, gradient, 1, 0, out.reshape(self.shape))


class FilterPreconditioner:
    """(FᵀF)⁻¹, where F is the filter of `kernels.filtering`, untuned: each site given those before it and its own data.

    Where the noise is small, a solve takes a quarter of the steps that it takes block by block, and an eighth with a
    varying effect. The filter carries broad shapes across the whole mesh at once.
    """

    def __init__(self, prior: MeshedPrior, weights: Field, bands: NDArray | None, scale: NDArray) -> None:
        self._prior = prior
        one = np.ones(1, np.float32)
        bands = np.empty((*weights.shape, 0), np.float32) if bands is None else bands
        order = prior.graph.generations[0]
        self._filter = Filter(
            prior.graph.rows, prior.row_matrices, order, weights, bands, scale.astype(np.float32), one, one
        )

    def precondition(self, r: Vector, out: Vector) -> None:
        graph = self._prior.graph
        gradient = r.reshape(graph.dag.shape)
        z = solve_transposed(self._filter, graph.columns, self._prior.column_matrices, graph.generations[1], gradient)
        filtering.restore(self._filter, z, out.reshape(z.shape))
