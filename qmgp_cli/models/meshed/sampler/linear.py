"""Gaussians given by a precision H that can only be multiplied with: their means, by conjugate gradients."""

import logging
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels.vectors import combine, dot
from qmgp_cli.numerics import State as State

log = logging.getLogger(__name__)

Vector = NDArray[np.float32]


class GaussianSystem(Protocol):
    """A precision H, and a preconditioner P ≈ H⁻¹. Where P has a row of zeros, that unknown stays as it is."""

    size: int

    def times(self, x: Vector, out: Vector) -> None:
        """out = H x"""

    def precondition(self, r: Vector, out: Vector) -> None:
        """out = P r. `out` must already be zero where P is."""


class ConjugateGradients:
    """Solves H x = b one step at a time.

    It stops when the last `patience` steps together have gained less than `tolerance` in (x − x*)ᵀ H (x − x*), which
    is the squared error in posterior standard deviations, summed over every direction (Hestenes and Stiefel 1952). A
    small preconditioned residual would not do: it is small from the start in the directions that converge slowest.
    """

    MOST_STEPS = 2000
    PATIENCE = 15

    def __init__(self, system: GaussianSystem, tolerance: float, patience: int = PATIENCE) -> None:
        self.system = system
        self.tolerance = tolerance
        self.patience = patience
        self._product, self._preconditioned = (np.zeros(system.size, np.float32) for _ in range(2))

    def start(self, x: Vector | None, b: Vector | None = None) -> State:
        """Takes over x and b. None stands for zeros."""
        x = np.zeros_like(self._product) if x is None else x
        residual = np.zeros_like(x) if b is None else b
        self.system.times(x, self._product)
        combine(1, residual, -1, self._product, residual)
        size = self._precondition(residual)
        direction = self._preconditioned.copy()
        return {"x": x, "residual": residual, "direction": direction, "size": size, "steps": np.zeros((0, 3))}

    def advance(self, state: State) -> bool:
        """Take one step. Returns whether the solve is finished."""
        x = state["x"]
        residual = state["residual"]
        direction = state["direction"]
        size = float(state["size"])
        self.system.times(direction, self._product)
        curvature = dot(direction, self._product)
        if not np.isfinite(curvature):
            raise FloatingPointError("the solve for the posterior overflowed")
        if size <= 1e-12 * self.tolerance or curvature <= 0:
            return True
        length = size / curvature
        combine(1, x, length, direction, x)
        combine(1, residual, -length, self._product, residual)
        state["size"] = self._precondition(residual)
        turn = float(state["size"]) / size
        combine(1, self._preconditioned, turn, direction, direction)
        state["steps"] = steps = np.vstack([state["steps"], [length, turn, length * size]])
        settled = len(steps) >= self.patience and steps[-self.patience :, 2].sum() < self.tolerance
        if not settled and len(steps) >= self.MOST_STEPS:
            log.warning("A solve had not settled after %d steps, so the fill may be inexact in large gaps.", len(steps))
        return bool(settled or len(steps) >= self.MOST_STEPS)

    def solve(self, x: Vector, b: Vector | None = None) -> Vector:
        """H⁻¹ b from the first guess x, without pausing."""
        state = self.start(x, b)
        while not self.advance(state):
            pass
        return state["x"]

    def _precondition(self, residual: Vector) -> NDArray:
        self.system.precondition(residual, self._preconditioned)
        return np.array(dot(residual, self._preconditioned))
