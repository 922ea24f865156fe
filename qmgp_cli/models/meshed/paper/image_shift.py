"""A Gibbs step that raises, lowers and tilts the gap of an image that is mostly missing.

Sweeps cross such a gap by diffusion, so its broadest shapes would take hundreds of iterations to change. Let the
columns of U be those shapes, which are 0 at the observations. Then w += U s, with

    s ~ N(−P⁻¹ (AU)ᵀ e, P⁻¹)        P = (AU)ᵀ AU

is a draw of their sizes given all else, and leaves the posterior exact.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.sampler.kernels.vectors import dot
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field

MOST_SEEN = 0.5
"""Of an image, for it to be moved."""
MOST_OUTCOMES = 3
"""That move together on one date. Each takes three products with A."""
LEAST_EIGENVALUE = 1e-6
"""Of P, as a share of its largest. In a thin image the shapes are not distinct."""


class ImageShift:
    """The step, for the intercept's field on one date at a time. It does nothing if the data is not a raster."""

    def __init__(self, data: Regression) -> None:
        self._data = data
        self._is_sparse = np.zeros((0, 0), bool)
        """[outcome, date]"""
        if data.block_grid is not None:
            self._observed = data.observed.reshape(len(data.y), *data.block_grid.lattice.shape)
            self._is_sparse = self._observed.mean(axis=(2, 3)) < MOST_SEEN
            self._padded = _with_padding(data.block_grid)

    def advance(self, prior: MeshedPrior, w: Field, e: Field, rng: np.random.Generator) -> None:
        """Update w and e = A w in place."""
        if not self._is_sparse.any():
            return
        date = rng.choice(np.flatnonzero(self._is_sparse.any(axis=0)))
        outcomes = rng.permutation(np.flatnonzero(self._is_sparse[:, date]))[:MOST_OUTCOMES]
        shapes = [shape for outcome in outcomes for shape in self.shapes(outcome, date)]
        # The shapes lie in one date's blocks, and so reach only the innovations of those and of their children.
        slab = self._slab(date)
        firsts = outcomes * len(self._data.padding) if self._data.stacked else np.zeros(1, int)
        own = (firsts[:, None] + np.arange(slab.start, slab.stop)).ravel()
        reached = np.union1d(own, np.flatnonzero(np.isin(prior.graph.dag.parents, own).any(axis=1)))
        whitened = [prior.whiten_rows(shape, reached) for shape in shapes]
        values, vectors = np.linalg.eigh([[dot(first, second) for second in whitened] for first in whitened])
        kept = values > LEAST_EIGENVALUE * values.max()
        root = vectors[:, kept] / np.sqrt(values[kept])
        innovations = e[reached]
        gradient = -np.array([dot(column, innovations) for column in whitened])
        sizes = root @ (root.T @ gradient + rng.standard_normal(kept.sum()))
        for size, shape, column in zip(sizes.astype(np.float32), shapes, whitened, strict=True):
            w[own] += size * shape[own]
            e[reached] += size * column

    def shapes(self, outcome: int, date: int) -> list[Field]:
        """A dome that rises with the depth into the gap, and the same tilted along each axis."""
        observed = self._observed[outcome, date]
        is_gap = np.ones(self._padded.lattice.pixels, bool)
        is_gap[: observed.shape[0], : observed.shape[1]] = ~observed
        dome = np.ones(is_gap.shape)
        if observed.any():
            depth = distance_transform_edt(is_gap)
            dome = np.sin(np.pi / 2 * depth / depth.max())
        tilts = [np.cos(np.pi * (index + 0.5) / (index.max() + 1)) for index in np.indices(is_gap.shape)]
        return [self._as_field(dome * tilt, outcome, date) for tilt in (1, *tilts)]

    def _slab(self, date: int) -> slice:
        """The blocks that hold a date."""
        count = self._padded.counts[1] * self._padded.counts[2]
        first = date // self._padded.block[0] * count
        return slice(first, first + count)

    def _as_field(self, image: NDArray, outcome: int, date: int) -> Field:
        depth, rows, columns = self._padded.block
        blocks = image.reshape(-1, rows, image.shape[1] // columns, columns).swapaxes(1, 2).reshape(-1, rows * columns)
        field = np.zeros(self._data.shape, np.float32)
        intercept = self._data.by_outcome(field)[outcome, :, 0].reshape(-1, depth, rows * columns, copy=False)
        intercept[self._slab(date), date % depth] = blocks
        return field


def _with_padding(grid: BlockGrid) -> BlockGrid:
    """The same blocks, on images that include the pixels that pad them. Those must move with their neighbours."""
    pixels = grid.counts[1] * grid.block[1], grid.counts[2] * grid.block[2]
    return BlockGrid(replace(grid.lattice, pixels=pixels), grid.block)
