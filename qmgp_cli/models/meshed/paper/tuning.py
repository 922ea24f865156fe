"""The three weights that bring the filter of `kernels.filtering` nearest to the field's posterior."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.sampler.kernels import filtering
from qmgp_cli.models.meshed.sampler.kernels.filtering import Filter, Generations
from qmgp_cli.models.meshed.sampler.kernels.vectors import dots
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field

FIRST_TUNING = np.array([0.08, -3.0, 0.4])
"""The logs of three weights in a site's precision: of the prior's pull towards what earlier sites predict, of a pull
towards zero that stands for the sites to come, and of the data. These are about the best on the benchmark cubes."""
TUNING_SD = 2.0
"""Of a normal prior about those, which decides what few data leave open."""
TUNING_STEP = 0.2
MOST_TUNING_STEPS = 3
FARTHEST_TUNING = 12.0


@dataclass(frozen=True, eq=False)
class Divergence:
    """Minus the log density of one z, the `probe`, under a tuning: by factor, and up to a constant.

    With a standard normal probe it estimates Kullback and Leibler's divergence of the filter from the posterior. With
    the z of a draw from the posterior, its curvature is Fisher's information. So a tuning that keeps it least as θ
    moves leaves z the least to say about θ.
    """

    data: Regression
    prior: MeshedPrior
    guide: MeshedPrior
    noise: NDArray
    generations: Generations
    probe: Field

    def __call__(self, tuning: NDArray) -> NDArray:
        data = self.data
        tuned = tuned_filter(data, self.guide, self.noise, self.generations, tuning)
        x, totals = filtering.restore(tuned, self.probe)
        # xᵀQx is shared out by variable, so that each term answers to its own tuning.
        squares = totals.prior_squares if data.factors == 1 else dots(x, self.prior.precision_times(x), data.factors)
        squares += totals.data_squares / data_weight(tuned, self.noise)
        return (squares + np.sum((tuning - FIRST_TUNING) ** 2, axis=1) / TUNING_SD**2) / 2 - totals.log_jacobian


def data_weight(tuned: Filter, noise: NDArray) -> NDArray:
    """[factor]: how many times a filter counts the data, as rounded. An error of 10⁻⁷ adds up to 1 over 10⁷ cells."""
    return tuned.data_scale[:, 0] * noise[: len(tuned.data_scale)]


def tuned_filter(
    data: Regression, guide: MeshedPrior, noise: NDArray, generations: Generations, tuning: NDArray
) -> Filter:
    """The filter under a `guide`, with a tuning as [factor, weight]."""
    of_past, of_future, of_data = np.exp(np.clip(tuning, -FARTHEST_TUNING, FARTHEST_TUNING)).T
    weights, bands = data.precision
    return Filter(
        guide.graph.rows,
        guide.row_matrices,
        generations,
        weights,
        np.empty((*data.shape, 0), np.float32) if bands is None else bands,
        np.full((data.factors, data.shape[1]), of_data[:, None] * data.per_block(1 / noise), np.float32),
        (of_past + of_future).astype(np.float32),
        of_past.astype(np.float32),
    )


def tune(divergence: Divergence) -> NDArray:
    """Each factor's tuning, by Newton's method."""
    tuning = np.tile(FIRST_TUNING, (divergence.data.factors, 1))
    for _ in range(MOST_TUNING_STEPS):
        gradient, inverse = quadratic(divergence, tuning, TUNING_STEP)
        newton = -np.einsum("fij,fj->fi", inverse, gradient)
        tuning = tuning + newton / np.maximum(np.abs(newton).max(axis=1, keepdims=True), 1)
        if np.abs(newton).max() < TUNING_STEP:
            break
    return tuning


def quadratic(divergence: Divergence, tuning: NDArray, step: float) -> tuple[NDArray, NDArray]:
    """Each factor's gradient and the inverse of its curvature, by central differences."""
    steps = step * np.eye(len(FIRST_TUNING))
    here = divergence(tuning)
    sides = _sides(divergence, tuning, step) - here
    second = sides.sum(axis=0)
    curvature = np.einsum("if,ij->fij", second, np.eye(len(steps)))
    for i, j in combinations(range(len(steps)), 2):
        both = sum(divergence(tuning + sign * (steps[i] + steps[j])) - here for sign in (1, -1))
        curvature[:, i, j] = curvature[:, j, i] = (both - second[i] - second[j]) / 2
    values, vectors = np.linalg.eigh(curvature / step**2)
    inverse = vectors / np.maximum(np.abs(values), TUNING_SD**-2)[:, None] @ vectors.swapaxes(1, 2)
    return _gradient(sides, step), inverse


def gradient_at(divergence: Divergence, tuning: NDArray, step: float) -> NDArray:
    """That gradient alone."""
    return _gradient(_sides(divergence, tuning, step), step)


def _sides(divergence: Divergence, tuning: NDArray, step: float) -> NDArray:
    """[side, weight, factor]: the divergence a step up and a step down in each weight."""
    steps = step * np.eye(len(FIRST_TUNING))
    return np.array([[divergence(tuning + sign * each) for each in steps] for sign in (1, -1)])


def _gradient(sides: NDArray, step: float) -> NDArray:
    return (sides[0] - sides[1]).T / (2 * step)
