"""The default model of one outcome on one tile. `OutcomeModel.fill` shows its stages in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.default.auxiliary.relation import SensorHelp
from qmgp_cli.models.default.calibration.accuracy import Calibration
from qmgp_cli.models.default.calibration.holdout import Trials
from qmgp_cli.models.default.covariates import Coefficients, fit_coefficients
from qmgp_cli.models.default.curves.tile import TileCurves
from qmgp_cli.models.default.estimates import SceneEstimates
from qmgp_cli.models.default.filling import Ground, ImageLayers
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance, prior_of_parameters
from qmgp_cli.models.default.spatial.likelihood import fit_spatial
from qmgp_cli.models.default.spatial.residuals import Residuals
from qmgp_cli.numerics import State
from qmgp_cli.numerics.lattice import Lattice
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.numerics.threads import in_threads

CELLS_BETWEEN_CHECKPOINTS = 8_000_000


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """Each stage runs when it is first needed. All is standardised."""

    observations: Observations
    """[date, y, x]"""
    helpers: list[NDArray]
    """Cubes that were seen in its gaps: other bands, and the proxy of the `sensors`."""
    sensors: SensorHelp | None
    columns: NDArray[np.float32]
    """[column, date, y, x]: the covariates' design matrix, without its intercept."""
    varying: NDArray[np.intp]
    """The columns whose effect varies."""
    lattice: Lattice
    has_neighbours: bool
    wanted: NDArray[np.bool_]
    """[y, x]: the pixels to fill."""
    bounds: tuple[float, float]
    estimates: SceneEstimates
    config: Config
    checkpointer: Checkpointer

    def fill(self, stream: Stream, dates: NDArray | None = None) -> tuple[Ground, NDArray[np.float32]]:
        """The ground less the covariates' part, and what `TileCurves` needs to draw curves through it later.

        `dates` is a mask of the only ones that are wanted.
        """
        residuals = self.residuals  # predict each cell from its pixel's other dates
        layers = self.layers  # estimate the spatial covariance of what is left, and calibrate on hidden clouds
        ground = self._solve_images(layers, stream, dates)
        curves = TileCurves(self.estimates, self.bounds, self.sensors)
        return ground, curves.complete(ground, self.given.flat(), residuals, self.wanted.ravel())

    def release_cubes(self) -> None:
        """Make room for what is published. A stage that is needed after all runs again."""
        for stage in ("layers", "residuals", "_first_residuals"):
            vars(self).pop(stage, None)

    @cached_property
    def given(self) -> Observations:
        """The observations less the covariates' part."""
        return self._less(self.coefficients)

    @cached_property
    def layers(self) -> ImageLayers:
        return ImageLayers(self.residuals, self.covariance, self.calibration, self.bounds, self.wanted)

    @cached_property
    def residuals(self) -> Residuals:
        return self._temporal_layer(self.given) if len(self.columns) else self._first_residuals

    @cached_property
    def covariance(self) -> SpatialCovariance:
        start = self.prior_covariance(has_history=len(self.estimates.temporal.level) > 1)

        def estimate() -> State:
            residuals = self._first_residuals
            return {"parameters": fit_spatial(residuals.image, residuals.observed.sum(axis=1), start).parameters}

        return start.with_parameters(self.checkpointer.estimate("covariance", estimate)["parameters"])

    @cached_property
    def calibration(self) -> Calibration:
        def estimate() -> State:
            given = self.given[self._dates_with_data]
            trials = Trials(given, self._helpers, self.estimates.support.levels, self.covariance, self.bounds)
            return trials.calibrate()._asdict()

        # What helpers say is learnt for just those that there are.
        return Calibration(**self._keep(bool(self.helpers))(f"calibration{'-helped' * bool(self.helpers)}", estimate))

    @cached_property
    def coefficients(self) -> Coefficients:
        """Of the covariates."""
        first = self._first_coefficients
        if not len(self.columns):
            return first

        def estimate() -> State:
            columns = self.columns[:, self.estimates.has_data]
            return fit_coefficients(self._first_residuals, self.covariance, columns, first.beta, self.varying)

        found = self.checkpointer.once("coefficients", estimate)
        return replace(first, mean=found["mean"], root=found["root"], varying=self.varying)

    def prior_covariance(self, has_history: bool) -> SpatialCovariance:
        lattice = self.lattice
        aspect = lattice.spacing[0] / lattice.spacing[1]
        smoothness = self.config.model.smoothness or 1.5
        return SpatialCovariance(
            prior_of_parameters(has_history)[0], lattice.pixels, aspect, smoothness, has_history, self.has_neighbours
        )

    def _keep(self, for_these_dates: bool) -> Callable[[str, Callable[[], State]], State]:
        return self.checkpointer.once if for_these_dates else self.checkpointer.estimate

    def _solve_images(self, layers: ImageLayers, stream: Stream, dates: NDArray | None) -> Ground:
        has_data = self.estimates.has_data
        chosen = [each for each in enumerate(np.flatnonzero(has_data).tolist()) if dates is None or dates[each[1]]]
        residuals = layers.residuals
        at_once = max(CELLS_BETWEEN_CHECKPOINTS // self.wanted.size, 8)

        def start() -> State:
            ground = Ground.empty((len(has_data), self.wanted.size))

            def of_date(position: int, date: int) -> None:
                ground.mean[date] = residuals.complete[position]
                ground.sd[date] = np.sqrt(residuals.variance[position]) * ~residuals.observed[position]

            in_threads(lambda each: of_date(*each), enumerate(np.flatnonzero(has_data).tolist()))
            return ground._asdict() | {"done": np.array(0)}

        def advance(state: State) -> bool:
            batch = chosen[int(state["done"]) :][:at_once]
            batch.sort(key=lambda each: np.count_nonzero(residuals.observed[each[0]]))  # the cloudiest take longest
            in_threads(lambda each: layers.write(state, each[1], each[0], stream.child(each[1])), batch)
            state["done"] = state["done"] + len(batch)
            return bool(state["done"] == len(chosen))

        state = self.checkpointer.iterate("fill", start, advance)
        return Ground(*(state[name] for name in Ground._fields))

    @cached_property
    def _dates_with_data(self) -> NDArray | slice:
        """A slice copies nothing."""
        return slice(None) if self.estimates.has_data.all() else self.estimates.has_data

    @cached_property
    def _helpers(self) -> list[NDArray]:
        return [helper[self._dates_with_data] for helper in self.helpers]

    @property
    def _first_coefficients(self) -> Coefficients:
        beta = self.estimates.beta
        return Coefficients(beta, np.zeros((len(beta), len(beta))), np.empty(0, int), self.lattice.pixels)

    @cached_property
    def _first_residuals(self) -> Residuals:
        return self._temporal_layer(self._less(self._first_coefficients))

    def _less(self, coefficients: Coefficients) -> Observations:
        return self.observations.less(coefficients.offset(self.columns)) if len(self.columns) else self.observations

    def _temporal_layer(self, given: Observations) -> Residuals:
        residuals = Residuals.of(
            given[self._dates_with_data], self.estimates.temporal, self._helpers, self.has_neighbours
        )
        if residuals.must_borrow(self.wanted):
            start = self.prior_covariance(has_history=False)

            def estimate() -> State:
                image = residuals.lasting_image()
                return {"parameters": fit_spatial(lambda _: image, np.ones(1), start).parameters}

            parameters = self.checkpointer.estimate("map-covariance", estimate)["parameters"]
            residuals.borrow(self.wanted, start.with_parameters(parameters))
        residuals.follow(self.estimates.support)
        return residuals
