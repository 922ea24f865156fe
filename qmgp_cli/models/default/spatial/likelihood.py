"""The spatial covariance's parameters, from the likelihood of some observations given their parents (Vecchia 1988).

About as many observations are taken from each lattice of the mesh, so that long ranges count as much as short ones,
and the cost does not grow with the cube.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.kernels import kriging, pairwise
from qmgp_cli.models.default.kernels.sweeping import packed_places, sweep
from qmgp_cli.models.default.scoring import Score, posterior_mode
from qmgp_cli.models.default.spatial.covariance import (
    AMPLITUDES,
    SCALARS,
    SHAPES,
    SpatialCovariance,
    prior_of_parameters,
)
from qmgp_cli.models.default.spatial.nngp import NEVER, Conditionals, Effort, ResidualImage, coarse_to_fine, regress
from qmgp_cli.numerics.compiler.simd import LANES
from qmgp_cli.numerics.threads import in_threads

CELLS = 4800
"""The observations behind the parameters."""
MOST_DATES = 20
CELLS_AT_ONCE = 600
EFFORT = Effort(parents=18, candidates=96, radius=5)
DOF = 10.0
"""Errors are Student-t, so that a few wild ones do not decide."""
PAIRS = np.tril_indices(EFFORT.parents + 1)
NO_LAG = 5 + 4 * 3
"""The last column of `_by_lag`."""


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
        by_lag = _by_lag(covariance, lags)

        def of_piece(piece: slice) -> Score:
            some = Families._make(array[piece] for array in families)
            return _score(covariance, some, lag_of_pair[piece], by_lag)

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
    norms = np.einsum("fmm->fm", products)
    squares = (norms[:, :, None] + norms[:, None] - 2 * products)[:, first, second]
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


def _by_lag(covariance: SpatialCovariance, lags: NDArray) -> NDArray[np.float32]:
    """[lag, LANES]: each ρ; its derivatives in its range, stretch and shear; and at `NO_LAG`, whether it is that."""
    correlations = covariance.correlations(lags)
    nudge = 2e-3
    slopes = []
    for which in range(3):
        parameters = covariance.parameters.copy()
        parameters[SHAPES][which::3] += nudge
        slopes.append((covariance.with_parameters(parameters).correlations(lags) - correlations)[:-1] / nudge)
    table = np.zeros((len(lags), LANES), np.float32)
    table[:, :NO_LAG] = np.concatenate([correlations, np.stack(slopes, axis=1).reshape(-1, len(lags))]).T
    table[:, NO_LAG] = ~lags.any(axis=1)
    return table


def _score(covariance: SpatialCovariance, families: Families, lags: NDArray, by_lag: NDArray) -> Score:
    """`lags` [family, pair] are rows of `by_lag`.

    With u = (−b, 1) and α = K⁻¹ r over the parents, the variance has slope uᵀ ∂K u and the mean uᵀ ∂K α.
    """
    amplitudes = covariance.amplitudes.astype(np.float32)
    count, members = families.residuals.shape
    pairs = (lags, families.distances, families.overlaps, *covariance.decays.astype(np.float32))
    mixture = by_lag[:, : len(amplitudes)] @ amplitudes
    mixture[:, 0] += covariance.nugget * by_lag[:, NO_LAG]

    # Each covariance matrix is bordered by its residuals, and swept on the parents.
    packed = np.zeros(((members + 1) * (members + 2) // 2, count))
    pairwise.write_covariances(*pairs, mixture, packed)
    packed[packed_places(members).diagonal()] += families.overlaps[:, np.equal(*PAIRS)].T == 0
    packed[-members - 1 : -1] = families.residuals.T
    sweep(packed, members + 1, range(members - 1))
    of_cell, of_residuals = packed[-2 * members - 1 : -1].reshape(2, members, count)
    variance = np.maximum(of_cell[-1], 1e-12)
    z = of_residuals[-1] / np.sqrt(variance)
    vectors = np.array([-of_cell.T, of_residuals.T], np.float32, order="C")
    vectors[..., -1] = [[1], [0]]

    sums = np.empty((2, count, 5, LANES), np.float32)
    pairwise.sum_slopes(*pairs, by_lag, vectors, sums.reshape(-1, LANES))
    of_correlations, of_shapes, at_no_lag, _ = np.split(sums.swapaxes(2, 3), [len(amplitudes), NO_LAG, NO_LAG + 1], 2)
    slopes = np.empty((2, count, len(covariance.parameters)))
    slopes[..., AMPLITUDES] = (of_correlations[..., :3] * amplitudes).reshape(2, count, -1)
    slopes[..., SHAPES] = np.vecdot(of_shapes[..., :3], amplitudes[:-1].repeat(3, axis=0))
    slopes[..., SCALARS.start] = np.exp(covariance.parameters[SCALARS.start]) * at_no_lag[..., 0, 0]
    slopes[..., SCALARS.start + 1 :] = np.einsum("vflk,lk->vfk", of_correlations[..., 3:], amplitudes[:, 1:])
    of_variance = slopes[0] / variance[:, None]
    of_mean = slopes[1] / np.sqrt(variance)[:, None]

    weight = (DOF + 1) / (DOF + z * z)
    loss = np.sum(np.log(variance) + (DOF + 1) * np.log1p(z * z / DOF)) / 2
    gradient = (1 - weight * z * z) / 2 @ of_variance - weight * z @ of_mean
    return Score(float(loss), gradient, of_variance.T @ of_variance / 2 + of_mean.T * weight @ of_mean)
