"""Drops in made-up series."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from scipy.stats import multivariate_normal

from qmgp_cli.summaries.events import switching
from qmgp_cli.summaries.events.detector import Detector, Sightings
from qmgp_cli.summaries.events.yearly import by_year

DAYS = np.arange(0.0, 3 * 365, 5)


def season(low, high):
    return low + (high - low) * (expit((DAYS % 365 - 100) / 8) - expit((DAYS % 365 - 300) / 10))


def cut(day, size=0.3):
    return size * np.exp(-abs(DAYS - day) / 20) * (day <= DAYS)


def find(rng, *curves, lost=0.0, cloud=np.nan, dates=None, unit=1.0):
    values = np.column_stack(curves) + rng.normal(0, 0.012, (len(DAYS), len(curves)))
    values[rng.random(values.shape) < lost] = np.nan
    seen = Sightings(*(each[:dates] for each in (unit * values, cloud + np.zeros_like(values), np.zeros_like(values))))
    return Detector(DAYS[:dates], 0 * DAYS[:dates], 365.0, unit, 0.95).find(seen)


def likely(events):
    return events.where(events.probability > 0.5)


def test_the_filter_sums_over_every_history():
    """With no slope, and no cuts or rises, each choice of losses and hazy dates is one Gaussian."""
    values = np.array([0.8, 0.79, 0.62, 0.68, 0.5])
    days = 20.0 * np.arange(5)
    prior = switching.Prior(rises_a_day=0.0)
    series = switching.Series(*(np.zeros((1, 5)) + each for each in (days, values, 0.05**2, 0.1, 0, 0, 0, 0.005, 0)))
    weights = {}
    for choice in itertools.product((0, 1), repeat=9):
        losses = np.array((0, *choice[:4]))
        hazy = np.array(choice[4:])
        lost = losses.cumsum()
        covariance = 1 + prior.loss_sd**2 * np.minimum.outer(lost, lost) + np.diag(0.05**2 + hazy * prior.haze_sd**2)
        density = multivariate_normal.pdf(values, values[0] - prior.loss * lost - prior.haze * hazy, covariance)
        weights[*losses, *hazy] = density * 0.1 ** losses.sum() * (1 / 9) ** hazy.sum()
    wanted = np.average(list(weights), axis=0, weights=list(weights.values())).reshape(2, 5)
    found = switching.weigh(series, np.array([5]), prior)[0][0]
    assert_allclose(found[[switching.OF_LOSS, switching.OF_HAZE]], wanted, atol=0.04)


@pytest.mark.parametrize("unit", [1.0, 40.0])
def test_a_cut_has_its_dates_its_size_and_its_recovery(rng, unit):
    events = likely(find(rng, season(0.4, 0.85) - cut(532), unit=unit))
    assert_array_equal([DAYS[events.last_before], DAYS[events.first_after], events.is_confirmed], [[530], [535], [1]])
    assert 530 <= events.day_lower[0] < 532 < events.day_upper[0] <= 535
    assert events.size[0] / unit == pytest.approx(0.3, abs=0.04)
    assert events.recovery_days_lower[0] <= events.recovery_days[0] <= events.recovery_days_upper[0]
    assert events.recovery_days[0] == pytest.approx(20 * np.log(5), abs=10)


def test_neither_autumn_nor_haze_is_an_event(rng):
    forest = season(0.35, 0.88)
    hazy = [forest - 0.25 * (rng.random(len(DAYS)) < 0.04) for _ in range(30)]
    assert len(likely(find(rng, *hazy, lost=0.4)).day) <= 0.05 * 3 * len(hazy)


def test_a_clearing_is_probable_then_confirmed_or_else_refuted(rng):
    cleared = np.where(DAYS < 900, 0.8, 0.35)
    first = find(rng, cleared, dates=181)
    assert 0.3 < first.probability[-1] < 0.99
    assert not first.is_confirmed[-1]
    later = likely(find(rng, cleared, dates=183))
    assert later.is_confirmed.tolist() == [True]
    assert np.isnan(later.recovery_days).all()
    assert not len(likely(find(rng, np.where(DAYS == 900, 0.35, 0.8), dates=183)).day)


def test_the_cloud_layer_decides_a_lone_dip(rng):
    dip = np.where(DAYS < 900, 0.8, 0.5)
    clear, cloudy = (find(rng, dip, dates=181, cloud=chance).probability.sum() for chance in (0.01, 0.99))
    assert clear > 0.5 > 0.2 > cloudy


def cut_meadows(rng, hazy):
    """The days of their cuts, the events that are found, and the cut of each one's year."""
    cuts = 365 * np.arange(3) + rng.uniform(130, 260, (150, 3))
    meadows = np.array([season(0.4, 0.85) - sum(cut(day, rng.uniform(0.1, 0.4)) for day in own) for own in cuts])
    if hazy:
        meadows -= (rng.random(meadows.shape) < hazy) * rng.uniform(0.03, 0.3, meadows.shape)
    events = find(rng, *meadows, lost=0.5)
    return cuts, events, cuts[events.series, (events.day // 365).astype(int)]


def test_among_hazy_dates_a_doubtful_cut_is_real_as_often_as_it_says(rng):
    _, events, truth = cut_meadows(rng, hazy=0.05)
    is_inside = (events.day_lower <= truth) & (truth <= events.day_upper)
    is_doubtful = events.probability < 0.7
    assert is_inside[is_doubtful].mean() == pytest.approx(events.probability[is_doubtful].mean(), abs=0.15)


def test_probabilities_and_dates_of_cuts_hold(rng):
    cuts, events, truth = cut_meadows(rng, hazy=0)
    is_real = (events.day_lower - 10 < truth) & (truth < events.day_upper + 10)
    assert is_real[events.probability > 0.9].mean() > 0.97
    is_inside = (events.day_lower <= truth) & (truth <= events.day_upper)
    is_doubtful = events.probability < 0.7
    # Without haze every dip is a cut, which no one series can know.
    assert is_inside[is_doubtful].mean() >= events.probability[is_doubtful].mean()
    assert events.probability.sum() == pytest.approx(cuts.size, rel=0.2)
    assert is_inside[~is_doubtful].mean() == pytest.approx(0.95, abs=0.04)


def test_series_with_too_few_dates_have_none(rng):
    assert not len(find(rng, DAYS * np.nan, np.where(DAYS < 10, 0.8 - DAYS / 10, np.nan)).day)
    assert not len(find(rng, 0 * DAYS, dates=1).day)


def test_a_year_counts_its_events_and_describes_the_greatest(rng):
    events = likely(find(rng, season(0.4, 0.85), season(0.4, 0.85) - cut(502, 0.25) - cut(572, 0.4)))
    found = by_year(events._replace(probability=np.array([0.9, 0.6])), 365.0 * np.arange(3), 2, 0.8)
    assert_allclose(found.probability, [[0, 0], [0, 0.96], [0, 0]])
    assert_allclose([part[1, 1] for part in found.counts], [2, np.sqrt(0.9 * 0.1 + 0.6 * 0.4), 1, 2])
    assert_allclose(found.days.estimate[1], [np.nan, 572 - 365], atol=1)
