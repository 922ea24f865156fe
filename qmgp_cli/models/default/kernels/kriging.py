"""The mesh of one image: each cell's parents, its regression on them, and values passed from parents to children.

The covariance is that of `spatial.covariance`, which has the formula. Images are flat, row after row.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import STRIP, aligned_empty, gather_fours, load_number, load_strip, store_strip
from qmgp_cli.numerics.compiler.vectors import NUMBER_MASK, lane_sum, largest_numbered, minimum, sqrt

f32 = np.float32

HISTORY = 10
"""How many numbers describe a pixel's history. It is fixed so that the loop over them unrolls."""
STRIDES = 7
"""Candidates are looked for at every pixel, every second, every fourth, and so on up to every 64th."""
REACH = 128
"""The furthest that a parent may lie along either axis, in pixels."""
DRAWS = 2 * STRIP
"""That are made at once."""
TAKEN = f32(np.inf)
"""A variance that keeps a candidate from being chosen."""
TINY = f32(1e-20)
"""Puts a useless candidate ahead of one that is taken."""


class Covariance(NamedTuple):
    """A covariance in the form that the kernel reads."""

    table: NDArray[np.float32]
    """[lag, 4]: the plain, the rough and the smooth part, and 0, over a rectangle of lags centred on none."""
    width: int
    """Of that rectangle."""
    nugget: np.float32
    rough_decay: np.float32
    smooth_decay: np.float32
    """With the distance between histories."""


class ParentCandidates(NamedTuple):
    """Scratch space. Candidate 0 is the cell whose parents are being chosen."""

    cells: NDArray[np.int32]
    lag_places: NDArray[np.int32]
    history_places: NDArray[np.int32]
    """In the flattened table of the covariance, and in the flattened histories."""
    variances: NDArray[np.float32]
    histories: NDArray[np.float32]
    """[number of the history, candidate]"""
    shared: NDArray[np.float32]
    own: NDArray[np.float32]
    """Its covariance with the cell, and its own variance, both given the parents so far."""
    factor: NDArray[np.float32]
    """[parent, candidate]: of the Cholesky factorisation."""
    chosen: NDArray[np.int32]
    """[parent]: which candidate it is."""
    last_child: NDArray[np.int32]
    """[pixel]: the last cell that it was a candidate for."""

    @classmethod
    def of(cls, pool: int, parents: int, pixels: int) -> "ParentCandidates":
        shapes = (pool,), (HISTORY, pool), (pool,), (pool,), (parents, pool)
        arrays = [*np.zeros((3, pool), np.int32), *(aligned_empty(shape, f32) for shape in shapes)]
        return cls._make([*arrays, np.zeros(parents, np.int32), np.full(pixels, -1, np.int32)])


@kernel
def choose_parents(
    cells: NDArray,
    turns: NDArray,
    stand_ins: NDArray,
    variances: NDArray,
    histories: NDArray,
    covariance: Covariance,
    spiral: NDArray,
    found: ParentCandidates,
    parents: NDArray,
    weights: NDArray,
    left: NDArray,
) -> None:
    """For each of `cells`, write its `parents`, its regression's `weights` on them, and the variance that is `left`.

    A parent has an earlier turn in `turns` [y, x]. Of the candidates `found` near and far, each next parent is the one
    that most lowers the cell's variance given those before it, so a like pixel at a distance wins over an unlike
    neighbour. The choice is a pivoted Cholesky factorisation, which gives the weights too. Unused places hold the
    cell itself, with weight 0. Far candidates lie on lattices; where such a point's turn has not come, `stand_ins`
    [(y, x), y, x] names an observation to try instead, so that a lone clear pixel in a cloud is not missed.
    """
    factor = found.factor
    shared = found.shared
    own = found.own
    chosen = found.chosen
    most, pool = factor.shape
    at_no_lag = covariance.nugget
    for part in range(3):
        at_no_lag += covariance.table[len(covariance.table) // 2, part]

    for child in range(len(cells)):
        count = _gather(cells[child], turns, stand_ins, covariance.width, spiral, found)
        padded = -(-count // STRIP) * STRIP
        _describe(found, count, padded, variances, histories)
        for c in range(padded):
            own[c] = at_no_lag * found.variances[c] if 0 < c < count else TAKEN
        best = 0
        for at in range(0, padded, STRIP):
            store_strip(shared, at, _covariances(found, np.int64(0), at, covariance))  # a bare 0 would compile it twice
            best = max(best, _most_telling(shared, own, at))
        variance = at_no_lag * found.variances[0]
        steps = min(most, count - 1)
        for step in range(steps):
            parent = chosen[step] = best & NUMBER_MASK
            pivot = np.sqrt(max(own[parent], f32(0.5) * covariance.nugget * found.variances[parent]))
            loading = weights[child, step] = shared[parent] / pivot
            variance -= loading * loading
            own[parent] = TAKEN
            best = 0
            for at in range(0, padded * (step + 1 < steps), STRIP):
                entries = _covariances(found, parent, at, covariance)
                for earlier in range(step):
                    entries -= load_number(factor, earlier * pool + parent) * load_strip(factor, earlier * pool + at)
                entries *= f32(1) / pivot
                store_strip(factor, step * pool + at, entries)
                store_strip(shared, at, load_strip(shared, at) - loading * entries)
                store_strip(own, at, load_strip(own, at) - entries * entries)
                best = max(best, _most_telling(shared, own, at))
            factor[step, parent] = pivot
        left[child] = max(variance, covariance.nugget * found.variances[0])
        for step in range(most - 1, -1, -1):
            if step >= steps:
                parents[child, step] = cells[child]
                weights[child, step] = 0
                continue
            weight = weights[child, step]
            for later in range(step + 1, steps):
                weight -= factor[step, chosen[later]] * weights[child, later]
            weights[child, step] = weight / factor[step, chosen[step]]
            parents[child, step] = found.cells[chosen[step]]


@inner
def _gather(
    cell: int, turns: NDArray, stand_ins: NDArray, table_width: int, spiral: NDArray, found: ParentCandidates
) -> int:
    """Collect the nearest earlier cells at each stride, two fifths of the places left at a time. Returns their count.

    Whether a point will do is hard to foresee, so each is written down, and counted only if it does.
    """
    height, width = turns.shape
    y, x = divmod(cell, width)
    turn = turns[y, x]
    last_child = found.last_child
    pool = len(found.variances)
    found.cells[0] = cell
    found.lag_places[0] = 4 * (y * table_width + x)
    count = 1
    for power in range(STRIDES):
        stride = 1 << power
        centre_y = (y + stride // 2) >> power << power
        centre_x = (x + stride // 2) >> power << power
        enough = min(count + max((pool - count) * 2 // 5, 4), pool)
        for point in range(len(spiral)):
            if count == enough:
                break
            other_y = centre_y + spiral[point, 0] * stride
            other_x = centre_x + spiral[point, 1] * stride
            if not (0 <= other_y < height and 0 <= other_x < width):
                continue
            row, column = np.uint32(other_y), np.uint32(other_x)
            is_earlier = turns[row, column] < turn
            if power and not is_earlier:
                other_y, other_x = stand_ins[0, row, column], stand_ins[1, row, column]
                is_earlier = turns[np.uint32(other_y), np.uint32(other_x)] < turn
            other = np.uint32(other_y * width + other_x)
            found.cells[np.uint32(count)] = other
            found.lag_places[np.uint32(count)] = 4 * (other_y * table_width + other_x)
            count += is_earlier & (last_child[other] != cell) & (max(abs(other_y - y), abs(other_x - x)) <= REACH)
            last_child[other] = cell
    return count


@inner
def _describe(found: ParentCandidates, count: int, padded: int, variances: NDArray, histories: NDArray) -> None:
    """Look up the candidates' variances and histories. Copies of the cell fill the last strip."""
    for c in range(count, padded):
        found.cells[c] = found.cells[0]
        found.lag_places[c] = found.lag_places[0]
    for c in range(padded):
        found.variances[c] = variances[np.uint32(found.cells[c])]
        found.history_places[c] = HISTORY * found.cells[c]
    pool = len(found.variances)
    for at in range(0, padded, STRIP):
        for start in range(0, HISTORY, 4):
            first = min(start, HISTORY - 4)
            strips = gather_fours(histories, first, found.history_places, at)
            for number in range(4):
                store_strip(found.histories, (first + number) * pool + at, strips[number])


@inner
def _covariances(found: ParentCandidates, one: int, at: int, covariance: Covariance) -> Any:
    """Of candidate `one` with the strip of those from `at`, but for the nugget."""
    origin = len(covariance.table) // 2 * 4 - found.lag_places[np.uint32(one)]
    plain, rough, smooth, _ = gather_fours(covariance.table, origin, found.lag_places, at)
    pool = len(found.variances)
    squared = f32(0)
    for number in range(HISTORY):
        apart = load_strip(found.histories, number * pool + at) - load_number(found.histories, number * pool + one)
        squared += apart * apart
    of_rough = f32(1) + covariance.rough_decay * sqrt(squared)
    of_smooth = f32(1) + covariance.smooth_decay * squared
    faded = (rough * of_smooth + smooth * of_rough) / (of_rough * of_smooth)  # division is slow
    return (plain + faded) * minimum(load_strip(found.variances, at), load_number(found.variances, one))


@inner
def _most_telling(shared: NDArray, own: NDArray, at: int) -> int:
    """The candidate in a strip that would explain most of the cell's variance, as `largest_numbered` gives it."""
    covariances = load_strip(shared, at)
    return largest_numbered((covariances * covariances + TINY) / load_strip(own, at), at)


def propagate(rows: NDArray, parents: NDArray, weights: NDArray, values: NDArray) -> None:
    """values[rowᵢ] += Σₖ weightsᵢₖ values[parentsᵢₖ], for each i in turn and for all the columns at once."""
    _propagate(rows, parents, weights, values, np.empty(values.shape[1], f32))


@kernel
def _propagate(rows: NDArray, parents: NDArray, weights: NDArray, values: NDArray, total: NDArray) -> None:
    for child in range(len(rows)):
        for column in range(len(total)):
            total[column] = values[rows[child], column]
        for k in range(parents.shape[1]):
            parent = np.uint32(parents[child, k])
            weight = weights[child, k]
            for column in range(len(total)):
                total[column] += weight * values[parent, column]
        for column in range(len(total)):
            values[rows[child], column] = total[column]


@kernel
def add_squares(
    rows: NDArray,
    parents: NDArray,
    weights: NDArray,
    variances: NDArray,
    signs: NDArray,
    starts: NDArray,
    errors: NDArray,
    squares: NDArray,
) -> None:
    """Draw each row's `errors` [row, DRAWS] from its run of `signs`, and add up the `squares` of what it inherits."""
    for child in range(len(rows)):
        left = f32(0)
        right = f32(0)
        for k in range(parents.shape[1]):
            weight = weights[child, k]
            left += weight * load_strip(errors, DRAWS * parents[child, k])
            right += weight * load_strip(errors, DRAWS * parents[child, k] + STRIP)
        squares[rows[child]] += lane_sum(left * left + right * right)
        sd = np.sqrt(variances[child])
        store_strip(errors, DRAWS * rows[child], left + sd * load_strip(signs, starts[child]))
        store_strip(errors, DRAWS * rows[child] + STRIP, right + sd * load_strip(signs, starts[child] + STRIP))
