"""What is the same for every regression on one latent field: its chains, its solves and its predictions."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qmgp_cli.config import Config
from qmgp_cli.models.base import Description, Effect, Fill, Places
from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.meshed.chains.protocols import Moments, Watched
from qmgp_cli.models.meshed.paper.chain import LatentChain, Sampler, tracked
from qmgp_cli.models.meshed.paper.field_update import FieldUpdate
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.support import BlockedLattice, Support
from qmgp_cli.models.meshed.paper.system import RegressionSystem
from qmgp_cli.models.meshed.paper.units import Units
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field, State
from qmgp_cli.numerics.streams import Stream

START_SCATTER = 0.05
"""How far apart the chains begin in each coordinate, so that R-hat has something to detect."""
KRIGING_SWEEPS = 400
"""For the variance at new places: enough for a standard deviation to about 4% near the data."""


class LatentModel(ABC):
    """The `ChainModel` of a regression on one latent field, for the cells of a cube and the rows of a table alike.

    `values` are [outcome, ...] and standardised; `covariates` broadcast to one outcome's shape.
    """

    def __init__(
        self,
        values: NDArray,
        covariates: dict[str, NDArray],
        units: Units,
        support: Support,
        config: Config,
        checkpointer: Checkpointer,
        stacked: bool = False,
    ) -> None:
        self.units = units
        self.support = support
        self.config = config
        self.checkpointer = checkpointer
        self.shape = values.shape[1:]
        self._sampler: Sampler | None = None
        """The chains share it, and so what it has solved for."""
        varying = (0, *map(units.design.names.index, config.model.varying))
        design = units.design.matrix(covariates, self.shape)
        block_grid = support.block_grid if isinstance(support, BlockedLattice) else None
        y = values.reshape(len(values), -1)
        self.data = Regression(support.padding, support.cell_of_row, y, design, varying, stacked, block_grid)

    @property
    @abstractmethod
    def beta_sd(self) -> float:
        """The prior standard deviation of each standardised coefficient."""

    @abstractmethod
    def describe(self) -> Description:
        """What is held fixed, and the bounds of the priors."""

    @abstractmethod
    def covariance_curves(self, lags: NDArray, parameters: dict[str, NDArray]) -> dict[str, NDArray]:
        """The fitted covariances at the lags, for the report."""

    @abstractmethod
    def sampler(self) -> Sampler:
        """A new sampler."""

    @abstractmethod
    def first_parameters(self, rng: np.random.Generator) -> State:
        """Where a chain starts, but for w and β."""

    @abstractmethod
    def named(self, state: State) -> dict[str, NDArray]:
        """The same parameters, as they are reported."""

    @abstractmethod
    def given(self, parameters: dict[str, NDArray]) -> tuple[MeshedPrior, NDArray]:
        """The field's prior and each outcome's noise, from reported parameters."""

    @abstractmethod
    def conditional(self, parameters: dict[str, NDArray], places: NDArray) -> tuple[sparse.csr_array, NDArray]:
        """Given the field, its mean at places as [place · outcome · component, field], and its covariance there."""

    @property
    def observed(self) -> NDArray[np.bool_]:
        """The cells that are data, as [outcome, ...]."""
        return self.data.observed.reshape(-1, *self.shape)

    @property
    def blocks(self) -> int:
        """How many the mesh has."""
        return self.support.dag.blocks

    def cubes(self, field: Field) -> State:
        """What is `tracked`, in the data's units."""
        signal, *effects = field.reshape(*field.shape[:2], *self.shape)
        cubes = {"signal": np.array([each.restore(own) for each, own in zip(self.units.outcomes, signal, strict=True)])}
        for column, effect in zip(self.data.varying[1:], effects, strict=True):
            covariate = self.units.design.columns[column - 1]
            per_unit = (self.units.scales / covariate.scale).astype(np.float32)
            cubes[f"effect:{covariate.name}"] = effect * per_unit[:, None, None, None]
        return cubes

    def chain(self, name: str, stream: Stream, watched: Watched) -> LatentChain:
        """A chain that starts from a draw of the field at its first parameters."""
        sampler = self._sampler = self._sampler or self.sampler()

        def start() -> State:
            first = self.first_parameters(stream.rng("parameters"))
            system = RegressionSystem(self.data, *self.given(self.named(first)), self.beta_sd)
            return sampler.start(*system.rough_draw(self.checkpointer, f"{name}-start", stream.rng("start")), first)

        return LatentChain(sampler, start, self.named, self.units, stream, watched)

    def fill(self, moments: Moments) -> list[Fill]:
        """The mean solved for at the parameters' posterior means, and the draws' variance about it."""
        self._sampler = None  # the solve needs its memory
        prior, noise = self.given(moments.parameters)
        w, beta = RegressionSystem(self.data, prior, noise, self.beta_sd).solve(self.checkpointer, "solve")
        mean = tracked(self.data, beta, w, np.empty_like(moments.mean))
        variance = moments.variance + (moments.mean - mean) ** 2
        return self._in_own_units(mean, variance, noise, self.data.y - mean[0], self.shape)

    def at(self, places: Places, parameters: dict[str, NDArray], published: list[Fill], stream: Stream) -> list[Fill]:
        """The posterior at new places, with the covariance's parameters at their posterior means."""
        count = len(places.coordinates)
        varying = list(self.data.varying)
        weights, rest = self.conditional(parameters, places.coordinates)
        prior, noise = self.given(parameters)
        system = RegressionSystem(self.data, prior, noise, self.beta_sd)
        design = self.units.design.matrix(places.covariates, (count,))
        # How each tracked value, the signal and then the effects, weighs an outcome's components.
        mixes = np.tile(np.eye(len(varying), dtype=np.float32), (count, 1, 1))
        mixes[:, 0] = design[varying].T

        def there(w: Field, beta: NDArray) -> NDArray:
            values = np.einsum("nvk,nok->von", mixes, (weights @ w.ravel()).reshape(count, -1, len(varying)))
            values[0] += beta @ design
            values[1:] += beta.T[varying[1:], :, None]
            return values

        mean = there(*system.solve(self.checkpointer, "kriging-mean"))
        variance = np.einsum("nvk,nokl,nvl->von", mixes, rest, mixes)
        rng = stream.rng("sweeps")
        update = FieldUpdate(prior.graph, self.data, self.beta_sd)
        state = dict(zip(("w", "beta"), system.rough_draw(self.checkpointer, "kriging-start", rng), strict=True))
        for _ in range(KRIGING_SWEEPS):
            update.advance(state, prior, noise, rng)
            variance += (there(state["w"], state["beta"]) - mean) ** 2 / KRIGING_SWEEPS
        return self._in_own_units(mean, np.maximum(variance, 0), noise, np.full_like(mean[0], np.nan), (count,))

    def realisation(
        self,
        parameters: dict[str, NDArray],
        published: list[Fill],
        stream: Stream,
        shared: Stream,
        signal: bool = False,
    ) -> list[NDArray]:
        """An exact joint draw of every outcome, given one draw of the parameters. The `signal` has no noise."""
        prior, noise = self.given(parameters)
        system = RegressionSystem(self.data, prior, noise, self.beta_sd)
        w, beta = system.solve(self.checkpointer, "realisation", stream.rng())
        errors = np.sqrt(noise)[:, None] * stream.rng("noise").standard_normal(self.data.y.shape, np.float32)
        rows = zip(self.units.outcomes, self.data.fitted(beta, w) + (0 if signal else errors), strict=True)
        return [outcome.restore(row).reshape(self.shape) for outcome, row in rows]

    def _in_own_units(
        self, mean: NDArray, variance: NDArray, noise: NDArray, residual: NDArray, shape: tuple[int, ...]
    ) -> list[Fill]:
        mean, variance = (
            values.astype(np.float32, copy=False).reshape(*values.shape[:2], *shape) for values in (mean, variance)
        )
        fills = []
        columns = [self.units.design.columns[column - 1] for column in self.data.varying[1:]]
        for o, outcome in enumerate(self.units.outcomes):
            scale = np.float32(outcome.scale)
            sd = np.sqrt(variance[:, o])
            per_unit = {column.name: scale / np.float32(column.scale) for column in columns}
            effects = {
                name: Effect(mean[k, o] * unit, sd[k] * unit) for k, (name, unit) in enumerate(per_unit.items(), 1)
            }
            predictive = np.sqrt(variance[0, o] + np.float32(noise[o])) * scale
            fill = Fill(outcome.restore(mean[0, o]), predictive, sd[0] * scale, residual[o].reshape(shape) * scale)
            fills.append(replace(fill, effects=effects))
        return fills
