"""The spatial covariance's parameters, from the likelihood of some observations given their parents (Vecchia 1988).

About as many observations are taken from each lattice of the mesh, so that long ranges count as much as short ones,
and the cost does not grow with the cube.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.kernels import kriging
from qmgp_cli.models.default.kernels.sweeping import sweep
from qmgp_cli.models.default.scoring import Score, posterior_mode
from qmgp_cli.models.default.spatial.covariance import (
    AMPLITUDES,
    SCALARS,
    SHAPES,
    SpatialCovariance,
    prior_of_parameters,
)
from qmgp_cli.models.default.spatial.nngp import NEVER, Conditionals, Effort, ResidualImage, coarse_to_fine, regress
from qmgp_cli.numerics.threads import in_threads

CELLS = 4800
"""The observations behind the parameters."""
MOST_DATES = 20
CELLS_AT_ONCE = 250
EFFORT = Effort(parents=18, candidates=96, radius=5)
DOF = 10.0
"""Errors are Student-t, so that a few wild ones do not decide."""
PAIRS = np.tril_indices(EFFORT.parents + 1)


class Families(NamedTuple):
    """Observations with their parents. Each is the last of its family, and `pair` runs over the lower triangle."""

    residuals: NDArray[np.float32]
    """[family, member]"""
    lags: NDArray[np.int32]
    """[family, pair, (rows, columns)]"""
    distances: NDArray[np.float32]
    """[family, pair]: between histories."""
    overlaps: NDArray[np.float32]
    """[family, pair]: min(vᵢ, vⱼ), and 0 with a parent that is missing."""


def fit_spatial(
    image_of: Callable[[int], ResidualImage], counts: NDArray, start: SpatialCovariance
) -> SpatialCovariance:
    """Fit to the dates' images, which have `counts` observations. All but the parameters is as in `start`."""
    clear = np.flatnonzero(counts >= 0.3 * counts.max())
    dates = clear[np.unique(np.linspace(0, len(clear) - 1, MOST_DATES).astype(int))]
    first_guess = start.for_kernel()
    found = in_threads(lambda date: _families(image_of(date), first_guess, CELLS // len(dates), date), dates.tolist())
    families = Families._make(map(np.concatenate, zip(*found, strict=True)))
    if not len(families.residuals):
        return start
    lags, lag_of_pair = _distinct(families.lags)
    pieces = [slice(at, at + CELLS_AT_ONCE) for at in range(0, len(lag_of_pair), CELLS_AT_ONCE)]

    def score(parameters: NDArray) -> Score:
        covariance = start.with_parameters(parameters)
        by_lag = _correlations_and_slopes(covariance, lags)

        def of_piece(piece: slice) -> Score:
            some = Families._make(array[piece] for array in families)
            return _score(covariance, some, by_lag.take(lag_of_pair[piece], axis=0))

        return Score._make(map(sum, zip(*in_threads(of_piece, pieces), strict=True)))

    return start.with_parameters(posterior_mode(score, *prior_of_parameters(start.has_history), steps=6))


def sample_conditionals(
    image: ResidualImage, covariance: kriging.Covariance, count: int, date: int, by_level: bool = True
) -> Conditionals:
    """Up to `count` observations, each given the observations before it: evenly `by_level`, or evenly in space."""
    observed = np.isfinite(image.residual).ravel()
    order, levels = coarse_to_fine(image.residual.shape)
    cells = order[observed[order]]
    turns = np.full(len(observed), NEVER, np.int32)
    turns[cells] = np.arange(len(cells))
    cells = cells[1:]
    rarity = np.bincount(levels[cells])[levels[cells]] if by_level else 1
    # The smallest of exponential keys are a weighted sample without replacement.
    keys = np.random.default_rng(date).standard_exponential(len(cells)) * rarity
    chosen = np.sort(np.argpartition(keys, count)[:count]) if len(cells) > count else slice(None)
    return regress(image, turns, np.indices(image.residual.shape, np.int32), covariance, EFFORT, cells[chosen])


def _families(image: ResidualImage, covariance: kriging.Covariance, count: int, date: int) -> Families:
    found = sample_conditionals(image, covariance, count, date)
    members = np.hstack([found.parents, found.cells[:, None]])
    present = members != found.cells[:, None]
    present[:, -1] = True
    first, second = PAIRS
    places = np.stack(np.divmod(members, image.residual.shape[1]), axis=-1)
    histories = image.history[members] - image.history[found.cells][:, None]
    products = histories @ histories.swapaxes(1, 2)
    squares = products[:, first, first] + products[:, second, second] - 2 * products[:, first, second]
    variances = image.variance[members] * present
    return Families(
        image.residual.ravel()[members] * present,
        places[:, first] - places[:, second],
        np.sqrt(np.maximum(squares, 0)),
        np.minimum(variances[:, first], variances[:, second]),
    )


def _distinct(lags: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct lags, and which of them each pair has."""
    reach = np.abs(lags).max()
    side = 2 * reach + 1
    codes = (lags[..., 0] + reach) * side + lags[..., 1] + reach
    is_used = np.zeros(side * side, bool)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    number = np.empty(side * side, np.intp)
    number[used] = np.arange(len(used))
    return np.stack(np.divmod(used, side), axis=1) - reach, number[codes]


def _correlations_and_slopes(covariance: SpatialCovariance, lags: NDArray) -> NDArray[np.float32]:
    """[lag, 5 + 4 × 3]: each ρ, and then its derivatives in its range, stretch and shear."""
    correlations = covariance.correlations(lags)
    nudge = 2e-3
    slopes = []
    for which in range(3):
        parameters = covariance.parameters.copy()
        parameters[SHAPES][which::3] += nudge
        slopes.append((covariance.with_parameters(parameters).correlations(lags) - correlations)[:-1] / nudge)
    return np.concatenate([correlations, np.stack(slopes, axis=1).reshape(-1, len(lags))]).T.copy()


def _score(covariance: SpatialCovariance, families: Families, by_pair: NDArray) -> Score:
    """`by_pair` [family, pair, ...] holds the `_correlations_and_slopes`.

    With u = (−b, 1) and α = K⁻¹ r over the parents, the variance has slope uᵀ ∂K u and the mean uᵀ ∂K α.
    """
    first, second = PAIRS
    is_diagonal = first == second
    amplitudes = covariance.amplitudes.astype(np.float32)
    ranges = len(amplitudes)
    rough, smooth = covariance.decays.astype(np.float32)
    distances = families.distances
    fades = families.overlaps / np.array([np.ones_like(distances), 1 + rough * distances, 1 + smooth * distances**2])
    by_kind = (amplitudes.T @ by_pair.reshape(-1, by_pair.shape[-1])[:, :ranges].T).reshape(fades.shape) * fades
    matrices = by_kind.sum(axis=0)
    variances = families.overlaps[:, is_diagonal]
    matrices[:, is_diagonal] += np.where(variances > 0, np.float32(covariance.nugget) * variances, 1)
    u, alpha, variance, error = _conditionals(matrices, families.residuals)

    # The slopes are sums over the pairs, each weighted by one of these two.
    halves = np.where(is_diagonal, np.float32(0.5), np.float32(1))[:, None]
    products = np.array([2 * u[first] * u[second], u[first] * alpha[second] + alpha[first] * u[second]]) * halves
    products = products.transpose(2, 0, 1).copy()
    weights = products[:, :, None] * fades.swapaxes(0, 1)[:, None]
    sums = (weights.reshape(len(weights), -1, len(first)) @ by_pair).reshape(*weights.shape[:3], -1).swapaxes(2, 3)
    slopes = np.empty((len(weights), 2, len(covariance.parameters)))
    slopes[..., AMPLITUDES] = (sums[:, :, :ranges] * amplitudes).reshape(len(weights), 2, -1)
    slopes[..., SHAPES] = np.vecdot(sums[:, :, ranges:], amplitudes[:-1].repeat(3, axis=0))
    of_nugget = np.exp(covariance.parameters[SCALARS][0]) * np.vecdot(products[..., is_diagonal], variances[:, None])
    fading = (rough * distances, smooth * distances**2)
    of_decays = (
        np.vecdot(products, (kind * -by / (1 + by))[:, None]) for kind, by in zip(by_kind[1:], fading, strict=True)
    )
    slopes[..., SCALARS] = np.stack([of_nugget, *of_decays], axis=-1)
    of_variance = slopes[:, 0] / variance[:, None]
    of_mean = slopes[:, 1] / np.sqrt(variance)[:, None]

    z = error / np.sqrt(variance)
    weight = (DOF + 1) / (DOF + z * z)
    loss = np.sum(np.log(variance) + (DOF + 1) * np.log1p(z * z / DOF)) / 2
    gradient = (1 - weight * z * z) / 2 @ of_variance - weight * z @ of_mean
    return Score(float(loss), gradient, of_variance.T @ of_variance / 2 + of_mean.T * weight @ of_mean)


def _conditionals(matrices: NDArray, residuals: NDArray) -> tuple[NDArray, ...]:
    """u and α as [member, family], and each observation's variance and error given its parents."""
    members = residuals.shape[1]
    packed = np.zeros((len(PAIRS[0]) + members + 1, len(matrices)))
    packed[: -members - 1] = matrices.T
    packed[-members - 1 : -1] = residuals.T
    sweep(packed, members + 1, range(members - 1))
    of_cell, of_residuals = packed[-2 * members - 1 : -1].reshape(2, members, -1)
    u = -of_cell.astype(np.float32)
    alpha = of_residuals.astype(np.float32)
    u[-1] = 1
    alpha[-1] = 0
    return u, alpha, np.maximum(of_cell[-1], 1e-12), of_residuals[-1]
