"""How well hidden cells were filled. Each half of them is scored with the calibration of the other half."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.auxiliary.gaps import MOST_ERRORS, Help
from qmgp_cli.models.default.calibration.variances import DOFS, VarianceModel, fit_variances, t_quantile

ERRORS_OF_A_DATE = 4
"""How many independent errors a hidden date is worth."""


class HiddenCells(NamedTuple):
    """Observations that were hidden and filled again, before any calibration. The last axis is over the cells."""

    errors: NDArray
    line_errors: NDArray
    """Of a straight line through time. NaN where the pixel has no other value."""
    variances: NDArray
    features: NDArray
    """[feature, cell]"""
    surprises: NDArray
    """[helper, cell]"""
    groups: NDArray[np.intp]
    """Cells of one group, such as a date, err together."""

    @classmethod
    def none(cls, features: int, helpers: int = 0) -> "HiddenCells":
        nothing = np.empty(0, np.float32)
        by_feature, by_helper = (np.empty((count, 0), np.float32) for count in (features, helpers))
        return cls(nothing, nothing, nothing, by_feature, by_helper, np.empty(0, np.intp))

    @classmethod
    def joined(cls, parts: list["HiddenCells"]) -> "HiddenCells":
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    @property
    def worth_by_date(self) -> int:
        """In independent errors, if the groups are dates and the cells of each are too few to tell more."""
        return min(ERRORS_OF_A_DATE * len(np.unique(self.groups)), len(self.groups))

    def among(self, chosen: NDArray[np.bool_] | slice) -> "HiddenCells":
        return HiddenCells(*(each[..., chosen] for each in self))


class HeldOut(NamedTuple):
    """The scores of hidden cells, in standardised units."""

    cells: float = 0
    groups: float = 0
    square: float = np.nan
    line_square: float = np.nan
    """The mean squared errors of the fill and of a straight line."""
    held: float = np.nan
    """The share within their 95% intervals."""


class Calibration(NamedTuple):
    """What hidden cells showed."""

    slopes: NDArray
    dof: NDArray
    helped: NDArray
    """The errors of a `Help`."""
    held_out: NDArray
    """A `HeldOut`."""

    @property
    def variances(self) -> VarianceModel:
        return VarianceModel(self.slopes, self.dof)

    @property
    def help(self) -> Help:
        return Help(self.helped)


def fit_and_test(cells: HiddenCells, centre: NDArray, spread: NDArray, count: float) -> Calibration:
    """The calibration on all the `cells`, with its scores. The other arguments are those of `fit_variances`."""
    if not len(cells.errors):
        return Calibration(centre, np.array(DOFS[-1]), np.empty((0, 1 + len(cells.surprises))), np.array(HeldOut()))
    model = _fit(cells, centre, spread, count)
    few = cells.among(slice(0, len(cells.errors) * bool(len(cells.surprises)), 1 + len(cells.errors) // MOST_ERRORS))
    helped = np.vstack([-few.errors, few.surprises]) / (np.sqrt(few.variances) * model.factor(few.features))
    return Calibration(*model, helped.T, np.array(_test(cells, centre, spread, count)))


def _fit(cells: HiddenCells, centre: NDArray, spread: NDArray, count: float) -> VarianceModel:
    return fit_variances(cells.errors**2 / cells.variances, cells.features, centre, spread, count)


def _test(cells: HiddenCells, centre: NDArray, spread: NDArray, count: float) -> HeldOut:
    """Without the helpers, which see every hidden cell and may see few of the real gaps."""
    groups, numbers = np.unique(cells.groups, return_inverse=True)
    if len(groups) < 2:
        return HeldOut()
    held = 0
    for half in (numbers % 2 == 0, numbers % 2 == 1):
        other = _fit(cells.among(~half), centre, spread, count * float(np.mean(~half)))
        tested = cells.among(half)
        sd = np.sqrt(tested.variances) * other.factor(tested.features)
        held += int(np.count_nonzero(np.abs(tested.errors) <= sd * t_quantile(float(other.dof))))
    square, line_square = (_mean_square(errors) for errors in (cells.errors, cells.line_errors))
    return HeldOut(len(numbers), len(groups), square, line_square, held / len(numbers))


def _mean_square(errors: NDArray) -> float:
    known = errors[np.isfinite(errors)]
    return float(np.mean(known**2, dtype=float)) if len(known) else np.nan
