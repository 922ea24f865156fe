"""Each image predicted from the same pixels on other dates, by a linear regression across the scene's pixels.

A harvest follows fields that other dates show, so the regression explains much of it; it can explain no cloud.
Earlier dates have their gaps filled from still earlier ones, and later dates from still later ones, so that a
prediction never sees the value that it judges.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    one_sided, two_sided = np.zeros((2, *others.shape[:2], PREDICTORS + 1), np.float32)
    filled = np.zeros((2, len(values) + 1, values.shape[1]), np.float32)
    for side, dates in enumerate(_orders(len(values))):
        _fit_one_side(values, trust, mean.ravel(), dates, others[side], one_sided[side], filled[side])
    _fit_both_sides(values, trust + np.float32(DISTRUSTED_WEIGHT) * seen, others, filled, is_lowered, two_sided)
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
    others = np.full((2, len(values), PREDICTORS), -1)
    for side, dates in enumerate(_orders(len(values))):
        _choose_one_side(pattern, count >= USABLE_SHARE * count.max(), dates, others[side])
    return others


@kernel
def _choose_one_side(pattern: NDArray, usable: NDArray, dates: NDArray, others: NDArray) -> None:
    likeness = np.empty(PREDICTORS, np.float32)
    for number, date in enumerate(dates):
        likeness[:] = -np.inf
        found = 0
        for lag in range(1, min(number, SEARCHED_DATES) + 1):
            other = dates[number - lag]
            if lag > 1 and not usable[other]:
                continue
            found += 1
            score = np.float32(np.inf) if found <= NEAREST_DATES else _dot(pattern[date], pattern[other])
            worst = 0
            for place in range(PREDICTORS):
                if likeness[place] < likeness[worst]:
                    worst = place
            if score > likeness[worst]:
                likeness[worst] = score
                others[date, worst] = other


@kernel
def _fit_one_side(
    values: NDArray, trust: NDArray, mean: NDArray, dates: NDArray, others: NDArray, fitted: NDArray, filled: NDArray
) -> None:
    """Fit each date to those before it in the order, and fill its distrusted cells from them."""
    error = np.zeros(len(mean), np.float32)
    for number, date in enumerate(dates):
        fitted[date, 0] = 1
        _ridge(filled, others[date], values[date], trust[date], fitted[date])
        _fill(values, trust, mean, dates[number : number + 1], others, fitted, filled, error)


@kernel
def _fit_both_sides(
    values: NDArray, weights: NDArray, others: NDArray, filled: NDArray, is_lowered: bool, fitted: NDArray
) -> None:
    dates, pixels = values.shape
    stacked = filled.reshape(2 * (dates + 1), pixels)
    rows = np.empty(2 * PREDICTORS, np.intp)
    for date in range(dates):
        for place in range(PREDICTORS):
            rows[place] = others[0, date, place]
            rows[PREDICTORS + place] = others[1, date, place] + dates + 1
        weight = weights[date]
        coefficients = np.zeros(2 * PREDICTORS + 1, np.float32)
        for attempt in range(2 if is_lowered else 1):
            if attempt:
                _weigh_down_dips(stacked, rows, coefficients, values[date], weight)
            _scale_to_count(weight)
            coefficients[:] = 0
            coefficients[0] = 0 if date == 0 else 1 if date == dates - 1 else 0.5
            coefficients[PREDICTORS] = 1 - coefficients[0]
            _ridge(stacked, rows, values[date], weight, coefficients)
        for place in range(PREDICTORS):
            fitted[0, date, place] = coefficients[place]
            fitted[1, date, place] = coefficients[PREDICTORS + place]
        fitted[0, date, PREDICTORS] = coefficients[-1]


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


@kernel
def _predict(filled: NDArray, rows: NDArray, coefficients: NDArray, total: NDArray) -> None:
    """Add one regression's prediction to `total`."""
    intercept = coefficients[-1]
    for pixel in range(len(total)):
        total[pixel] += intercept
    for place, row in enumerate(rows):
        slope = coefficients[place]
        predictor = filled[row]
        if slope != 0:
            for pixel in range(len(total)):
                total[pixel] += slope * predictor[pixel]


@kernel
def _ridge(filled: NDArray, rows: NDArray, target: NDArray, weight: NDArray, coefficients: NDArray) -> None:
    """Move the `coefficients` from their prior values to the weighted least squares of `target` on those rows."""
    size = len(rows)
    total = np.float32(0)
    root = np.empty(len(weight), np.float32)
    for pixel in range(len(weight)):
        total += weight[pixel]
        root[pixel] = np.sqrt(weight[pixel])
    if total == 0:
        return
    change = np.zeros(len(target), np.float32)
    _predict(filled, rows, coefficients, change)
    for pixel in range(len(target)):
        change[pixel] = target[pixel] - change[pixel]
    centres = np.empty(size + 1, np.float32)
    centred = np.empty((size + 1, len(target)), np.float32)
    system = np.empty((size + 1, size + 1))
    for first in range(size + 1):
        source = filled[rows[first]] if first < size else change
        centre = _dot(source, weight) / total
        centres[first] = centre
        for pixel in range(len(source)):
            centred[first, pixel] = root[pixel] * (source[pixel] - centre)
        for second in range(first + 1):
            system[first, second] = system[second, first] = _dot(centred[first], centred[second])
        system[first, first] += RIDGE * total + PRIOR_CELLS * 0.1**2
    # Gauss-Jordan elimination, which leaves the steps, times the diagonal, in the last column.
    for pivot in range(size):
        for first in range(size):
            if first != pivot:
                factor = system[first, pivot] / system[pivot, pivot]
                for second in range(pivot, size + 1):
                    system[first, second] -= factor * system[pivot, second]
    coefficients[size] = centres[size] * total / (total + PRIOR_CELLS)
    for first in range(size):
        step = system[first, size] / system[first, first]
        coefficients[first] += step
        coefficients[size] -= step * centres[first]


@kernel
def _weigh_down_dips(filled: NDArray, rows: NDArray, coefficients: NDArray, target: NDArray, weight: NDArray) -> None:
    """Cauchy weights for the cells below the fit, on the scale of those above it, which cloud cannot have moved."""
    predicted = np.zeros(len(target), np.float32)
    _predict(filled, rows, coefficients, predicted)
    squares = np.float32(0)
    total = np.float32(1e-6)
    for pixel in range(len(target)):
        excess = max(target[pixel] - predicted[pixel], np.float32(0))
        squares += weight[pixel] * excess * excess
        total += weight[pixel] * np.float32(excess > 0)
    width = np.float32(2 * (squares / total + RIDGE))
    for pixel in range(len(target)):
        dip = min(target[pixel] - predicted[pixel], np.float32(0))
        weight[pixel] *= width / (width + dip * dip)


@kernel
def _scale_to_count(weight: NDArray) -> None:
    """Make the weights add up to the number of cells that have any."""
    total = np.float32(1e-9)
    count = np.float32(0)
    for pixel in range(len(weight)):
        total += weight[pixel]
        count += np.float32(weight[pixel] > 0)
    for pixel in range(len(weight)):
        weight[pixel] *= count / total


@kernel
def _dot(first: NDArray, second: NDArray) -> np.float32:
    total = np.float32(0)
    for place in range(len(first)):
        total += first[place] * second[place]
    return total
