"""Each value of a pixel's series given its other observations, under one covariance between dates."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import DOUBLES, aligned_empty, blocks
from qmgp_cli.numerics.compiler.vectors import lane_sum

IS_OBSERVED, KNOWN, ADDED, UNKNOWN, PIVOT_ROW = range(5)
"""Rows of scratch space, by date: 1 or 0, the value, the doubt on Σ's diagonal, and a weight in the scatter."""


def leave_one_out(
    series: NDArray, doubts: NDArray, covariance: NDArray, mean: NDArray, variance: NDArray, scatter: NDArray
) -> None:
    """Write the `mean` and the `variance` of every cell of `series` [pixel, date], which has mean 0 and NaN in gaps.

    Sweeping Σ on the observed dates O leaves −Σ_OO⁻¹, the regression of the gaps G on O, and Cov(G | O) in its place
    (Goodnight 1979). Neighbouring pixels lie under nearly the same clouds, so each needs only a sweep or two more
    than the last. An observation's `doubts` add to Σ's diagonal, and a change in one costs as much as a sweep.

    Unless `scatter` is empty, the covariance of every pixel's true series given O is added to it, as an EM step needs.
    """
    is_sea = np.isnan(series).all(axis=1)  # which would undo every sweep
    mean[is_sea] = 0
    variance[is_sea] = np.diag(covariance)
    if len(scatter):
        scatter += np.count_nonzero(is_sea) * covariance
    dates = len(covariance)
    # Rows are padded to whole vectors.
    swept, rows = (aligned_empty((count, dates + -dates % DOUBLES), float) for count in (dates, PIVOT_ROW + 1))
    swept[:] = 0
    swept[:, :dates] = covariance
    rows[:] = 0
    _leave_one_out(np.flatnonzero(~is_sea), series, doubts, swept, rows, mean, variance, scatter)


@kernel
def _leave_one_out(
    pixels: NDArray,
    series: NDArray,
    doubts: NDArray,
    swept: NDArray,
    rows: NDArray,
    mean: NDArray,
    variance: NDArray,
    scatter: NDArray,
) -> None:
    dates = len(swept)
    swept_blocks = blocks(swept)
    row_blocks = blocks(rows)
    width = swept_blocks.shape[1]
    for pixel in pixels:
        for date in range(dates):
            is_observed = not np.isnan(series[pixel, date])
            is_turning = is_observed != rows[IS_OBSERVED, date]
            change = doubts[pixel, date] - rows[ADDED, date] if is_observed else 0.0
            rows[IS_OBSERVED, date] = is_observed
            rows[KNOWN, date] = series[pixel, date] if is_observed else 0.0
            rows[ADDED, date] += change
            rows[UNKNOWN, date] = rows[ADDED, date] if is_observed else 1.0
            if not (is_turning or change):
                continue
            # A sweep, or else more noise on a date that stays observed (Sherman and Morrison 1950).
            scale = -1 / (swept[date, date] + change) if is_turning else change / (1 - change * swept[date, date])
            for block in range(width):
                row_blocks[PIVOT_ROW, block] = swept_blocks[date, block]
            for i in range(dates):
                factor = rows[PIVOT_ROW, i] * scale
                for block in range(width):
                    swept_blocks[i, block] += factor * row_blocks[PIVOT_ROW, block]
            if is_turning:
                for j in range(dates):
                    swept[date, j] = swept[j, date] = rows[PIVOT_ROW, j] * (-scale if is_observed else scale)
                swept[date, date] = scale
        for date in range(dates):
            added = rows[ADDED, date]
            products = 0.0
            for block in range(width):
                products += swept_blocks[date, block] * row_blocks[KNOWN, block]
            product = lane_sum(products)
            if rows[IS_OBSERVED, date]:
                # Rasmussen and Williams (2006), equation 5.12.
                mean[pixel, date] = rows[KNOWN, date] - product / swept[date, date]
                variance[pixel, date] = -1 / swept[date, date] - added
            else:
                mean[pixel, date] = product
                variance[pixel, date] = swept[date, date] - added
            unknown = rows[UNKNOWN, date]
            if unknown and len(scatter):
                scatter[date, date] += added if rows[IS_OBSERVED, date] else -added
                for other in range(dates):
                    scatter[date, other] += unknown * swept[date, other] * rows[UNKNOWN, other]
