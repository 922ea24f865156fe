"""The temporal layer: a pixel's series is Gaussian, with a mean and a covariance between dates that pixels share.

    y(s, ·) ~ N(μ, Σ)

Σ starts as the factor model's ΛΛᵀ + noise. A few EM steps then free all its entries, so that it also learns what the
factors leave out, such as a pixel's own departure lasting from one date to the next.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.kernels.series import leave_one_out
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.temporal.factor_analysis import fit_factors
from qmgp_cli.numerics.threads import in_threads

LONGEST_RUN, RUN_MARGIN = 120, 10
"""A longer series is cut into runs of dates with margins, so that the cost of a cell does not grow with its length."""
EM_STEPS = 3
PRIOR_SHARE = 0.05
"""How far Σ is drawn back to the factor model at each step, at the least."""
PRIOR_PIXELS_PER_DATE = 4
"""The factor model counts as so many pixels for each date, which decides where the pixels are few."""
PIXELS_AT_ONCE = 1024
GRADE = 8.0
LEAST_DOUBT = 0.003
"""A smaller one is far below the noise of standardised data."""


class Stretch(NamedTuple):
    """Consecutive dates that share a covariance, as positions among the dates that have observations."""

    dates: slice
    core: slice
    """Those of them that this run predicts, counted from its first."""


class LeftOut(NamedTuple):
    """Of every cell from the pixel's other dates, as [date, pixel]."""

    mean: NDArray[np.float32]
    variance: NDArray[np.float32]

    def given(self, values: NDArray, doubt: NDArray) -> NDArray[np.float32]:
        """The mean once each cell's own observation is known too."""
        return np.where(np.isnan(values), self.mean, values + (self.mean - values) * doubt / (self.variance + doubt))


@dataclass(frozen=True, eq=False)
class Temporal:
    """The fitted layer, over dates that all have observations."""

    level: NDArray
    """μ"""
    covariances: NDArray
    """[run, date, date]: Σ"""
    shares: NDArray
    """[date]: of the pixels that were seen clear."""
    factors: NDArray
    """[run]: how many the factor model found."""

    @cached_property
    def runs(self) -> list[Stretch]:
        return runs_of(len(self.level))

    def run_of(self, date: int) -> int:
        """The number of the run that predicts it."""
        return bisect_right(self.runs, date, key=lambda run: run.dates.start + run.core.stop)

    def by_date(self, of_runs: NDArray) -> NDArray:
        """From [run, date of the run, ...] to [date, ...]."""
        return np.concatenate([values[run.core] for run, values in zip(self.runs, of_runs, strict=True)])

    @property
    def variance(self) -> NDArray:
        """[date]: among the pixels."""
        return self.by_date(np.einsum("rtt->rt", self.covariances))

    @cached_property
    def least_variance(self) -> NDArray:
        """[date]: of a pixel that was seen on every other date."""
        return 1 / self.by_date(np.einsum("rtt->rt", np.linalg.inv(self.covariances)))

    def predict(self, observations: Observations, level: NDArray | None = None) -> LeftOut:
        """Every cell of [date, pixel] from the other dates, about μ or about another `level`."""
        values = observations.values
        level = self.level if level is None else level
        found = LeftOut(np.empty(values.shape, np.float32), np.empty(values.shape, np.float32))
        for run, covariance in zip(self.runs, self.covariances, strict=True):
            out = LeftOut(*(each[run.dates][run.core] for each in found))
            _predict(observations[run.dates], level[run.dates], covariance, run.core, out)
        return found

    def leaves(self, other: NDArray, like: Observations) -> NDArray[np.float32]:
        """What this prediction leaves of an `other` quantity [date, pixel], given the gaps and doubts of `like`."""
        is_shared = np.isfinite(other) & np.isfinite(like.values)
        counts = np.float32(np.maximum(is_shared.sum(axis=1), 1))
        level = np.sum(other, axis=1, where=is_shared) / counts
        left = other - self.predict(replace(like, values=other).without(~is_shared), level).mean
        return left - (np.sum(left, axis=1, where=is_shared) / counts)[:, None]


def runs_of(count: int) -> list[Stretch]:
    """Runs of equal length over so many dates."""
    runs = 1 if count <= LONGEST_RUN + 2 * RUN_MARGIN else -(-count // LONGEST_RUN)
    length = min(-(-count // runs) + 2 * RUN_MARGIN, count)
    edges = np.linspace(0, count, runs + 1).astype(int).tolist()
    starts = np.clip(np.array(edges[:-1]) - RUN_MARGIN, 0, count - length).tolist()
    return [
        Stretch(slice(start, start + length), slice(edges[number] - start, edges[number + 1] - start))
        for number, start in enumerate(starts)
    ]


def fit_temporal(observations: Observations) -> Temporal:
    """Fit to [date, pixel], in which every date has an observation."""
    runs = runs_of(len(observations.dates))
    levels, covariances, factors = zip(*(_fit_run(observations[run.dates]) for run in runs), strict=True)
    level = np.concatenate([each[run.core] for run, each in zip(runs, levels, strict=True)])
    shares = observations.trust.sum(axis=1) / np.isfinite(observations.values).any(axis=0).sum()
    return Temporal(level, np.array(covariances), shares, np.array(factors))


def nearest_correlation(covariance: NDArray) -> NDArray:
    """A valid correlation matrix near that of a symmetric matrix, which may have negative eigenvalues or empty rows."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    correlation = np.clip(covariance / np.outer(sd, sd), -1, 1)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    correlation = vectors * np.maximum(values, 1e-4) @ vectors.T
    sd = np.sqrt(np.diag(correlation))
    return correlation / np.outer(sd, sd)


def _fit_run(observations: Observations) -> tuple[NDArray, NDArray, int]:
    observations = observations[:, np.isfinite(observations.values).any(axis=0)]
    values = observations.values
    count, pixels = values.shape
    factors = fit_factors(values, observations.trust, observations.dates.days)
    level = factors.coefficients[:, 0]
    loadings = factors.coefficients[:, 1:]
    prior = loadings @ loadings.T + np.diag(factors.noise)
    prior_share = max(PRIOR_SHARE, 1 / (1 + pixels / (PRIOR_PIXELS_PER_DATE * count)))
    covariance = prior
    found = LeftOut(np.empty_like(values), np.empty_like(values))
    graded = _graded(observations.doubt)
    for _ in range(EM_STEPS):
        scatter = _predict(observations, level, covariance, slice(None), found, with_scatter=True)
        complete = found.given(values, graded).astype(float)
        level = complete.mean(axis=1)
        complete -= level[:, None]
        covariance = (1 - prior_share) * (complete @ complete.T + scatter) / pixels + prior_share * prior
    return level, covariance, loadings.shape[1]


def _graded(doubt: NDArray) -> NDArray[np.float32]:
    """Rounded to a power of `GRADE`, so that neighbouring pixels mostly agree and share their sweeps."""
    graded = np.zeros(doubt.shape, np.float32)
    counts = doubt >= LEAST_DOUBT
    graded[counts] = GRADE ** np.rint(np.log(doubt[counts]) / np.log(GRADE))
    return graded


def _predict(
    observations: Observations,
    level: NDArray,
    covariance: NDArray,
    core: slice,
    out: LeftOut,
    with_scatter: bool = False,
) -> NDArray:
    """Write the predictions of the `core` dates, and return the sum of the series' conditional covariances if asked."""
    values = observations.values
    centre = level.astype(np.float32)

    def of_pixels(start: int) -> NDArray:
        span = slice(start, start + PIXELS_AT_ONCE)
        series = np.ascontiguousarray((values[:, span] - centre[:, None]).T, np.float32)
        doubts = np.ascontiguousarray(_graded(observations.doubt[:, span]).T)
        mean = np.empty_like(series)
        variance = np.empty_like(series)
        scatter = np.zeros(covariance.shape if with_scatter else (0, 0))
        leave_one_out(series, doubts, covariance, mean, variance, scatter)
        out.mean[:, span] = (mean + centre)[:, core].T
        out.variance[:, span] = variance[:, core].T
        return scatter

    return np.sum(in_threads(of_pixels, range(0, values.shape[1], PIXELS_AT_ONCE)), axis=0)
