"""The collapsed sampler (Finley et al. 2019): Metropolis on σ², τ² and θ with w and β integrated out."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qmgp_cli.models.meshed.paper.covariance_update import prior_at
from qmgp_cli.models.meshed.paper.noncentring import Parametrisation
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.sampler import curvature, metropolis
from qmgp_cli.models.meshed.sampler.assembly import SparsePrecision
from qmgp_cli.models.meshed.sampler.kernels.normals import fill_normal
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field, State


class CollapsedSampler:
    """The `Sampler` of the marginal posterior. With P the precision of x = (w, β) given the data, and b = P E x:

    log p(y) = log |A| − Σ nₒ log τₒ − ½ log |P| − ½ (Σ yₒᵀyₒ/τₒ² − bᵀ P⁻¹ b) + a constant.
    """

    def __init__(self, data: Regression, parametrisation: Parametrisation, beta_sd: float) -> None:
        self.data = data
        self._parametrisation = parametrisation
        self._beta_sd = beta_sd
        self._cut = data.held.size
        self._designs = [self._joint_design(outcome) for outcome in range(len(data.y))]
        self._observations = [y[seen].astype(float) for y, seen in zip(data.y, data.observed, strict=True)]
        self._evidence = np.array([design.T @ y for design, y in zip(self._designs, self._observations, strict=True)])
        self._squares = np.array([y @ y for y in self._observations])
        of_beta = sparse.diags_array((np.arange(self._evidence.shape[1]) >= self._cut) / beta_sd**2)
        terms = [*(design.T @ design for design in self._designs), of_beta]
        self._precision = SparsePrecision(parametrisation.graph, terms)
        self._factored: tuple[NDArray, MeshedPrior] | None = None

    def start(self, w: Field, beta: NDArray, parameters: State) -> State:
        """The first state. It also holds the density at the position, and its gradient at the anchor."""
        position = parameters["position"]
        own = {"w": w, "beta": beta, "density": self.log_posterior(position), "gradient": np.zeros_like(position)}
        return metropolis.start(position) | own

    def advance(self, state: State, rng: np.random.Generator, iteration: int, adapting: bool) -> None:
        """One step of the parameters alone."""
        space = self._parametrisation
        if metropolis.move_anchor(
            state, space, iteration, adapting, lambda at: np.isfinite(self.log_posterior(at)).all()
        ):
            metropolis.fit(state, self.log_posterior, space, iteration)
            densities = np.array([self.log_posterior(at) for at in curvature.design(state, space)])
            state["gradient"] = curvature.gradient_from(state, space.groups, densities)
            state["density"] = self.log_posterior(state["position"])
        state["density"] = metropolis.step(state, self.log_posterior, space, state["gradient"], state["density"], rng)

    def is_warm(self, state: State) -> bool:
        """Never early: so few data leave a posterior that takes all of warm-up to learn."""
        return False

    def complete(self, state: State, rng: np.random.Generator) -> tuple[None, NDArray]:
        """Draw w and β given the rest, by solving with a perturbed right-hand side."""
        if self._factored is None or not np.array_equal(self._factored[0], state["position"]):
            self.log_posterior(state["position"])
        assert self._factored is not None
        noises = self._parametrisation.noise(state["position"])
        e = fill_normal(np.empty(self.data.held.shape, np.float32), rng)
        b: NDArray = np.append(
            self._factored[1].whiten_transposed(e), rng.standard_normal(state["beta"].size) / self._beta_sd
        )
        for design, y, noise in zip(self._designs, self._observations, noises, strict=True):
            b += design.T @ (y + np.sqrt(noise) * rng.standard_normal(len(y))) / noise
        x = self._precision.solve(b)
        state["w"] = x[: self._cut].reshape(e.shape).astype(np.float32)
        state["beta"] = x[self._cut :].reshape(self.data.coefficients)
        return None, noises[:, None]

    def log_posterior(self, position: NDArray) -> NDArray:
        """The log marginal posterior density, as a single factor. Leaves P factored there."""
        self._factored = None
        noise = self._parametrisation.noise(position)
        if (prior := prior_at(self._parametrisation, position)) is None:
            return np.array([-np.inf])
        try:
            log_determinant = self._precision.factor(prior, np.append(1 / noise, 1))
        except np.linalg.LinAlgError:
            return np.array([-np.inf])
        self._factored = position, prior
        b = (1 / noise) @ self._evidence
        misfit = self._squares @ (1 / noise) - b @ self._precision.solve(b)
        scales = self.data.counts @ np.log(noise) + log_determinant
        return prior.log_determinant - (scales + misfit) / 2 + self._parametrisation.log_density(position)

    def _joint_design(self, outcome: int) -> sparse.csr_array:
        """[Z X] at the outcome's observations."""
        data = self.data
        rows = np.flatnonzero(self.data.observed[outcome])
        width = len(data.varying)
        columns = len(data.design)
        of_field = (
            data.cell_of_row[rows].astype(np.int64) * data.components + outcome * width + np.arange(width)[:, None]
        )
        of_beta = np.broadcast_to(self._cut + outcome * columns + np.arange(columns)[:, None], (columns, len(rows)))
        values = np.vstack([data.rows.z[:, rows], data.design[:, rows]]).astype(float)
        index = np.vstack([of_field, of_beta])
        entry, row = np.nonzero(values)
        return sparse.csr_array(
            (values[entry, row], (row, index[entry, row])), (len(rows), self._cut + len(data.y) * columns)
        )
