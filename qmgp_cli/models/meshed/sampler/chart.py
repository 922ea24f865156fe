"""The space of a model's parameters, and coordinates u on it in which their posterior is near N(centre, I)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from qmgp_cli.models.meshed.sampler.groups import Groups
from qmgp_cli.numerics import State

LogDensity = Callable[[NDArray], NDArray]
"""From a position to the term of each factor, which is −∞ outside the support."""

WIDEST_SD = 2.0
NEAR_LIMIT = 6.0
"""In standard deviations. A coordinate that is so near to one of its limits is *walled*."""
INSIDE = 1e-3
"""In standard deviations: how far inside its limits a position is put."""
LEAST_BEND = 0.15
"""A coordinate is bent if, one standard deviation out, its feature is so many off its tangent, ..."""
RIDGE_LEFT = 0.4
"""... or this share of the width of the ridge that it lies on."""


class Space(Protocol):
    """The parameters of a model, as a vector: their *position*."""

    @property
    def groups(self) -> Groups:
        """The parameters that move together."""

    @property
    def limits(self) -> NDArray:
        """[(low, high), coordinate], infinite where there is none."""

    def features(self, position: NDArray) -> NDArray:
        """Each coordinate on the scale on which the model is most nearly linear in it."""


@dataclass(frozen=True, eq=False)
class Chart:
    """position = anchor + root u + bends · (the features less their tangents at the anchor)

    A small variance trades off against the other parameters in proportion to its value, not its logarithm. `bends`
    follows that curve. It moves only coordinates that are not bent themselves, so its Jacobian is 1.

    Each group's root is triangular, with the `walled` coordinates first, and no bend moves those. So their limits are
    limits on their own u, given those before.
    """

    space: Space
    anchor: NDArray
    root: NDArray
    bends: NDArray
    walled: NDArray[np.bool_]

    @classmethod
    def of(cls, state: State, space: Space) -> Self:
        """The chart that a chain has fitted."""
        return cls(space, state["anchor"], state["root"], state["bends"], state["walled"])

    @property
    def entries(self) -> State:
        """What a chain keeps of it."""
        return {"anchor": self.anchor, "root": self.root, "bends": self.bends, "walled": self.walled}

    @property
    def sds(self) -> NDArray:
        """Of each coordinate."""
        return np.linalg.norm(self.root, axis=1)

    def position(self, u: NDArray) -> NDArray:
        """The position at u."""
        straight = self.anchor + self.root @ u
        return straight + self.bends @ self._off_tangent(straight)

    def coordinates(self, position: NDArray) -> NDArray:
        """The inverse of `position`."""
        return np.linalg.solve(self.root, position - self.anchor - self.bends @ self._off_tangent(position))

    def straightened(self, position: NDArray) -> NDArray:
        """The u of a position, had each bent coordinate kept to its tangent. That is what other groups feel of it."""
        is_bent = self.bends.any(axis=0)
        off = np.divide(self._off_tangent(position), self._tangents, np.zeros_like(position), where=is_bent)
        return np.linalg.solve(self.root, position + off - self.anchor)

    def within_limits(self, u: NDArray) -> NDArray:
        """The nearest u that is inside the limits, but for the bends."""
        point = nearest(self.anchor + self.root @ u, self.root, self._limits_less(INSIDE * self.sds))
        return np.linalg.solve(self.root, point - self.anchor)

    def moved_to(self, anchor: NDArray) -> Self:
        """The same map about another anchor, where the bends have turned the root."""
        turn = self.bends * (replace(self, anchor=anchor)._tangents - self._tangents)
        return replace(self, anchor=anchor.copy(), root=self.root + turn @ self.root)

    def about(self, point: NDArray, root: NDArray, most_sds: NDArray | float = WIDEST_SD) -> Self:
        """With the covariance of a root, and an anchor as near to a point as leaves room for finite differences.

        No standard deviation exceeds a third of its interval. After the walled, each column moves the widest coordinate
        that is left: a step that moved two wide ones at once would take their two edges for a ridge between them.
        """
        low, high = self.space.limits
        widest = np.minimum(most_sds, (high - low) / 3)[:, None]
        distance = np.minimum(point - low, high - point)
        triangular = np.zeros_like(root)
        walled = np.zeros(len(root), bool)
        for members in self.space.groups.members:
            axes, shares, _ = np.linalg.svd(root[np.ix_(members, members)] / widest[members])
            own = widest[members] * axes * np.minimum(shares, 1)
            sds = np.linalg.norm(own, axis=1)
            walled[members] = distance[members] < NEAR_LIMIT * sds
            order = np.lexsort((-sds, ~walled[members]))
            upper = np.linalg.qr(own[order].T).R
            triangular[np.ix_(members[order], members[order])] = upper.T * np.sign(np.diag(upper))
        two_steps = np.sort(np.abs(triangular), axis=1)[:, -2:].sum(axis=1)
        anchor = nearest(point, triangular, self._limits_less((1 + INSIDE) * two_steps))
        return replace(self, anchor=anchor, root=triangular, bends=self.bends * ~walled[:, None], walled=walled)

    def with_fitted_bends(self) -> Self:
        """By the regression of the straight coordinates on the bent ones' features."""
        covariance = self.root @ self.root.T
        sds = self.sds
        widths = 1 / np.linalg.norm(np.linalg.inv(self.root), axis=0)  # of the ridge: the sds given all the others
        off = (np.abs(self._off_tangent(self.anchor + sds)) + np.abs(self._off_tangent(self.anchor - sds))) / 2
        tolerated = np.minimum(LEAST_BEND * sds, RIDGE_LEFT * widths) * np.abs(self._tangents)
        is_bent = (off > tolerated) | self.bends.any(axis=0)
        is_bent &= np.abs(self._tangents) > 1e-8
        bends = np.zeros_like(covariance)
        for members in self.space.groups.members:
            bent = members[is_bent[members]]
            straight = members[~(is_bent | self.walled)[members]]
            slopes = np.linalg.solve(covariance[np.ix_(bent, bent)], covariance[np.ix_(bent, straight)]).T
            bends[np.ix_(straight, bent)] = slopes / self._tangents[bent]
        return replace(self, bends=bends)

    @cached_property
    def _at_anchor(self) -> NDArray:
        return self.space.features(self.anchor)

    @cached_property
    def _tangents(self) -> NDArray:
        return (self.space.features(self.anchor + 1e-4) - self._at_anchor) / 1e-4

    def _off_tangent(self, position: NDArray) -> NDArray:
        with np.errstate(over="ignore"):
            tangent = self._at_anchor + self._tangents * (position - self.anchor)
            return np.nan_to_num(self.space.features(position) - tangent)

    def _limits_less(self, margins: NDArray) -> NDArray:
        return self.space.limits + np.array([margins, -margins])


def is_within(position: NDArray, limits: NDArray) -> NDArray[np.bool_]:
    """For each coordinate."""
    return (limits[0] <= position) & (position <= limits[1])


def nearest(point: NDArray, root: NDArray, limits: NDArray) -> NDArray:
    """The mode of N(point, root rootᵀ) within limits."""
    if is_within(point, limits).all():
        return point
    return point + lsq_linear(np.linalg.inv(root), np.zeros_like(point), tuple(limits - point), method="bvls").x
