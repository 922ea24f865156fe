"""The Kalman filter and smoother of a pixel's curve, whose cost is linear in its dates (de Jong 1989).

The model is that of `curves.process`. Its state is a smooth part and its slope, a rough part, a constant that takes
the steps, and the coefficients of the other regressors. A node is a time at which the curve is observed or wanted.

The recursions never branch on a value, so their numbers may be `vectors` that hold several pixels, each in a lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import DOUBLES, across, aligned_empty

SMOOTH, SLOPE, ROUGH, CONSTANT = range(4)
"""The first entries of the state."""
STEP_PASSES = 2
"""Each looks for steps again, given the last one's. A third changes no benchmark's error by 0.1%."""
LEAST_VARIANCE = 1e-12
PRIOR_NODES = 4.0
"""A pixel's own variance is drawn towards the scene's, as if by so many observations."""
NOTHING = np.empty((0, 0, 0), np.float32)
NO_FORECASTS = np.empty((0, 0, 0))


class StateSpace(NamedTuple):
    """A process in the form that the kernels read."""

    days: NDArray[np.float64]
    """Every time that a node may have."""
    design: NDArray[np.float64]
    """[time, state]: the curve is this times the state."""
    prior: NDArray[np.float64]
    """[state]: its variances. Their number is even."""
    smooth_rate: float
    rough_rate: float
    """How fast those parts forget, in 1 / day."""
    noise: float
    doubt: float
    """What the doubts are multiplied by."""
    least_step: float
    """A change is a step once its square is so many times its variance."""


VALUE, SEEN, NOISE, STEP, MEAN, VARIANCE, LEFT_OUT, LEFT_OUT_VARIANCE, GIVEN, SHARED, SCORE, INFORMATION = range(12)
"""The rows of `Scratch.nodes`:

    VALUE, SEEN, NOISE           the observation, 1 and its variance; all 0 where there is none
    STEP                         the variance of a step since the node before
    MEAN, VARIANCE               of the curve, given the earlier nodes
    LEFT_OUT, LEFT_OUT_VARIANCE  given all the others
    GIVEN, SHARED                its variance given every node, and its covariance with the next node's
    SCORE, INFORMATION           of a step just before the node
"""


class Scratch(NamedTuple):
    """Of the pixels that are taken at once. Each has a lane, which is the last axis of all but `moves`."""

    lanes: tuple[int, ...]
    moves: NDArray[np.float64]
    """[node, 5]: the transition from the node before: the smooth part's 2 × 2 matrix, then the rough part's."""
    nodes: NDArray[np.float64]
    """[row, node]"""
    gains: NDArray[np.float64]
    """[node, state]: the covariance of the state with the curve, given the earlier nodes."""
    vector: NDArray[np.float64]
    matrix: NDArray[np.float64]

    @classmethod
    def of(cls, count: int, size: int, lanes: int) -> "Scratch":
        # With a spare column, the entries of a column do not compete for one set of the cache.
        shapes = (INFORMATION + 1, count), (count, size), (3, size), (size, size + (lanes > 1))
        nodes, *others = (aligned_empty((*shape, lanes), float) for shape in shapes)
        nodes[:] = 0
        return cls(tuple(range(lanes)), np.zeros((count, 5)), nodes, *others)


def smooth(model: StateSpace, nodes: NDArray, values: NDArray, doubts: NDArray, out: NDArray) -> None:
    """Write each node's curve given all the pixel's other nodes.

    `values` and `doubts` are [pixel, node], with NaN where nothing is observed. `nodes` [pixel or 1, node] are places
    in `model.days`, in order of time. `out` is [3, pixel, node]: the mean, the variance, and the correlation of the
    errors at this node and the one before, given every node.
    """
    steps = np.zeros(values.shape, np.float32)
    observed = np.flatnonzero(~np.isnan(values).all(axis=0))
    is_mostly_wanted = 0 < 2 * len(observed) <= values.shape[1]
    # Lanes halve the time, but take 3 s to compile, which only the many days of a summary repay.
    lanes = DOUBLES if is_mostly_wanted and len(nodes) == 1 and len(values) > 1 else 1
    scratch = Scratch.of(values.shape[1], len(model.prior), lanes)
    if is_mostly_wanted:  # nodes that are only wanted say nothing of steps, so those are found without them
        few = [each.take(observed, axis=1) for each in (nodes, values, doubts, steps)]
        run(model, *few, STEP_PASSES, scratch, NOTHING, NO_FORECASTS)
        if few[-1].any():
            steps = _spread(few[-1], model.days[nodes], observed)
    run(model, nodes, values, doubts, steps, 0 if is_mostly_wanted else STEP_PASSES, scratch, out, NO_FORECASTS)


def forecast(model: StateSpace, nodes: NDArray, values: NDArray, doubts: NDArray, out: NDArray) -> None:
    """Write each node's curve given the earlier ones, with no steps, as [(mean, variance), pixel, node]."""
    scratch = Scratch.of(values.shape[1], len(model.prior), 1)
    run(model, nodes, values, doubts, np.zeros_like(values), 0, scratch, NOTHING, out)


def _spread(steps: NDArray, days: NDArray, observed: NDArray) -> NDArray:
    """[pixel, node], from the `steps` before the `observed` nodes: each is as likely at any time since the last one."""
    following = np.minimum(np.searchsorted(observed, np.arange(days.shape[1])), len(observed) - 1)
    apart = np.diff(days, axis=1, prepend=days[:, :1])
    apart[:, observed[-1] + 1 :] = 0
    whole = np.diff(days[:, observed], axis=1, prepend=days[:, :1])[:, following]
    return steps.take(following, axis=1) * np.divide(apart, whole, out=0 * apart, where=whole > 0).astype(np.float32)


@kernel
def run(
    model: StateSpace,
    nodes: NDArray,
    values: NDArray,
    doubts: NDArray,
    steps: NDArray,
    passes: int,
    scratch: Scratch,
    out: NDArray,
    forecasts: NDArray,
) -> None:
    """Look for `steps` [pixel, node] up to `passes` times, and write `out` or the `forecasts`, unless they are empty.

    One kernel serves `smooth` and `forecast`, since the filter is slow to compile.
    """
    rows = scratch.nodes
    for first in range(0, len(values), len(scratch.lanes)):
        lanes = min(len(scratch.lanes), len(values) - first)
        own = _load(model, nodes, values, doubts, first, scratch)
        for number in range(passes + (len(out) + len(forecasts) > 0)):
            for lane in range(lanes):
                for k in range(len(own)):
                    rows[STEP, k, lane] = steps[first + lane, k]
            _filter(model, own, scratch)
            if len(forecasts):
                for k in range(len(own)):
                    forecasts[0, first, k] = rows[MEAN, k, 0]
                    forecasts[1, first, k] = rows[VARIANCE, k, 0]
                break
            _smooth(model, own, scratch)
            has_changed = False
            for lane in range(lanes if number < passes else 0):
                has_changed |= _find_steps(model, own, rows, lane, steps[first + lane])
            if not has_changed:
                break
        for lane in range(lanes if len(out) else 0):
            out[2, first + lane, 0] = 0
            for k in range(len(own)):
                out[0, first + lane, k] = rows[LEFT_OUT, k, lane]
                out[1, first + lane, k] = max(rows[LEFT_OUT_VARIANCE, k, lane], LEAST_VARIANCE)
                if k:
                    both = max(rows[GIVEN, k - 1, lane], LEAST_VARIANCE) * max(rows[GIVEN, k, lane], LEAST_VARIANCE)
                    correlation = np.float32(rows[SHARED, k - 1, lane]) / np.sqrt(np.float32(both))
                    out[2, first + lane, k] = min(max(correlation, np.float32(-1)), np.float32(1))


@inner
def _load(model: StateSpace, nodes: NDArray, values: NDArray, doubts: NDArray, first: int, scratch: Scratch) -> NDArray:
    """Take in the pixels from `first` on, and return their nodes. A lane beyond the last pixel keeps what it had."""
    own = nodes[min(first, len(nodes) - 1)]
    if first < len(nodes):
        _set_moves(model, own, scratch.moves)
    rows = scratch.nodes
    for lane in range(min(len(scratch.lanes), len(values) - first)):
        for k in range(len(own)):
            is_seen = not np.isnan(values[first + lane, k])
            rows[VALUE, k, lane] = values[first + lane, k] if is_seen else 0.0
            rows[SEEN, k, lane] = is_seen
            rows[NOISE, k, lane] = model.noise + model.doubt * doubts[first + lane, k] if is_seen else 0.0
    return own


@inner
def _set_moves(model: StateSpace, nodes: NDArray, moves: NDArray) -> None:
    """The slope is counted per 1 / rate days, which gives it the variance of the smooth part itself."""
    for k in range(1, len(nodes)):
        days = model.days[nodes[k]] - model.days[nodes[k - 1]]
        lag = model.smooth_rate * days
        decay = np.exp(-lag)
        moves[k, 0] = decay * (1 + lag)
        moves[k, 1] = decay * lag
        moves[k, 2] = -decay * lag
        moves[k, 3] = decay * (1 - lag)
        moves[k, 4] = np.exp(-model.rough_rate * days)


@inner
def _move(vector: NDArray, a: float, b: float, c: float, d: float, rough: float) -> None:
    """vector ← T vector, where T is [[a, b], [c, d]], then `rough`, then ones."""
    first = vector[SMOOTH]
    vector[SMOOTH] = a * first + b * vector[SLOPE]
    vector[SLOPE] = c * first + d * vector[SLOPE]
    vector[ROUGH] *= rough


@inner
def _move_matrix(matrix: NDArray, a: float, b: float, c: float, d: float, rough: float) -> None:
    """matrix ← T matrix Tᵀ"""
    for j in range(len(matrix)):
        first = matrix[SMOOTH, j]
        matrix[SMOOTH, j] = a * first + b * matrix[SLOPE, j]
        matrix[SLOPE, j] = c * first + d * matrix[SLOPE, j]
        matrix[ROUGH, j] *= rough
    for j in range(len(matrix)):
        first = matrix[j, SMOOTH]
        matrix[j, SMOOTH] = a * first + b * matrix[j, SLOPE]
        matrix[j, SLOPE] = c * first + d * matrix[j, SLOPE]
        matrix[j, ROUGH] *= rough


@inner
def _filter(model: StateSpace, nodes: NDArray, scratch: Scratch) -> None:
    size = len(model.prior)
    design = model.design
    rows = across(scratch.nodes, scratch.lanes)
    gains = across(scratch.gains, scratch.lanes)
    state = across(scratch.vector, scratch.lanes)[0]
    covariance = across(scratch.matrix, scratch.lanes)
    for i in range(size):
        state[i] = 0.0
        for j in range(size):
            covariance[i, j] = model.prior[i] if i == j and i >= CONSTANT else 0.0
    for k in range(len(nodes)):
        a, b, c, d, rough = scratch.moves[k]
        _move(state, a, b, c, d, rough)
        _move_matrix(covariance, a, b, c, d, rough)
        covariance[SMOOTH, SMOOTH] += model.prior[SMOOTH] * (1.0 - a * a - b * b)
        covariance[SMOOTH, SLOPE] -= model.prior[SMOOTH] * (a * c + b * d)
        covariance[SLOPE, SMOOTH] -= model.prior[SMOOTH] * (a * c + b * d)
        covariance[SLOPE, SLOPE] += model.prior[SMOOTH] * (1.0 - c * c - d * d)
        covariance[ROUGH, ROUGH] += model.prior[ROUGH] * (1.0 - rough * rough)
        covariance[CONSTANT, CONSTANT] += rows[STEP, k]
        node = np.uint64(nodes[k])
        mean = 0.0
        variance = 0.0
        for i in range(0, size, 2):  # two rows at once share their loads
            first = 0.0
            second = 0.0
            for j in range(size):
                first += covariance[i, j] * design[node, j]
                second += covariance[i + 1, j] * design[node, j]
            gains[k, i] = first
            gains[k, i + 1] = second
            mean += state[i] * design[node, i] + state[i + 1] * design[node, i + 1]
            variance += first * design[node, i] + second * design[node, i + 1]
        rows[MEAN, k] = mean
        rows[VARIANCE, k] = variance
        if not _is_seen(scratch, k):
            continue
        precision = rows[SEEN, k] / (variance + rows[NOISE, k])
        for i in range(size):
            weight = gains[k, i] * precision
            state[i] += weight * (rows[VALUE, k] - mean)
            for j in range(size):
                covariance[i, j] -= weight * gains[k, j]


@inner
def _smooth(model: StateSpace, nodes: NDArray, scratch: Scratch) -> None:
    """`score` and `information` are de Jong's r and N: those of the later nodes' likelihood, for the state."""
    size = len(model.prior)
    design = model.design
    rows = across(scratch.nodes, scratch.lanes)
    gains = across(scratch.gains, scratch.lanes)
    score = across(scratch.vector, scratch.lanes)[0]
    informed = across(scratch.vector, scratch.lanes)[1]
    link = across(scratch.vector, scratch.lanes)[2]
    information = across(scratch.matrix, scratch.lanes)
    for i in range(size):
        score[i] = 0.0
        link[i] = 0.0
        for j in range(size):
            information[i, j] = 0.0
    for k in range(len(nodes) - 1, -1, -1):
        node = np.uint64(nodes[k])
        for i in range(0, size, 2):
            first = 0.0
            second = 0.0
            for j in range(size):
                first += information[i, j] * gains[k, j]
                second += information[i + 1, j] * gains[k, j]
            informed[i] = first
            informed[i + 1] = second
        pull = 0.0
        explained = 0.0
        shared = 0.0
        for i in range(size):
            explained += informed[i] * gains[k, i]
            pull += score[i] * gains[k, i]
            shared += link[i] * gains[k, i]
        ahead = rows[VARIANCE, k]
        inverse = 1.0 / (ahead + rows[NOISE, k])
        precision = rows[SEEN, k] * inverse
        left = 1.0 - rows[SEEN, k] + rows[NOISE, k] * inverse  # what the observation leaves of the variance
        growth = 1.0 + explained * precision
        surprise = rows[VALUE, k] - rows[MEAN, k] - pull
        rows[LEFT_OUT, k] = rows[VALUE, k] - surprise / growth
        rows[LEFT_OUT_VARIANCE, k] = (ahead - left * explained) / growth
        rows[GIVEN, k] = left * (ahead - left * explained)
        rows[SHARED, k] = left * shared
        for i in range(size):
            link[i] = left * (design[node, i] * growth - informed[i])
        for i in range(size if _is_seen(scratch, k) else 0):
            second = precision * design[node, i]
            first = second * growth - precision * informed[i]
            score[i] += second * surprise
            for j in range(size):
                information[i, j] = information[i, j] + first * design[node, j] - second * informed[j]
        rows[SCORE, k] = score[CONSTANT]
        rows[INFORMATION, k] = information[CONSTANT, CONSTANT]
        a, b, c, d, rough = scratch.moves[k]
        _move(score, a, c, b, d, rough)
        _move(link, a, c, b, d, rough)
        _move_matrix(information, a, c, b, d, rough)


@inner
def _is_seen(scratch: Scratch, k: int) -> bool:
    """Whether any of the pixels has an observation at this node."""
    total = 0.0
    for lane in range(len(scratch.lanes)):
        total += scratch.nodes[SEEN, k, lane]
    return total > 0


@inner
def _find_steps(model: StateSpace, nodes: NDArray, rows: NDArray, lane: int, steps: NDArray) -> bool:
    """Set the variance of a pixel's step between each two observations, and return whether any has changed.

    It is the excess of the squared estimate of the step over `least_step` times its variance, so small changes cost
    nothing and large ones are followed whole. The step is as likely at any time between the two.
    """
    squares = PRIOR_NODES
    count = PRIOR_NODES
    for k in range(len(nodes)):
        square = (rows[VALUE, k, lane] - rows[MEAN, k, lane]) ** 2 / (rows[VARIANCE, k, lane] + rows[NOISE, k, lane])
        squares += rows[SEEN, k, lane] * min(square, model.least_step)
        count += rows[SEEN, k, lane]
    least = model.least_step * max(squares / count, 1.0)
    last = -1
    has_changed = False
    for k in range(len(nodes)):
        if not rows[SEEN, k, lane]:
            continue
        apart = model.days[nodes[k]] - model.days[nodes[max(last, 0)]]
        if last >= 0 and apart > 0 and rows[INFORMATION, k, lane] > 0:
            variance = 1 / rows[INFORMATION, k, lane]
            size = rows[SCORE, k, lane] * variance
            for between in range(last + 1, k + 1):
                variance -= steps[between]
            excess = max(size**2 - least * variance, 0.0)
            for between in range(last + 1, k + 1):
                has_changed |= excess != steps[between]
                steps[between] = excess * (model.days[nodes[between]] - model.days[nodes[between - 1]]) / apart
        last = k
    return has_changed
