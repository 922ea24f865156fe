"""Metropolis-Hastings with proposals from a quadratic fit to the log density.

Warm-up climbs to the mode by Newton's method, and then measures the curvature at the *anchor*, the mean of the recent
draws. In the coordinates u of `_Chart` the density is then near N(gradient, I). A proposal turns u by an angle towards
an independent draw from a Student-t about that centre: the preconditioned Crank-Nicolson step, at a random scale. The
angle is tuned, so a poor fit leaves a random walk and never a stuck chain.

The anchor keeps moving after warm-up, at ever longer intervals, so a chain that was still drifting mends its own fit.
Adaptation that grows so rare leaves the averages right (Chimisov, Łatuszyński and Roberts 2018).
"""

from collections.abc import Callable
from itertools import combinations
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.groups import Groups
from qmgp_cli.numerics import State

LogDensity = Callable[[NDArray], NDArray]
"""From a position to the term of each factor, which is −∞ outside the support."""

DOF = 8
"""Of the proposals. Their tails must be no lighter than the posterior's, whose ridges are long."""
NARROW_DOF = 30
"""The same along narrow directions, where the posterior is near normal and heavier tails are only refused."""
TARGET_ACCEPTANCE = 0.45
FIRST_ANGLE = 1.0
OVERSHOOTS = (0.3, 0.8)
"""The least and the most of −cos(angle) at the widest. A right angle gives independent proposals, and more overshoots
the centre, as over-relaxation does. That makes up for a centre that trails the chain, and does so exactly when it is
the centre's variance. Much more would keep a chain in the tails once it is there."""
WALK_ACCEPTANCE = 0.25
FIRST_STRIDE = 0.2
"""Of the random walk, in standard deviations."""
FIRST_SD = 0.05
WIDEST_SD = 2.0
NARROW_SD = 0.1
"""Over more than this, the posterior of a logarithm is seldom normal."""
MOST_GROWTH = 4.0
"""Of a standard deviation in one fit. A flatter curvature than that is lost in rounding."""
LONGEST_STEP = 1.5
"""Of Newton's method, in any coordinate."""
MOST_MEASUREMENTS = 4
SETTLED = 1.6
"""The curvature is measured again until the steps that measure it are within this factor of a standard deviation."""
CLIMB = (0, 2, 4, 7, 10, 13, 16, 19, 22, 25, 29, 33, 38, 44)
"""The iterations at which a chain may take a Newton step. Between them the rest of its state catches up.
Most chains arrive within five. One whose mode lies against a bound needs a dozen."""
FEWEST_CLIMBS = 3
FIRST_WINDOW = 15
"""The anchor may move at this iteration, and then whenever the count has doubled."""
NEAR_ANCHOR = 1.0
"""It stays if a chain that moves freely has its mean within so many standard deviations: the fit would be the same."""
START_SDS = 4.0
LAST_STEPS = 16
SETTLED_DRIFT = 1.5
"""A chain has stopped drifting if the halves of so many steps have means within so many standard deviations."""
RETUNING = 30
"""After warm-up, the angles are tuned only for so many iterations after the anchor has moved."""
FARTHEST = 50.0
"""No coordinate is tried further from zero than this. They are logarithms, or slower, and would overflow."""
LEAST_BEND = 0.15
"""A coordinate is bent if, one standard deviation out, its feature is so many off its tangent, ..."""
RIDGE_LEFT = 0.4
"""... or this share of the width of the ridge that it lies on."""


class Space(Protocol):
    """The parameters of a model, as a *position*: a vector that is free to take any value."""

    @property
    def groups(self) -> Groups:
        """The parameters that move together."""

    def features(self, position: NDArray) -> NDArray:
        """Each coordinate on the scale on which the model is most nearly linear in it."""


class _Chart:
    """position = anchor + root u + bends · (the features less their tangents at the anchor)

    A parameter that presses on a bound trades off against the others in proportion to its value, not its coordinate.
    `bends` follows that curve. It moves only coordinates that are not bent themselves, so its Jacobian is 1.
    """

    def __init__(self, state: State, space: Space, root: NDArray | None = None) -> None:
        self.anchor = state["anchor"]
        self.root = state["root"] if root is None else root
        self._bends = state["bends"]
        self._features = space.features
        self._at_anchor = space.features(self.anchor)
        self._tangents = (space.features(self.anchor + 1e-4) - self._at_anchor) / 1e-4

    def position(self, u: NDArray) -> NDArray:
        straight = self.anchor + self.root @ u
        return straight + self._bends @ self._off_tangent(straight)

    def coordinates(self, position: NDArray) -> NDArray:
        return np.linalg.solve(self.root, position - self.anchor - self._bends @ self._off_tangent(position))

    def fitted_bends(self, groups: Groups) -> NDArray:
        """The regression of the straight coordinates on the bent ones' features, under the covariance of `root`."""
        covariance = self.root @ self.root.T
        sds = np.sqrt(np.diag(covariance))
        widths = 1 / np.linalg.norm(np.linalg.inv(self.root), axis=0)  # of the ridge: the sds given all the others
        off = (np.abs(self._off_tangent(self.anchor + sds)) + np.abs(self._off_tangent(self.anchor - sds))) / 2
        tolerated = np.minimum(LEAST_BEND * sds, RIDGE_LEFT * widths) * np.abs(self._tangents)
        is_bent = (off > tolerated) | self._bends.any(axis=0)
        is_bent &= np.abs(self._tangents) > 1e-8
        bends = np.zeros_like(covariance)
        for members in groups.members:
            bent = members[is_bent[members]]
            straight = members[~is_bent[members]]
            slopes = np.linalg.solve(covariance[np.ix_(bent, bent)], covariance[np.ix_(bent, straight)]).T
            bends[np.ix_(straight, bent)] = slopes / self._tangents[bent]
        return bends

    def _off_tangent(self, position: NDArray) -> NDArray:
        with np.errstate(over="ignore"):
            return np.nan_to_num(self._features(position) - self._at_anchor - self._tangents * (position - self.anchor))


def start(position: NDArray) -> State:
    """The part of a chain's state that this module keeps."""
    return {
        "position": position,
        "anchor": position.copy(),
        "root": FIRST_SD * np.eye(len(position)),
        "curvature": np.zeros((len(position),) * 2),
        "bends": np.zeros((len(position),) * 2),
        "angles": np.full(len(position), FIRST_ANGLE),
        "centre_variance": np.zeros(len(position)),
        "climbing": np.array(True),
        "stride": np.array(FIRST_STRIDE),
        "tuning": np.array(True),
        "window": np.zeros(len(position) + 1),  # the sum of the recent draws of u, and their number
        "acceptance": np.array(0.0),
        "last": np.full((LAST_STEPS, len(position)), np.nan),  # positions since the climb
    }


def scattered(state: State, space: Space, rng: np.random.Generator) -> NDArray:
    """A start near that of a chain that has climbed. In narrow directions it lies far out, for R-hat's sake."""
    chart = _Chart(state, space)
    spread = np.where(np.linalg.norm(chart.root, axis=0) > NARROW_SD, 1, START_SDS)
    return chart.position(chart.coordinates(state["position"]) + spread * rng.standard_normal(len(spread)))


def move_anchor(
    state: State,
    space: Space,
    iteration: int,
    adapting: bool,
    is_valid: Callable[[NDArray], bool],
    is_wanted: Callable[[NDArray], bool] = lambda _: True,
) -> bool:
    """Move the anchor if that is due. If so the caller must call `fit`.

    A fit is costly, so one whose proposals are as bold as independent draws is kept, unless a new anchor `is_wanted`.
    """
    state["climbing"] = np.array(state["climbing"] and adapting and iteration <= CLIMB[-1])
    since_due = iteration - FIRST_WINDOW * 2 ** int(np.log2(max(iteration // FIRST_WINDOW, 1)))
    state["tuning"] = np.array(adapting or 0 <= since_due < RETUNING)
    if not state["curvature"].any() or (state["climbing"] and iteration in CLIMB):
        state["anchor"] = state["position"].copy()
    elif since_due == 0 and state["window"][-1] and not state["climbing"]:
        # The mean of the positions themselves would lie off a ridge that bends.
        u = state["window"][:-1] / state["window"][-1]
        mean = _Chart(state, space).position(u)
        is_near = np.abs(u).max() < NEAR_ANCHOR and state["angles"].min() >= FIRST_ANGLE
        if (_is_bold(state) or is_near) and not is_wanted(mean):
            return False
        state["anchor"] = mean if is_valid(mean) else state["position"].copy()
    else:
        return False
    state["window"] = np.zeros_like(state["window"])
    return True


def has_settled(state: State, scale: Callable[[NDArray], NDArray]) -> bool:
    """Whether warm-up is done: the chain has stopped drifting, and the posterior is narrow or as it was fitted.

    Widths are taken on the model's `scale`, on which a parameter that presses on a bound is narrow. A chain that mixes
    slowly seldom passes, since its standard deviations are those of a single step.
    """
    sds = np.linalg.norm(state["root"], axis=1)
    widths = np.abs(scale(state["anchor"] + sds) - scale(state["anchor"] - sds)) / 2
    if np.isnan(state["last"]).any() or not (widths.max() <= NARROW_SD or _is_bold(state)):
        return False
    earlier, later = (half.mean(axis=0) for half in np.split(state["last"], 2))
    return bool(np.abs(np.linalg.solve(state["root"], later - earlier)).max() < SETTLED_DRIFT)


def fit(state: State, density: LogDensity, space: Space, iteration: int) -> None:
    """Measure the curvature at the anchor, and rescale the proposals to it. While climbing, take a Newton step."""
    groups = space.groups
    at_anchor = density(state["anchor"])
    if not np.isfinite(at_anchor).all():
        raise FloatingPointError("the posterior density is undefined at the sampler's own position")
    root, gradient, curvature = _measure(state, at_anchor, density, space)
    rescaling = np.zeros_like(root)
    for members in groups.members:
        among = np.ix_(members, members)
        axes, sds, _ = np.linalg.svd(root[among] @ _inverse_root(curvature[among]))
        rescaling[among] = np.linalg.solve(root[among], _triangular(axes * np.minimum(sds, WIDEST_SD)))
    state["root"] = root @ rescaling
    state["curvature"] = rescaling.T @ curvature @ rescaling
    state["bends"] = _Chart(state, space).fitted_bends(groups)
    if state["climbing"]:
        gain = _climb(state, density, space, rescaling.T @ gradient, at_anchor.sum())
        # A draw from the posterior lies about half a unit for each parameter below the mode.
        state["climbing"] = np.array(gain > len(root) or iteration < CLIMB[FEWEST_CLIMBS - 1])


def design(state: State, space: Space) -> NDArray:
    """The positions at which `gradient_from` needs the density: the anchor, and a step from it in each direction."""
    chart = _Chart(state, space)
    return np.array([chart.anchor, *map(chart.position, space.groups.steps)])


def gradient_from(state: State, groups: Groups, densities: NDArray) -> NDArray:
    """The gradient with respect to u at the anchor, from the densities at the `design`. Zero where it is unknown."""
    with np.errstate(invalid="ignore"):
        gradient = groups.gather(densities[1:] - densities[0]) + np.diag(state["curvature"]) / 2
    return np.where(np.isfinite(gradient), gradient, 0)


def step(
    state: State,
    density: LogDensity,
    space: Space,
    gradient: NDArray,
    current: NDArray,
    rng: np.random.Generator,
    log_prior: LogDensity | None = None,
) -> NDArray:
    """Update every group once, and return the density there. `current` is the density at the present position.

    `gradient` must not depend on that position. `log_prior` lets one group leave the support without harming the rest.
    """
    groups = space.groups
    group = groups.of_parameter
    chart = _Chart(state, space)
    acceptances = np.zeros(len(group))
    # Each colour's wide directions move apart from its narrow ones, which are near normal and seldom refused.
    turn_of = 2 * groups.colour[group] + (np.linalg.norm(chart.root, axis=0) > NARROW_SD)
    for turn in np.unique(turn_of):
        moving = turn_of == turn
        proposed, gains = _propose(state, chart, groups, moving, gradient, DOF if turn % 2 else NARROW_DOF, rng)
        outside = np.bincount(group, ~(np.abs(proposed) < FARTHEST)) > 0
        if log_prior:
            outside |= groups.touches @ ~np.isfinite(log_prior(np.where(outside[group], state["position"], proposed)))
        gains[outside] = -np.inf
        proposed = np.where(outside[group], state["position"], proposed)
        there = density(proposed)
        gains += np.where(groups.touches, there - current, 0).sum(axis=1)
        chances = np.nan_to_num(np.exp(np.minimum(gains, 0))) * (np.bincount(group, moving) > 0)
        acceptances[moving] = chances[group][moving]
        accepted = rng.random(len(chances)) < chances
        state["position"] = np.where(accepted[group], proposed, state["position"])
        current = np.where(accepted @ groups.touches, there, current)
    state["acceptance"] = np.array(acceptances.mean())
    state["window"] = state["window"] + np.append(chart.coordinates(state["position"]), 1)
    if not state["climbing"]:
        state["last"] = np.vstack([state["last"][1:], state["position"]])
    if state["tuning"]:
        rate = (1 + state["window"][-1]) ** -0.6
        turned = state["angles"] * np.exp(rate * (acceptances - TARGET_ACCEPTANCE))
        state["centre_variance"] = state["centre_variance"] + (gradient**2 - state["centre_variance"]) / LAST_STEPS
        state["angles"] = np.minimum(turned, np.arccos(-np.clip(state["centre_variance"], *OVERSHOOTS)))
    return current


def walk(state: State, density: LogDensity, current: NDArray, rng: np.random.Generator) -> None:
    """A random walk's step of all the parameters, on a density that is narrower than the fitted one."""
    proposed = state["position"] + state["stride"] * state["root"] @ rng.standard_normal(len(state["position"]))
    chance = np.nan_to_num(np.exp(np.minimum(np.sum(density(proposed) - current), 0)))
    if rng.random() < chance:
        state["position"] = proposed
    if state["tuning"]:
        state["stride"] = np.minimum(state["stride"] * np.exp((chance - WALK_ACCEPTANCE) / 3), 1)


def _is_bold(state: State) -> bool:
    """Whether the proposals reach as far as independent draws would, and are still taken often enough."""
    return bool(state["angles"].min() >= np.pi / 2)


def _propose(
    state: State,
    chart: _Chart,
    groups: Groups,
    moving: NDArray[np.bool_],
    gradient: NDArray,
    dof: int,
    rng: np.random.Generator,
) -> tuple[NDArray, NDArray]:
    """A new position along the chart's `moving` directions, and each group's log ratio of proposal densities."""
    group = groups.of_parameter
    sizes = np.bincount(group, moving)
    u = chart.coordinates(state["position"])
    before = moving * (u - (gradient - state["curvature"] @ (u * ~moving)))
    # A Student-t is a normal of random scale. Draw that scale given u, and turn u within the normal.
    scales = np.sqrt((dof + np.bincount(group, before**2)) / rng.chisquare(dof + sizes))
    after = np.cos(state["angles"]) * before + np.sin(state["angles"]) * scales[group] * rng.standard_normal(len(u))
    after *= moving
    gains = _log_student(before, group, sizes, dof) - _log_student(after, group, sizes, dof)
    return np.where(sizes[group] > 0, chart.position(u + after - before), state["position"]), gains


def _log_student(u: NDArray, group: NDArray, sizes: NDArray, dof: int) -> NDArray:
    return -(dof + sizes) / 2 * np.log1p(np.bincount(group, u**2) / dof)


def _measure(state: State, at_anchor: NDArray, density: LogDensity, space: Space) -> tuple[NDArray, NDArray, NDArray]:
    """A root whose steps are about a standard deviation long, and the `_differences` that they give.

    Beside a bound the density is a slope that ends in a wall. Short steps find it flat and long ones find it sheer, so
    the root goes only half the way to what each measurement says. A climb needs no such care.
    """
    climbing = bool(state["climbing"])
    groups = space.groups
    root = state["root"]
    for left in reversed(range(1 if climbing else MOST_MEASUREMENTS)):
        while not (found := _differences(_Chart(state, space, root), at_anchor, density, groups, climbing)):
            root = root / 2
        gradient, curvature = found
        halfway = np.zeros_like(root)
        misfit = 0.0
        for members in groups.members:
            among = np.ix_(members, members)
            correction = _inverse_root(curvature[among], power=0.25)
            halfway[among] = _triangular(root[among] @ correction)
            misfit = max(misfit, 2 * np.abs(np.log(np.linalg.norm(correction, axis=0))).max())
        if not left or misfit < np.log(SETTLED):
            break
        root = halfway
    return root, gradient, curvature


def _differences(
    chart: _Chart, at_anchor: NDArray, density: LogDensity, groups: Groups, rough: bool
) -> tuple[NDArray, NDArray] | None:
    """The gradient and minus the Hessian in u, by differences of one unit. None if a step leaves the support.

    A `rough` Hessian has one-sided mixed differences, at half the cost.
    """
    steps = groups.steps
    sides = np.array([[density(chart.position(sign * each)) - at_anchor for each in steps] for sign in (1, -1)])
    if not np.isfinite(sides).all():
        return None
    second = np.zeros((len(steps), *sides[0].shape))
    np.einsum("iif->if", second)[:] = sides.sum(axis=0)
    signs = (1,) if rough else (1, -1)
    for i, j in combinations(range(len(steps)), 2):
        for sign, side in zip(signs, sides, strict=False):
            both = density(chart.position(sign * (steps[i] + steps[j]))) - at_anchor
            second[i, j] = second[j, i] = second[i, j] + (both - side[i] - side[j]) / len(signs)
    if not np.isfinite(second).all():
        return None
    return groups.gather(sides[0] - sides[1]) / 2, -groups.gather_pairs(second)


def _triangular(root: NDArray) -> NDArray:
    """A root of the same covariance, of which each column moves the widest coordinate that the ones before have left.

    Wide coordinates are those beside a bound. A step that moved two of them at once would take their two walls for a
    ridge between them.
    """
    widest_first = np.argsort(-np.linalg.norm(root, axis=1), kind="stable")
    rotation, upper = np.linalg.qr(root[widest_first].T)
    return root @ rotation * np.sign(np.diag(upper))


def _inverse_root(curvature: NDArray, power: float = 0.5) -> NDArray:
    """R with R Rᵀ the inverse of the curvature, made positive: away from the mode it need not be."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.maximum(np.abs(values), MOST_GROWTH**-2) ** power


def _climb(state: State, density: LogDensity, space: Space, gradient: NDArray, at_anchor: float) -> float:
    """Move the position by a Newton step from the anchor, halved until it gains. Returns the gain."""
    group = space.groups.of_parameter
    chart = _Chart(state, space)
    root = _inverse_root(np.where(group[:, None] == group, np.eye(len(group)), state["curvature"]))
    newton = root @ root.T @ gradient
    lengths = np.abs(chart.root @ newton)
    for members in space.groups.members:
        newton[members] /= max(1, lengths[members].max() / LONGEST_STEP)
    for length in 0.5 ** np.arange(6):
        position = chart.position(length * newton)
        if (gain := density(position).sum() - at_anchor) > 0:
            state["position"] = position
            return float(gain)
    return 0.0
