"""The calibration of a scene of few pixels, such as a table of five sites: the whole fill is run again with more gaps.

Among few pixels a gap is filled mostly by its own curve, which hidden clouds do not try. That curve rests on the
scene's level on its date, which the few other pixels measure badly. Only a fill that estimates the scene again shows
the error of this, and so small a one is cheap.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.default.calibration.accuracy import Calibration, HiddenCells, fit_and_test
from qmgp_cli.models.default.calibration.holdout import MOST_DATES, MOST_TRIALS, are_informative
from qmgp_cli.models.default.estimates import estimate_scene
from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.outcome import OutcomeModel
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance
from qmgp_cli.models.holdout import hide_cloud_shapes
from qmgp_cli.numerics.streams import Stream

FEW_PIXELS = 32
"""With more, hidden clouds alone give intervals that hold."""
LOG_VARIANCE_SD = 1.0
"""Of the prior of the factor that the variance needs."""


def rehearse(model: OutcomeModel) -> Calibration:
    """The one factor that the sds of the model's gaps need, on dates that have data."""
    stream = Stream(0).child("rehearsal")
    cells = HiddenCells.joined([_errors(model, stream.child(trial)) for trial in range(MOST_TRIALS)])
    return fit_and_test(cells, np.zeros(1), np.array([LOG_VARIANCE_SD]), cells.worth_by_date)


@dataclass(frozen=True, eq=False)
class _Rehearsal(OutcomeModel):
    """A model with further gaps, which keeps the spatial layer and the calibration of the `original`."""

    original: OutcomeModel

    @cached_property
    def covariance(self) -> SpatialCovariance:
        return self.original.covariance

    @cached_property
    def calibration(self) -> Calibration:
        return self.original.calibration


def _errors(model: OutcomeModel, stream: Stream) -> HiddenCells:
    """Of one fill, under one more set of clouds. Other bands and sensors are left out, since they would see in."""
    truth = model.given
    hidden = hide_cloud_shapes(truth.is_trusted, stream.rng("clouds"), most=MOST_DATES)
    if not hidden.any():
        return HiddenCells.none(features=1)
    rest = truth.without(hidden)
    no_columns = model.columns[:0]
    estimates = estimate_scene(rest.flat(), no_columns.reshape(0, *rest.flat().values.shape))
    given = {field.name: getattr(model, field.name) for field in fields(model)}
    again = replace(
        _Rehearsal(**given, original=model),
        observations=rest,
        helpers=[],
        sensors=None,
        columns=no_columns,
        estimates=estimates,
        checkpointer=Checkpointer(),
    )
    ground, _ = again.fill(stream, hidden.sum(axis=(1, 2)) > 0)

    values = truth.flat().values
    scored = (hidden & model.wanted).reshape(values.shape) & are_informative(values, model.bounds)
    line = line_through(truth.dates.days, rest.flat().trusted).mean
    errors, line_errors = ((guess - values)[scored] for guess in (np.clip(ground.mean, *model.bounds), line))
    constant = np.ones((1, len(errors)))
    return HiddenCells(errors, line_errors, ground.sd[scored] ** 2, constant, constant[:0], np.nonzero(scored)[0])
