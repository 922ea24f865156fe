"""The field as residuals about its own approximate posterior, so that it follows a change in the parameters.

Given w, the parameters θ are known far better than the data alone can know them, and so they crawl. They are instead
moved with z = F(θ) (w − m(θ)) held, where N(m, (FᵀF)⁻¹) approximates the posterior of w at θ. This is the partial
non-centring of Papaspiliopoulos, Roberts and Sköld (2003). Were the approximation exact, z would be independent of θ
and the move would integrate the field out. Any approximation leaves the posterior exact, since

    p(θ | z, y) ∝ p(θ) · p(w | θ) · p(y | w, θ) / |F(θ)|      at w = m(θ) + F(θ)⁻¹ z.

m is extrapolated from solves at a *base*. F is the filter of `kernels.filtering`, which is exact both where there is
no data and where there is no noise. Between those it needs a `tuning`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.system import RegressionSystem
from qmgp_cli.models.meshed.paper.tuning import Divergence, gradient_at, quadratic, tune, tuned_filter
from qmgp_cli.models.meshed.sampler.chart import Space
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.kernels import filtering
from qmgp_cli.models.meshed.sampler.kernels.filtering import Filter, Generations
from qmgp_cli.models.meshed.sampler.kernels.normals import fill_normal
from qmgp_cli.models.meshed.sampler.kernels.vectors import add_multiples, combine
from qmgp_cli.models.meshed.sampler.linear import ConjugateGradients, Vector
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field

NUDGE = 0.05
"""The step of the finite differences at the base."""
SLOPE_TOLERANCE = 0.005
"""A solve at the base stops when its steps gain less than this in squared error, at one standard deviation of the
parameter from there. Its error costs only a little mixing."""
LOOSEST_TOLERANCE = 2e-3
"""The same, for each unknown and each unit of the parameter, at most."""
MOST_ROUGH_STEPS = 80
LEAST_WEIGHT = 0.05
"""Away from the base, as a share of the weight there."""


class Parametrisation(Space, Protocol):
    """The covariance and the noise as functions of a position.

    Densities have a term for each factor of the field's prior: one, or one for each outcome of a graph.
    """

    @property
    def graph(self) -> Graph:
        """The mesh of the field."""

    @property
    def carries(self) -> NDArray[np.bool_]:
        """[group, factor]: the parts of the field that follow each group."""

    @property
    def is_response(self) -> bool:
        """Whether the noise is part of the field, which then equals the data wherever there is any."""

    def prior(self, position: NDArray) -> MeshedPrior:
        """The field's prior. Raises `numpy.linalg.LinAlgError` if the covariance is not positive definite."""

    def guide(self, position: NDArray, prior: MeshedPrior) -> MeshedPrior:
        """The prior that the filter runs under, in which each factor depends only on the groups that carry it."""

    def noise(self, position: NDArray) -> NDArray:
        """τ² of each outcome."""

    def log_density(self, position: NDArray) -> NDArray:
        """The log prior density of the position, by factor."""


class Approximation(NamedTuple):
    """The approximate posterior at one position. Its mean is a centre plus Σₖ amounts[factor, k] · slopes[k]."""

    slopes: NDArray[np.float32]
    amounts: NDArray
    filter: Filter

    def standardise(self, centre: Field, w: Field) -> tuple[Field, NDArray]:
        """z, and each factor's log |∂w/∂z|."""
        x = w - centre
        add_multiples(x, -self.amounts, self.slopes, x)
        z, totals = filtering.standardise(self.filter, x)
        return z, totals.log_jacobian

    def restore(self, centre: Field, z: Field) -> tuple[Field, NDArray]:
        """w, and each factor's log |∂w/∂z|."""
        w, totals = filtering.restore(self.filter, z)
        add_multiples(w, self.amounts, self.slopes, w)
        combine(1, w, 1, centre, w)
        return w, totals.log_jacobian


@dataclass(frozen=True, eq=False)
class Noncentring:
    """The approximate posterior of the field near a base."""

    data: Regression
    parametrisation: Parametrisation
    base: NDArray
    mean: Field
    """Of v = w + Uβ at the base. The data pins v down, whatever β is."""
    beta: NDArray
    """Its mean there."""
    slopes: NDArray[np.float32]
    """[direction, block, cell]: of that mean, for a nudge in each direction."""
    generations: Generations
    tuning: NDArray
    """[factor, weight]"""
    tuning_slopes: NDArray
    """[direction, factor, weight]"""

    @classmethod
    def at(
        cls, base: NDArray, sds: NDArray, data: Regression, parametrisation: Parametrisation, beta_sd: float
    ) -> "Noncentring":
        """Solve and tune at the base, and find the slopes in each direction.

        The wider the parameters' `sds`, the more exact the slopes must be. Zeros ask for the roughest.
        """
        prior = parametrisation.prior(base)
        noise = parametrisation.noise(base)
        system = RegressionSystem(data, prior, noise, beta_sd)
        loosest = LOOSEST_TOLERANCE * system.size
        steps = parametrisation.groups.steps
        tolerances = 1 / np.maximum(steps @ sds**2 / steps.sum(axis=1) ** 2 / SLOPE_TOLERANCE, 1 / loosest)
        mean = _solve_roughly(system, system.evidence(), tolerances.min())
        left_over = system.gradient(mean)

        guide = parametrisation.guide(base, prior)
        generations = Generations.of(guide.graph.rows, data.factors)
        rng = np.random.default_rng(0)
        probe = fill_normal(np.empty(data.shape, np.float32), rng)
        tuning = tune(Divergence(data, prior, guide, noise, generations, probe))
        if data.factors == 1:  # several are tuned at once, which needs their probes to be independent
            error = system.split(_solve_roughly(system, system.perturbation(rng), loosest))[0]
            probe = filtering.standardise(tuned_filter(data, guide, noise, generations, tuning), error)[0]
        gradient, inverse = quadratic(Divergence(data, prior, guide, noise, generations, probe), tuning, NUDGE)

        slopes = np.zeros((len(steps), *data.shape), np.float32)
        tuning_slopes = np.zeros((len(steps), *tuning.shape))
        for direction, (step, tolerance) in enumerate(zip(steps, tolerances, strict=True)):
            position = base + NUDGE * step
            try:
                prior = parametrisation.prior(position)
            except np.linalg.LinAlgError:
                continue
            noise = parametrisation.noise(position)
            pull = RegressionSystem(data, prior, noise, beta_sd).gradient(mean) - left_over
            slopes[direction] = NUDGE * system.split(_solve_roughly(system, pull / np.float32(NUDGE), tolerance))[0]
            nudged = Divergence(data, prior, parametrisation.guide(position, prior), noise, generations, probe)
            change = gradient_at(nudged, tuning, NUDGE) - gradient
            tuning_slopes[direction] = -np.einsum("fij,fj->fi", inverse, change)
        return cls(data, parametrisation, base, *system.split(mean), slopes, generations, tuning, tuning_slopes)

    def centre(self, beta: NDArray) -> Field:
        """The mean of w at the base, given β."""
        return self.data.add_centred(self.mean, -beta[:, self.data.centring[0]])

    def approximation(self, position: NDArray, prior: MeshedPrior) -> Approximation:
        """At a position, whose `prior` this is."""
        space = self.parametrisation
        # The filter is linear in its weights, so those are extrapolated. Their logs would bend the density of θ.
        change = np.einsum("fk,kfi->fi", self._nudges(np.asarray, position), self.tuning_slopes)
        tuning = self.tuning + np.log(np.maximum(1 + change, LEAST_WEIGHT))
        tuned = tuned_filter(self.data, space.guide(position, prior), space.noise(position), self.generations, tuning)
        return Approximation(self.slopes, self._nudges(space.features, position), tuned)

    def _nudges(self, scale: Callable[[NDArray], NDArray], position: NDArray) -> NDArray:
        """How many nudges from the base a position is on a scale, as [factor, direction], where the field follows."""
        groups = self.parametrisation.groups
        at_base = scale(self.base)
        one = scale(self.base + NUDGE) - at_base
        nudges = (scale(position) - at_base) / np.where(one == 0, np.inf, one)
        return (self.parametrisation.carries[groups.of_parameter].T * nudges) @ groups.steps.T


def _solve_roughly(system: RegressionSystem, b: Vector, tolerance: float) -> Vector:
    solver = ConjugateGradients(system, tolerance, patience=2)
    state = solver.start(None, b)
    for _ in range(MOST_ROUGH_STEPS):
        if solver.advance(state):
            break
    return state["x"]
