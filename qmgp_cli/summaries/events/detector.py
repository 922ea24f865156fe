"""What to expect of each series, which is learnt from its own record, and the events that it then has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, ndtri

from qmgp_cli.summaries.events.course import usual_course
from qmgp_cli.summaries.events.gathering import FIELDS, Events, as_events, gather
from qmgp_cli.summaries.events.switching import OF_CUT, OF_HAZE, OF_LOSS, Prior, Series, weigh

FEWEST_DATES = 3
ROUGHLY_NEGLIGIBLE = 0.02
"""A first look at a series keeps fewer histories."""


class Habits(NamedTuple):
    """What is expected of a series before its own dates are weighed.

    These and the `Prior` are round numbers. On recorded mowing, the dozen that were varied moved the F1 by 0.02 or so.
    """

    cuts_a_year: float = 0.7
    losses_a_year: float = 0.15
    years: float = 1.0
    """How much of its own record those two are worth."""
    haze: float = 0.05
    dates: float = 20.0
    """The odds that an observation is spoilt, and how many of its own observations that is worth."""
    least_odds: float = 0.2
    most_odds: float = 10.0
    """The cloud layer multiplies the odds of haze by its own, within these, since it has judged the same dip."""
    calm_slope: float = 0.001
    lively_slope: float = 0.0025
    """The sd of the change in a day beyond the usual drift: of a forest, say, and of a crop."""
    least_noise: float = 0.01
    noise_share: float = 0.85
    """Of an observation's distance from its neighbours. The rest is the curve's own bending."""


class Sightings(NamedTuple):
    """What the images showed of some series, as [date, series]."""

    values: NDArray
    """NaN in gaps."""
    cloud: NDArray
    """The probability that each is spoilt, or NaN if nobody looked."""
    variance: NDArray
    """Beyond the series' own noise, as of a zone that was partly hidden."""


PRIOR = Prior()
HABITS = Habits()


@dataclass(frozen=True)
class Detector:
    """For series on the same dates."""

    days: NDArray[np.float64]
    spans: NDArray[np.float64]
    """Each image was taken within a period of so many days, about its day."""
    year: float
    unit: float
    """The range of the quantity: 1 for an index."""
    level: float
    prior: Prior = PRIOR
    habits: Habits = HABITS

    def find(self, seen: Sightings) -> Events:
        """Every event of some probability."""
        values = np.ascontiguousarray(seen.values.T / self.unit, float)
        counts = np.isfinite(values).sum(axis=1)
        dates = np.argsort(np.isnan(values), axis=1, kind="stable")[:, : max(counts.max(), FEWEST_DATES)]
        counts[counts < FEWEST_DATES] = 0
        if not counts.any():
            return as_events(np.empty((0, FIELDS)), dates, self.unit)

        def own(table: NDArray) -> NDArray:
            return np.take_along_axis(table, dates, axis=1).astype(float)

        days = self.days[dates]
        clear = np.where(seen.cloud.T > 0.5, np.nan, values)
        drift, drift_sd, rates = map(own, usual_course(clear, self.days, self.year))
        drift, drift_sd, gaps = (np.diff(each, prepend=each[:, :1]) for each in (drift, drift_sd, days))
        values = own(values)
        noise = np.maximum(self.habits.noise_share * _noise(days, values, counts), self.habits.least_noise)
        variance = noise[:, None] ** 2 + own(seen.variance.T) / self.unit**2
        with np.errstate(divide="ignore"):
            odds = np.nan_to_num(1 / (1 / own(seen.cloud.T) - 1), nan=1)
        odds = np.clip(odds, self.habits.least_odds, self.habits.most_odds)

        def expecting(cuts: ArrayLike, losses: ArrayLike, haze: ArrayLike, slope_sd: ArrayLike) -> Series:
            cuts, losses, haze, slope_sd = (np.reshape(each, (-1, 1)) for each in (cuts, losses, haze, slope_sd))
            hazy = haze * odds / (1 + haze * odds)
            daily = rates / self.year
            return Series(
                days, values, variance, hazy, drift, drift_sd, cuts * daily, losses * daily, slope_sd + 0 * days
            )

        years = np.sum(rates * gaps * np.isfinite(values), axis=1) / self.year
        series = expecting(*self._habits_of(expecting, counts, years))
        found = weigh(series, counts, self.prior)[0]
        return as_events(gather(series, counts, self.spans[dates], found, self.level, self.prior), dates, self.unit)

    def _habits_of(self, expecting: Callable[..., Series], counts: NDArray, years: NDArray) -> tuple[NDArray, ...]:
        """Each series' own cuts and losses a year, odds of haze, and sd of slope, from a first look at it.

        So a dip counts for more in a meadow than in a forest, and a slow fall for more in a forest than in a crop.
        """
        habits = self.habits
        usual = habits.cuts_a_year, habits.losses_a_year, habits.haze
        roughly = self.prior._replace(negligible=ROUGHLY_NEGLIGIBLE)
        calm, of_calm = weigh(expecting(*usual, habits.calm_slope), counts, roughly)
        lively, of_lively = weigh(expecting(*usual, habits.lively_slope), counts, roughly)
        is_lively = expit(of_lively - of_calm)
        totals = (1 - is_lively) * calm.sum(axis=2).T + is_lively * lively.sum(axis=2).T
        return (
            (habits.cuts_a_year * habits.years + totals[OF_CUT]) / (habits.years + years),
            (habits.losses_a_year * habits.years + totals[OF_LOSS]) / (habits.years + years),
            (habits.haze * habits.dates + totals[OF_HAZE]) / (habits.dates + counts),
            habits.calm_slope + is_lively * (habits.lively_slope - habits.calm_slope),
        )


def _noise(days: NDArray, values: NDArray, counts: NDArray) -> NDArray:
    """[series]: the sd of an observation, from the median distance of each from the line through its neighbours."""
    share = np.clip((days[:, 1:-1] - days[:, :-2]) / np.maximum(days[:, 2:] - days[:, :-2], 1e-9), 0, 1)
    line = values[:, :-2] + share * (values[:, 2:] - values[:, :-2])
    distances = np.sort(np.abs(values[:, 1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))  # NaN comes last
    return distances[np.arange(len(counts)), np.maximum(counts - 3, 0) // 2] / ndtri(0.75)
