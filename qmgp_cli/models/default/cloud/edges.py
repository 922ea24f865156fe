"""Whether a mask was too tight, from the edges of its own gaps.

A mask that takes only the thick part of a cloud leaves a fringe, and then nearly every cell on a gap's edge lies below
those a few pixels further in. Beside a generous mask, or the edge of a swath, only half do. That is evidence of its
own, which holds even on a date that no other date predicts well.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, uniform_filter

from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.numerics.threads import in_threads

EDGE = 3
FRINGE = 5
BEYOND = 13
"""The sides of the squares that reach a gap from its edge, its fringe, and the cells that the edge is compared with."""
REGION = 61
"""The side of the square over which edges are counted."""
PRIOR_CELLS = 20
"""So many cells are added to each count, so that a short edge says little."""
SHARES = (0.6, 0.8, 0.92)
LOG_ODDS = (-1.3, 0.0, 4.0)
"""What those shares of low edges add to the log-odds of cloud on an edge."""
FADE = {EDGE: 0.3, FRINGE: 0.3, BEYOND: 0.4}
"""The parts of it that end at the edge, at the fringe, and beyond."""


def edge_log_odds(values: NDArray, days: NDArray) -> NDArray[np.float32]:
    """What the edges add at each cell of `values` [time, y, x], which cloud lowers, and which has NaN in gaps."""
    flat = values.reshape(len(values), -1)
    departures = (flat - line_through(days, flat).mean).reshape(values.shape)
    gaps = np.isfinite(values).any(axis=0) & np.isnan(values)
    dates = range(len(values))
    signs = np.array(in_threads(lambda date: _signs_of_edges(departures[date], gaps[date]), dates))
    # One mask made all the dates' gaps, so a date with few edges of its own goes by the others'.
    usual_count = _sums(np.count_nonzero(signs, axis=0), REGION)
    usual_share = (_sums(np.sum(signs < 0, axis=0), REGION) + PRIOR_CELLS / 2) / (usual_count + PRIOR_CELLS)
    weight = usual_count / (usual_count + PRIOR_CELLS)
    log_odds = departures

    def of_date(date: int) -> None:
        low = _sums(signs[date] < 0, REGION) + PRIOR_CELLS * usual_share
        share = low / (_sums(signs[date] != 0, REGION) + PRIOR_CELLS)
        nearness = sum(part * maximum_filter(gaps[date], side) for side, part in FADE.items())
        log_odds[date] = np.interp(share, SHARES, LOG_ODDS) * nearness * weight

    in_threads(of_date, dates)
    return log_odds


def _signs_of_edges(departure: NDArray, gaps: NDArray[np.bool_]) -> NDArray[np.int8]:
    """−1 on an edge that lies below the cells further in, 1 on one that does not, and elsewhere 0."""
    is_known = np.isfinite(departure)
    edge, fringe, beyond = (maximum_filter(gaps, side) for side in (EDGE, FRINGE, BEYOND))
    inner = is_known & beyond & ~fringe
    weight = _sums(inner, BEYOND)
    reference = _sums(np.where(inner, departure, 0), BEYOND) / np.maximum(weight, 1)
    is_tested = edge & is_known & (weight > BEYOND / 2)
    return np.where(departure < reference, np.int8(-1), np.int8(1)) * is_tested


def _sums(image: NDArray, side: int) -> NDArray[np.float32]:
    return uniform_filter(image.astype(np.float32), side, mode="constant") * side**2
