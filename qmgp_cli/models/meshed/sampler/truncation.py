"""The normal of a chart's u, cut off at the limits, as a function of a standard normal.

Data may press a parameter against a limit. Its log density is then still a parabola, of which only a thin, steep piece
is left. Each walled coordinate in turn goes through the distribution function of its own piece, given those before it
(Geweke, Hajivassiliou and Keane). Any step that suits a standard normal then suits it too.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

from qmgp_cli.models.meshed.sampler.chart import Chart, nearest

FARTHEST_NORMAL = 30.0
"""Stands for a position that rounding has put on its limit."""


class Truncation:
    """About a centre, for the `moving` directions. Each map also gives the terms of log |∂normal/∂u|."""

    def __init__(self, chart: Chart, centre: NDArray, moving: NDArray[np.bool_]) -> None:
        self._chart = chart
        self._limits = chart.space.limits
        walled = np.flatnonzero(chart.walled & moving)
        self._in_turn = walled[np.argsort(np.count_nonzero(chart.root[walled], axis=1))]
        root = chart.root[np.ix_(walled, walled)]
        point = chart.anchor[walled] + root @ centre[walled]
        pushed = np.linalg.solve(root, nearest(point, root, self._limits[:, walled]) - point)
        self.mode = centre.copy()
        self.mode[walled] += pushed
        # Each direction is tilted by as much as the later ones' limits push it (after Botev 2017).
        self._centre = self.mode.copy()
        self._centre[walled] -= np.diag(root) * np.linalg.solve(root.T, pushed)

    def standardise(self, u: NDArray) -> tuple[NDArray, NDArray]:
        """The standard normal that stands for u."""
        normal = u - self._centre
        log_slopes = np.zeros_like(u)
        for each in self._in_turn:
            low, high = self._ends(each, u)
            value = np.clip(normal[each], low, high)
            whole = _log_mass(low, high)
            below = _log_mass(low, value) - whole
            above = _log_mass(value, high) - whole
            normal[each] = np.clip(_quantile(below, above), -FARTHEST_NORMAL, FARTHEST_NORMAL)
            log_slopes[each] = (normal[each] ** 2 - value**2) / 2 - whole
        return normal, log_slopes

    def restore(self, normal: NDArray) -> tuple[NDArray, NDArray]:
        """The inverse of `standardise`."""
        u = self._centre + normal
        log_slopes = np.zeros_like(u)
        for each in self._in_turn:
            low, high = self._ends(each, u)
            whole = _log_mass(low, high)
            below = np.logaddexp(log_ndtr(low), whole + log_ndtr(normal[each]))
            above = np.logaddexp(log_ndtr(-high), whole + log_ndtr(-normal[each]))
            value = _quantile(below, above)
            u[each] = self._centre[each] + value
            log_slopes[each] = (normal[each] ** 2 - value**2) / 2 - whole
        return u, log_slopes

    def _ends(self, each: int, u: NDArray) -> NDArray:
        """The limits of one direction about its centre, given those before it."""
        row = self._chart.root[each]
        before = self._chart.anchor[each] + row @ u - row[each] * u[each]
        return (self._limits[:, each] - before) / row[each] - self._centre[each]


def _log_mass(low: float, high: float) -> float:
    """log (Φ(high) − Φ(low)), however far out they are."""
    smaller, larger = log_ndtr([low, high] if low + high < 0 else [-high, -low])
    with np.errstate(divide="ignore"):
        return float(larger + np.log(-np.expm1(min(smaller - larger, 0))))


def _quantile(log_below: float, log_above: float) -> float:
    """Of the standard normal, from the smaller tail."""
    return float(ndtri_exp(log_below) if log_below < log_above else -ndtri_exp(log_above))
