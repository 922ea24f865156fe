"""A second level for the coarse field's preconditioner, for the shapes that span several of its blocks."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.model.auto.node_order import NodeOrder
from qmgp_cli.sampler.field import FieldSystem
from qmgp_cli.sampler.images import dense_step

MOST_BUMPS = 250
WEIGHT = 0.7


class BroadShapes:
    """An exact solve, date by date, within the span of a few wide bumps."""

    def __init__(self, coarse: FieldSystem, nodes: NodeOrder) -> None:
        self._nodes, (dates, *sides) = nodes, nodes.shape
        spacing = max(4.0, float(np.sqrt(np.prod(sides) / MOST_BUMPS)))
        # One block is solved exactly already.
        counts = [int(side / spacing) + 2 if np.prod(nodes.tiling.counts[1:]) > 1 else 0 for side in sides]
        self._down, self._across = (_bumps(side, count) for side, count in zip(sides, counts, strict=True))
        self.normals, product = dates * counts[0] * counts[1], np.empty(coarse.shape, np.float32)
        gram = np.empty((dates, counts[0] * counts[1], counts[0] * counts[1]))
        linked = coarse.prior.graph.dag.parents.shape[1] == 3
        for chosen in (slice(0, None, 2), slice(1, None, 2)) if linked else (slice(None),):
            for bump in range(gram.shape[1]):
                probe = np.zeros(gram.shape[:2], np.float32)
                probe[chosen, bump] = 1
                coarse.times(self._expand(probe), product)
                gram[chosen, bump] = self._project(product)[chosen]
        values, vectors = np.linalg.eigh((gram + gram.swapaxes(1, 2)) / 2)
        root = vectors * np.sqrt(WEIGHT / np.maximum(values, 1e-6 * values[:, -1:]))[:, None]
        self._root = np.ascontiguousarray(root, np.float32)

    def add_step(self, r: NDArray, z: NDArray, pull: float, spread: float, out: NDArray) -> None:
        if self.normals:
            out += self._expand(dense_step(self._root, self._project(r), z, pull, spread))

    def _expand(self, weights: NDArray) -> NDArray:
        return self._nodes.to_blocks(
            self._down @ weights.reshape(len(weights), self._down.shape[1], -1) @ self._across.T
        )

    def _project(self, field: NDArray) -> NDArray:
        cube = self._nodes.to_cube(field)
        return (self._down.T @ cube @ self._across).reshape(len(cube), -1)


def _bumps(size: int, count: int) -> NDArray[np.float32]:
    """[node, bump]: Gaussians that overlap enough to be smooth, and sum to 1."""
    bumps = np.exp(-((np.linspace(0, count - 1, size)[:, None] - np.arange(count)) ** 2))
    return (bumps / bumps.sum(axis=1, keepdims=True)).astype(np.float32)
