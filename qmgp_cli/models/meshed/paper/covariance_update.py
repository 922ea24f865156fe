"""The covariance and the noise by Metropolis-Hastings: with the field following them, or with it held."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.paper.noncentring import Approximation, Noncentring, Parametrisation
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.tuning import data_weight
from qmgp_cli.models.meshed.sampler import curvature, metropolis
from qmgp_cli.models.meshed.sampler.chart import Chart
from qmgp_cli.models.meshed.sampler.kernels import filtering
from qmgp_cli.models.meshed.sampler.kernels.filtering import Filter
from qmgp_cli.models.meshed.sampler.kernels.vectors import add_multiples, dots
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field, State

NEAR_BASE = 0.1
"""The slopes at the base serve an anchor that is this near in each logarithm, or within a standard deviation."""
GRADIENT_MISFIT = 0.1
"""A squared error of this size in the gradient loses fewer steps than an `_Expansion` saves time."""


class _Point(NamedTuple):
    """All that follows from a position, whatever the field is."""

    parametrisation: Parametrisation
    position: NDArray
    prior: MeshedPrior
    noise: NDArray | None
    """None in the response model."""
    constant: NDArray
    """log p(position) + log |A| − ½ Σₒ nₒ log τₒ², by factor."""


class _Expansion(NamedTuple):
    """The `_Conditional` at one point as a quadratic in x = F⁻¹ z, which takes half as long to evaluate.

    It holds β at its mean, so it serves only to aim the proposals, and only where β hardly bears on the parameters.
    """

    filter: Filter
    noise: NDArray
    at_mean: NDArray
    gradient: Field

    @classmethod
    def of(cls, noncentring: Noncentring, point: _Point, approximation: Approximation) -> "_Expansion":
        data = noncentring.data
        assert point.noise is not None
        w = noncentring.centre(noncentring.beta)
        add_multiples(w, approximation.amounts, approximation.slopes, w)
        e = point.prior.whiten(w)
        residual = data.residual(noncentring.beta, w)
        squares = dots(e, e, 1) + np.sum(dots(residual, residual, len(residual)) / point.noise)
        gradient = data.spread(residual, 1 / point.noise) - point.prior.whiten_transposed(e)
        return cls(approximation.filter, point.noise, point.constant - squares / 2, gradient)

    def __call__(self, z: Field) -> NDArray:
        x, totals = filtering.restore(self.filter, z)
        squares = totals.prior_squares + totals.data_squares / data_weight(self.filter, self.noise)
        return self.at_mean + dots(x, self.gradient, 1) - squares / 2 + totals.log_jacobian


class _Design:
    """The points about the anchor at which the gradient is measured. They are kept, so it takes no factorisation."""

    def __init__(self, points: list[_Point | None], noncentring: Noncentring | None) -> None:
        self._noncentring = noncentring
        self.points = [
            (point, noncentring.approximation(point.position, point.prior) if noncentring and point else None)
            for point in points
        ]

    @cached_property
    def expansions(self) -> list[_Expansion]:
        """Empty unless every point has one. A graph's filter runs under another prior, and so adds up other squares."""
        noncentring = self._noncentring
        pairs = [(point, approximation) for point, approximation in self.points if point and approximation]
        if noncentring is None or noncentring.data.factors > 1 or len(pairs) < len(self.points):
            return []
        return [_Expansion.of(noncentring, *pair) for pair in pairs]


class _Conditional:
    """log p(position | z, β, y), by factor, for the z that a state has now. With no `noncentring`, z is w itself."""

    def __init__(self, data: Regression, noncentring: Noncentring | None, here: _Point, state: State, e: Field) -> None:
        self._data = data
        self._noncentring = noncentring
        self._anomalies = data.less_covariates(state["beta"])
        self.z = state["w"]
        self._recent: deque[tuple[_Point, Field]] = deque(maxlen=2)
        self.current = self._log_joint(here, state["w"], e)
        """The density at the state's own position."""
        if noncentring:
            self._centre = noncentring.centre(state["beta"])
            approximation = noncentring.approximation(here.position, here.prior)
            self.z, log_jacobian = approximation.standardise(self._centre, state["w"])
            self.current += log_jacobian

    def __call__(self, point: _Point | None, approximation: Approximation | None = None) -> NDArray:
        """The density at a point. Its `approximation` may be given, if that is at hand."""
        if point is None:
            return np.full(self._data.factors, -np.inf)
        w, log_jacobian = self.field_at(point, approximation)
        if approximation is None:
            self._recent.append((point, w))
        return self._log_joint(point, w, point.prior.whiten(w)) + log_jacobian

    def field_at(self, point: _Point, approximation: Approximation | None = None) -> tuple[Field, NDArray | float]:
        """w, and log |∂w/∂z| by factor."""
        if self._noncentring is None:
            return self.z, 0.0
        approximation = approximation or self._noncentring.approximation(point.position, point.prior)
        return approximation.restore(self._centre, self.z)

    def recall(self, position: NDArray) -> tuple[_Point, Field] | None:
        """The point and the field at a position, if it is one of the last that were tried."""
        return next((each for each in self._recent if np.array_equal(each[0].position, position)), None)

    def _log_joint(self, point: _Point, w: Field, e: Field) -> NDArray:
        """The constant − ½ eᵀe − ½ Σₒ ‖yₒ − Xβₒ − Z wₒ‖² / τₒ²"""
        data = self._data
        squares = dots(e, e, data.factors)
        if point.noise is not None:
            squares += data.by_factor(data.squared_misfit(self._anomalies, w) / point.noise)
        return point.constant - squares / 2


class CovarianceUpdate:
    """Updates a state's position and w. `parametrisation_of` may read the state's entries named in `context`.

    What it keeps between calls follows from the state alone, so it can serve a resumed chain, or several in turn.
    """

    def __init__(
        self,
        data: Regression,
        parametrisation_of: Callable[[State], Parametrisation],
        beta_sd: float,
        context: tuple[str, ...] = (),
    ) -> None:
        self._data = data
        self._parametrisation_of = parametrisation_of
        self._beta_sd = beta_sd
        self._context = context
        self._here: _Point | None = None
        self._based: tuple[bytes, Parametrisation, Noncentring | None] | None = None
        self._design: tuple[bytes, _Design] | None = None

    def prior(self, state: State) -> MeshedPrior:
        """The field's prior at the state's position."""
        return self._point_of(state).prior

    def move_anchor(self, state: State, iteration: int, adapting: bool) -> bool:
        """Move the anchor if that is due, and the base if it is left behind. If so, `advance` must follow."""
        parametrisation = self._parametrisation_of(state)
        sds = np.linalg.norm(state["root"], axis=1)
        is_rough = not state["base_sds"].any()

        def is_valid(anchor: NDArray) -> bool:
            return prior_at(parametrisation, anchor) is not None

        def needs_new_base(anchor: NDArray) -> bool:
            is_far = np.any(np.abs(anchor - state["base"]) > np.maximum(sds, NEAR_BASE))
            return bool(is_far or self._context or (is_rough and not state["climbing"]))

        if not metropolis.move_anchor(state, parametrisation, iteration, adapting, is_valid, needs_new_base):
            return False
        if needs_new_base(state["anchor"]):
            state["base"] = state["anchor"].copy()
            state["base_sds"] = 0 * sds if is_rough and state["climbing"] else sds
            state |= {f"anchor_{name}": state[name].copy() for name in self._context}
        return True

    def advance(self, state: State, e: Field, rng: np.random.Generator, iteration: int, anchor_is_new: bool) -> None:
        """One update with the field following, in place. `e` is A w."""
        parametrisation = self._parametrisation_of(state)
        conditional = _Conditional(self._data, self._at_base(state)[1], self._point_of(state), state, e)

        def density(position: NDArray) -> NDArray:
            return conditional(self._point(parametrisation, position))

        climbs = anchor_is_new and bool(state["climbing"])
        if anchor_is_new:
            metropolis.fit(state, density, parametrisation, iteration)
            state["expands"] = np.array(False)
        if not climbs:
            gradient = self._gradient(state, conditional, bool(state["expands"]))
            if anchor_is_new and self._design_of(state).expansions:
                misfit = self._gradient(state, conditional, by_expansion=True) - gradient
                state["expands"] = np.array(misfit @ misfit < GRADIENT_MISFIT)
            log_prior = parametrisation.log_density if len(parametrisation.groups.colour) > 1 else None
            metropolis.step(state, density, parametrisation, gradient, conditional.current, rng, log_prior)
        self._follow(state, conditional)

    def fit_walk(self, state: State) -> None:
        """Find the directions in which `walk` can go far. Those are often where `advance` is slowest."""
        parametrisation = self._parametrisation_of(state)
        here = self._point_of(state)
        held = _Conditional(self._data, None, here, state, here.prior.whiten(state["w"]))
        chart = Chart.of(state, parametrisation)
        state["walk_axes"] = curvature.axes(chart, lambda at: held(self._point(parametrisation, at)))

    def walk(self, state: State, e: Field, rng: np.random.Generator) -> None:
        """One step with the field held, which costs a tenth as much."""
        parametrisation = self._parametrisation_of(state)
        held = _Conditional(self._data, None, self._point_of(state), state, e)
        metropolis.walk(state, lambda at: held(self._point(parametrisation, at)), parametrisation, held.current, rng)
        self._follow(state, held)

    def _follow(self, state: State, conditional: _Conditional) -> None:
        """Bring the field to the state's position."""
        if self._here and np.array_equal(self._here.position, state["position"]):
            return
        if recent := conditional.recall(state["position"]):
            self._here, state["w"] = recent
        else:
            state["w"] = conditional.field_at(self._point_of(state))[0]

    def _point_of(self, state: State) -> _Point:
        parametrisation = self._parametrisation_of(state)
        here = self._here
        if not (here and here.parametrisation is parametrisation and np.array_equal(here.position, state["position"])):
            here = self._here = self._point(parametrisation, state["position"])
        if here is None:
            raise FloatingPointError("the covariance is not positive definite at the sampler's own position")
        return here

    def _point(self, parametrisation: Parametrisation, position: NDArray) -> _Point | None:
        if (prior := prior_at(parametrisation, position)) is None:
            return None
        data = self._data
        constant = parametrisation.log_density(position) + data.by_factor(prior.log_determinants)
        if parametrisation.is_response:
            return _Point(parametrisation, position, prior, None, constant)
        noise = parametrisation.noise(position)
        constant -= data.by_factor(data.counts * np.log(noise)) / 2
        return _Point(parametrisation, position, prior, noise, constant)

    def _at_base(self, state: State) -> tuple[Parametrisation, Noncentring | None]:
        """The parametrisation as it was when the base was set, and the non-centring there."""
        key = self._key(state)
        if self._based is None or self._based[0] != key:
            self._based = self._design = noncentring = None  # frees the old slopes first
            parametrisation = self._parametrisation_of({name: state[f"anchor_{name}"] for name in self._context})
            if not parametrisation.is_response:
                noncentring = Noncentring.at(
                    state["base"], state["base_sds"], self._data, parametrisation, self._beta_sd
                )
            self._based = key, parametrisation, noncentring
        return self._based[1:]

    def _gradient(self, state: State, conditional: _Conditional, by_expansion: bool = False) -> NDArray:
        """At the anchor, for the present z."""
        design = self._design_of(state)
        if by_expansion and design.expansions:
            densities = [expansion(conditional.z) for expansion in design.expansions]
        else:
            densities = [conditional(*each) for each in design.points]
        return curvature.gradient_from(state, self._at_base(state)[0].groups, np.array(densities))

    def _design_of(self, state: State) -> _Design:
        parametrisation, noncentring = self._at_base(state)
        key = self._key(state, "anchor", "root", "bends")
        if self._design is None or self._design[0] != key:
            self._design = None  # frees the old one first
            points = [self._point(parametrisation, position) for position in curvature.design(state, parametrisation)]
            self._design = key, _Design(points, noncentring)
        return self._design[1]

    def _key(self, state: State, *names: str) -> bytes:
        """The state's entries that set the base, and these others."""
        of_base = "base", "base_sds", *(f"anchor_{name}" for name in self._context)
        return b"".join(state[name].tobytes() for name in (*of_base, *names))


def prior_at(parametrisation: Parametrisation, position: NDArray) -> MeshedPrior | None:
    """The field's prior, or None outside the support: a failed factorisation is a rejection."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # a wild proposal may overflow
        if np.abs(position).max() < metropolis.FARTHEST and np.isfinite(parametrisation.log_density(position)).all():
            return parametrisation.prior(position)
    return None
