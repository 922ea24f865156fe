"""What the sensors say of the error of a pixel's curve, learnt from hidden dates.

Each view of a sensor is hidden wherever the outcome is, and bridged by a straight line. What that line misses of it is
its surprise. The curve's error is regressed on the surprises, with slopes that depend on the kind of field: on how high
the curve stands, and on how fast it changes. That takes care of gain and offset, and the views of the footprint.

A date's errors are much alike, so dates are the units of evidence. The regression is tested on dates that it has not
seen, and is used only as far as it passes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.auxiliary.sensor import VIEWS, Sensor
from qmgp_cli.models.default.calibration.accuracy import ERRORS_OF_A_DATE
from qmgp_cli.models.default.calibration.variances import VarianceModel, fit_variances
from qmgp_cli.models.default.curves.curves import Curve, SceneCurves
from qmgp_cli.models.default.curves.intervals import CurveIntervals, hidden_dates
from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.observations import Observations

MOST_CELLS = 60_000
LAGS = np.array([0, 1, -1, 2, -2, 4, -4, 6, -6, 8, -8])
"""In days, or in the outcome's steps if those are shorter."""
LAG_COST = 0.002
"""The correlation that each day of lag must buy."""
KINDS = 3
KIND_SD = 1 / 3
"""The prior size of a slope's dependence on the kind of field, beside the slope's own."""
PENALTIES = np.geomspace(1e-3, 10, 9)
FEWEST_DATES = 4
CALMEST_DATE = 0.1
"""A date counts by the inverse of its mean square error, to which this share of the median is added."""
LEAST_GAIN = 0.01
"""A source that lowers the error on hidden dates by less is not used."""
MOST_SOURCES = 4
PRESENT = 0.5
"""A source counts on a day that it saw at least half as nearly as the nearest did."""
VARIANCE_SDS = np.array([0.3, 2.0])
"""Of the priors of the log variance's constant, and of its slope on the nearness of a sensor's date."""


class Relation(NamedTuple):
    """What is learnt, for one outcome.

    A source may have missed a day that another saw, so there is a regression for each set of them. The bits of a set's
    number say which sources it has.
    """

    lags: NDArray
    """[sensor]: in days."""
    bits: NDArray
    """[sensor]: that of its source; 0 if it is not used."""
    slopes: NDArray
    """[set, feature], for the `Surprises` of the sensors that are used."""
    variance_slopes: NDArray
    """[set, (constant, nearness)]"""
    gains: NDArray
    """[sensor]: the share by which its source alone lowers the root mean square error on hidden dates."""


class Surprises(NamedTuple):
    """Of some sensors, as [day, pixel]."""

    features: NDArray[np.float32]
    """[feature, day, pixel]: for each kind, sensor and view; and last the way from the curve to the straight line that
    they are measured from."""
    nearness: NDArray[np.float32]
    """[sensor, day, pixel], from 0 to 1: how much nearer in time it saw the cell than the outcome's own dates did."""


@dataclass(frozen=True, eq=False)
class SensorHelp:
    """An outcome's sensors, and their relation to it. `pixels` are flat numbers in the tile."""

    sensors: list[Sensor]
    relation: Relation

    @cached_property
    def used(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.relation.bits)

    def of_curve(
        self, curve: Curve, observations: Observations, pixels: NDArray, noise: float
    ) -> tuple[NDArray, NDArray]:
        """What to add to a `curve` through these `observations`, and the share of its sd that is left."""
        relation = self.relation
        sensors = [self.sensors[number] for number in self.used]
        features, nearness = surprises(sensors, relation.lags[self.used], curve, observations, pixels, noise)
        nearest = nearness.max(axis=0)
        sets = np.bitwise_or.reduce((nearness >= PRESENT * nearest) * relation.bits[self.used, None, None], axis=0)
        correction = np.empty_like(nearest)
        left = np.empty_like(nearest)
        for number in np.unique(sets):
            cells = sets == number
            correction[cells] = relation.slopes[number].astype(np.float32) @ features[:, cells]
            model = VarianceModel(relation.variance_slopes[number], np.array(np.inf))
            left[cells] = model.factor(_with_constant(nearest[cells]))
        return correction, np.minimum(left, 1)

    def proxy(self, days: NDArray, pixels: NDArray) -> NDArray[np.float32]:
        """[day, pixel]: the one mixture of the sensors that moves most like the outcome."""
        total = np.zeros((len(days), len(pixels)), np.float32)
        for number, slopes in zip(self.used, self.relation.slopes[-1, :-1].reshape(-1, len(VIEWS)), strict=False):
            views = self.sensors[number].views(days + self.relation.lags[number], pixels)
            for slope, view in zip(slopes.tolist(), views, strict=True):
                total += slope * np.nan_to_num(view.mean)
        return total


def surprises(
    sensors: list[Sensor], lags: NDArray, curve: Curve, observations: Observations, pixels: NDArray, noise: float
) -> Surprises:
    """On the days of a `curve` through these `observations`."""
    days = observations.dates.days
    wanted = None if curve.images is None else curve.days
    is_trusted = observations.is_trusted
    line = line_through(days, observations.trusted, wanted)
    nearness = np.empty((len(sensors), *curve.mean.shape), np.float32)
    missed = []
    for sensor, lag, near in zip(sensors, lags, nearness, strict=True):
        on_images = sensor.views(days + lag, pixels)
        on_days = on_images if wanted is None else sensor.views(wanted + lag, pixels)
        for known, view in zip(on_images, on_days, strict=True):
            missed.append(view.mean - line_through(days, np.where(is_trusted, known.mean, np.nan), wanted).mean)
        np.fmax(1 - on_days[0].days_off / (line.days_off + 1e-6), 0, out=near)
    timing = np.nan_to_num(line.timing)
    pace = 2 * np.sqrt(timing / (timing + curve.variance + np.float32(noise))) - 1
    kinds = np.array([np.ones_like(pace), KIND_SD * np.clip(curve.mean, -2, 2), KIND_SD * pace])
    features = (kinds[:, None] * np.nan_to_num(np.array(missed))).reshape(-1, *pace.shape)
    return Surprises(
        np.concatenate([features, [nearness.max(axis=0) * np.nan_to_num(line.mean - curve.mean)]]), nearness
    )


def fit_relation(
    sensors: list[Sensor], given: Observations, curves: SceneCurves, intervals: CurveIntervals
) -> Relation:
    """From a tile's observations, as [date, pixel]."""
    pixels = np.flatnonzero(given.is_trusted.any(axis=0))
    pixels = pixels[:: 1 + np.count_nonzero(given.is_trusted) // MOST_CELLS]
    sample = given[:, pixels]
    bits = np.zeros(len(sensors), int)
    nothing = Relation(np.zeros(len(sensors)), bits, np.zeros((1, 1)), np.zeros((1, 2)), np.zeros(len(sensors)))
    folds = hidden_dates(curves, sample) if len(pixels) else []
    if sum(len(np.unique(np.nonzero(scored)[0])) for _, _, scored in folds) < FEWEST_DATES:
        return nothing
    lags = np.array([_best_lag(sensor, sample, pixels) for sensor in sensors])

    rows = []
    for curve, rest, scored in folds:
        found = surprises(sensors, lags, curve, rest, pixels, curves.noise)
        variance = intervals.factor(curve, rest, curves.noise) ** 2 * (curve.variance + curves.noise)
        cubes = (found.features, sample.values - curve.mean, variance, found.nearness)
        rows.append((*(cube[..., scored] for cube in cubes), np.nonzero(scored)[0]))
    features, errors, variances, nearness, dates = (np.concatenate(each, axis=-1) for each in zip(*rows, strict=True))

    def features_of(chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.append(np.tile(np.repeat(chosen, len(VIEWS)), KINDS), True)

    sources = np.array([sensor.source for sensor in sensors])
    gains = np.zeros(len(sensors))
    for source in np.unique(sources) if errors.any() else ():
        left = _regress(features[features_of(sources == source)], errors, dates)[1]
        gains[sources == source] = 1 - np.linalg.norm(left) / np.linalg.norm(errors)
    best = list(dict.fromkeys(sources[number] for number in np.argsort(-gains) if gains[number] >= LEAST_GAIN))
    for place, source in enumerate(best[:MOST_SOURCES]):
        bits[sources == source] = 1 << place
    if not best:
        return nothing

    used = features_of(bits > 0)
    slopes = np.zeros((2 * bits.max(), used.sum()))
    variance_slopes = np.zeros((len(slopes), 2))
    worth = ERRORS_OF_A_DATE * len(np.unique(dates))
    for number in range(1, len(slopes)):
        chosen = bits & number > 0
        slopes[number, features_of(chosen)[used]], left = _regress(features[features_of(chosen)], errors, dates)
        known = _with_constant(nearness[chosen].max(axis=0))
        variance_slopes[number] = fit_variances(left**2 / variances, known, np.zeros(2), VARIANCE_SDS, worth).slopes
    return Relation(lags, bits, slopes, variance_slopes, gains * (bits > 0))


def _best_lag(sensor: Sensor, sample: Observations, pixels: NDArray) -> float:
    """The one at which the sensor's surprises go best with the outcome's."""
    days = sample.dates.days
    is_trusted = sample.is_trusted

    def missed(values: NDArray) -> NDArray:
        left = np.nan_to_num(values - line_through(days, np.where(is_trusted, values, np.nan)).mean)[is_trusted]
        return left / (np.linalg.norm(left) + 1e-12)

    own = missed(sample.values)
    lags = LAGS * min(sample.dates.step, 1)
    correlations = np.array([own @ missed(sensor.view(1, days + lag, pixels).mean) for lag in lags])
    return float(lags[np.argmax(np.abs(correlations) - LAG_COST * np.abs(LAGS))])


def _regress(features: NDArray, errors: NDArray, dates: NDArray) -> tuple[NDArray, NDArray]:
    """Ridge regression's slopes, and what is left of each error when its date and the two beside it are left out.

    The penalty is the one that does best on such dates, and the slopes shrink to nothing if that success may be luck.
    """
    cells = [np.flatnonzero(dates == date) for date in np.unique(dates)]
    parts = [features[:, each].astype(float) for each in cells]
    grams = np.array([part @ part.T for part in parts])
    crosses = np.array([part @ errors[each] for part, each in zip(parts, cells, strict=True)])
    # A date of wild errors, as from cloud that was missed, must not decide alone.
    sizes = np.array([np.mean(errors[each] ** 2) for each in cells])
    weights = 1 / (1 + sizes / (CALMEST_DATE * np.median(sizes) + 1e-12))
    grams *= weights[:, None, None]
    crosses *= weights[:, None]
    ridge = np.eye(len(features)) * (np.einsum("dff->", grams) / len(features) + 1e-9)

    def without_each(sums: NDArray) -> NDArray:
        padded = np.concatenate([0 * sums[:1], sums, 0 * sums[:1]])
        return sums.sum(axis=0) - padded[:-2] - sums - padded[2:]

    def tested(penalty: float) -> tuple[NDArray, NDArray, NDArray]:
        """Each date's slopes from the others, and its sums of prediction × error and of prediction²."""
        slopes = np.linalg.solve(without_each(grams) + penalty * ridge, without_each(crosses)[..., None])[..., 0]
        return slopes, np.sum(slopes * crosses, axis=1), np.einsum("df,dfg,dg->d", slopes, grams, slopes)

    trials = {penalty: tested(penalty) for penalty in PENALTIES}
    penalty = min(trials, key=lambda each: np.sum(trials[each][2] - 2 * trials[each][1]))
    slopes, agreements, squares = trials[penalty]
    share = agreements.sum() / (squares.sum() + 1e-30)
    # By the jackknife, since one odd date may hold nearly all of the evidence.
    variance = np.sum(((agreements - share * squares) / (squares.sum() - squares + 1e-30)) ** 2)
    trust = float(np.clip(share - variance / share, 0, 1)) if share > 0 else 0.0
    left = errors.astype(float)
    for each, part, own in zip(cells, parts, slopes, strict=True):
        left[each] -= trust * own @ part
    return trust * np.linalg.solve(grams.sum(axis=0) + penalty * ridge, crosses.sum(axis=0)), left


def _with_constant(nearness: NDArray) -> NDArray:
    return np.array([np.ones_like(nearness), nearness])
