"""One outcome of a tile as the workflow sees it: in the data's units, with its covariates and its cloud."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Effect, Fill
from qmgp_cli.models.default.calibration.accuracy import Calibration
from qmgp_cli.models.default.curves.tile import OnDays, TileCurves, seen_as
from qmgp_cli.models.default.estimates import SceneEstimates
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.outcome import OutcomeModel
from qmgp_cli.models.default.rehearsal import FEW_PIXELS, rehearse
from qmgp_cli.models.default.screening import Screened, dates_of
from qmgp_cli.models.default.stages import Stages
from qmgp_cli.models.scene import Scene, Tile
from qmgp_cli.numerics.streams import Stream

SAME_TIME_DAYS = 1e-4
CURVE_DOUBT = "curve_doubt"
"""Among a fill's own cubes."""
Pixels = NDArray[np.intp]
"""Flat indices of a tile's pixels."""


@dataclass(frozen=True, eq=False)
class PublishedOutcome:
    """Curves through a finished fill need neither screening nor the model, so those stages are left until asked for."""

    stages: Stages
    number: int

    @property
    def scene(self) -> Scene:
        return self.stages.scenes[self.number]

    @property
    def tile(self) -> Tile:
        return self.stages.tiles[self.number]

    @property
    def estimates(self) -> SceneEstimates:
        return self.stages.estimates[self.number]

    @property
    def screened(self) -> Screened | None:
        return self.stages.screened[self.number] if self.stages.is_screened else None

    @property
    def model(self) -> OutcomeModel:
        return self.stages.models[self.number]

    @property
    def curves(self) -> TileCurves:
        return TileCurves(self.estimates, self.scene.standardised_bounds, self.stages.sensors[self.number])

    @cached_property
    def rehearsal(self) -> Calibration | None:
        """The last calibration of the gaps, if the scene has few pixels."""
        if np.count_nonzero(np.isfinite(self.scene.sample).any(axis=0)) > FEW_PIXELS:
            return None
        return Calibration(**self.model.checkpointer.estimate("rehearsal", lambda: rehearse(self.model)._asdict()))

    @property
    def calibration(self) -> Calibration:
        """The one that tried the gaps as they are published."""
        return self.rehearsal or self.model.calibration

    def fit(self, stream: Stream, dates: NDArray | None) -> tuple[Fill, float]:
        """The fill, and the relative Monte Carlo error of its spread. `dates` is a mask of the only ones to fill."""
        model = self.model
        ground, curve_doubt = model.fill(stream, dates)
        shape = self.tile.values.shape
        mean, sd, signal_sd, residual, curve_doubt = (cube.reshape(shape) for cube in (*ground[:4], curve_doubt))
        mean += self.offset
        is_own = np.zeros(shape, bool)
        is_own[self.estimates.has_data] = model.residuals.observed.reshape(-1, *shape[1:])
        model.release_cubes()
        if self.rehearsal:
            is_gap = self.estimates.has_data[:, None, None] & ~is_own
            for spread in (sd, signal_sd):
                spread[is_gap] *= self.rehearsal.variances.factor(np.ones(1))
        layers = {}
        doubt = None
        if screened := self.screened:
            screened.if_spoilt(mean, [sd, signal_sd], is_own)
            if self.scene.has_neighbours:
                screened.widen_gaps([sd, signal_sd])
            layers["cloud"] = np.where(self.tile.observed, screened.probability, np.float32(np.nan))
            doubt = screened.chance
        for cube in (mean, sd, signal_sd, residual):
            cube *= np.float32(self.scene.scale)
        mean += np.float32(self.scene.centre)
        dof = float(self.calibration.dof)
        return Fill(
            mean, sd, signal_sd, residual, dof, self.effects, layers, doubt, {CURVE_DOUBT: curve_doubt}
        ), ground.sd_error

    def on_dates(self, days: NDArray, published: Fill) -> Fill:
        """The fill at any instants, as if nothing had been seen at them."""
        found = self.curves_on(days, published, np.arange(self.tile.masked.size))
        mean, sd, signal_sd = (cube.reshape(len(days), *self.tile.masked.shape) for cube in found)
        effects = {name: Effect(*(_repeat(cube[0], len(days)) for cube in each)) for name, each in self.effects.items()}
        return Fill(mean, sd, signal_sd, np.full_like(mean, np.nan), published.dof, effects)

    def curves_on(self, days: NDArray, published: Fill, pixels: Pixels) -> OnDays:
        """The same for some pixels, as [day, pixel]. A covariate is as on the nearest date."""
        outcome = self.scene.outcome
        offset = of_pixels(self.offset, pixels if self.offset[0].size > 1 else np.zeros(1, np.intp))
        complete = np.nan_to_num(outcome.standardise(self._cleaned(published, pixels)) - offset)
        mean, sd, signal_sd = self.curves.on(days, self.through(complete, published, pixels), complete, pixels)
        scale = np.float32(outcome.scale)
        return OnDays(outcome.restore(mean + offset[self.nearest_dates(days)]), scale * sd, scale * signal_sd)

    def through(self, values: NDArray, published: Fill, pixels: Pixels) -> Observations:
        """Standardised `values` of some pixels, with the doubts and the days that the curves give to their cells."""
        observed = of_pixels(self.tile.values, pixels)
        lags = self.tile.companions.get("lag")
        given = Observations(
            dates_of(self.scene), observed, observed, lags if lags is None else of_pixels(lags, pixels)
        )
        return seen_as(given, values, of_pixels(published.notes_by_cell[CURVE_DOUBT], pixels))

    def _cleaned(self, published: Fill, pixels: Pixels) -> NDArray[np.float32]:
        """The best guess of every cell without its noise, which takes a doubted observation as `--clean` does."""
        mean = of_pixels(published.mean, pixels)
        if published.doubt is None:
            return mean
        doubt = of_pixels(published.doubt, pixels)
        values = self.scene.outcome.restore(of_pixels(self.tile.values, pixels))
        share = np.where(doubt > 0.5, doubt, np.float32(0))
        return np.where(doubt > 0, values + share * (mean - values), mean)

    @cached_property
    def offset(self) -> NDArray[np.float32]:
        """[time, y or 1, x or 1]: the covariates' part of the standardised outcome."""
        if not self.scene.design.columns:
            return np.zeros((len(self.scene.days), 1, 1), np.float32)
        model = self.model
        return model.coefficients.offset(model.columns)

    @cached_property
    def effects(self) -> dict[str, Effect]:
        """Those that vary, which are the same on every date."""
        found = {}
        for number in self.model.varying if self.scene.design.columns else ():
            coefficients = self.model.coefficients
            column = self.scene.design.columns[number]
            unit = np.float32(self.scene.scale / column.scale)
            images = coefficients.slopes[number], coefficients.slope_sd(number)
            found[column.covariate] = Effect(*(_repeat(unit * image, len(self.scene.days)) for image in images))
        return found

    def nearest_dates(self, days: NDArray) -> NDArray[np.intp]:
        return np.searchsorted((self.scene.days[1:] + self.scene.days[:-1]) / 2, days)

    def images_at(self, days: NDArray) -> NDArray[np.intp]:
        """The image that was taken at each instant, or −1. That of a period is no instant's."""
        dates = self.nearest_dates(days)
        is_own = (np.abs(self.scene.days[dates] - days) < SAME_TIME_DAYS) & (dates_of(self.scene).spans[dates] == 0)
        return np.where(is_own, dates, -1)


def of_pixels(cube: NDArray, pixels: Pixels) -> NDArray:
    """[time, y, x] as [time, pixel]."""
    return cube.reshape(len(cube), -1).take(pixels, axis=1)


def _repeat(image: NDArray, dates: int) -> NDArray:
    return np.broadcast_to(image, (dates, *image.shape))
