"""The spatial layer as a meshed Gaussian process whose blocks are single cells (Datta et al. 2016).

An image's gaps take their turns after its observations, from a coarse lattice down to every pixel. Each is Gaussian
given a few earlier cells, its parents:

    rᵢ = Σₖ bᵢₖ r(parentᵢₖ) + √fᵢ zᵢ        zᵢ ~ N(0, 1)

That is the posterior itself, so one pass with z = 0 gives the mean, and one with random z an exact joint draw.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from qmgp_cli.models.default.kernels import kriging
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.numerics.threads import in_threads

NEVER = np.iinfo(np.int32).max
"""The turn of a cell that is neither observed nor wanted."""
SIGNS = 65_536
"""Each gap takes a run of these random signs. Two start at the same place too seldom to bias a variance."""
WORK_AT_ONCE = 30_000_000
"""Parents times candidates in one call of the kernel, which takes about a tenth of a second."""


class Effort(NamedTuple):
    """How hard the parents of a cell are looked for."""

    parents: int
    candidates: int
    radius: int
    """Of the search at each stride, in strides."""


EFFORTS = (Effort(8, 32, 3), Effort(12, 64, 4), Effort(20, 96, 5), Effort(32, 160, 7))
"""At strides of 1, 2, 4 and more. The few coarse cells carry what is far, so they get the most."""
SINGLE_IMAGE_EFFORTS = (Effort(20, 64, 5), Effort(32, 128, 6), Effort(64, 320, 9))
"""With no other date to help, all rests on the spatial layer."""


class ResidualImage(NamedTuple):
    """What the spatial layer is given of one date."""

    residual: NDArray[np.float32]
    """[y, x], NaN in gaps."""
    variance: NDArray[np.float32]
    """[pixel]: v"""
    history: NDArray[np.float32]
    """[pixel, kriging.HISTORY]"""


class Conditionals(NamedTuple):
    """Cells in the order of their turns, each with its regression on its parents."""

    cells: NDArray[np.int32]
    parents: NDArray[np.int32]
    weights: NDArray[np.float32]
    """b"""
    variances: NDArray[np.float32]
    """f"""


@dataclass(frozen=True, eq=False)
class GapPosterior:
    """The joint distribution of an image's gaps given its observations."""

    cells: NDArray[np.int32]
    """The gaps, in the order of their turns."""
    sd: NDArray[np.float32]
    """√f"""
    steps: list[Conditionals]
    """Their cells and parents are numbered by turn from 1, and every observation is 0."""
    mean: NDArray[np.float32]
    """[gap, column]"""
    depths: NDArray[np.float32]
    """The distance of each gap from the nearest observation, in pixels."""

    def errors(self, normals: NDArray[np.float32]) -> NDArray[np.float32]:
        """Joint draws of the error about the mean, from independent standard `normals` [gap, draw]."""
        errors = np.zeros((1 + len(normals), normals.shape[1]), np.float32)
        np.multiply(normals, self.sd[:, None], out=errors[1:])
        for step in self.steps:
            kriging.propagate(step.cells, step.parents, step.weights, errors)
        return errors[1:]


def condition(
    image: ResidualImage,
    wanted: NDArray[np.bool_],
    covariance: kriging.Covariance,
    values: NDArray | None = None,
    is_single: bool = False,
) -> GapPosterior:
    """The posterior of the `wanted` gaps [y, x]. Its mean is that of the residual, or of `values` [pixel, column].

    An image that `is_single` gets more effort, and all the threads; the dates of a series get one thread each.
    """
    observed = np.isfinite(image.residual).ravel()
    order, levels = coarse_to_fine(image.residual.shape)
    cells = order[(wanted.ravel() & ~observed)[order]]
    turns = np.where(observed, 0, NEVER).astype(np.int32)
    turns[cells] = np.arange(1, len(cells) + 1)
    nearest = nearest_observations(image)
    pieces = _pieces(cells, levels[cells], SINGLE_IMAGE_EFFORTS if is_single else EFFORTS)
    each: Callable = in_threads if is_single else map
    steps = list(each(lambda piece: regress(image, turns, nearest, covariance, *piece), pieces))
    known = image.residual.reshape(-1, 1) if values is None else values
    mean = np.where(observed[:, None], known, 0).astype(np.float32, order="C")
    for step in steps:
        kriging.propagate(step.cells, step.parents, step.weights, mean)
    sd = np.sqrt(np.concatenate([np.empty(0, np.float32), *(step.variances for step in steps)]))
    by_turn = [step._replace(cells=turns[step.cells], parents=turns[step.parents]) for step in steps]
    depths = np.hypot(*(nearest.reshape(2, -1)[:, cells] - np.divmod(cells, wanted.shape[1])), dtype=np.float32)
    return GapPosterior(cells, sd, by_turn, mean[cells], depths if observed.any() else np.full_like(depths, np.inf))


def gap_variances(posterior: GapPosterior, stream: Stream, draws: int) -> NDArray[np.float32]:
    """The model's variance of each gap. Only what it inherits from its parents is sampled, since f is known.

    Random signs estimate it as well as normals do, and cost far less.
    """
    rng = stream.rng("signs")
    count = len(posterior.cells)
    errors = np.zeros((1 + count, kriging.DRAWS), np.float32)
    inherited = np.zeros(1 + count, np.float32)
    for _ in range(draws // kriging.DRAWS):
        for step in posterior.steps:
            starts = rng.integers(SIGNS - kriging.DRAWS, size=len(step.cells), dtype=np.int32)
            kriging.add_squares(*step, _signs(), starts, errors, inherited)
    return posterior.sd**2 + inherited[1:] / np.float32(draws)


@cache
def _signs() -> NDArray[np.float32]:
    return np.random.default_rng(0).permutation(np.resize(np.array([-1, 1], np.float32), SIGNS))


def _pieces(cells: NDArray, levels: NDArray, efforts: tuple[Effort, ...]) -> Iterator[tuple[Effort, NDArray]]:
    """The cells in their order, cut into pieces of one effort and of about equal work."""
    numbers = np.minimum(levels // 2, len(efforts) - 1)
    for number, effort in reversed(list(enumerate(efforts))):
        alike = cells[numbers == number]
        size = WORK_AT_ONCE // (effort.parents * effort.candidates)
        for start in range(0, len(alike), size):
            yield effort, alike[start : start + size]


def regress(
    image: ResidualImage,
    turns: NDArray,
    stand_ins: NDArray,
    covariance: kriging.Covariance,
    effort: Effort,
    cells: NDArray,
) -> Conditionals:
    """Each of `cells` given the most telling of the cells with an earlier turn."""
    found = Conditionals(
        cells.astype(np.int32),
        np.empty((len(cells), effort.parents), np.int32),
        np.empty((len(cells), effort.parents), np.float32),
        np.empty(len(cells), np.float32),
    )
    kriging.choose_parents(
        found.cells,
        turns.reshape(image.residual.shape),
        stand_ins,
        image.variance,
        image.history,
        covariance,
        _spiral(effort.radius),
        kriging.ParentCandidates.of(effort.candidates, effort.parents, turns.size),
        *found[1:],
    )
    return found


def nearest_observations(image: ResidualImage) -> NDArray[np.int32]:
    """[(y, x), y, x]: for each pixel, the nearest one that is observed; itself if none is."""
    gaps = np.isnan(image.residual)
    if gaps.all() or not gaps.any():
        return np.indices(gaps.shape, np.int32)
    return distance_transform_edt(gaps, return_distances=False, return_indices=True)


@lru_cache(maxsize=4)
def coarse_to_fine(shape: tuple[int, int]) -> tuple[NDArray[np.int32], NDArray[np.int8]]:
    """The pixels in the order of their turns, and each pixel's level.

    Level 2k + 1 is the centres of the squares of the lattice of stride 2ᵏ⁺¹, and level 2k the middles of their sides.
    """
    y, x = np.indices(shape, sparse=True)
    levels = np.full(shape, 2 * (kriging.STRIDES - 1), np.int8)
    for power in reversed(range(kriging.STRIDES - 1)):
        odd_row = y >> power & 1
        odd_column = x >> power & 1
        levels = np.where(odd_row | odd_column, 2 * power + (odd_row & odd_column), levels).astype(np.int8)
    return np.argsort(-levels.ravel(), kind="stable").astype(np.int32), levels.ravel()


@lru_cache
def _spiral(radius: int) -> NDArray[np.int32]:
    """The offsets within a radius, nearest first."""
    offsets = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    distances = np.hypot(*offsets.T)
    order = np.argsort(distances, kind="stable")
    return np.ascontiguousarray(offsets[order[distances[order] <= radius + 0.5]], np.int32)
