"""The ground at a cell: the observation if that is clear, and a Student-t if it is spoilt or missing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

MOST_DOF = 1e9
"""As good as normal, and finite."""


class Mixture(NamedTuple):
    """(1 − doubt) δ(observation) + doubt t(mean, sd, dof), at some cells whose doubt is above 0."""

    doubt: NDArray
    observation: NDArray
    mean: NDArray
    sd: NDArray
    dof: NDArray

    def expectation(self) -> NDArray:
        return self.mean + (1 - self.doubt) * (self.observation - self.mean)

    def variance(self) -> NDArray:
        return self.doubt * (self.sd**2 + (1 - self.doubt) * (self.observation - self.mean) ** 2)

    def interval(self, level: float) -> tuple[NDArray, NDArray]:
        """The equal-tailed one."""
        tail = (1 - level) / 2
        scale = np.maximum(self.sd * np.sqrt(1 - 2 / self.dof), np.finfo(np.float32).tiny).astype(float)
        below = self.doubt * stdtr(self.dof, (self.observation - self.mean) / scale)
        mirrored = self._replace(observation=-self.observation, mean=-self.mean)
        return self._quantile(tail, scale, below), -mirrored._quantile(tail, scale, self.doubt - below)

    def _quantile(self, share: float, scale: NDArray, below: NDArray) -> NDArray:
        """It is the observation, unless the Student-t has enough mass `below` that, or the two together too little."""
        doubt = self.doubt.astype(float)
        is_apart = (share < below) | (share > below + 1 - doubt)
        of_student = np.where(share < below, share, share - (1 - doubt))[is_apart] / doubt[is_apart]
        found = self.observation.astype(float)
        found[is_apart] = self.mean[is_apart] + scale[is_apart] * stdtrit(self.dof[is_apart], of_student)
        return found


def quantile(dof: float, level: float) -> float:
    """Half the width of the central interval of a Student-t that is scaled to unit variance."""
    return float(stdtrit(min(dof, MOST_DOF), (1 + level) / 2) * np.sqrt(1 - 2 / dof))
