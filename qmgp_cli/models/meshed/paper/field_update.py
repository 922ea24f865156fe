"""The field and β given the covariance and the noise: a chromatic sweep, and β interwoven."""

from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.colouring import colour_sets
from qmgp_cli.models.meshed.mesh.dag import NO_PARENT
from qmgp_cli.models.meshed.paper.image_shift import ImageShift
from qmgp_cli.models.meshed.paper.regression import Regression, inner_products
from qmgp_cli.models.meshed.paper.series_shift import SeriesShift
from qmgp_cli.models.meshed.sampler.gibbs import Sweeper
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.groups import Groups
from qmgp_cli.models.meshed.sampler.kernels.vectors import add_multiples, combine, dots
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field, State

SHIFTS_CHANCE = 0.5
"""After a single sweep. The shifts then take as long as four, and it is the parameters that hold the chain back."""


class FieldUpdate:
    """Updates a state's w and beta. If `pinned`, Xβ + w equals the data wherever there is any, with no noise."""

    def __init__(self, graph: Graph, data: Regression, beta_sd: float, pinned: bool = False) -> None:
        self.graph = graph
        self._data = data
        self._beta_sd = beta_sd
        self._pinned = pinned
        weights, bands = data.precision
        self._sweeper = Sweeper(graph, np.where(weights > 0, np.float32(np.inf), weights) if pinned else weights, bands)
        self._series_shift = SeriesShift(data)
        self._image_shift = ImageShift(graph, data)
        self._coefficients = _coefficient_groups(graph, data)
        if len(data.y) == 1:
            self._patterns = list(data.centring[1].reshape(-1, *data.shape))
        else:
            self._patterns = [data.centred_field(step.reshape(len(data.y), -1)) for step in self._coefficients.steps]
        self._traded = _traded_patterns(data)

    def sweeps_needed(self, prior: MeshedPrior, noise: NDArray) -> int:
        """How many sweeps over all the blocks renew the field."""
        return self._sweeper.relaxation(prior, self._scale(noise))[1]

    def advance(
        self, state: State, prior: MeshedPrior, noise: NDArray, rng: np.random.Generator, single: bool = False
    ) -> Field:
        """The `sweep`, and then the moves of the field's broadest shapes. Returns e = A w."""
        e = self.sweep(state, prior, noise, rng, single)
        if not single or rng.random() < SHIFTS_CHANCE:
            if not self._pinned:
                self._series_shift.advance(prior, noise, state["beta"], state["w"], e, rng)
            self._image_shift.advance(prior, state["w"], e, rng)
        self.interweave_beta(state, prior, e, rng)
        self.trade_effects(state, prior, e, rng)
        return e

    def sweep(self, state: State, prior: MeshedPrior, noise: NDArray, rng: np.random.Generator, single: bool) -> Field:
        """Update every block and β in place, by the sweeps needed or by a `single` one. Returns e = A w."""
        e = prior.whiten(state["w"])
        pull = np.zeros_like(e) if self._pinned else self._data.pull(state["beta"], state["w"], noise)
        self._sweeper.sweep(prior, self._scale(noise), pull, state["w"], e, rng, single)
        if not self._pinned:
            self.update_beta(state, noise, rng)
        return e

    def update_beta(self, state: State, noise: NDArray, rng: np.random.Generator) -> None:
        """β with w held: the regression of y − Z w on X."""
        data = self._data
        beta = state["beta"]
        for outcome, residual in enumerate(data.residual(beta, state["w"])):
            gram = data.grams[outcome]
            evidence = inner_products(data.design, residual[None])[:, 0] + gram @ beta[outcome]
            beta[outcome] = self._draw(gram / noise[outcome], evidence / noise[outcome], rng)

    def interweave_beta(self, state: State, prior: MeshedPrior, e: Field, rng: np.random.Generator) -> None:
        """β with v = w + Uβ held (Coube and Liquet 2020, algorithm 1): the regression of A v on A U.

        Whichever of w and v the data pins down, β can move.
        """
        data = self._data
        groups = self._coefficients
        centred = data.centring[0]
        whitened = np.empty((len(self._patterns), *data.shape), np.float32)
        for pattern, out in zip(self._patterns, whitened, strict=True):
            prior.whiten(pattern, out)
        products = np.empty((len(whitened), len(whitened), data.factors))
        for i, j in combinations_with_replacement(range(len(whitened)), 2):
            products[i, j] = products[j, i] = dots(whitened[i], whitened[j], data.factors)
        gram = groups.gather_pairs(products)
        before = state["beta"][:, centred].ravel()
        evidence = groups.gather(np.array([dots(column, e, data.factors) for column in whitened])) + gram @ before
        change = before - self._draw(gram, evidence, rng)

        state["beta"][:, centred] -= change.reshape(-1, len(centred))
        data.add_centred(state["w"], change.reshape(-1, len(centred)), state["w"])
        amounts = groups.steps @ (groups.touches[groups.of_parameter] * change[:, None])
        add_multiples(e, amounts.T, whitened, e)

    def trade_effects(self, state: State, prior: MeshedPrior, e: Field, rng: np.random.Generator) -> None:
        """The same for the coefficient of each varying effect, for which the intercept's field can stand in too."""
        for coefficient, pattern in self._traded.items():
            whitened = prior.whiten(pattern)
            gram = dots(whitened, whitened, 1)
            before = state["beta"][coefficient]
            change = before - self._draw(gram[None], dots(whitened, e, 1) + gram * before, rng).item()
            state["beta"][coefficient] -= change
            combine(1, state["w"], change, pattern, state["w"])
            combine(1, e, change, whitened, e)

    def _scale(self, noise: NDArray) -> NDArray | float:
        return 1.0 if self._pinned else self._data.per_block(1 / noise)

    def _draw(self, precision: NDArray, evidence: NDArray, rng: np.random.Generator) -> NDArray:
        """From N(P⁻¹ evidence, P⁻¹), where P is the precision plus the prior's."""
        lower = np.linalg.cholesky(precision + np.eye(len(evidence)) / self._beta_sd**2)
        return np.linalg.solve(lower.T, np.linalg.solve(lower, evidence) + rng.standard_normal(len(evidence)))


def _traded_patterns(data: Regression) -> dict[tuple[int, int], Field]:
    """By outcome and column: each varying effect's covariate, as the intercept's field."""
    patterns = {}
    for outcome, column in product(range(len(data.y)), data.varying[1:]):
        if (own := data.as_intercept(column)) is not None:
            patterns[outcome, column] = np.zeros(data.shape, np.float32)
            data.by_outcome(patterns[outcome, column])[outcome] = own
    return patterns


def _coefficient_groups(graph: Graph, data: Regression) -> Groups:
    """The centred coefficients by outcome. Outcomes that are in no factor together share their products with A."""
    outcomes = len(data.y)
    touches = np.ones((outcomes, 1), bool)
    if data.stacked:
        blocks = graph.dag.blocks // outcomes
        child, slot = np.nonzero(graph.dag.parents != NO_PARENT)
        touches = np.eye(outcomes, dtype=bool)
        touches[graph.dag.parents[child, slot] // blocks, child // blocks] = True
    colour = colour_sets([tuple(np.flatnonzero(column)) for column in touches.T], outcomes)
    return Groups(np.arange(outcomes).repeat(len(data.centring[0])), touches, colour.astype(np.intp))
