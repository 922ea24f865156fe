"""The data of y = Xβ + Z w + ε (Peruzzi et al. 2022, equation 11), laid on a mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.sampler.kernels import rows as kernels
from qmgp_cli.models.meshed.sampler.kernels.rows import Rows
from qmgp_cli.models.meshed.sampler.kernels.vectors import SPAN, add_multiples, combine, dot, flat
from qmgp_cli.numerics import Field


@dataclass(frozen=True, eq=False)
class Regression:
    """Each outcome has a component of the field for its intercept, and one for each covariate whose effect varies."""

    padding: NDArray[np.bool_]
    """[block, cell] of the mesh in space and time: true for cells that are no place, and are held at zero."""
    cell_of_row: NDArray
    y: NDArray[np.float32]
    """[outcome, row], NaN in gaps."""
    design: NDArray[np.float32]
    """X, as [column, row], the intercept first."""
    varying: tuple[int, ...] = (0,)
    """The columns of X that make Z."""
    stacked: bool = False
    """Whether each outcome has blocks of its own. If not, a cell holds all its components side by side."""
    block_grid: BlockGrid | None = None
    """The mesh's layout, if the data is a cube."""

    @property
    def components(self) -> int:
        """The number of values that the field has at a place."""
        return len(self.y) * len(self.varying)

    @property
    def factors(self) -> int:
        """The number of equal runs of blocks that have parameters of their own: one, or one for each outcome."""
        return len(self.y) if self.stacked else 1

    @property
    def coefficients(self) -> tuple[int, int]:
        """The shape of β."""
        return len(self.y), len(self.design)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the field."""
        blocks, cells = self.padding.shape
        return (blocks * len(self.y), cells * len(self.varying)) if self.stacked else (blocks, cells * self.components)

    def by_outcome(self, field: NDArray) -> NDArray:
        """A view of a field as [outcome, cell, component]."""
        if self.stacked:
            return field.reshape(len(self.y), -1, len(self.varying))
        return field.reshape(-1, len(self.y), len(self.varying)).swapaxes(0, 1)

    def by_factor(self, terms: NDArray) -> NDArray:
        """The sum for each factor, of a term for each outcome or for each block."""
        return terms.reshape(self.factors, -1).sum(axis=1)

    def per_block(self, numbers: NDArray) -> NDArray:
        """A number for each outcome, in the form that `FullConditionals` takes its scale."""
        return (
            numbers[:, None]
            if self.stacked
            else np.tile(np.repeat(numbers, len(self.varying)), (1, self.padding.shape[1]))
        )

    @cached_property
    def rows(self) -> Rows:
        """Z, in the form that the kernels take."""
        outcome_step, cell_step, _ = self.by_outcome(self.held).strides
        return Rows.on(self.cell_of_row * cell_step, outcome_step, self.design[list(self.varying)])

    @cached_property
    def observed(self) -> NDArray[np.bool_]:
        """[outcome, row]: true where y is known."""
        return np.isfinite(self.y)

    @cached_property
    def counts(self) -> NDArray:
        """The number of observations of each outcome."""
        return self.observed.sum(axis=1)

    @cached_property
    def grams(self) -> NDArray:
        """XᵀX over each outcome's observations."""
        return np.array([inner_products(self.design * seen, self.design) for seen in self.observed])

    @cached_property
    def least_squares(self) -> NDArray[np.float32]:
        """β with the field left out, as [outcome, column]."""
        evidence = inner_products(np.nan_to_num(self.y), self.design)[..., None]
        return np.linalg.solve(self.grams + 1e-6 * np.eye(len(self.design)), evidence)[..., 0].astype(np.float32)

    @property
    def anomalies(self) -> NDArray[np.float32]:
        """y less its least-squares fit on the covariates."""
        return self.y - self.least_squares @ self.design

    @cached_property
    def unexplained(self) -> list[float]:
        """The share of each outcome's variance that the covariates leave; 1 where too few rows are left to tell."""
        shares = []
        for y, seen, anomaly in zip(self.y, self.observed, self.anomalies, strict=True):
            spare = int(seen.sum()) - len(self.design)
            total = float(y[seen].var()) if spare >= 5 else 0.0
            left = float(np.sum(anomaly[seen] ** 2)) / spare / total if total else 1.0
            shares.append(min(max(left, 1e-6), 1.0))
        return shares

    @cached_property
    def held(self) -> NDArray[np.bool_]:
        """True for the values of the field that only pad a block, and stay zero."""
        held = np.empty(self.shape, bool)
        self.by_outcome(held)[:] = self.padding.reshape(-1, 1)
        return held

    @cached_property
    def unknowns(self) -> int:
        """The number of values of the field that are sampled."""
        return int(np.sum(~self.held))

    @cached_property
    def precision(self) -> tuple[Field, NDArray | None]:
        """ZᵀZ over the observations: its diagonal, and the bands below it."""
        width = len(self.varying)
        ones = np.ones(len(self.y))
        # Zᵀ zₖ holds, for every cell, column k of that cell's little matrix.
        products = [self.spread(self.observed * z, ones).reshape(-1, width) for z in self.rows.z]
        entries = np.zeros((len(products[0]), width, width), np.float32)
        for i, j in zip(*np.tril_indices(width), strict=True):
            entries[:, i, i - j] = products[j][:, i]
        entries = entries.reshape(*self.shape, width)
        return np.where(self.held, np.float32(np.inf), entries[..., 0]), np.ascontiguousarray(
            entries[..., 1:]
        ) if width > 1 else None

    @cached_property
    def centring(self) -> tuple[list[int], NDArray[np.float32]]:
        """The columns of X that the field can stand in for, and for each the u, [cell, component], that Z maps to it.

        They are those of the varying effects, and of covariates that have one value at each site.
        """
        patterns: dict[int, NDArray] = {}
        for column in range(len(self.design)):
            if column in self.varying:
                patterns[column] = np.outer(~self.padding, np.equal(self.varying, column))
            elif (pattern := self.as_intercept(column)) is not None:
                patterns[column] = pattern
        return list(patterns), np.array(list(patterns.values()), np.float32)

    def as_intercept(self, column: int) -> NDArray[np.float32] | None:
        """A column of X as the intercept's component of a u. None if it has several values at one site."""
        pattern = np.zeros((self.padding.size, len(self.varying)), np.float32)
        pattern[self.cell_of_row, 0] = self.design[column]
        return pattern if np.array_equal(pattern[self.cell_of_row, 0], self.design[column]) else None

    def centred_field(self, coefficients: NDArray) -> Field:
        """Σ coefficient · u, for coefficients as [outcome, centred column]."""
        field = np.empty(self.shape, np.float32)
        patterns = self.centring[1]
        products = np.dot(coefficients.astype(np.float32), patterns.reshape(len(patterns), -1))
        self.by_outcome(field)[:] = products.reshape(-1, *patterns.shape[1:])
        return field

    def add_centred(self, field: Field, coefficients: NDArray, out: Field | None = None) -> Field:
        """`field` plus that. `out` may be the field."""
        out = np.empty_like(field) if out is None else out
        if len(self.y) == 1:
            add_multiples(field, coefficients, self.centring[1], out)
        else:
            combine(1, field, 1, self.centred_field(coefficients), out)
        return out

    def onto_centred(self, field: Field) -> NDArray:
        """The transpose of `centred_field`."""
        return inner_products(np.ascontiguousarray(self.by_outcome(field)), self.centring[1])

    def fitted(self, beta: NDArray, w: Field, out: NDArray | None = None) -> NDArray[np.float32]:
        """Xβ + Z w"""
        out = np.empty_like(self.y) if out is None else out
        kernels.predict(self.rows, flat(w), self.design, beta.astype(np.float32), out)
        return out

    def residual(self, beta: NDArray, w: Field, out: NDArray | None = None) -> NDArray[np.float32]:
        """y − Xβ − Z w, and 0 in gaps."""
        out = self.fitted(beta, w, out)
        kernels.subtract_from_observed(flat(self.y), flat(out))
        return out

    def pull(self, beta: NDArray, w: Field, noise: NDArray) -> Field:
        """The gradient of the log likelihood with respect to w."""
        return self.spread(self.residual(beta, w), 1 / noise)

    def less_covariates(self, beta: NDArray) -> NDArray[np.float32]:
        """y − Xβ, and NaN in gaps."""
        out = np.empty_like(self.y)
        for y, own, target in zip(self.y, beta, out, strict=True):
            add_multiples(y, -own[None], self.design, target)
        return out

    def squared_misfit(self, anomalies: NDArray, w: Field) -> NDArray:
        """‖anomalies − Z w‖² over each outcome's observations."""
        totals = np.empty((len(anomalies), -(-anomalies.shape[1] // SPAN)))
        kernels.sum_squared_misfits(self.rows, flat(w), anomalies, totals)
        return totals.sum(axis=1)

    def spread(self, values: NDArray, scale: NDArray, out: Field | None = None) -> Field:
        """Zᵀ (scale · values)"""
        out = np.empty(self.shape, np.float32) if out is None else out
        kernels.spread(self.rows, values, scale.astype(np.float32), flat(out))
        return out


def inner_products(left: NDArray, right: NDArray) -> NDArray:
    """The matrix of ⟨leftᵢ, rightⱼ⟩, summed in double precision."""
    if len(left) * len(right) > 16:
        return left.reshape(len(left), -1).astype(float) @ right.reshape(len(right), -1).T
    return np.array([[dot(a, b) for b in right] for a in left])
