"""Whether a mask was too tight, from the edges of its own gaps.

A mask that takes only the thick part of a cloud leaves a fringe, and then nearly every cell on a gap's edge lies below
those a few pixels further in. Beside a generous mask, or the edge of a swath, only half do. That is evidence of its
own, which holds even on a date that no other date predicts well.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.numerics.threads import in_chunks, in_threads

EDGE = 1
FRINGE = 2
BEYOND = 6
"""How many pixels from a gap are its edge, its fringe, and the last cells that the edge is compared with."""
REGION = 61
"""The side of the square over which edges are counted."""
PRIOR_CELLS = 20
"""So many cells are added to each count, so that a short edge says little."""
SHARES = (0.6, 0.86, 0.93)
LOG_ODDS = (-1.3, 0.0, 4.0)
"""What those shares of low edges add to the log-odds of cloud on an edge."""
FADE = (0.0, 0.4, 0.7, 1.0)
"""The part of it that holds far from a gap, beyond its fringe, in that, and on its edge."""


def edge_log_odds(values: NDArray, days: NDArray) -> NDArray[np.float16]:
    """What the edges add at each cell of `values` [time, y, x], which cloud lowers, and which has NaN in gaps."""
    departures = _departures(values.reshape(len(values), -1), days).reshape(values.shape)
    ever_seen = np.isfinite(values).any(axis=0)
    dates = range(len(values))
    signs = np.zeros(values.shape, np.int8)
    nearness = np.zeros(values.shape, np.uint8)

    def find_edges(date: int) -> None:
        edge, fringe, beyond = _surroundings(ever_seen & np.isnan(values[date]))
        nearness[date] = edge.astype(np.uint8) + fringe + beyond
        signs[date] = _signs(departures[date], edge, beyond & ~fringe)

    in_threads(find_edges, dates)

    # One mask made all the dates' gaps, so a date with few edges of its own goes by the others'.
    all_count = _sums(np.count_nonzero(signs, axis=0), REGION)
    all_low = _sums(np.sum(signs < 0, axis=0), REGION)
    weight = all_count / (all_count + PRIOR_CELLS)
    log_odds = np.zeros(values.shape, np.float16)

    def weigh_edges(date: int) -> None:
        near = (nearness[date] > 0) & np.isfinite(values[date])
        count = _sums(signs[date] != 0, REGION)[near]
        low = _sums(signs[date] < 0, REGION)[near]
        usual_share = (all_low[near] - low + PRIOR_CELLS / 2) / (all_count[near] - count + PRIOR_CELLS)
        share = (low + PRIOR_CELLS * usual_share) / (count + PRIOR_CELLS)
        log_odds[date, near] = np.interp(share, SHARES, LOG_ODDS) * np.take(FADE, nearness[date, near]) * weight[near]

    in_threads(weigh_edges, dates)
    return log_odds


def _departures(values: NDArray, days: NDArray) -> NDArray[np.float32]:
    """Of [time, pixel], from the straight line between each cell's neighbours in time."""
    departures = np.empty(values.shape, np.float32)

    def of_pixels(pixels: slice) -> None:
        departures[:, pixels] = values[:, pixels] - line_through(days, values[:, pixels]).mean

    in_chunks(of_pixels, values.shape[1], len(values))
    return departures


def _surroundings(gaps: NDArray[np.bool_]) -> Iterator[NDArray[np.bool_]]:
    """The gaps, grown to their edge, their fringe and beyond."""
    grown = gaps.copy()
    for reach in range(1, BEYOND + 1):
        for view in (grown, grown.T):
            view[1:] |= view[:-1].copy(order="K")
            view[:-1] |= view[1:].copy(order="K")
        if reach in (EDGE, FRINGE, BEYOND):
            yield grown.copy()


def _signs(departure: NDArray, edge: NDArray[np.bool_], further_in: NDArray[np.bool_]) -> NDArray[np.int8]:
    """−1 on an edge that lies below the cells further in, 1 on one that does not, and elsewhere 0."""
    side = 2 * BEYOND + 1
    is_known = np.isfinite(departure)
    further_in = further_in & is_known
    count = _sums(further_in, side)
    is_low = departure * count < _sums(np.where(further_in, departure, 0), side)
    return np.where(is_low, np.int8(-1), np.int8(1)) * (edge & is_known & (count > side / 2))


def _sums(image: NDArray, side: int) -> NDArray[np.float32]:
    return uniform_filter(image.astype(np.float32), side, mode="constant") * side**2
