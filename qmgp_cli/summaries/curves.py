"""Curves and their errors: exact Markov chains for pixels and sites, and given draws for zones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qmgp_cli.models.base import Chains
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import aligned_empty, blocks, padded
from qmgp_cli.numerics.compiler.vectors import maximum, minimum
from qmgp_cli.summaries.intervals import Interval, interval_of, normal_interval

VALUES_AT_ONCE = 1 << 19
"""Of draws: 2 MB, which stay in the processor's cache while they are measured."""
MOST_PARTS = 2
"""Of a curve's error."""


class Curves(ABC):
    """Some series on the same days."""

    days: NDArray[np.float64]
    mean: NDArray[np.float32]
    """[day, series]"""

    @property
    @abstractmethod
    def sd(self) -> NDArray[np.float32]:
        """[day, series]"""

    @property
    @abstractmethod
    def count(self) -> int:
        """Of draws."""

    @abstractmethod
    def draws(self, series: slice) -> NDArray[np.float32]:
        """[series, day, draw]: the same each time, and joint over time. They are `padded` beyond `count`."""

    @abstractmethod
    def weighted(self, weights: csr_array, level: float) -> Interval:
        """[row, series]: sums over the days, with the `weights` [row, day]."""

    def interval(self, drawn: NDArray, level: float) -> Interval:
        """Of a statistic that was computed on each of the `draws`, which are its last axis."""
        return interval_of(drawn[..., : self.count], level)

    def batches(self) -> Iterator[slice]:
        """Runs of series whose draws are few enough to take at once."""
        width = max(VALUES_AT_ONCE // (len(self.days) * self.count), 1)
        total = self.mean.shape[1]
        return (slice(start, min(start + width, total)) for start in range(0, total, width))


@dataclass(eq=False)
class DrawnCurves(Curves):
    """Curves that are known by their draws."""

    days: NDArray[np.float64]
    mean: NDArray[np.float32]
    given: NDArray[np.float32]
    """[series, day, draw]"""

    @cached_property
    def sd(self) -> NDArray[np.float32]:
        return self.given.std(axis=-1).T

    @property
    def count(self) -> int:
        return self.given.shape[-1]

    def draws(self, series: slice) -> NDArray[np.float32]:
        return padded(self.given[series])

    def weighted(self, weights: csr_array, level: float) -> Interval:
        return self.interval(weighted_draws(weights, padded(self.given)), level).around(weights @ self.mean)


class ChainCurves(Curves):
    """Curves whose errors are Markov chains.

    No statistic involves two series, so all are driven by the same `normals` [part, day, draw], and drawing costs a
    multiplication or two.
    """

    def __init__(self, days: NDArray, chains: Chains, normals: NDArray, bounds: tuple[float, float] | None) -> None:
        self.days = days
        self._bounds = np.array(bounds or (-np.inf, np.inf), np.float32)
        self.mean = np.clip(chains.mean, *self._bounds)
        self._sd, self._correlation = (np.ascontiguousarray(each, np.float32) for each in chains[1:])
        self._count = normals.shape[-1]
        self._normals = padded(normals)

    @cached_property
    def sd(self) -> NDArray[np.float32]:
        return np.sqrt(np.square(self._sd).sum(axis=0))

    @property
    def count(self) -> int:
        return self._count

    def draws(self, series: slice) -> NDArray[np.float32]:
        found = aligned_empty((series.stop - series.start, *self._normals.shape[1:]), np.float32)
        own = (np.ascontiguousarray(each[..., series]) for each in (self.mean, self._sd, self._correlation))
        _draw(*own, self._normals, self._bounds, found)
        return found

    def weighted(self, weights: csr_array, level: float) -> Interval:
        variance = _variances(self._sd, self._correlation, weights.indptr, weights.indices, weights.data)
        return normal_interval(weights @ self.mean, np.sqrt(variance), level)


def shared_normals(rng: np.random.Generator, days: int, count: int) -> NDArray[np.float32]:
    """[part, day, draw], in opposite pairs and of variance just 1, since their Monte Carlo error is every series'."""
    half = rng.standard_normal((MOST_PARTS, days, (count + 1) // 2), np.float32)
    normals = np.stack([half, -half], axis=-1).reshape(MOST_PARTS, days, -1)[..., :count]
    return np.ascontiguousarray(normals / np.sqrt(np.mean(normals**2, axis=-1, keepdims=True)))


def chains_like(mean: NDArray, errors: Iterator[NDArray]) -> Chains:
    """The one chain that has the variances and the lag-one covariances of these draws of the errors [day, ...]."""
    squares, products = np.zeros((2, *mean.shape), np.float32)
    count = 0
    for error in errors:
        squares += error**2
        products[1:] += error[1:] * error[:-1]
        count += 1
    root = np.sqrt(squares)
    products[1:] /= np.maximum(root[1:] * root[:-1], np.finfo(np.float32).tiny)
    return Chains(mean, root[None] / np.float32(np.sqrt(count)), np.clip(products, -1, 1)[None])


def weighted_draws(weights: csr_array, draws: NDArray) -> NDArray[np.float32]:
    """[row, series, draw], from `weights` [row, day] and padded `draws` [series, day, draw]."""
    found = aligned_empty((weights.shape[0], len(draws), draws.shape[2]), np.float32)
    _weighted(draws, weights.indptr, weights.indices, weights.data, found)
    return found


@kernel
def _weighted(all_draws: NDArray, starts: NDArray, days: NDArray, weights: NDArray, all_sums: NDArray) -> None:
    draws = blocks(all_draws)
    sums = blocks(all_sums)
    for series in range(len(draws)):
        for row in range(len(sums)):
            for block in range(draws.shape[2]):
                total = 0.0
                for entry in range(starts[row], starts[row + 1]):
                    total += weights[entry] * draws[series, days[entry], block]
                sums[row, series, block] = total


@kernel
def _draw(mean: NDArray, sd: NDArray, correlation: NDArray, shared: NDArray, bounds: NDArray, found: NDArray) -> None:
    """Fill `found` [series, day, draw], from the `shared` normals. A second part that is missing counts as 0."""
    normals = blocks(shared)
    draws = blocks(found)
    days = len(mean)
    terms = np.zeros((days, MOST_PARTS, 3), np.float32)
    for series in range(len(draws)):
        for part in range(len(sd)):
            for day in range(days):
                kept = correlation[part, day, series] if day else np.float32(0)
                terms[day, part, 0] = kept
                terms[day, part, 1] = np.sqrt(max(np.float32(1) - kept * kept, np.float32(0)))
                terms[day, part, 2] = sd[part, day, series]
        for block in range(draws.shape[2]):
            first = 0.0
            second = 0.0
            for day in range(days):
                first = terms[day, 0, 1] * normals[0, day, block] + terms[day, 0, 0] * first
                second = terms[day, 1, 1] * normals[1, day, block] + terms[day, 1, 0] * second
                value = mean[day, series] + terms[day, 0, 2] * first + terms[day, 1, 2] * second
                draws[series, day, block] = minimum(maximum(value, bounds[0]), bounds[1])


@kernel
def _variances(sd: NDArray, correlation: NDArray, starts: NDArray, days: NDArray, weights: NDArray) -> NDArray:
    """[row, series]: the variance of each weighted sum, whose days ascend. It takes one pass over them."""
    found = np.zeros((len(starts) - 1, sd.shape[2]), np.float32)
    earlier = np.empty(sd.shape[2], np.float32)  # the covariance of the sum so far with the chain's state
    for row in range(len(found)):
        for part in range(len(sd)):
            earlier[:] = 0
            for entry in range(starts[row], starts[row + 1]):
                for day in range(days[max(entry - 1, starts[row])] + 1, days[entry] + 1):
                    for series in range(len(earlier)):
                        earlier[series] *= correlation[part, day, series]
                for series in range(len(earlier)):
                    term = weights[entry] * sd[part, days[entry], series]
                    found[row, series] += term * (term + 2 * earlier[series])
                    earlier[series] += term
    return np.maximum(found, np.float32(0))
