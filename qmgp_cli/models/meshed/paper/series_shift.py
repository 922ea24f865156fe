"""A Gibbs step that raises or lowers the whole series of the pixels that are seldom or never seen.

Where dates are nearly alike, each block of such a pixel is held in place by the blocks before and after it, so sweeps
hardly move its level. Let U have a column for each of these pixels, which is 1 on all its dates. Then w += U s, with

    s ~ N(P⁻¹ g, P⁻¹)        P = (AU)ᵀ AU + Uᵀ D U        g = Uᵀ D (y − w) − (AU)ᵀ e

is a draw of the levels given all else, and leaves the posterior exact.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solve_triangular

from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field

SELDOM = 0.15
"""Of the dates on which the best-seen pixel was seen."""
SHARE_AT_ONCE = 0.02
MOST_AT_ONCE = 256
"""One step moves at most that share of the pixels, and this many, so that it costs less than a sweep."""


class SeriesShift:
    """The step, for the intercept's field of each outcome. It does nothing if the data is not a series of images."""

    def __init__(self, data: Regression) -> None:
        self._data = data
        self._series = np.empty((0, 1), np.intp)
        """[pixel, date]: flat indices in the field."""
        if data.block_grid is None or len(data.block_grid.lattice.days) == 1:
            return
        weights = data.precision[0]
        places = np.arange(weights.size, dtype=np.uint32).reshape(weights.shape)
        series = np.array([data.block_grid.to_series(outcome[:, 0]) for outcome in data.by_outcome(places)])
        counts = weights.ravel()[series].sum(axis=2)
        outcome, pixel = np.nonzero(counts < SELDOM * counts.max(axis=1, keepdims=True))
        self._series = series[outcome, pixel].astype(np.intp)
        self._counts = counts[outcome, pixel]
        self._outcome = outcome
        self._at_once = int(np.clip(SHARE_AT_ONCE * counts.size, 1, MOST_AT_ONCE))

    def advance(
        self, prior: MeshedPrior, noise: NDArray, beta: NDArray, w: Field, e: Field, rng: np.random.Generator
    ) -> None:
        """Update w and e = A w in place."""
        if not len(self._series):
            return
        pull = self._data.pull(beta, w, noise)
        first = self._at_once * rng.integers(-(-len(self._series) // self._at_once))
        chosen = slice(first, first + self._at_once)
        series = self._series[chosen]
        whitened = _whitened(prior, series)
        precision = (whitened @ whitened.T).toarray() + np.diag(self._counts[chosen] / noise[self._outcome[chosen]])
        gradient = pull.ravel()[series].sum(axis=1, dtype=float) - whitened @ e.ravel()
        lower = np.linalg.cholesky(precision)
        standard = solve_triangular(lower, gradient, lower=True) + rng.standard_normal(len(series))
        shifts = solve_triangular(lower.T, standard)
        w.reshape(-1)[series] += shifts[:, None]
        e += (whitened.T @ shifts).reshape(e.shape)


def _whitened(prior: MeshedPrior, series: NDArray) -> sparse.bsr_array:
    """(AU)ᵀ, where U has a column for each of the `series`."""
    columns = prior.graph.columns
    blocks, size = prior.graph.dag.shape
    block, cell = np.divmod(series.ravel(), size)
    # A value of the field enters the innovations of its own block and of that block's children.
    links = np.diff(columns.link_starts)[block]
    value, link = np.nonzero(np.arange(links.max()) < links[:, None])
    child = columns.links[columns.link_starts[block[value]] + link]
    entries = prior.column_matrices[columns.kind_starts[columns.kind[block[value]]] + link, :, cell[value]]

    pairs, pair = np.unique(value // series.shape[1] * blocks + child, return_inverse=True)
    sums = sparse.csr_array((np.ones(len(pair)), (pair, np.arange(len(pair))))) @ entries
    starts = np.searchsorted(pairs, blocks * np.arange(len(series) + 1))
    return sparse.bsr_array((sums[:, None], pairs % blocks, starts), shape=(len(series), blocks * size))
