"""Fitting a date's prediction to the date's own texture.

Images are never quite aligned, nor equally sharp, which leaves errors along every field's edge. And loadings that were
fitted as if pixels were independent may follow a patch of haze. One regression mends both: of the residual on the
prediction's eight neighbours and on the pixel's history, within small squares, where haze is nearly constant.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate

SQUARE = 8
SQUARE_MEAN_SHARE = 0.9
"""So much of each square's mean is taken out, which is close to generalised least squares for a smooth residual."""
MOST_SQUARES = 200
PIXELS_PER_OBSERVATION = 5
NEIGHBOUR_SD, HISTORY_SD = 0.1, 0.15
"""Of the coefficients' priors. The second is in residual standard deviations for each standard deviation of history."""
NEIGHBOURS = np.array([(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx])


def align(mean: NDArray, residual: NDArray, variance: NDArray, history: NDArray) -> NDArray[np.float32]:
    """What to add to the prediction `mean` [y, x], for each pixel. `residual` has NaN in gaps, and this `variance`."""
    width = mean.shape[1]
    y, x, square = _observed_squares(np.isfinite(residual))
    if not len(y):
        return np.zeros(mean.size, np.float32)
    some = history[:: 1 + len(history) // 5000]
    centre = some.mean(axis=0)
    cells = y * width + x
    variance = variance.take(cells)
    unit = np.sqrt(np.median(variance)) / (some.std(axis=0) + 1e-6)
    in_padded = (y + 1) * (width + 2) + x + 1
    around = np.pad(mean, 1, "edge").take(in_padded + (NEIGHBOURS @ (width + 2, 1))[:, None]) - mean.take(cells)
    rows = np.vstack([around, ((history.take(cells, axis=0) - centre) * unit).T, residual.take(cells)])
    starts = np.flatnonzero(np.diff(square, prepend=-1))
    counts = np.diff(starts, append=len(square))
    rows -= np.repeat(np.add.reduceat(rows, starts, axis=1) * np.float32(SQUARE_MEAN_SHARE / counts), counts, axis=1)
    rows /= np.sqrt(PIXELS_PER_OBSERVATION * variance)
    products = (rows @ rows.T).astype(float)
    prior = np.repeat([NEIGHBOUR_SD**-2, HISTORY_SD**-2], [len(NEIGHBOURS), len(unit)])
    slopes = np.linalg.solve(products[:-1, :-1] + np.diag(prior), products[:-1, -1]).astype(np.float32)

    of_neighbours, of_history = np.split(slopes, [len(NEIGHBOURS)])
    stencil = np.insert(of_neighbours, len(NEIGHBOURS) // 2, -of_neighbours.sum()).reshape(3, 3)
    moved = correlate(mean, stencil, mode="nearest")
    # What was learnt from the texture of a forest must not blur the edge of a hidden clearing.
    seen = moved[np.isfinite(residual)]
    correction = moved.clip(seen.min(), seen.max()).ravel() + history @ (of_history * unit)
    # The date's level stays as it is, on average over the observations.
    return correction - correction[cells].mean()


def _observed_squares(observed: NDArray[np.bool_]) -> tuple[NDArray, NDArray, NDArray]:
    """The row, the column and the square of the observations in evenly spread squares, square after square."""
    rows, columns = (-(-side // SQUARE) for side in observed.shape)
    padded = np.zeros((rows * SQUARE, columns * SQUARE), bool)
    padded[: observed.shape[0], : observed.shape[1]] = observed
    squares = padded.reshape(rows, SQUARE, columns, SQUARE).swapaxes(1, 2).reshape(-1, SQUARE, SQUARE)
    chosen = np.flatnonzero(squares.any(axis=(1, 2)))
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), MOST_SQUARES)).astype(int)]
    square, y, x = np.nonzero(squares[chosen])
    tops, lefts = np.divmod(chosen, columns)
    return y + tops[square] * SQUARE, x + lefts[square] * SQUARE, square
