"""The quadratic fit to a log density, by finite differences about the anchor; and Newton's method on it."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.chart import WIDEST_SD, Chart, LogDensity, Space, nearest
from qmgp_cli.models.meshed.sampler.groups import Groups
from qmgp_cli.numerics import State

MOST_GROWTH = 4.0
"""Of a standard deviation in one fit. A flatter curvature than that is lost in rounding."""
LONGEST_STEP = 1.5
"""Of Newton's method, in any coordinate."""
DEEPEST_FALL = 4.0
"""Of the log density over a step from a limit that it is pressed against. No draw lies further in."""
SETTLED = 1.6
"""The curvature is measured again until the steps that measure it are within this factor of a standard deviation."""


def fit(state: State, density: LogDensity, space: Space, tries: int) -> float:
    """Measure the curvature about the anchor, up to so many times, and fit the chart to it.

    While climbing, the anchor is the position. It then takes a Newton step, and returns the gain.
    """
    point = state["anchor"]
    at_point = density(point)
    if not np.isfinite(at_point).all():
        raise FloatingPointError("the posterior density is undefined at the sampler's own position")
    measured, gradient, curvature, chart = _measure(Chart.of(state, space), density, bool(state["climbing"]), tries)
    chart = chart.with_fitted_bends()
    gradient -= curvature @ measured.coordinates(chart.anchor)
    rescaling = np.linalg.solve(measured.root, chart.root)
    curvature = rescaling.T @ curvature @ rescaling
    doubted = np.sqrt(np.maximum(np.diag(curvature), 1))  # by a root that went only half the way
    state |= chart.entries | {"curvature": curvature / np.outer(doubted, doubted)}
    return _climb(state, density, chart, rescaling.T @ gradient, at_point.sum()) if state["climbing"] else 0.0


def axes(chart: Chart, density: LogDensity) -> NDArray:
    """The principal axes in u of another density, a standard deviation long. They hold the walled coordinates."""
    found = _differences(chart, density, rough=False)
    free = np.ix_(~chart.walled, ~chart.walled)
    root = np.zeros_like(chart.root)
    root[free] = _inverse_root((found[1] if found else np.eye(len(root)))[free])
    return root


def design(state: State, space: Space) -> NDArray:
    """The positions at which `gradient_from` needs the density: the anchor, and a step from it in each direction."""
    chart = Chart.of(state, space)
    return np.array([chart.anchor, *map(chart.position, space.groups.steps)])


def gradient_from(state: State, groups: Groups, densities: NDArray) -> NDArray:
    """The gradient with respect to u at the anchor, from the densities at the `design`. Zero where it is unknown."""
    with np.errstate(invalid="ignore"):
        gradient = groups.gather(densities[1:] - densities[0]) + np.diag(state["curvature"]) / 2
    return np.where(np.isfinite(gradient), gradient, 0)


def _measure(first: Chart, density: LogDensity, climbing: bool, tries: int) -> tuple[Chart, NDArray, NDArray, Chart]:
    """A chart whose steps are about a standard deviation long, their `_differences`, and the chart that those ask for.

    The density of a small variance, or of a long range, is a slope that ends in a cliff. Short steps find it flat and
    long ones find it sheer, so until they agree the root goes only half the way. A climb needs no such care.
    """
    point = first.anchor
    halfway = first.about(point, first.root)
    for _ in range(tries):
        chart = halfway
        while not (found := _differences(chart, density, climbing)):
            chart = chart.about(point, chart.root / 2)
        gradient, curvature = found
        halfway = _corrected(chart, point, gradient, curvature, share=1 / 2)
        changes = np.linalg.svd(np.linalg.solve(chart.root, halfway.root), compute_uv=False)
        if climbing or 2 * np.abs(np.log(changes)).max() < np.log(SETTLED):
            return chart, gradient, curvature, _corrected(chart, point, gradient, curvature, share=1)
    return chart, gradient, curvature, halfway


def _differences(chart: Chart, density: LogDensity, rough: bool) -> tuple[NDArray, NDArray] | None:
    """The gradient and minus the Hessian in u, by differences of one unit. None if a step leaves the support.

    A `rough` Hessian has one-sided mixed differences, at half the cost.
    """
    groups = chart.space.groups
    steps = groups.steps
    at_anchor = density(chart.anchor)
    sides = np.array([[density(chart.position(sign * each)) for each in steps] for sign in (1, -1)])
    if not (np.isfinite(at_anchor).all() and np.isfinite(sides).all()):
        return None
    sides -= at_anchor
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


def _corrected(chart: Chart, point: NDArray, gradient: NDArray, curvature: NDArray, share: float) -> Chart:
    """The chart about a point, with each group's root scaled a share of the way to what was measured."""
    whole = np.zeros_like(curvature)
    part = np.zeros_like(curvature)
    for members in chart.space.groups.members:
        among = np.ix_(members, members)
        whole[among] = _inverse_root(curvature[among])
        part[among] = _inverse_root(curvature[among], share / 2)
    root = chart.root @ whole
    mode = chart.anchor + root @ whole.T @ gradient
    slopes = chart.walled * np.linalg.solve(root @ root.T, nearest(mode, root, chart.space.limits) - mode)
    return chart.about(point, chart.root @ part, 1 / np.maximum(np.abs(slopes) / DEEPEST_FALL, 1 / WIDEST_SD))


def _inverse_root(curvature: NDArray, power: float = 0.5) -> NDArray:
    """R with R Rᵀ the inverse of the curvature, made positive: away from the mode it need not be."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.maximum(np.abs(values), MOST_GROWTH**-2) ** power


def _climb(state: State, density: LogDensity, chart: Chart, gradient: NDArray, here: float) -> float:
    """Move the position towards the fit's mode, by a step that is halved until it gains. Returns the gain."""
    groups = chart.space.groups
    group = groups.of_parameter
    root = _inverse_root(np.where(group[:, None] == group, np.eye(len(group)), state["curvature"]))
    u = chart.coordinates(state["position"])
    newton = chart.within_limits(root @ root.T @ gradient) - u
    lengths = np.abs(chart.root @ newton)
    for members in groups.members:
        newton[members] /= max(1, lengths[members].max() / LONGEST_STEP)
    for length in 0.5 ** np.arange(6):
        position = chart.position(u + length * newton)
        if (gain := density(position).sum() - here) > 0:
            state["position"] = position
            return float(gain)
    return 0.0
