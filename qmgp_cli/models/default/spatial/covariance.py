"""The spatial layer's covariance, which knows that a pixel is more like its own field than like the one next to it.

For two cells of one date, h pixels apart on the ground and d apart in their histories:

    C = min(vᵢ, vⱼ) · ( nugget · [h = 0] + Σₗ ρₗ(h) · (aₗ + bₗ / (1 + κ₁ d) + cₗ / (1 + κ₂ d²)) )

v is the variance that the temporal layer leaves. What two pixels' other dates both fail to explain is the smaller of
the two. Each ρₗ is an anisotropic Matérn correlation of its own range, but for the last, which is 1. The terms in a
are blind to edges; those in b and c fade across them, roughly and smoothly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.kernels import kriging
from qmgp_cli.numerics.covariance.multiscale import Scale

RANGES = np.array([1.5, 5.0, 20.0, 100.0])
"""In pixels: where the range of each ρ is looked for."""
LEAST_NUGGET = 2e-4
"""As a share of the whole variance. Less would leave single precision too few digits."""
AMPLITUDES, SHAPES, SCALARS = slice(0, 15), slice(15, 27), slice(27, 30)
"""Where the parameters lie: log (a, b, c) of each ρ; its log range, stretch and shear; and log (nugget, κ₁, κ₂)."""


@dataclass(frozen=True, eq=False)
class SpatialCovariance:
    """The covariance above, for an image of so many `pixels`."""

    parameters: NDArray
    pixels: tuple[int, int]
    aspect: float = 1.0
    """A pixel's height over its width."""
    smoothness: float = 1.5
    has_history: bool = True
    has_neighbours: bool = True
    """Otherwise the pixels are unrelated sites, which only their histories make alike."""

    @property
    def amplitudes(self) -> NDArray:
        """[range, (a, b, c)]. A constant is left to the temporal layer's level."""
        amplitudes = np.exp(self.parameters[AMPLITUDES]).reshape(-1, 3) * [1, self.has_history, self.has_history]
        amplitudes[-1, 0] = 0
        amplitudes[:-1] *= self.has_neighbours
        return amplitudes

    @property
    def nugget(self) -> float:
        return float(np.exp(self.parameters[SCALARS][0]) + LEAST_NUGGET * self.amplitudes.sum())

    @property
    def decays(self) -> NDArray:
        """κ₁ and κ₂"""
        return np.exp(self.parameters[SCALARS][1:])

    @property
    def scales(self) -> list[Scale]:
        """The ρ that depend on distance, with their ranges in pixels."""
        shapes = self.parameters[SHAPES].reshape(-1, 3)
        return [
            Scale(1.0, usual * np.exp(longer), stretch, shear, smoothness=self.smoothness)
            for usual, (longer, stretch, shear) in zip(RANGES, shapes, strict=True)
        ]

    def correlations(self, lags: NDArray) -> NDArray[np.float32]:
        """[range, lag]: each ρ at `lags` [lag, (rows, columns)]."""
        sides = np.sqrt([self.aspect, 1 / self.aspect])
        offsets = np.hstack([np.zeros((len(lags), 1)), lags * sides]).astype(np.float32)
        return np.array([*(scale(offsets) for scale in self.scales), np.ones(len(lags))], np.float32)

    def among_like_pixels(self, lags: NDArray) -> NDArray:
        """C / v at d = 0."""
        return self.amplitudes.sum(axis=1) @ self.correlations(lags) + self.nugget * ~lags.any(axis=1)

    def with_parameters(self, parameters: NDArray) -> "SpatialCovariance":
        return replace(self, parameters=parameters)

    @property
    def total(self) -> float:
        """C / v at no lag."""
        return float(self.nugget + self.amplitudes.sum())

    def for_kernel(self) -> kriging.Covariance:
        nugget, *decays = np.array([self.nugget, *self.decays], np.float32)
        return kriging.Covariance(self._table.reshape(-1, 4), self._table.shape[1], nugget, *decays)

    @cached_property
    def _table(self) -> NDArray[np.float32]:
        """At every lag that two parents of one cell can have. C(−h) = C(h), so half of it is computed."""
        rows, columns = (min(2 * kriging.REACH, side - 1) for side in self.pixels)
        shape = (2 * rows + 1, 2 * columns + 1)
        lags = np.indices(shape).reshape(2, -1).T - [rows, columns]
        mixture = np.pad(self.amplitudes.T, ((0, 1), (0, 0))).astype(np.float32)
        half = (mixture @ self.correlations(lags[: len(lags) // 2 + 1])).T
        return np.concatenate([half, half[-2::-1]]).reshape(*shape, 4).copy()


def prior_of_parameters(has_history: bool) -> tuple[NDArray, NDArray]:
    """The centre and the spread of their normal priors. Without them the ranges drift to degenerate values."""
    amplitudes = np.full(15, np.log(0.06 if has_history else 0.25))
    centre = np.concatenate([amplitudes, np.zeros(12), np.log([0.05, 1.0, 1.5])])
    spread = np.concatenate([np.full(15, 1.5), [0.3, 0.2, 0.2] * len(RANGES), [2.0, 0.7, 0.7]])
    return centre, spread
