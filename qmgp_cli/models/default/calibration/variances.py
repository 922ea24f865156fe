"""A regression of the size of errors on what was known beforehand, by which intervals are calibrated."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from qmgp_cli.models.default.scoring import Score, posterior_mode

MOST_ERRORS = 20_000
DOFS = (3.5, 4.5, 6.0, 9.0, 15.0, 40.0, 1000.0)
"""The degrees of freedom that are tried. The last is as good as normal."""
LEVEL = 0.95
"""The interval that is made to hold exactly; the Student-t's shape gives the others."""
PRIOR_ERRORS = 3.0
"""The model's own variance counts for so many independent errors."""


class VarianceModel(NamedTuple):
    """Errors are Student-t, with log(true variance / model variance) = slopes · features."""

    slopes: NDArray
    dof: NDArray

    def factor(self, features: NDArray) -> NDArray[np.float32]:
        """The true standard deviation over the model's, from features [feature, cell]."""
        return np.exp(np.tensordot(self.slopes.astype(np.float32), features, 1) / 2)


def fit_variances(squares: NDArray, features: NDArray, centre: NDArray, spread: NDArray, count: float) -> VarianceModel:
    """Fit to squared errors over model variances, which are worth `count` independent ones.

    The first of the `features` [feature, error] is 1. The slopes have normal priors of this `centre` and `spread`.
    """
    every = -(-len(squares) // MOST_ERRORS)
    squares = squares[::every].astype(float)
    features = features[:, ::every].astype(float)
    weight = count / len(squares)
    products = features @ features.T
    dof = DOFS[2]

    def score(slopes: NDArray) -> Score:
        logs = slopes @ features
        ratios = squares * np.exp(-logs) / (dof - 2)
        gradient = features @ (1 - (dof + 1) * ratios / (1 + ratios)) / 2
        loss = np.sum(logs + (dof + 1) * np.log1p(ratios)) / 2
        return Score(weight * loss, weight * gradient, weight * products * dof / (2 * (dof + 3)))

    slopes = posterior_mode(score, centre, spread, steps=10)
    sizes = np.sqrt(squares * np.exp(-slopes @ features))
    reach = float(np.quantile(sizes, _level_among(count), method="hazen")) + 1e-6
    dof = max(DOFS, key=lambda each: _log_density(sizes / reach * t_quantile(each), each))
    slopes[0] += 2 * np.log(reach / t_quantile(dof)) * count / (count + PRIOR_ERRORS)
    return VarianceModel(slopes, np.array(dof))


def t_quantile(dof: float) -> float:
    """Half the width of the `LEVEL` interval of a Student-t of unit variance."""
    return float(stdtrit(dof, (1 + LEVEL) / 2) * np.sqrt(1 - 2 / dof))


def _level_among(count: float) -> float:
    """The quantile of so many errors that a new error stays within, `LEVEL` of the time.

    The k-th smallest of n stands at the quantile (k − ½) / n, and holds a new one with a chance of k / (n + 1).
    """
    return min(LEVEL + (LEVEL - 0.5) / max(count, 1), 1)


def _log_density(z: NDArray, dof: float) -> float:
    """The mean log density of the errors behind `z`, which is their size in units of that Student-t's."""
    constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - np.log(dof - 2) / 2 + np.log(t_quantile(dof))
    return float(constant - (dof + 1) / 2 * np.mean(np.log1p(z * z / (dof - 2))))
