"""The switching Kalman filter behind the `detector`: how likely each of a series' changes is to be a drop, or haze.

    observation = level + deficit + noise + haze

The level drifts as it usually does at that time of year, plus a slope of its own. Between two dates there may be a cut,
whose deficit grows back, a lasting loss, or a sudden rise. The filter keeps one Gaussian for each recent history: the
last such change, how many dates ago it was, and whether the last date was spoilt. Histories that agree in those are
merged, as in Kim (1994), and a backward pass over the merges gives each change its probability given all the dates.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import across
from qmgp_cli.numerics.compiler.vectors import maximum, minimum, sqrt

CALM, CUT, LOSS, RISE = range(4)
CHANGES = 4
ROUTES = tuple(range(2 * CHANGES))
"""From one date to the next: twice the change, plus 1 if the next is spoilt. They are the lanes of a vector."""
REMEMBERED_DATES = 6
HISTORIES = len(ROUTES) * REMEMBERED_DATES
"""A history's number is its route's, plus `len(ROUTES)` for each date since the change."""
OF_CUT, OF_LOSS, OF_HAZE, SIZE, SIZE_SQUARE = range(5)
"""What is found of each date. The last two are moments of the size of a drop since the date before, given one."""


class Prior(NamedTuple):
    """How vegetation changes. Sizes are shares of the quantity's range, which for an index is 1."""

    cut: float = 0.27
    cut_sd: float = 0.1
    loss: float = 0.32
    loss_sd: float = 0.13
    rise: float = 0.15
    rise_sd: float = 0.15
    haze: float = 0.1
    haze_sd: float = 0.15
    regrowth_days: float = 22.0
    """In which a cut's deficit falls to 1 / e."""
    visible_days: float = 30.0
    """A cut that is older than this on the next date leaves too little to be found."""
    rest_days: float = 15.0
    """After a drop there is nothing to cut for so long."""
    slope_days: float = 20.0
    wander: float = 1.7
    """The level's own standard deviation in one day, in days of a usual slope."""
    change_error: float = 0.5
    """The standard deviation of a change that is foreseen, be it drift, slope or regrowth, as a share of it."""
    rises_a_day: float = 1 / 365
    negligible: float = 1e-3
    """A history that is so much less likely than the best is dropped."""


class Series(NamedTuple):
    """Observations, and what is expected since the one before each.

    Arrays are [date] or, for several series, [series, date] with each one's observations first.
    """

    days: NDArray[np.float64]
    values: NDArray[np.float64]
    noise: NDArray[np.float64]
    """A variance."""
    haze: NDArray[np.float64]
    """The chance that it is spoilt, before its value is seen."""
    drift: NDArray[np.float64]
    drift_sd: NDArray[np.float64]
    cuts: NDArray[np.float64]
    losses: NDArray[np.float64]
    """How many a day."""
    slope_sd: NDArray[np.float64]
    """Of its change in a day, beyond the drift."""


class _Gaussian(NamedTuple):
    """The state's means, and then its covariances, which are named by the initials."""

    level: float
    slope: float
    deficit: float
    ll: float
    ls: float
    ld: float
    ss: float
    sd: float
    dd: float


class _Gap(NamedTuple):
    """The time between two dates."""

    days: float
    kept: float
    left: float
    """The shares of a slope and of a deficit that outlast it."""
    shown: float
    cut_variance: float
    """The share of a cut within it that still shows, and the variance of what shows."""


_MERGE = np.dtype([("date", np.int32), ("origin", np.uint8), ("history", np.uint8), ("share", float)], align=True)
"""A route that was taken, with its share of the history that it leads to."""
_MOMENTS = len(_Gaussian._fields)
_IS_CUT, _IS_LOSS, _SHIFT, _VARIANCE, _ODDS, _PRIOR, _MOST, _TOTAL = range(8)
"""The rows of a table over the routes. `_SHIFT` and `_VARIANCE` are what each adds to the observation."""


@kernel
def weigh(all_series: Series, counts: NDArray, prior: Prior) -> tuple[NDArray, NDArray]:
    """What is found of series with so many observations, as [series, 5, date], and each one's log-likelihood."""
    found = np.zeros((len(counts), 5, all_series.days.shape[1]))
    evidence = np.zeros(len(counts))
    merges = np.empty(len(ROUTES) * HISTORIES * found.shape[2], _MERGE)
    for number, count in enumerate(counts):
        if count:
            weights = np.zeros((2, HISTORIES))
            evidence[number], used = _forwards(one_of(all_series, number, count), prior, weights, merges, found[number])
            _backwards(merges[:used], weights, found[number])
    return found, evidence


@inner
def one_of(all_series: Series, number: int, count: int) -> Series:
    days, values, noise, haze, drift, drift_sd, cuts, losses, slope_sd = all_series
    own = number, slice(0, count)
    return Series(
        days[own], values[own], noise[own], haze[own], drift[own], drift_sd[own], cuts[own], losses[own], slope_sd[own]
    )


@inner
def _forwards(series: Series, prior: Prior, weights: NDArray, merges: NDArray, found: NDArray) -> tuple[float, int]:
    """Filter a series. Returns its log-likelihood, up to a constant, and the number of its `merges`.

    `weights` and the sums of `moments` are [date % 2, history]: a date reads its own row, and writes the other.
    """
    moments = np.zeros((2, HISTORIES, _MOMENTS))
    live = np.zeros((2, HISTORIES), np.uint8)  # the histories that have any weight
    table = np.zeros((_TOTAL + 1, len(ROUTES)))
    chances = np.empty((HISTORIES, len(ROUTES)))
    by_route = across(table, ROUTES)
    chances_by_route = across(chances, ROUTES)
    weights[0, 0] = 1
    first = _Gaussian(series.values[0], 0.0, 0.0, 1.0, 0.0, 0.0, series.slope_sd[0] ** 2, 0.0, 0.0)
    _add_moments(moments, 0, 0, first, 1.0)
    count = 1
    used = 0
    evidence = 0.0
    for date in range(len(series.days)):
        now = date % 2
        then = 1 - now
        day = series.days[date]
        value = series.values[date]
        gap = _gap_of(day - series.days[max(date - 1, 0)], prior)
        _describe_routes(gap, series.haze[date], prior, table)

        most = 0.0
        total = 0.0
        for place in range(count):
            origin = live[now, place]
            state = _from_moments(moments, now, origin, weights[now, origin])
            state = _advance(state, gap, series.drift[date], series.drift_sd[date], series.slope_sd[date], prior)
            for number, moment in enumerate(state):
                moments[now, origin, number] = moment
            exposed = gap.days
            if _change_of(origin) == CUT or _change_of(origin) == LOSS:
                rested = day - series.days[date - 1 - origin // len(ROUTES)] - prior.rest_days
                exposed = min(gap.days, max(rested, 0.0))
            cuts = series.cuts[date] * min(exposed, prior.visible_days)
            losses = series.losses[date] * exposed
            odds = by_route[_ODDS] + cuts * by_route[_IS_CUT] + losses * by_route[_IS_LOSS]
            weight = weights[now, origin] / (1 + cuts + losses + prior.rises_a_day * gap.days)
            error = value - state.level - state.deficit - by_route[_SHIFT]
            variance = state.ll + 2 * state.ld + state.dd + series.noise[date] + by_route[_VARIANCE]
            chance = weight * odds * by_route[_PRIOR] * _density(error, variance)
            chances_by_route[place] = chance
            most = maximum(chance, most)
            total += chance
        by_route[_MOST] = most
        by_route[_TOTAL] = total
        least = 0.0
        whole = 0.0
        for route in range(len(ROUTES)):
            least = max(least, prior.negligible * table[_MOST, route])
            whole += table[_TOTAL, route]
        evidence += np.log(whole)

        first_merge = used
        next_count = 0
        dropped = 1e-300
        for place in range(count):
            origin = live[now, place]
            state = _stored(moments, now, origin)
            for route in range(len(ROUTES)):
                if chances[place, route] < least:
                    continue
                weight = chances[place, route] / whole
                history = _history(origin, route)
                if weights[then, history] == 0:
                    live[then, next_count] = history
                    next_count += 1
                    for number in range(_MOMENTS):
                        moments[then, history, number] = 0
                error_of_route = value - state.level - state.deficit - table[_SHIFT, route]
                precision = 1 / (state.ll + 2 * state.ld + state.dd + series.noise[date] + table[_VARIANCE, route])
                changed = _changed(state, route // 2, gap, prior)
                _add_moments(moments, then, history, _observed(changed, error_of_route, precision), weight)
                weights[then, history] += weight
                merges[used]["date"] = date
                merges[used]["origin"] = origin
                merges[used]["history"] = history
                merges[used]["share"] = weight
                used += 1
                if route // 2 == CUT or route // 2 == LOSS:
                    size, square = _size(route // 2, error_of_route, precision, gap, prior)
                    found[SIZE, date] += weight * size
                    found[SIZE_SQUARE, date] += weight * square
                    dropped += weight
            weights[now, origin] = 0
        count = next_count
        found[SIZE, date] /= dropped
        found[SIZE_SQUARE, date] /= dropped
        for merge in range(first_merge, used):
            merges[merge]["share"] /= weights[then, merges[merge]["history"]]
    return evidence, used


@inner
def _backwards(merges: NDArray, weights: NDArray, found: NDArray) -> None:
    """Hand the last `weights` back along the merges, so that each route has its chance given all the dates."""
    total = 0.0
    for history in range(HISTORIES):
        total += weights[0, history] + weights[1, history]
    date = -1
    for number in range(len(merges) - 1, -1, -1):
        merge = merges[number]
        if merge["date"] != date:
            date = merge["date"]
            for history in range(HISTORIES):
                weights[date % 2, history] = 0
        share = merge["share"] * weights[1 - date % 2, merge["history"]]
        weights[date % 2, merge["origin"]] += share
        found[OF_CUT, date] += share / total * (merge["history"] // 2 == CUT)
        found[OF_LOSS, date] += share / total * (merge["history"] // 2 == LOSS)
        found[OF_HAZE, date] += share / total * (merge["history"] % 2)


@inner
def _change_of(history: int) -> int:
    return history // 2 % CHANGES


@inner
def _history(origin: int, route: int) -> int:
    """Where a route leads. A change that is too old to remember is as none."""
    if route // 2 != CALM:
        return route
    older = origin - origin % 2 + len(ROUTES)
    return route + (older if _change_of(origin) != CALM and older < HISTORIES else 0)


@inner
def _gap_of(days: float, prior: Prior) -> _Gap:
    """A cut is as likely on any of the days on which it would still show."""
    age = max(min(days, prior.visible_days) / prior.regrowth_days, 1e-9)
    regrown = -np.expm1(-age)
    shown = regrown / age
    cut_variance = shown * (1 - regrown / 2) * (prior.cut**2 + prior.cut_sd**2) - (shown * prior.cut) ** 2
    return _Gap(days, np.exp(-days / prior.slope_days), np.exp(-days / prior.regrowth_days), shown, cut_variance)


@inner
def _describe_routes(gap: _Gap, haze: float, prior: Prior, table: NDArray) -> None:
    """The odds of cuts and of losses are left out, since they depend on the history."""
    shifts = 0.0, -gap.shown * prior.cut, -prior.loss, prior.rise
    variances = 0.0, gap.cut_variance, prior.loss_sd**2, prior.rise_sd**2
    odds = 1.0, 0.0, 0.0, prior.rises_a_day * gap.days
    for route in range(len(ROUTES)):
        change = route // 2
        is_spoilt = route % 2
        table[_IS_CUT, route] = change == CUT
        table[_IS_LOSS, route] = change == LOSS
        table[_SHIFT, route] = shifts[change] - is_spoilt * prior.haze
        table[_VARIANCE, route] = variances[change] + is_spoilt * prior.haze_sd**2
        table[_ODDS, route] = odds[change]
        table[_PRIOR, route] = haze if is_spoilt else 1 - haze


@inner
def _density(error: Any, variance: Any) -> Any:
    """The normal one, without its constant. Vectors have no exp, so exp(x) is a series for exp(x / 128), squared."""
    x = minimum(error * error / variance, 500.0) * (1 / 256)
    growth = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(7):
        growth *= growth
    return 1 / (growth * sqrt(variance))


@inner
def _advance(state: _Gaussian, gap: _Gap, drift: float, drift_sd: float, slope_sd: float, prior: Prior) -> _Gaussian:
    """Over a gap without a sudden change. The slope is an Ornstein-Uhlenbeck process, which the level integrates."""
    days, kept, left, _, _ = gap
    run = prior.slope_days * (1 - kept)
    variance = slope_sd**2
    integrated = variance * prior.slope_days * (2 * days - run * (3 - kept))
    foreseen = (run * state.slope) ** 2 + drift_sd**2
    fresh = integrated + variance * prior.wander**2 * days + prior.change_error**2 * foreseen
    return _Gaussian(
        level=state.level + run * state.slope + drift,
        slope=kept * state.slope,
        deficit=left * state.deficit,
        ll=state.ll + run * (2 * state.ls + run * state.ss) + fresh,
        ls=kept * (state.ls + run * state.ss) + variance * run * (1 - kept),
        ld=left * (state.ld + run * state.sd),
        ss=kept * kept * state.ss + variance * (1 - kept * kept),
        sd=kept * left * state.sd,
        dd=left * left * state.dd + (prior.change_error * (1 - left) * state.deficit) ** 2,
    )


@inner
def _changed(state: _Gaussian, change: int, gap: _Gap, prior: Prior) -> _Gaussian:
    level, slope, deficit, ll, ls, ld, ss, sd, dd = state
    level += (change == RISE) * prior.rise - (change == LOSS) * prior.loss
    ll += (change == RISE) * prior.rise_sd**2 + (change == LOSS) * prior.loss_sd**2
    deficit -= (change == CUT) * gap.shown * prior.cut
    dd += (change == CUT) * gap.cut_variance
    return _Gaussian(level, slope, deficit, ll, ls, ld, ss, sd, dd)


@inner
def _observed(state: _Gaussian, error: float, precision: float) -> _Gaussian:
    """Given an observation that lies `error` from its forecast."""
    of_level = state.ll + state.ld
    of_slope = state.ls + state.sd
    of_deficit = state.ld + state.dd
    pull = error * precision
    means = state.level + pull * of_level, state.slope + pull * of_slope, state.deficit + pull * of_deficit
    return _with_products(state, means, (of_level, of_slope, of_deficit), -precision)


@inner
def _size(change: int, error: float, precision: float, gap: _Gap, prior: Prior) -> tuple[float, float]:
    """The mean and the mean square of a drop, given that observation."""
    size, sd, shown = (prior.cut, prior.cut_sd, gap.shown) if change == CUT else (prior.loss, prior.loss_sd, 1.0)
    gain = sd**2 * shown * precision
    size -= gain * error
    return size, size**2 + sd**2 * (1 - gain * shown)


@inner
def _with_products(state: _Gaussian, means: tuple, vector: tuple, factor: float) -> _Gaussian:
    """With other means, and with `factor` × vector vectorᵀ added to the covariance."""
    level, slope, deficit = vector
    return _Gaussian(
        level=means[0],
        slope=means[1],
        deficit=means[2],
        ll=state.ll + factor * level * level,
        ls=state.ls + factor * level * slope,
        ld=state.ld + factor * level * deficit,
        ss=state.ss + factor * slope * slope,
        sd=state.sd + factor * slope * deficit,
        dd=state.dd + factor * deficit * deficit,
    )


@inner
def _add_moments(moments: NDArray, row: int, history: int, state: _Gaussian, weight: float) -> None:
    """The first and the second, about 0."""
    means = state.level, state.slope, state.deficit
    for number, moment in enumerate(_with_products(state, means, means, 1.0)):
        moments[row, history, number] += weight * moment


@inner
def _from_moments(moments: NDArray, row: int, history: int, weight: float) -> _Gaussian:
    for number in range(_MOMENTS):
        moments[row, history, number] /= weight
    state = _stored(moments, row, history)
    means = state.level, state.slope, state.deficit
    return _with_products(state, means, means, -1.0)


@inner
def _stored(moments: NDArray, row: int, history: int) -> _Gaussian:
    level, slope, deficit, ll, ls, ld, ss, sd, dd = moments[row, history]
    return _Gaussian(level, slope, deficit, ll, ls, ld, ss, sd, dd)
