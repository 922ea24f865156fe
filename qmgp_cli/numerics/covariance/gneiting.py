"""The paper's non-separable space-time covariance, of one variable and of several."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.covariance.matern import matern


@dataclass(frozen=True)
class Gneiting:
    """C(h, u) = σ²/ψ · Matérn(‖h‖ / (range · ψ^(β/2))), with ψ = |u| / time_range + 1.

    This is equation 13 of Peruzzi et al. (2022) for one variable, in the form that its authors compute.
    β is the `interaction`: at 0 the covariance is separable, and towards 1 patterns blur as they age.
    `as_printed`, the first ψ is ψ^β too, so that at 0 the field never changes.
    """

    variance: float
    range: float
    time_range: float = 1.0
    interaction: float = 0.0
    smoothness: float = 0.5
    as_printed: bool = False

    def __call__(self, lags: NDArray) -> NDArray:
        psi = np.abs(lags[:, 0]) / self.time_range + 1
        distance = np.sqrt(lags[:, 1] ** 2 + lags[:, 2] ** 2) / (self.range * psi ** (self.interaction / 2))
        fading = psi**self.interaction if self.as_printed else psi
        return self.variance / fading * matern(distance, self.smoothness)


@dataclass(frozen=True)
class CrossGneiting:
    """Cᵢⱼ(h, u) = sᵢ sⱼ kᵢⱼ / √ψᵢⱼ · C(h, u / √ψᵢⱼ) at the range rᵢⱼ, with ψᵢⱼ = 1 + δᵢⱼ. Values are [lag, i, j].

    This is equation 13 of Peruzzi et al. (2022). δ is the dissimilarity of two components: at 0 they are one field,
    and as it grows they become independent. The paper has every s equal to 1, and one range. A negative s lets
    components be opposed. Ranges combine as in the multivariate Matérn, which keeps the covariance valid:
    2 / rᵢⱼ² = 1 / rᵢ² + 1 / rⱼ² and kᵢⱼ = (rᵢⱼ² / (rᵢ rⱼ))ᵛ.
    """

    base: Gneiting
    amplitudes: NDArray
    dissimilarity: NDArray
    ranges: NDArray

    def __call__(self, lags: NDArray) -> NDArray:
        values = np.empty((len(lags), *self.dissimilarity.shape))
        for i, j in zip(*np.triu_indices(len(self.ranges)), strict=True):
            root = np.sqrt(1 + self.dissimilarity[i, j])
            reach = np.sqrt(2 / (self.ranges[i] ** -2.0 + self.ranges[j] ** -2.0))
            overlap = (reach**2 / (self.ranges[i] * self.ranges[j])) ** self.base.smoothness
            sill = self.base.variance * self.amplitudes[i] * self.amplitudes[j] * overlap / root
            pair = replace(self.base, variance=sill, range=reach, time_range=self.base.time_range * root)
            values[:, i, j] = values[:, j, i] = pair(lags)
        return values
