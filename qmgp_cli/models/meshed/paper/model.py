"""The paper preset: every component of the field in each block, under Gneiting's covariance."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qmgp_cli.models.base import Description
from qmgp_cli.models.meshed.paper.chain import Sampler
from qmgp_cli.models.meshed.paper.collapsed import CollapsedSampler
from qmgp_cli.models.meshed.paper.coordinates import inside, toward_priors
from qmgp_cli.models.meshed.paper.covariance_update import prior_at
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.kriging import conditional
from qmgp_cli.models.meshed.paper.latent import START_SCATTER, LatentModel
from qmgp_cli.models.meshed.paper.pilot import piloted
from qmgp_cli.models.meshed.paper.priors import Component, OneField, Priors, choose_priors, choose_start
from qmgp_cli.models.meshed.paper.support import PartitionedRows
from qmgp_cli.models.meshed.sampler import metropolis
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import State
from qmgp_cli.numerics.covariance import Covariance

MOST_COLLAPSED = 600
"""A field of points with no more values is always integrated out. That is cheap, and so little data leaves a posterior
too broad for `noncentring`, whose approximation holds only near its anchor."""
PULLS = (0, 0.05, 0.1, 0.2, 0.4, 0.7, 1)
"""How far invalid dissimilarities are moved towards equal ones, tried in turn."""


class PaperModel(LatentModel):
    """y = Xβ + Z w + ε, with one field w for all outcomes and varying effects. `LatentModel` documents the methods."""

    @cached_property
    def priors(self) -> Priors:
        """The priors, from the config and the data."""
        data = self.data
        units = self.units
        anomalies = data.anomalies
        signs = np.where(np.nansum(anomalies * anomalies[0], axis=1) < 0, -1.0, 1.0)
        components = tuple(
            Component(
                units.label(outcome, units.design.names[column]) if len(data.varying) > 1 else outcome.name,
                float(sign),
                is_effect=column > 0,
            )
            for outcome, sign in zip(units.outcomes, signs, strict=True)
            for column in data.varying
        )
        scales = units.scales.tolist()
        has_data = bool(data.counts.any())
        return choose_priors(self.config.model, self.support.extent, scales, data.unexplained, components, has_data)

    @property
    def beta_sd(self) -> float:
        return self.priors.beta_sd

    def describe(self) -> Description:
        signs = {f"sign[{each.name}]": each.sign for each in self.priors.components if each.sign < 0}
        return Description(signs, bounds=self.priors.bounds)

    def covariance_curves(self, lags: NDArray, parameters: dict[str, NDArray]) -> dict[str, NDArray]:
        first = self._covariance(parameters)(lags).reshape(len(lags), -1)[:, 0] * self.units.scales[0] ** 2
        return {"field": first + parameters[self.units.noise_names[0]] * ~lags.any(axis=1)}

    def sampler(self) -> Sampler:
        parametrisation = self._parametrisation
        is_small = isinstance(self.support, PartitionedRows) and self.data.unknowns <= MOST_COLLAPSED
        if is_small or self.config.sampler.method == "collapsed":
            return CollapsedSampler(self.data, parametrisation, self.beta_sd)
        return GibbsSampler(self.data, lambda _: parametrisation, self.beta_sd)

    def first_parameters(self, rng: np.random.Generator) -> State:
        priors = self.priors
        start = {name: values.copy() for name, values in self._start.items()}
        position = start["position"]
        if "root" in start:
            scattered = metropolis.scattered(start, self._parametrisation, rng)
            return start | {"position": scattered if prior_at(self._parametrisation, scattered) else position}
        scattered = inside(position + START_SCATTER * rng.standard_normal(len(position)), priors.limits)
        variance, noise, values = priors.at(scattered)
        variances = np.exp(toward_priors((priors.variance, *priors.noise), np.log(np.append(variance, noise))))
        return {"position": priors.position_of(variances[0], variances[1:], values)}

    def named(self, state: State) -> dict[str, NDArray]:
        variance, noise, values = self.priors.at(state["position"])
        named = {"variance": variance * self.units.scales[0] ** 2} | self.units.name_noise(noise) | values
        return {name: np.array(value) for name, value in named.items()}

    def given(self, parameters: dict[str, NDArray]) -> tuple[MeshedPrior, NDArray]:
        return self._valid(parameters)[1], self.units.noise_of(parameters)

    def conditional(self, parameters: dict[str, NDArray], places: NDArray) -> tuple[sparse.csr_array, NDArray]:
        days_as_distance = float(parameters["range"] / parameters.get("time_range", 1.0))
        shape = len(self.data.y), len(self.data.varying)
        weights, rest = conditional(
            self.support.partition, self._valid(parameters)[0], self.data.components, places, days_as_distance
        )
        return weights, np.einsum("nokol->nokl", rest.reshape(-1, *shape, *shape))

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self.support.dag.with_components(self.data.components))

    @cached_property
    def _parametrisation(self) -> OneField:
        return OneField(self._graph, self.priors)

    @cached_property
    def _start(self) -> State:
        def estimate() -> State:
            windows = [self.support.windows(anomaly) for anomaly in self.data.anomalies]
            scales = self.units.scales.tolist()
            extent = self.support.extent
            position = choose_start(self.config.model, self.priors, extent, windows, scales, self.data.unexplained)
            if isinstance(self._sampler, GibbsSampler) and self.config.sampler.warmup is None:
                return piloted(self._sampler, self.priors, position, self.checkpointer)
            return {"position": position}

        return self.checkpointer.once("start", estimate)

    def _valid(self, parameters: dict[str, NDArray]) -> tuple[Covariance, MeshedPrior]:
        """A mean of valid dissimilarities need not be valid. Equal ones always are, so it is moved towards those."""
        logs = {name: np.log(parameters[name]) for name in self.priors.bounds if name.startswith("dissimilarity")}
        centre = sum(logs.values()) / max(len(logs), 1)
        for pull in PULLS:
            moved = {name: parameters[name] * np.exp(pull * (centre - log)) for name, log in logs.items()}
            with suppress(np.linalg.LinAlgError):
                return self._covariance(parameters | moved), self.priors.field(
                    self._graph, *self._values(parameters | moved)
                )
        raise np.linalg.LinAlgError("the fitted covariance is not positive definite")

    def _covariance(self, parameters: dict[str, NDArray]) -> Covariance:
        return self.priors.covariance(*self._values(parameters))

    def _values(self, parameters: dict[str, NDArray]) -> tuple[float, dict[str, float]]:
        variance = float(parameters["variance"]) / self.units.scales[0] ** 2
        values = {name: float(parameters[name]) for name in self.priors.bounds}
        return variance, values
