"""Each image predicted from the same pixels on other dates, by a linear regression across the scene's pixels.

A harvest follows fields that other dates show, so the regression explains much of it; it can explain no cloud.
Earlier dates have their gaps filled from still earlier ones, and later dates from still later ones, so that a
prediction never sees the value that it judges.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.threads import in_threads

NEAREST_DATES = 3
PREDICTORS = 8
"""On each side, a date is regressed on so many others: the `NEAREST_DATES`, and then the most alike."""
SEARCHED_DATES = 100
"""The most alike are sought among so many on each side, which keeps the time linear in the dates."""
USABLE_SHARE = 0.2
"""A date with less of the scene trusted is mostly a copy of its neighbour, and no use as a predictor."""
PRIOR_CELLS = 10.0
"""The weight, in cells, of the belief that nothing has changed since the neighbouring date."""
RIDGE = 1e-4
"""A variance added to every predictor, about that of a sensor's noise on the common scale."""
DISTRUSTED_WEIGHT = 0.02
"""Lets a date that is wholly distrusted still show how well other dates explain its pattern, as they do snow's."""


class Regressions(NamedTuple):
    """The predictors and coefficients of every date. Side 0 is the earlier dates, and side 1 the later."""

    others: NDArray[np.intp]
    """[side, date, predictor], or −1 where there are too few."""
    one_sided: NDArray[np.float32]
    """[side, date, predictor + 1], with the intercept last."""
    two_sided: NDArray[np.float32]
    """Likewise. The two sides' predictions add up."""


def fit_regressions(values: NDArray, seen: NDArray, trust: NDArray, mean: NDArray, is_lowered: bool) -> Regressions:
    """Weighted ridge regressions of every date on the others. `mean` is each pixel's trusted mean.

    If cloud `is_lowered` on the common scale and nothing raises it, cells below the fit are weighted down.
    """
    values, seen, trust = (cube.reshape(len(cube), -1) for cube in (values, seen, trust))
    others = _choose_predictors(values, trust)
    one_sided = np.zeros((*others.shape[:2], PREDICTORS + 1), np.float32)
    filled = np.zeros((2, len(values) + 1, values.shape[1]), np.float32)
    for side, dates in enumerate(_orders(len(values))):
        _fit_one_side(values, trust, mean.ravel(), dates, others[side], one_sided[side], filled[side])
    two_sided = _fit_both_sides(values, trust + np.float32(DISTRUSTED_WEIGHT) * seen, others, filled, is_lowered)
    return Regressions(others, one_sided, two_sided)


class ImagePredictions:
    """The regressions, applied to any pixels [time, y, x]."""

    def __init__(self, fitted: Regressions, values: NDArray, trust: NDArray, mean: NDArray) -> None:
        self._fitted = fitted
        self._values = values
        # The last row stays 0, and stands for a predictor that does not exist.
        self._filled = np.zeros((2, len(values) + 1, mean.size), np.float32)
        errors = np.zeros((2, mean.size), np.float32)
        by_pixel = (values.reshape(len(values), -1), trust.reshape(len(trust), -1), mean.ravel())
        sides = zip(_orders(len(values)), fitted.others, fitted.one_sided, self._filled, errors, strict=True)
        in_threads(lambda side: _fill(*by_pixel, *side), sides)
        self.usual_error = errors.sum(axis=0).reshape(mean.shape) / (2 * trust.sum(axis=0) + 1)
        """[y, x]: the pixel's mean absolute residual from one side, on its trusted dates."""

    def residuals(self, dates: slice) -> NDArray[np.float32]:
        """[3, date, y, x]: observed less predicted, from earlier dates, from later dates, and from both."""
        values = self._values[dates]
        predicted = np.zeros((3, len(values), values[0].size), np.float32)
        for side, (others, one_sided, two_sided) in enumerate(zip(*self._fitted, strict=True)):
            _predict_dates(self._filled[side], others[dates], one_sided[dates], predicted[side])
            _predict_dates(self._filled[side], others[dates], two_sided[dates], predicted[2])
        residuals = predicted.reshape(3, *values.shape)
        np.subtract(values, residuals, out=residuals)
        residuals[:2][self._fitted.others[:, dates, 0] < 0] = 0
        return residuals


def _orders(dates: int) -> tuple[NDArray, NDArray]:
    return np.arange(dates), np.arange(dates - 1, -1, -1)


def _choose_predictors(values: NDArray, trust: NDArray) -> NDArray[np.intp]:
    """[side, date, predictor]: the adjacent date, the nearest usable ones, and the usable ones most correlated."""
    count = trust.sum(axis=1)
    level = np.einsum("tp,tp->t", trust, values) / (count + np.float32(1e-6))
    pattern = trust * (values - level[:, None])
    pattern /= np.sqrt(np.einsum("tp,tp->t", pattern, pattern))[:, None] + np.float32(1e-6)
    lags = np.arange(1, SEARCHED_DATES + 1)
    others = np.empty((2, len(values), PREDICTORS), np.intp)
    for start in range(0, len(values), SEARCHED_DATES):
        dates = np.arange(start, min(start + SEARCHED_DATES, len(values)))
        first = max(start - SEARCHED_DATES, 0)
        correlations = pattern[dates] @ pattern[first : start + 2 * SEARCHED_DATES].T
        candidates = dates[:, None] + np.array([-lags, lags])[:, None]
        known = candidates.clip(0, len(values) - 1)
        is_usable = (candidates == known) & ((lags == 1) | (count[known] >= USABLE_SHARE * count.max()))
        likeness = correlations[dates[:, None] - start, known - first]
        likeness[is_usable.cumsum(axis=2) <= NEAREST_DATES] = np.inf
        best = np.argsort(np.where(is_usable, -likeness, np.inf), kind="stable")[..., :PREDICTORS]
        others[:, dates] = np.take_along_axis(np.where(is_usable, candidates, -1), best, axis=2)
    return others


def _fit_one_side(
    values: NDArray, trust: NDArray, mean: NDArray, dates: NDArray, others: NDArray, fitted: NDArray, filled: NDArray
) -> None:
    """Fit each date to those before it in the order, and fill its distrusted cells from them."""
    error = np.zeros_like(mean)
    fitted[:, 0] = 1
    for date in dates[:, None]:
        _ridge(filled, date, others, values, trust, fitted)
        _fill(values, trust, mean, date, others, fitted, filled, error)


def _fit_both_sides(values: NDArray, weights: NDArray, others: NDArray, filled: NDArray, is_lowered: bool) -> NDArray:
    """[side, date, predictor + 1]. The prior is the mean of the two adjacent dates."""
    count = len(values)
    stacked = filled.reshape(2 * (count + 1), -1)
    rows = np.hstack([others[0], others[1] + count + 1])
    prior = np.zeros((count, 2 * PREDICTORS + 1), np.float32)
    prior[1:, 0] = 0.5
    prior[-1, 0] = count > 1
    prior[:, PREDICTORS] = 1 - prior[:, 0]

    def fitted_with(weights: NDArray) -> NDArray:
        """Each date's weights are made to add up to the number of cells that have any."""
        scales = np.float32(np.count_nonzero(weights, axis=1)) / (weights.sum(axis=1) + np.float32(1e-9))
        coefficients = prior.copy()
        _ridge(stacked, np.arange(count), rows, values, weights * scales[:, None], coefficients)
        return coefficients

    coefficients = fitted_with(weights)
    if is_lowered:
        predicted = np.zeros_like(values)
        _predict_dates(stacked, rows, coefficients, predicted)
        coefficients = fitted_with(_without_dips(weights, values - predicted))
    earlier, later, intercept = np.split(coefficients, [PREDICTORS, 2 * PREDICTORS], axis=1)
    return np.array([np.hstack([earlier, intercept]), np.hstack([later, 0 * intercept])])


def _without_dips(weights: NDArray, residuals: NDArray) -> NDArray[np.float32]:
    """Cauchy weights for the cells below the fit, on the scale of those above it, which cloud cannot have moved."""
    above = weights * (residuals > 0)
    squares = residuals * residuals
    width = 2 * (np.vecdot(above, squares) / (above.sum(axis=1) + 1e-9) + RIDGE)[:, None]
    return weights * width / (width + squares * (residuals < 0))


def _ridge(filled: NDArray, dates: NDArray, rows: NDArray, values: NDArray, weights: NDArray, fitted: NDArray) -> None:
    """Move some dates' `fitted` coefficients from their priors to the weighted least squares on their `rows`."""
    size = rows.shape[1] + 1
    centred = np.empty((size + 1, values.shape[1]), np.float32)
    _fit_dates(filled, dates, rows, values, weights, fitted, centred, np.empty((size + 1, size)))


@kernel
def _fit_dates(
    filled: NDArray,
    dates: NDArray,
    rows: NDArray,
    values: NDArray,
    weights: NDArray,
    fitted: NDArray,
    centred: NDArray,
    system: NDArray,
) -> None:
    """`centred` holds the predictors, what the prior leaves and the weights' roots; `system`'s last row their means."""
    size = rows.shape[1]
    pixels = values.shape[1]
    for date in dates:
        total = np.float32(0)
        for pixel in range(pixels):
            total += weights[date, pixel]
            centred[size + 1, pixel] = np.sqrt(weights[date, pixel])
            centred[size, pixel] = values[date, pixel]
        if total == 0:
            continue
        for first in range(size + 1):
            source = filled[rows[date, first]] if first < size else centred[size]
            slope = fitted[date, first]
            centre = np.float32(0)
            for pixel in range(pixels):
                centre += source[pixel] * weights[date, pixel]
            centre /= total
            system[size + 1, first] = centre
            for pixel in range(pixels if first < size and slope else 0):
                centred[size, pixel] -= slope * source[pixel]
            for pixel in range(pixels):
                centred[first, pixel] = centred[size + 1, pixel] * (source[pixel] - centre)
            for second in range(first + 1):
                product = np.float32(0)
                for pixel in range(pixels):
                    product += centred[first, pixel] * centred[second, pixel]
                system[first, second] = system[second, first] = product
            system[first, first] += RIDGE * total + PRIOR_CELLS * 0.1**2
        # Gauss-Jordan elimination, which leaves the steps, times the diagonal, in the last column.
        for pivot in range(size):
            for first in range(size):
                factor = system[first, pivot] / system[pivot, pivot]
                for second in range(pivot, 0 if first == pivot else size + 1):
                    system[first, second] -= factor * system[pivot, second]
        fitted[date, size] = system[size + 1, size] * total / (total + PRIOR_CELLS)
        for first in range(size):
            step = system[first, size] / system[first, first]
            fitted[date, first] += step
            fitted[date, size] -= step * system[size + 1, first]


@kernel
def _fill(
    values: NDArray,
    trust: NDArray,
    mean: NDArray,
    dates: NDArray,
    others: NDArray,
    fitted: NDArray,
    filled: NDArray,
    error: NDArray,
) -> None:
    """Write each date into `filled`, with its prediction where it is distrusted, and add up the `error` elsewhere."""
    for date in dates:
        image = filled[date]
        if others[date, 0] < 0:
            for pixel in range(len(image)):
                image[pixel] = mean[pixel]
        else:
            _predict(filled, others[date], fitted[date], image)
        for pixel in range(len(image)):
            step = trust[date, pixel] * (values[date, pixel] - image[pixel])
            image[pixel] += step
            error[pixel] += abs(step)


@kernel
def _predict_dates(filled: NDArray, others: NDArray, fitted: NDArray, predicted: NDArray) -> None:
    for date in range(len(others)):
        _predict(filled, others[date], fitted[date], predicted[date])


@inner
def _predict(filled: NDArray, rows: NDArray, coefficients: NDArray, total: NDArray) -> None:
    """Add one regression's prediction to `total`."""
    intercept = coefficients[-1]
    for pixel in range(len(total)):
        total[pixel] += intercept
    for place in range(len(rows)):
        slope = coefficients[place]
        predictor = filled[rows[place]]
        for pixel in range(len(total) if slope else 0):
            total[pixel] += slope * predictor[pixel]
