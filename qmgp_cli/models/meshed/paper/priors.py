"""The paper's parameters: their priors, the covariance that they make, and where a chain starts. All standardised.

To add a covariance: write it in `numerics.covariance`, give its parameters bounds in `choose_priors`, and build it in
`Priors.covariance`. The samplers, the store and the reports take the parameters from those bounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config.schema import InverseGamma, ModelConfig
from qmgp_cli.models.meshed.paper.coordinates import UniformPrior, decay, inside, log_variance_density, ridge
from qmgp_cli.models.meshed.sampler.chart import is_within
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.groups import Groups
from qmgp_cli.models.meshed.sampler.prior import JITTER, MeshedPrior
from qmgp_cli.models.meshed.windows import WindowSample, fit_covariance, with_nugget
from qmgp_cli.numerics.covariance import Covariance
from qmgp_cli.numerics.covariance.gneiting import CrossGneiting, Gneiting
from qmgp_cli.numerics.lattice import Extent

VARIANCE_RATIOS = (1e-4, 1e2)
DISSIMILARITIES = (1e-3, 1e4)
"""From components that are all but one field to those whose correlation is 1%."""
NOISE_SHARE = 0.01
"""The prior mean of τ², as a share of the variance that the covariates leave."""
INTERACTION_UNITS = 4.0
"""The interaction's coordinate runs over about so many units, as the others' logarithms do."""
ROUGH_REACH = 10.0
"""In spacings. Beyond this range an exponential field's jitter follows σ² / range and not σ². It needs no more, and
more would become a nugget that no data can see, and that ties the range to the field's finest detail."""
FIRST_EFFECT_RATIO = 0.2
FIRST_DISSIMILARITY = 3.0
FIRST_EFFECT_DISSIMILARITY = 100.0
"""An effect starts all but independent, since its correlation with the intercept turns on the covariate's origin."""
FIRST_EFFECT_REACH = 2.0
"""Its range starts at so many times the intercept's. Much further out the likelihood is flat, and a chain crawls."""


@dataclass(frozen=True)
class Component:
    """One of the values that the field has at a place: an outcome's intercept, or one of its varying effects."""

    name: str = ""
    sign: float = 1.0
    """−1 if it runs against the first."""
    is_effect: bool = False
    """An effect has a range of its own."""


@dataclass(frozen=True)
class Priors:
    """σ² and τ² inverse-gamma, β normal, the interaction uniform and the other parameters log-uniform.

    A position holds a coordinate for σ², each log τ², and a coordinate for each of the `bounds`. Those of σ² and of the
    variance ratios are the components' log variances less their `ridge`. That of a dissimilarity is atanh of the
    correlation that it leaves: the likelihood is a parabola in that, and flat in log δ towards independence.
    """

    variance: InverseGamma
    noise: tuple[InverseGamma, ...]
    """One for each outcome."""
    beta_sd: float
    bounds: dict[str, tuple[float, float]]
    smoothness: float
    spacing: float
    components: tuple[Component, ...] = (Component(),)
    as_printed: bool = False
    """Which form of `Gneiting` it is."""

    def covariance(self, variance: float, values: dict[str, float]) -> Covariance:
        """The covariance at these values of the `bounds`. `variance` is that of the first component."""
        shape = {name: value for name, value in values.items() if "[" not in name}
        base = Gneiting(variance, smoothness=self.smoothness, as_printed=self.as_printed, **shape)
        if len(self.components) == 1:
            return base
        ratios = [values.get(f"variance_ratio[{each.name}]", 1.0) for each in self.components]
        ranges = [values.get(f"range[{each.name}]", base.range) for each in self.components]
        apart = np.zeros((len(ratios),) * 2)
        for (i, first), (j, second) in combinations(enumerate(self.components), 2):
            apart[i, j] = apart[j, i] = values[f"dissimilarity[{first.name}, {second.name}]"]
        return CrossGneiting(base, np.sqrt(ratios) * [each.sign for each in self.components], apart, np.array(ranges))

    def field(self, graph: Graph, variance: float, values: dict[str, float]) -> MeshedPrior:
        """The meshed process of that covariance."""
        jitter = JITTER * min(1, ROUGH_REACH * self.spacing / values["range"]) if self.smoothness == 0.5 else JITTER
        return MeshedPrior(graph, self.covariance(variance, values), jitter)

    @cached_property
    def limits(self) -> NDArray:
        """Of a position, as [(low, high), coordinate]."""
        own = self._ends.copy()
        own[:, self._ratios] = [[-np.inf], [np.inf]]
        return np.hstack([np.tile([[-np.inf], [np.inf]], 1 + len(self.noise)), own])

    def at(self, position: NDArray) -> tuple[float, NDArray, dict[str, float]]:
        """σ², each τ², and the values of the `bounds` at a position."""
        log_variance, log_noise, scaled = self._unsheared(position)
        scaled[self._ratios] = self._ratio_prior.value(scaled[self._ratios])
        values = dict(zip(self.bounds, self._from_scale(scaled).tolist(), strict=True))
        return float(np.exp(log_variance)), np.exp(log_noise), values

    def position_of(self, variance: float, noise: NDArray, values: dict[str, float]) -> NDArray:
        """The inverse of `at`, for values that are first moved inside their bounds."""
        coordinates = inside(self._to_scale(np.array([values[name] for name in self.bounds], float)), self._ends)
        ratios = self._ratio_prior.coordinate(coordinates[self._ratios])
        of_variances = np.log(variance) + np.append(0, ratios) - self._ridges(coordinates)
        coordinates[self._ratios] = of_variances[1:]
        return np.hstack([of_variances[0], np.log(noise), coordinates])

    def log_density(self, position: NDArray) -> float:
        """The log prior density of a position, up to a constant. The shear along the ridges has Jacobian 1."""
        if not is_within(position, self.limits).all():
            return -np.inf
        log_variance, log_noise, coordinates = self._unsheared(position)
        of_variances = log_variance_density((self.variance, *self.noise), np.append(log_variance, log_noise))
        of_ratios = self._ratio_prior.log_density(coordinates[self._ratios])
        of_dissimilarities = -np.log(np.tanh(coordinates[self._is_dissimilarity]))
        return float(of_variances.sum() + of_ratios.sum() + of_dissimilarities.sum())

    def features(self, position: NDArray) -> NDArray:
        """Variances as they are, ranges as their `decay`, and a dissimilarity as the correlation that it leaves."""
        variances, features = np.split(position.copy(), [1 + len(self.noise)])
        features[self._ratios] = np.exp(features[self._ratios])
        features[self._ranges] = decay(features[self._ranges], self.spacing)
        features[self._is_dissimilarity] = np.tanh(features[self._is_dissimilarity])
        return np.append(np.exp(variances), features)

    def _unsheared(self, position: NDArray) -> tuple[float, NDArray, NDArray]:
        """log σ², each log τ², and the coordinates of the `bounds`, with a ratio's as its `UniformPrior` has it."""
        coordinates = position[1 + len(self.noise) :].copy()
        logs = np.append(position[0], coordinates[self._ratios]) + self._ridges(coordinates)
        coordinates[self._ratios] = logs[1:] - logs[0]
        return logs[0], position[1 : 1 + len(self.noise)], coordinates

    def _ridges(self, coordinates: NDArray) -> NDArray:
        return ridge(np.exp(coordinates[self._ranges]), self.smoothness, self.spacing)

    @cached_property
    def _ratios(self) -> list[int]:
        return [list(self.bounds).index(f"variance_ratio[{each.name}]") for each in self.components[1:]]

    @cached_property
    def _ranges(self) -> list[int]:
        names = (f"range[{each.name}]" if each.is_effect else "range" for each in self.components)
        return [list(self.bounds).index(name) for name in names]

    @cached_property
    def _ends(self) -> NDArray:
        return np.sort([self._to_scale(end) for end in np.array(list(self.bounds.values()), float).T], axis=0)

    @cached_property
    def _ratio_prior(self) -> UniformPrior:
        return UniformPrior(*self._ends[:, self._ratios])

    @cached_property
    def _is_linear(self) -> NDArray[np.bool_]:
        return np.array([name == "interaction" for name in self.bounds])

    @cached_property
    def _is_dissimilarity(self) -> NDArray[np.bool_]:
        return np.array([name.startswith("dissimilarity") for name in self.bounds])

    def _to_scale(self, values: NDArray) -> NDArray:
        """The coordinates of the `bounds`, before any shear."""
        kinds = [self._is_linear, self._is_dissimilarity]
        return np.piecewise(values, kinds, [lambda v: INTERACTION_UNITS * v, lambda v: np.arcsinh(v**-0.5), np.log])

    def _from_scale(self, scaled: NDArray) -> NDArray:
        kinds = [self._is_linear, self._is_dissimilarity]
        return np.piecewise(scaled, kinds, [lambda x: x / INTERACTION_UNITS, lambda x: np.sinh(x) ** -2, np.exp])


@dataclass(frozen=True, eq=False)
class OneField:
    """The `Parametrisation` of the paper's model on a mesh: a single factor, and a single group of parameters."""

    graph: Graph
    priors: Priors
    is_response: bool = False

    @cached_property
    def groups(self) -> Groups:
        return Groups.single(1 + len(self.priors.noise) + len(self.priors.bounds))

    @property
    def limits(self) -> NDArray:
        return self.priors.limits

    @property
    def carries(self) -> NDArray[np.bool_]:
        return self.groups.touches

    def prior(self, position: NDArray) -> MeshedPrior:
        variance, _, values = self.priors.at(position)
        return self.priors.field(self.graph, variance, values)

    def guide(self, position: NDArray, prior: MeshedPrior) -> MeshedPrior:
        return prior

    def noise(self, position: NDArray) -> NDArray:
        return np.exp(position[1 : 1 + len(self.priors.noise)])

    def log_density(self, position: NDArray) -> NDArray:
        return np.array([self.priors.log_density(position)])

    def features(self, position: NDArray) -> NDArray:
        return self.priors.features(position)


def choose_priors(
    config: ModelConfig,
    extent: Extent,
    scales: list[float],
    unexplained: list[float],
    components: tuple[Component, ...] = (Component(),),
    has_data: bool = True,
) -> Priors:
    """The config's priors, and the rest from the data. The config speaks in units of the outcomes' `scales`.

    The variances' priors follow the `unexplained` shares, or a strong covariate would force the field to be large.
    """
    given = config.priors
    bounds = {"range": given.range or (extent.spacing / 4, 10 * extent.length)}
    if extent.duration > 0:
        longest = 100 * max(extent.duration, extent.time_step)
        bounds["time_range"] = given.time_range or (extent.time_step / 100, longest)
        bounds["interaction"] = given.interaction or (0.0, 1.0)
    bounds |= {f"range[{each.name}]": bounds["range"] for each in components if each.is_effect}
    bounds |= {f"variance_ratio[{each.name}]": VARIANCE_RATIOS for each in components[1:]}
    bounds |= {f"dissimilarity[{a.name}, {b.name}]": DISSIMILARITIES for a, b in combinations(components, 2)}

    def standardised(prior: InverseGamma | None, scale: float, default: float) -> InverseGamma:
        return InverseGamma(shape=prior.shape if prior else 2, scale=prior.scale / scale**2 if prior else default)

    # A tile with no data of its own has only the scene's mean and spread to go by.
    beta_sd = given.beta_sd / scales[0] if given.beta_sd else 10.0 if has_data else 0.1
    noise = tuple(
        standardised(given.noise, scale, NOISE_SHARE * share) for scale, share in zip(scales, unexplained, strict=True)
    )
    variance = standardised(given.variance, scales[0], unexplained[0])
    as_printed = config.gneiting == "printed"
    return Priors(variance, noise, beta_sd, bounds, config.smoothness or 0.5, extent.spacing, components, as_printed)


def choose_start(
    config: ModelConfig,
    priors: Priors,
    extent: Extent,
    windows: list[WindowSample | None],
    scales: list[float],
    unexplained: list[float],
) -> NDArray:
    """A position near the posterior: the mode of the likelihood of each outcome's windows, unless the config says."""
    shared = {name: ends for name, ends in priors.bounds.items() if "[" not in name}
    alone = replace(priors, noise=priors.noise[:1], bounds=shared, components=(Component(),))
    guess = {name: float(np.mean(ends)) for name, ends in shared.items()}
    guess |= {"range": 8 * extent.spacing, "time_range": 2 * extent.time_step}

    def family(position: NDArray) -> Covariance:
        variance, noise, values = alone.at(inside(position, alone.limits))
        return with_nugget(alone.covariance(variance, values), variance, noise[0])

    spread = np.append([2, 1.5], np.full(len(shared), 1.5))
    centres = [alone.position_of(share, np.array([0.05 * share]), guess) for share in unexplained]
    found = np.array([fit_covariance(each, family, at, spread) for each, at in zip(windows, centres, strict=True)])
    found = inside(found, alone.limits)
    variances = [alone.at(position)[0] for position in found]

    given = config.start.model_dump(exclude_none=True)
    variance = given["variance"] / scales[0] ** 2 if "variance" in given else variances[0]
    noise = given["noise"] / np.square(scales) if "noise" in given else np.exp(found[:, 1])
    values = alone.at(found.mean(axis=0))[2] | given
    for each, own in zip(priors.components, np.repeat(variances, len(priors.components) // len(scales)), strict=True):
        values[f"range[{each.name}]"] = FIRST_EFFECT_REACH * values["range"]
        values[f"variance_ratio[{each.name}]"] = own / variances[0] * (FIRST_EFFECT_RATIO if each.is_effect else 1)
    for first, second in combinations(priors.components, 2):
        is_mixed = first.is_effect != second.is_effect
        values[f"dissimilarity[{first.name}, {second.name}]"] = (
            FIRST_EFFECT_DISSIMILARITY if is_mixed else FIRST_DISSIMILARITY
        )
    return priors.position_of(variance, noise, values)
