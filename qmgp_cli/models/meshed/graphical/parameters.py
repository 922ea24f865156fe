"""The graphical Matérn's parameters, their priors, and their places in a position."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config.schema import InverseGamma
from qmgp_cli.models.meshed.graphical.stitching import Stitcher, is_valid
from qmgp_cli.models.meshed.mesh.variables import Edge, VariableGraph, variable_colours
from qmgp_cli.models.meshed.paper.coordinates import decay, inside, log_variance_density, ridge
from qmgp_cli.models.meshed.sampler.chart import is_within
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.groups import Groups
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics.covariance.multivariate import MultivariateMatern

SHIFT_SD = 2.0
"""Of the normal prior of a shift along each axis, in pixels or typical spacings. Sensors agree to about one."""
MOST_IN_ONE_GROUP = 24
"""Up to so many parameters move together. Measuring their curvature takes the square of that many evaluations."""


class Values(NamedTuple):
    """The parameters themselves, standardised. The first three have one for each variable."""

    variance: NDArray
    range: NDArray
    noise: NDArray
    time_range: float
    correlation: NDArray
    """[variable, variable]; only the graph's edges count."""
    shift: NDArray
    """[variable, (y, x)]"""


class _Parts(NamedTuple):
    """A position, or anything of its length, by kind of parameter. Those that are not sampled are empty."""

    variance: NDArray
    range: NDArray
    noise: NDArray
    time_range: NDArray
    correlation: NDArray
    shift: NDArray


@dataclass(frozen=True, eq=False)
class GraphPriors:
    """Variances inverse-gamma, ranges log-uniform, shifts normal, and each ρ uniform where its cliques are valid.

    A position holds the variables' log variances less their `ridge`, their log ranges, their log τ², the log time
    range, atanh ρ of the `edges`, and the shifts of all variables but the first, in spacings.
    """

    variance: tuple[InverseGamma, ...]
    noise: tuple[InverseGamma, ...]
    range: tuple[float, float]
    time_range: tuple[float, float] | None
    smoothness: NDArray
    spacing: float
    edges: tuple[Edge, ...]
    """Empty for a learnt graph, whose correlations come and go, and are kept beside the position."""
    response: bool = False
    """Whether the graph is on the observations, noise and all, rather than on a latent field."""
    shifted: bool = False
    counts: tuple[int, ...] = ()
    """Of each variable's observations, if they are known."""

    def split(self, position: NDArray) -> _Parts:
        """Views of a position by kind of parameter."""
        return _Parts(*(position[part] for part in self._slices))

    def at(self, position: NDArray, correlation: NDArray | None = None) -> Values:
        """The parameters at a position, with a learnt graph's `correlation`."""
        parts = self.split(position)
        count = len(self.variance)
        reach = np.exp(parts.range)
        variance = np.exp(parts.variance + ridge(reach, self.smoothness, self.spacing))
        time_range = float(np.exp(parts.time_range.sum()))
        if correlation is None:
            correlation = np.eye(count)
            correlation[self._ends] = correlation[self._ends[::-1]] = np.tanh(parts.correlation)
        shift = np.zeros((count, 2))
        shift.flat[2 : 2 + len(parts.shift)] = self.spacing * parts.shift
        return Values(variance, reach, np.exp(parts.noise), time_range, correlation, shift)

    def position_of(self, values: Values) -> NDArray:
        """The inverse of `at`, for ranges that are first moved inside their bounds."""
        reach = inside(np.log(values.range), np.log(self.range))
        variance = np.log(values.variance) - ridge(np.exp(reach), self.smoothness, self.spacing)
        time_range = [np.log(values.time_range)] if self.time_range else []
        correlation = np.arctanh(values.correlation[self._ends])
        shift = values.shift[1:].ravel() / self.spacing if self.shifted else []
        return inside(np.hstack([variance, reach, np.log(values.noise), time_range, correlation, shift]), self.limits)

    @cached_property
    def limits(self) -> NDArray:
        """Of a position, as [(low, high), coordinate]."""
        shifts = 2 * (len(self.variance) - 1) * self.shifted
        limits = np.tile([[-np.inf], [np.inf]], self._slices[-1].start + shifts)
        for end, reach, time_range in zip(limits, self.range, self.time_range or (1, 1), strict=True):
            parts = self.split(end)
            parts.range[:] = np.log(reach)
            parts.time_range[:] = np.log(time_range)
        return limits

    def covariance(self, values: Values) -> MultivariateMatern:
        """The field's covariance. In the response model it holds the noise too."""
        nugget = values.noise * self.response
        shift = values.shift if self.shifted else None
        return MultivariateMatern(
            values.variance, values.range, self.smoothness, nugget, values.correlation, values.time_range, shift
        )

    def log_densities(self, position: NDArray) -> NDArray:
        """The log prior density of a position, as a term for each coordinate, whether or not the cliques are valid."""
        parts = self.split(position)
        terms = np.hstack(
            [
                log_variance_density(self.variance, np.log(self.at(position).variance)),
                np.zeros_like(parts.range),
                log_variance_density(self.noise, parts.noise),
                np.zeros_like(parts.time_range),
                -2 * np.log(np.cosh(parts.correlation)),  # dρ = (1 − ρ²) d atanh ρ
                -((parts.shift / SHIFT_SD) ** 2) / 2,
            ]
        )
        return np.where(is_within(position, self.limits), terms, -np.inf)

    def features(self, position: NDArray) -> NDArray:
        """The position with its variances as they are, and its ranges as their `decay`."""
        features = position.copy()
        parts = self.split(features)
        parts.variance[:] = np.exp(parts.variance)
        parts.noise[:] = np.exp(parts.noise)
        parts.range[:] = decay(parts.range, self.spacing)
        return features

    @cached_property
    def _slices(self) -> list[slice]:
        count = len(self.variance)
        starts = accumulate([0, count, count, count, bool(self.time_range), len(self.edges)])
        return [slice(*ends) for ends in pairwise([*starts, None])]

    @cached_property
    def _ends(self) -> tuple[NDArray, NDArray]:
        first, second = np.array(self.edges, int).reshape(-1, 2).T
        return first, second


@dataclass(frozen=True, eq=False)
class OnGraph:
    """The `Parametrisation` of the graphical Matérn on one graph, with a factor for each variable.

    A few variables move together. Of many, each is a group with its edges to its earlier neighbours, and those of one
    colour move at once, as in section 3.4 of Dey et al. (2022). The time range is then a group by itself.
    """

    stitcher: Stitcher
    priors: GraphPriors
    variables: VariableGraph
    correlation: NDArray | None = None
    """Of a learnt graph."""

    @property
    def graph(self) -> Graph:
        return self.stitcher.graph(self.variables.families)

    @cached_property
    def groups(self) -> Groups:
        count = self.variables.count
        if len(self._owners) <= MOST_IN_ONE_GROUP:
            return Groups.single(len(self._owners), count)
        touches = np.ones((self._owners.max() + 1, count), bool)
        touches[:count] = False
        for factor, family in enumerate(self.variables.families):
            touches[list(family), factor] = True
        colour = variable_colours(self.variables.families)
        return Groups(self._owners, touches, np.append(colour, colour.max() + 1)[: len(touches)].astype(np.intp))

    @property
    def limits(self) -> NDArray:
        return self.priors.limits

    @cached_property
    def carries(self) -> NDArray[np.bool_]:
        carries = self.groups.touches.copy()
        if len(carries) > 1:
            carries[: self.variables.count] = np.eye(self.variables.count, dtype=bool)
        return carries

    @property
    def is_response(self) -> bool:
        return self.priors.response

    def values(self, position: NDArray) -> Values:
        """The parameters at a position."""
        return self.priors.at(position, self.correlation)

    def prior(self, position: NDArray) -> MeshedPrior:
        return self.stitcher.prior(self.variables.families, self.priors.covariance(self.values(position)))

    def guide(self, position: NDArray, prior: MeshedPrior) -> MeshedPrior:
        if len(self.groups.colour) == 1 and self.correlation is None:
            return prior  # one group carries every factor, and the graph stays
        return self.stitcher.alone(self.priors.covariance(self.values(position)))

    def noise(self, position: NDArray) -> NDArray:
        return np.exp(self.priors.split(position).noise)

    def log_density(self, position: NDArray) -> NDArray:
        correlation = self.values(position).correlation
        # The time range's term may go to any factor, since its group touches them all.
        density = np.bincount(self._owners % self.variables.count, self.priors.log_densities(position))
        return np.where([is_valid(correlation, family) for family in self.variables.families], density, -np.inf)

    def features(self, position: NDArray) -> NDArray:
        return self.priors.features(position)

    @cached_property
    def _owners(self) -> NDArray[np.intp]:
        """The variable that each coordinate belongs to; for the time range, one past the last."""
        priors = self.priors
        each = np.arange(self.variables.count)
        of_edges = [self._owner(edge) for edge in priors.edges]
        shifts = each[1:].repeat(2 * priors.shifted)
        return np.hstack([each, each, each, [len(each)] * bool(priors.time_range), of_edges, shifts]).astype(np.intp)

    def _owner(self, edge: Edge) -> int:
        """The later end; or the other, if that is seen less than half as often, so that its field follows ρ."""
        earlier, later = edge if edge[0] in self.variables.families[edge[1]] else edge[::-1]
        counts = self.priors.counts
        return earlier if counts and 2 * counts[earlier] < counts[later] else later
