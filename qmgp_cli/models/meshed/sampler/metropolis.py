"""Metropolis-Hastings with proposals from a quadratic fit to the log density.

Warm-up climbs to the mode by Newton's method, and then measures the curvature at the *anchor*, the mean of the recent
draws. In the coordinates u of a `Chart` the density is then near N(gradient, I). A proposal turns u by an angle towards
an independent draw from a Student-t about that centre: the preconditioned Crank-Nicolson step, at a random scale. The
angle is tuned, so a poor fit leaves a random walk and never a stuck chain.

The anchor keeps moving after warm-up, at ever longer intervals, so a chain that was still drifting mends its own fit.
Adaptation that grows so rare leaves the averages right (Chimisov, Łatuszyński and Roberts 2018).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler import curvature
from qmgp_cli.models.meshed.sampler.chart import Chart, LogDensity, Space
from qmgp_cli.models.meshed.sampler.truncation import Truncation
from qmgp_cli.numerics import State

DOF = 8
"""Of the proposals. Their tails must be no lighter than the posterior's, whose ridges are long."""
NARROW_DOF = 30
"""The same along narrow directions, where the posterior is near normal and heavier tails are only refused."""
TARGET_ACCEPTANCE = 0.45
FIRST_ANGLE = 1.0
OVERSHOOTS = (0.2, 0.8)
"""The least and the most of −cos(angle) at the widest. A right angle gives independent proposals, and more overshoots
the centre, as over-relaxation does. That makes up for a centre that trails the chain, and does so exactly when it is
the centre's variance. Much more would keep a chain in the tails once it is there."""
STRIDE = 2.4
"""Of a random walk along one axis, in standard deviations (Gelman, Roberts and Gilks 1996)."""
FIRST_SD = 0.05
NARROW_SD = 0.1
"""Over more than this, the posterior of a logarithm is seldom normal."""
CLIMB = (0, 2, 4, 7, 10, 13, 16, 19, 22, 25, 29, 33, 38, 44)
"""The iterations at which a chain may take a Newton step. Between them the rest of its state catches up.
Most chains arrive within five. One that starts far from a noisy cube's mode needs a dozen."""
FEWEST_CLIMBS = 3
STRETCH = 1.8
"""Of the later steps. A chain that needs them has a field that holds its parameters back, so each falls short."""
MOST_TRIES = 4
"""At the curvature. It varies with the field, so a fit that has mostly served well is corrected by only one."""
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


def start(position: NDArray) -> State:
    """The part of a chain's state that this module keeps."""
    return {
        "position": position,
        "anchor": position.copy(),
        "root": FIRST_SD * np.eye(len(position)),
        "curvature": np.zeros((len(position),) * 2),
        "bends": np.zeros((len(position),) * 2),
        "walled": np.zeros(len(position), bool),
        "angles": np.full(len(position), FIRST_ANGLE),
        "centres": np.zeros((0, len(position))),  # of the last proposals
        "climbing": np.array(True),
        "walk_axes": np.eye(len(position)),
        "tuning": np.array(True),
        "window": np.zeros(len(position) + 1),  # the sum of the recent draws of u, and their number
        "acceptance": np.array(0.0),
        "last": np.full((LAST_STEPS, len(position)), np.nan),  # positions since the climb
    }


def scattered(state: State, space: Space, rng: np.random.Generator) -> NDArray:
    """A start near that of a chain that has climbed. In narrow directions it lies far out, for R-hat's sake."""
    chart = Chart.of(state, space)
    spread = np.where(np.linalg.norm(chart.root, axis=0) > NARROW_SD, 1, START_SDS)
    u = chart.coordinates(state["position"]) + spread * rng.standard_normal(len(spread))
    return chart.position(chart.within_limits(u))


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
    chart = Chart.of(state, space)
    if not state["curvature"].any() or (state["climbing"] and iteration in CLIMB):
        anchor = state["position"]
    elif since_due == 0 and state["window"][-1] and not state["climbing"]:
        # The mean of the positions themselves would lie off a ridge that bends.
        mean = chart.position(state["window"][:-1] / state["window"][-1])
        shift = chart.coordinates(chart.about(mean, chart.root).anchor)
        is_near = np.abs(shift).max() < NEAR_ANCHOR and state["angles"].min() >= FIRST_ANGLE
        if (_is_bold(state) or is_near) and not is_wanted(mean):
            return False
        anchor = mean if is_valid(mean) else state["position"]
    else:
        return False
    state |= chart.moved_to(anchor).entries | {"window": np.zeros_like(state["window"])}
    return True


def has_settled(state: State) -> bool:
    """Whether warm-up is done: the chain has stopped drifting, and the posterior is narrow or as it was fitted.

    A chain that mixes slowly seldom passes, since its standard deviations are those of a single step.
    """
    widths = np.linalg.norm(state["root"], axis=1)
    if np.isnan(state["last"]).any() or not (widths.max() <= NARROW_SD or _is_bold(state)):
        return False
    earlier, later = (half.mean(axis=0) for half in np.split(state["last"], 2))
    return bool(np.abs(np.linalg.solve(state["root"], later - earlier)).max() < SETTLED_DRIFT)


def fit(state: State, density: LogDensity, space: Space, iteration: int) -> None:
    """Fit the proposals to the density about the anchor. While climbing, take a Newton step."""
    before = state["position"]
    has_served = iteration > CLIMB[-1] and np.median(state["angles"]) >= np.pi / 2
    gain = curvature.fit(state, density, space, 1 if has_served else MOST_TRIES)
    if not state["climbing"] or iteration < CLIMB[FEWEST_CLIMBS - 1]:
        return
    # A draw from the posterior lies about half a unit for each parameter below the mode.
    state["climbing"] = np.array(gain > len(before))
    if state["climbing"]:
        chart = Chart.of(state, space)
        u = (1 - STRETCH) * chart.coordinates(before) + STRETCH * chart.coordinates(state["position"])
        further = chart.position(chart.within_limits(u))
        state["position"] = further if density(further).sum() > density(before).sum() else state["position"]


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
    chart = Chart.of(state, space)
    acceptances = np.zeros(len(group))
    modes = np.zeros(len(group))
    # Each colour's wide directions move apart from its narrow ones, which are near normal and seldom refused.
    turn_of = 2 * groups.colour[group] + (chart.walled | (np.linalg.norm(chart.root, axis=0) > NARROW_SD))
    for turn in np.unique(turn_of):
        moving = turn_of == turn
        u = chart.coordinates(state["position"])
        is_own = groups.colour[group] == turn // 2
        others = np.where(is_own, u * ~moving, chart.straightened(state["position"]))
        truncation = Truncation(chart, np.where(moving, gradient - state["curvature"] @ others, u), moving)
        modes[moving] = truncation.mode[moving]
        turned, gains = _turn(u, truncation, state["angles"], group, moving, DOF if turn % 2 else NARROW_DOF, rng)
        proposed = np.where(np.isin(group, group[moving]), chart.position(turned), state["position"])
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
    state["centres"] = np.vstack([state["centres"][1 - LAST_STEPS :], modes])
    if not state["climbing"]:
        state["last"] = np.vstack([state["last"][1:], state["position"]])
    if state["tuning"]:
        rate = (1 + state["window"][-1]) ** -0.6
        tuned = state["angles"] * np.exp(rate * (acceptances - TARGET_ACCEPTANCE))
        state["angles"] = np.minimum(tuned, np.arccos(-np.clip(state["centres"].var(axis=0), *OVERSHOOTS)))
    return current


def walk(state: State, density: LogDensity, space: Space, current: NDArray, rng: np.random.Generator) -> None:
    """A random walk's step on a second density, along one of its `curvature.axes`. The longest go most often."""
    axes = state["walk_axes"]
    squares = np.sum(axes**2, axis=0)
    axis = rng.choice(axes, p=squares / squares.sum(), axis=1)
    chart = Chart.of(state, space)
    proposed = chart.position(chart.coordinates(state["position"]) + STRIDE * rng.standard_normal() * axis)
    if np.log(rng.random()) < np.sum(density(proposed) - current):
        state["position"] = proposed


def _is_bold(state: State) -> bool:
    """Whether the proposals reach as far as independent draws would, and are still taken often enough."""
    return bool(state["angles"].min() >= np.pi / 2)


def _turn(
    u: NDArray,
    truncation: Truncation,
    angles: NDArray,
    group: NDArray,
    moving: NDArray[np.bool_],
    dof: int,
    rng: np.random.Generator,
) -> tuple[NDArray, NDArray]:
    """A new u along the `moving` directions, and each group's log ratio of proposal densities."""
    sizes = np.bincount(group, moving)
    before, slopes_before = truncation.standardise(u)
    # A Student-t is a normal of random scale. Draw that scale given u, and turn u within the normal.
    scales = np.sqrt((dof + np.bincount(group, before**2)) / rng.chisquare(dof + sizes))
    across = moving * scales[group] * rng.standard_normal(len(u))
    after = np.cos(angles) * before + np.sin(angles) * across
    turned, slopes_after = truncation.restore(after)
    gains = _log_student(before, group, sizes, dof) - _log_student(after, group, sizes, dof)
    return turned, gains + np.bincount(group, slopes_before - slopes_after)


def _log_student(u: NDArray, group: NDArray, sizes: NDArray, dof: int) -> NDArray:
    return -(dof + sizes) / 2 * np.log1p(np.bincount(group, u**2) / dof)
