"""The true size of a curve's errors, from hiding whole dates, and what is added where the series says nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from qmgp_cli.models.default.calibration.accuracy import HiddenCells, fit_and_test
from qmgp_cli.models.default.calibration.variances import VarianceModel
from qmgp_cli.models.default.curves.curves import Curve, SceneCurves
from qmgp_cli.models.default.kernels.line import line_through
from qmgp_cli.models.default.observations import Dates, Observations
from qmgp_cli.numerics.threads import in_threads

FOLDS = 4
RUN_LENGTHS = (1, 2, 1, 1, 3)
"""Dates are hidden in runs of these lengths in turn, as cloudy spells come."""
MOST_CELLS = 30_000
NEARBY_DATES = 2.0
SEASONS = 24
LARGEST_SQUARE = 25.0
SLOPES = np.array([0.0, 0.5, 0.5, 0.3, 0.7])
SLOPE_SDS = np.array([0.7, 0.3, 0.3, 0.2, 0.2])
"""The prior of the calibration's slope on each of `_features`."""
CARRIED_DAYS = 15.0
"""Further than this into a season that was never seen, the level may have gone on at the pace that it had."""
UNSEEN_SEASON_DAYS = (40.0, 100.0)
BEYOND_SERIES_DAYS = (180.0, 1500.0)
"""Between these distances from any observed season, and from the series, a day goes from known to unknown."""


class CurveIntervals(NamedTuple):
    """What hidden dates showed."""

    slopes: NDArray
    seasons: NDArray
    """[part of the year]: how hard the scene is to foresee then, beside what the processes expect."""
    held_out: NDArray
    """A `HeldOut`."""

    def factor(self, curve: Curve, observations: Observations, noise: float) -> NDArray[np.float32]:
        """[day, pixel]: the true standard deviation of the errors of a `curve` through these, over the model's."""
        return VarianceModel(self.slopes, np.array(np.inf)).factor(_features(curve, observations, noise, self.seasons))


def calibrate_curves(curves: SceneCurves, sample: Observations) -> CurveIntervals:
    """Hide the dates of the sample [date, pixel] a few at a time, and regress the errors' size on the features."""
    sample = sample[:, :: 1 + np.count_nonzero(sample.is_trusted) // MOST_CELLS]
    seasons = _seasons(curves.left_out(sample), sample, curves.noise)
    found = [HiddenCells.none(len(SLOPES))]
    for curve, rest, scored in hidden_dates(curves, sample):
        features = _features(curve, rest, curves.noise, _seasons(curve, rest, curves.noise))
        line = line_through(rest.dates.days, rest.trusted).mean
        errors, line_errors = ((guess - sample.values)[scored] for guess in (curve.mean, line))
        variances = (curve.variance + curves.noise)[scored]
        no_helpers = np.empty((0, len(errors)))
        dates = np.nonzero(scored)[0]
        found.append(HiddenCells(errors, line_errors, variances, features[:, scored], no_helpers, dates))
    cells = HiddenCells.joined(found)
    calibration = fit_and_test(cells, SLOPES, SLOPE_SDS, cells.worth_by_date)
    return CurveIntervals(calibration.slopes, seasons, calibration.held_out)


def hidden_dates(curves: SceneCurves, sample: Observations) -> list[tuple[Curve, Observations, NDArray[np.bool_]]]:
    """For each fold of the sample's dates: the curve without them, the observations left, and the cells to score."""

    def of_fold(hidden: NDArray[np.bool_]) -> tuple[Curve, Observations, NDArray[np.bool_]]:
        rest = sample.without(np.broadcast_to(hidden[:, None], sample.values.shape))
        scored = hidden[:, None] & sample.is_trusted & rest.is_trusted.any(axis=0)
        return curves.without(hidden).left_out(rest), rest, scored

    return in_threads(of_fold, _folds(sample))


def unseen_sd(curves: SceneCurves, days: NDArray, unknown_sd: float) -> NDArray:
    """[day]: what no hidden date can show, since it comes of what the series has never seen. At most `unknown_sd`."""
    seen = curves.dates[np.isfinite(curves.levels.values)]
    # One date says nothing of how dates differ, and a few say little.
    shares = [np.full(len(days), 1 / len(seen) ** 2)]
    if np.isfinite(seen.year):
        since, until = np.maximum(_out_of_season(days, seen) - seen.spans.max() / 2, 1e-6)
        away = np.minimum(since, until)
        deep = 2 * since * until / (since + until)
        beyond = np.maximum(days - seen.days[-1], seen.days[0] - days)
        carried = curves.pace(days) * deep**2 / (deep + CARRIED_DAYS)
        shares += [np.interp(away, UNSEEN_SEASON_DAYS, (0, 1)), np.interp(beyond, BEYOND_SERIES_DAYS, (0, 1))]
        shares += [np.minimum(carried / unknown_sd, 1)]
    return unknown_sd * np.max(shares, axis=0)


def _out_of_season(days: NDArray, seen: Dates) -> NDArray:
    """[(since, until), day]: the days to the nearest time of year that was seen, on either side."""
    phases = np.sort(seen.days % seen.year)
    phases = np.concatenate([phases[-1:] - seen.year, phases, phases[:1] + seen.year])
    after = np.searchsorted(phases, days % seen.year, side="right")
    return np.array([days % seen.year - phases[after - 1], phases[after] - days % seen.year])


def _folds(sample: Observations) -> list[NDArray[np.bool_]]:
    """Sets of the clear dates within the series. An empty date is filled as if it were clear, so they stand for it."""
    shares = sample.is_trusted.mean(axis=1)
    inner = np.flatnonzero(shares)[1:-1]
    dates = inner[shares[inner] >= 0.7 * np.median(shares[inner])] if len(inner) else inner
    runs = np.repeat(np.arange(len(dates)), np.resize(RUN_LENGTHS, len(dates)))[: len(dates)]
    return [np.isin(np.arange(len(shares)), dates[runs % FOLDS == fold]) for fold in np.unique(runs % FOLDS)]


def _squares(curve: Curve, observations: Observations, noise: float) -> tuple[NDArray, NDArray]:
    """[date, pixel]: each cell's squared error of prediction over its variance, and 1 where it is clear."""
    images = curve.images or curve
    is_trusted = observations.is_trusted
    errors = np.where(is_trusted, observations.values - images.mean + images.surprise, np.float32(0))
    return np.minimum(errors**2 / (images.variance + np.float32(noise)), LARGEST_SQUARE), is_trusted.astype(np.float32)


def _season_of(days: NDArray, year: float) -> NDArray[np.intp]:
    return (days / year * SEASONS).astype(np.intp) % SEASONS


def _seasons(curve: Curve, observations: Observations, noise: float) -> NDArray:
    """Snow makes a winter harder to foresee than a summer."""
    season = _season_of(observations.dates.days, observations.dates.year)
    squares, counts = (
        gaussian_filter1d(np.bincount(season, each.mean(axis=1), SEASONS), 2.0, mode="wrap")
        for each in _squares(curve, observations, noise)
    )
    typical = (squares.sum() + 1e-3) / (counts.sum() + 1e-3)
    return (squares / typical + 0.3) / (counts + 0.3)


def _features(curve: Curve, observations: Observations, noise: float, seasons: NDArray) -> NDArray[np.float32]:
    """[feature, day, pixel]: what is known of a day that may say how large its error is."""
    dates = observations.dates
    squares, counts = _squares(curve, observations, noise)
    usual = (squares.sum(axis=0) + 2) / (counts.sum(axis=0) + 2)
    squares, counts = (gaussian_filter1d(each, NEARBY_DATES, axis=0, mode="constant") for each in (squares, counts))
    nearest = np.searchsorted((dates.days[1:] + dates.days[:-1]) / 2, curve.days)
    roughness = ((squares + 0.3 * usual) / (counts + 0.3))[nearest]

    values = observations.trusted
    line = line_through(dates.days, values, None if curve.images is None else curve.days)
    variance = curve.variance + np.float32(noise)
    features = np.ones((len(SLOPES), *variance.shape), np.float32)
    features[1] = np.log(0.9 * roughness + 0.1)
    features[2] = np.log(seasons[_season_of(curve.days, dates.year)])[:, None]
    features[3] = np.log1p(np.nan_to_num(line.timing) / variance)
    # Where the curve bends far from a straight line, it rests on the model more than on the data.
    features[4] = np.log1p(np.nan_to_num(curve.mean - line.mean) ** 2 / variance)
    return features
