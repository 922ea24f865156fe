"""Gibbs steps that move the broad shapes in the gap of an image that is mostly missing.

Sweeps cross such a gap by diffusion, so those shapes would take hundreds of iterations to change. Let the columns of U
be some shapes that are 0 at the observations. Then w += U s, with

    s ~ N(−P⁻¹ (AU)ᵀ e, P⁻¹)        P = (AU)ᵀ AU

is a draw of their sizes given all else, and leaves the posterior exact. The shapes are the gap's own dome and tilts,
and then bumps of several widths, as in multigrid Monte Carlo (Goodman and Sokal 1989). Bumps that are a block apart
share no innovation, so one product with A serves a whole image of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels import stencil
from qmgp_cli.models.meshed.sampler.kernels.batches import Batches, batch_by
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field

MOST_SEEN = 0.5
"""Of an image, for it to be moved."""
MOST_OUTCOMES = 3
"""That move together on one date. Each shape of each takes a product with A."""
MOST_DATES = 8
"""That are moved in an iteration, which then costs up to a third more."""
NARROWEST_PERIOD = 8
"""In blocks, between the narrowest bumps. Sweeps move what is narrower."""
LEAST_EIGENVALUE = 1e-6
"""Of P, as a share of its largest. In a thin image the shapes are not distinct."""


class Shapes(NamedTuple):
    """Images, each of which is cut into patches that move on their own."""

    images: list[tuple[int, NDArray]]
    """Each with its outcome."""
    patch: NDArray[np.intp]
    """For each block of an image."""


class _Reach(NamedTuple):
    """The blocks whose innovations a date's blocks enter."""

    reached: NDArray
    batches: Batches


class ImageShift:
    """The steps, for the intercept's field. They do nothing if the data is not a raster."""

    def __init__(self, graph: Graph, data: Regression) -> None:
        self._graph = graph
        self._data = data
        self._is_sparse = np.zeros((0, 0), bool)
        """[outcome, date]"""
        if (grid := data.block_grid) is None:
            return
        self._block = grid.block
        self._counts = grid.counts[1:]
        observed = data.observed.reshape(len(data.y), *grid.lattice.shape)
        # The dates that pad the last blocks are empty images too. Left to the sweeps, they hold β and the range back.
        padding = grid.counts[0] * grid.block[0] - len(grid.lattice.days)
        observed = np.pad(observed, [(0, 0), (0, padding), (0, 0), (0, 0)])
        self._is_sparse = observed.mean(axis=(2, 3)) < MOST_SEEN
        self._depths = {(o, date): self._depth(observed[o, date]) for o, date in np.argwhere(self._is_sparse)}
        self._reaches: dict[tuple[int, ...], _Reach] = {}
        self._shape, self._whitened = (np.zeros(data.shape, np.float32) for _ in range(2))

    def advance(self, prior: MeshedPrior, w: Field, e: Field, rng: np.random.Generator) -> None:
        """Update w and e = A w in place."""
        if not self._is_sparse.any():
            return
        for date in rng.permutation(np.flatnonzero(self._is_sparse.any(axis=0)))[:MOST_DATES]:
            outcomes = rng.permutation(np.flatnonzero(self._is_sparse[:, date]))[:MOST_OUTCOMES]
            self.move(self.domes(outcomes, date), date, prior, w, e, rng)
            period = NARROWEST_PERIOD
            while period < 1.5 * max(self._counts):
                self.move(self.bumps(outcomes, date, period, rng.integers(period, size=2)), date, prior, w, e, rng)
                period *= 2

    def domes(self, outcomes: NDArray, date: int) -> Shapes:
        """A dome that rises with the depth into the gap, and the same tilted along each axis."""
        images = []
        for outcome in outcomes:
            dome = self._taper(outcome, date, np.inf)
            down, across = (np.cos(np.pi * (np.arange(size) + 0.5) / size) for size in dome.shape)
            images += [(outcome, dome * tilt) for tilt in (1, down[:, None], across)]
        return Shapes(images, np.zeros(np.prod(self._counts), np.intp))

    def bumps(self, outcomes: NDArray, date: int, period: int, offsets: NDArray) -> Shapes:
        """A bump in every square of `period` blocks, which leaves its last row and column of blocks alone."""
        profiles = []
        squares = []
        for count, side, offset in zip(self._counts, self._block[1:], offsets, strict=True):
            phase = ((np.arange(count * side) + 0.5) / side + offset) % period / (period - 1)
            profiles.append(np.sin(np.pi * phase) ** 2 * (phase < 1))
            squares.append((np.arange(count) + offset) // period)
        radius = period * min(self._block[1:]) / 2
        images = [(outcome, np.outer(*profiles) * self._taper(outcome, date, radius)) for outcome in outcomes]
        return Shapes(images, (squares[0][:, None] * (squares[1].max() + 1) + squares[1]).ravel())

    def move(self, shapes: Shapes, date: int, prior: MeshedPrior, w: Field, e: Field, rng: np.random.Generator) -> None:
        """Draw the size of each shape in each patch."""
        reach = self._reach(sorted({outcome for outcome, _ in shapes.images}), date)
        blocks = [self._in_blocks(image) for _, image in shapes.images]
        whitened = np.empty((len(blocks), len(reach.reached), e.shape[1]), np.float32)
        for (outcome, _), values, out in zip(shapes.images, blocks, whitened, strict=True):
            self._image_of(self._shape, outcome, date)[:] = values
            stencil.gather(self._graph.rows, prior.row_matrices, reach.batches, self._shape, self._whitened)
            self._image_of(self._shape, outcome, date)[:] = 0
            np.take(self._whitened, reach.reached, axis=0, out=out, mode="clip")

        innovations = e[reach.reached]
        patch = shapes.patch[reach.reached % len(shapes.patch)]

        def by_patch(first: NDArray, second: NDArray) -> NDArray:
            return np.bincount(patch, np.einsum("bc,bc->b", first, second))

        precision = np.array([[by_patch(first, second) for second in whitened] for first in whitened]).T
        gradient = -np.array([by_patch(column, innovations) for column in whitened]).T
        values, vectors = np.linalg.eigh(precision)
        is_kept = values > LEAST_EIGENVALUE * values.max()
        root = vectors / np.sqrt(np.where(is_kept, values, np.inf))[:, None]
        standard = np.einsum("pij,pi->pj", root, gradient) + rng.standard_normal(gradient.shape)
        sizes = np.einsum("pij,pj->ip", root, standard).astype(np.float32)
        for (outcome, _), values, column, size in zip(shapes.images, blocks, whitened, sizes, strict=True):
            self._image_of(w, outcome, date)[:] += size[shapes.patch, None] * values
            innovations += size[patch, None] * column
        e[reach.reached] = innovations

    def _depth(self, observed: NDArray[np.bool_]) -> NDArray[np.float32]:
        """Pixels to the nearest observation. Those that pad the blocks are gaps, and move with their neighbours."""
        is_gap = np.ones(np.multiply(self._counts, self._block[1:]), bool)
        is_gap[: observed.shape[0], : observed.shape[1]] = ~observed
        return np.asarray(distance_transform_edt(is_gap) if observed.any() else np.inf * is_gap, np.float32)

    def _taper(self, outcome: int, date: int, radius: float) -> NDArray:
        """From 0 at the observations to 1 at a depth of `radius`, or at the deepest."""
        depth = self._depths[outcome, date]
        if np.isinf(depth[0, 0]):
            return np.ones_like(depth)
        return np.sin(np.pi / 2 * np.minimum(depth / min(radius, float(depth.max())), 1))

    def _slab(self, date: int) -> slice:
        """The blocks that hold a date."""
        count = self._counts[0] * self._counts[1]
        first = date // self._block[0] * count
        return slice(first, first + count)

    def _reach(self, outcomes: list[int], date: int) -> _Reach:
        slab = self._slab(date)
        firsts = np.array(outcomes) * len(self._data.padding) if self._data.stacked else np.zeros(1, int)
        key = slab.start, *firsts
        if key not in self._reaches:
            own = (firsts[:, None] + np.arange(slab.start, slab.stop)).ravel()
            reached = np.union1d(own, np.flatnonzero(np.isin(self._graph.dag.parents, own).any(axis=1)))
            self._reaches[key] = _Reach(reached, batch_by(self._graph.rows.kind, reached))
        return self._reaches[key]

    def _in_blocks(self, image: NDArray) -> NDArray[np.float32]:
        """[y, x] as [block, pixel]."""
        _, rows, columns = self._block
        by_block = image.astype(np.float32).reshape(self._counts[0], rows, self._counts[1], columns).swapaxes(1, 2)
        return by_block.reshape(-1, rows * columns)

    def _image_of(self, field: Field, outcome: int, date: int) -> NDArray:
        """A view of the intercept's field on a date, as [block, pixel]."""
        depth, rows, columns = self._block
        intercept = self._data.by_outcome(field)[outcome, :, 0].reshape(-1, depth, rows * columns, copy=False)
        return intercept[self._slab(date), date % depth]
