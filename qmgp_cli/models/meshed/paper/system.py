"""The posterior of w and β when the covariance and the noise are given, as a linear system."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.meshed.paper.regression import Regression, inner_products
from qmgp_cli.models.meshed.sampler.field import FieldSystem, FilterPreconditioner
from qmgp_cli.models.meshed.sampler.kernels.normals import fill_normal
from qmgp_cli.models.meshed.sampler.kernels.vectors import combine
from qmgp_cli.models.meshed.sampler.linear import ConjugateGradients, Vector
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field, State

TOLERANCE = 1e-4
"""The squared error of a solve in posterior standard deviations, over all unknowns together.

It cannot grow with their number: what is left gathers in a few broad shapes, such as an empty date's level, and each
of those is worth only 1. On an empty image of 100 × 100, 10⁻² leaves an error of 0.3 sd, and 10⁻⁴ of 0.0004.
"""
START_TOLERANCE = 1e-4
"""The same, but for each unknown."""
MOST_STIFFNESS = 10.0
"""The prior's precision at a cell over an observation's, up to which the filter is the better preconditioner."""
QUICK_PATIENCE = 4
"""Under the filter the error falls steadily, to a tenth in so many steps."""


class RegressionSystem:
    """The `GaussianSystem` of v = w + Uβ and β, where U holds what the field can stand in for of each column of X."""

    def __init__(self, data: Regression, prior: MeshedPrior, noise: NDArray, beta_sd: float) -> None:
        self._data = data
        self._prior = prior
        self._noise = noise
        self._beta_sd = beta_sd
        self._cut = data.held.size
        self._centred = data.centring[0]
        self.size = self._cut + int(np.prod(data.coefficients))
        self._apart = np.ones(data.coefficients)
        """1 for the coefficients that the data bears on directly."""
        self._apart[:, self._centred] = 0

    def solve(
        self, checkpointer: Checkpointer, name: str, rng: np.random.Generator | None = None
    ) -> tuple[Field, NDArray]:
        """The posterior mean of w and β or, with `rng`, an exact draw. The solve can be paused and resumed."""
        return self._solve(checkpointer, name, rng, TOLERANCE)

    def rough_draw(self, checkpointer: Checkpointer, name: str, rng: np.random.Generator) -> tuple[Field, NDArray]:
        """A draw that may lack its broadest shapes, to start a chain from."""
        return self._solve(checkpointer, name, rng, START_TOLERANCE * self.size)

    def redraw(self, w: Field, beta: NDArray, rng: np.random.Generator) -> tuple[Field, NDArray]:
        """An independent draw, solved for from an earlier one."""
        x = np.empty(self.size, np.float32)
        v, own = self.split(x)
        self._data.add_centred(w, beta[:, self._centred], v)
        own[:] = beta
        solver = ConjugateGradients(self, TOLERANCE, self._patience)
        return self.field_and_beta(solver.solve(x, self.evidence() + self.perturbation(rng)))

    @cached_property
    def _is_quick(self) -> bool:
        """Whether the filter is a good preconditioner: on a lattice, and where the noise is small."""
        data = self._data
        if data.block_grid is None or data.stacked:
            return False
        intercepts = np.einsum("kii->ki", self._prior.diagonal_blocks)[:, :: len(data.varying)]
        usual = intercepts[np.bincount(self._prior.graph.columns.kind).argmax()].reshape(-1, len(data.y))
        return bool((usual.mean(axis=0) * self._noise).max() < MOST_STIFFNESS)

    @property
    def _patience(self) -> int:
        return QUICK_PATIENCE if self._is_quick else ConjugateGradients.PATIENCE

    def split(self, x: Vector) -> tuple[Field, NDArray]:
        """Views of v and β in a vector of unknowns."""
        return x[: self._cut].reshape(self._data.shape), x[self._cut :].reshape(self._apart.shape)

    def field_and_beta(self, x: Vector) -> tuple[Field, NDArray]:
        """w and β from a vector of unknowns."""
        v, beta = self.split(x)
        return self._data.add_centred(v, -beta[:, self._centred]), beta.astype(float)

    def times(self, x: Vector, out: Vector) -> None:
        """out = H x, where H is the posterior precision."""
        w, beta = self.field_and_beta(x)
        fitted = self._data.fitted(beta * self._apart, self.split(x)[0])
        fitted *= self._data.observed
        self._gather(self._prior.whiten(w), fitted, beta / self._beta_sd**2, out)

    def gradient(self, x: Vector) -> Vector:
        """b − H x, the gradient of the log posterior density."""
        w, beta = self.field_and_beta(x)
        return self._gather(-self._prior.whiten(w), self._data.residual(beta, w), -beta / self._beta_sd**2)

    def precondition(self, r: Vector, out: Vector) -> None:
        """The preconditioner: one for the field given β, and β given the field."""
        cut = self._cut
        self._field.precondition(r[:cut], out[:cut])
        out[cut:] = self._root @ (self._root.T @ r[cut:])

    def evidence(self) -> Vector:
        """b such that H⁻¹ b is the posterior mean."""
        return self._gather(np.zeros(self._data.shape, np.float32), np.nan_to_num(self._data.y), 0 * self._apart)

    def perturbation(self, rng: np.random.Generator) -> Vector:
        """b ~ N(0, H), so that H⁻¹ b is an exact, independent draw of the error in the mean."""
        noise = fill_normal(np.empty_like(self._data.y), rng) * self._data.observed
        noise *= np.sqrt(self._noise)[:, None]
        e = fill_normal(np.empty(self._data.shape, np.float32), rng)
        return self._gather(e, noise, rng.standard_normal(self._apart.shape) / self._beta_sd)

    def _solve(
        self, checkpointer: Checkpointer, name: str, rng: np.random.Generator | None, tolerance: float
    ) -> tuple[Field, NDArray]:
        solver = ConjugateGradients(self, tolerance, self._patience)

        def start() -> State:
            return solver.start(None, self.evidence() if rng is None else self.evidence() + self.perturbation(rng))

        return self.field_and_beta(checkpointer.iterate(name, start, solver.advance)["x"])

    @cached_property
    def _field(self) -> FieldSystem | FilterPreconditioner:
        kind = FilterPreconditioner if self._is_quick else FieldSystem
        return kind(self._prior, *self._data.precision, scale=self._data.per_block(1 / self._noise))

    @cached_property
    def _root(self) -> NDArray:
        """R with R Rᵀ the covariance of β given v."""
        data = self._data
        precision = block_diag(*(data.grams / self._noise[:, None, None])) * np.outer(self._apart, self._apart)
        centred = np.flatnonzero(self._apart == 0)
        for row, unit in zip(centred, np.eye(len(centred)), strict=True):
            field = data.centred_field(unit.reshape(len(data.y), -1))
            precision[row, centred] = data.onto_centred(self._prior.precision_times(field)).ravel()
        values, vectors = np.linalg.eigh((precision + precision.T) / 2)
        return vectors / np.sqrt(np.maximum(values, 0) + self._beta_sd**-2)

    def _gather(self, e: Field, at_rows: NDArray, at_beta: NDArray, out: Vector | None = None) -> Vector:
        """Carry terms of the field's prior, of the data and of β's prior back to the unknowns."""
        data = self._data
        out = np.empty(self.size, np.float32) if out is None else out
        onto_v, onto_beta = self.split(out)
        self._prior.whiten_transposed(e, onto_v)
        onto_beta[:] = at_beta
        if self._apart.any():
            onto_beta += self._apart * inner_products(at_rows, data.design) / self._noise[:, None]
        onto_beta[:, self._centred] -= data.onto_centred(onto_v)
        combine(1, onto_v, 1, data.spread(at_rows, 1 / self._noise), onto_v)
        return out
