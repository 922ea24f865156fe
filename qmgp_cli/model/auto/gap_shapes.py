"""A second level for the fine field's preconditioner, for the shapes that span several blocks of a gap."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.model.auto.geometry import Geometry
from qmgp_cli.sampler import surfaces
from qmgp_cli.sampler.jit import Field
from qmgp_cli.sampler.prior import MeshedPrior

WEIGHT = 0.3
"""The most that leaves the whole system no stiffer."""
LEAST_STIFFNESS = 1e-3


class GapShapes:
    """A bump on each node, faded out towards the data, and moved as if it were alone.

    `freedom` is the fade: 0 at data, and 1 deep in a gap.
    """

    def __init__(self, prior: MeshedPrior, geometry: Geometry, freedom: Field) -> None:
        self._geometry, self._fade = geometry, surfaces.Fade.of(freedom)
        stiffness = np.zeros(geometry.nodes.shape, np.float32)
        # Bumps three nodes apart hardly touch, so they are probed together. The next date's lie between them.
        date, row, column = np.indices(stiffness.shape, sparse=True)
        for turn in range(9):
            probe = ((row + date) % 3 * 3 + (column + date) % 3 == turn).astype(np.float32)
            bumps = np.zeros_like(freedom)
            surfaces.add_surface(probe, geometry.patch, self._fade, bumps)
            stiffness += probe * self._project(prior.precision_times(bumps).reshape(len(probe), -1))
        self._root = np.sqrt(WEIGHT / np.maximum(stiffness, LEAST_STIFFNESS)) * (stiffness > LEAST_STIFFNESS)
        self.normals = stiffness.size

    def add_step(self, r: NDArray, z: NDArray, pull: float, spread: float, out: NDArray) -> None:
        halfway = np.float32(pull) * self._root * self._project(r) + np.float32(spread) * z.reshape(self._root.shape)
        surfaces.add_surface(self._root * halfway, self._geometry.patch, self._fade, out)

    def _project(self, stack: NDArray) -> NDArray:
        return surfaces.onto_nodes(stack, self._geometry.patch, self._fade, self._geometry.nodes.pixels)
