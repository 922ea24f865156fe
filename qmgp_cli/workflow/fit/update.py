"""Planning an update: what has changed in the input, and whether the run's estimates can still be held."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.io import Frame
from qmgp_cli.numerics import State
from qmgp_cli.workflow.fit.auxiliary_history import changes_of_series, same_series
from qmgp_cli.workflow.inputs.cubes import COMPANION, COVARIATE, CubeReader, of_outcome
from qmgp_cli.workflow.planning.plan import plan_run
from qmgp_cli.workflow.run import Run

log = logging.getLogger(__name__)

MOST_CHANGED = 0.25
"""Estimates are stale once the observations added, altered or dropped since come to this share of the scene's."""
MOST_DRIFT = 0.25
"""They are stale too once the scene's mean or spread has moved by this share of the spread that they were made for."""
SCREENING = 2
"""A pixel's nearest two observations on either side of a date leave little for those beyond them to add."""
LEAST_REVISED = 0.02
"""A date is filled again if a change reaches this share of its gaps."""


@dataclass(frozen=True, eq=False)
class Match:
    """The images that an earlier timeline and a later one have in common, as indices into each."""

    earlier: NDArray[np.intp]
    later: NDArray[np.intp]


def match_images(earlier: Frame, later: Frame) -> Match:
    """By date, and images of one date in their order. Without dates, by position."""

    def numbered(frame: Frame) -> dict[tuple[Any, int], int]:
        first: dict[Any, int] = {}
        return {(date, image - first.setdefault(date, image)): image for image, date in enumerate(_dates(frame))}

    old = numbered(earlier)
    pairs = [(old[key], image) for key, image in numbered(later).items() if key in old]
    return Match(*np.array(pairs, np.intp).reshape(-1, 2).T)


def plan_update(run: Run, reader: CubeReader, config: Config) -> dict[str, Any] | None:
    """The attributes of an edition that holds the run's estimates, or None if they cannot be held. It says which."""
    match = match_images(run.frame, reader.frame)
    added = reader.frame.shape[0] - len(match.later)
    news = f"The input has {added} new date{'s' * (added > 1)}" if added else "The input has changed"
    try:
        _check_holdable(run, reader, config)
        _check_same_times(run, reader, match)
        revised, changed_share = _compare(run, reader, match)
        changed_share += run.changed_since_estimates
        _check_not_stale(run, reader, changed_share)
    except _CannotHold as reason:
        log.info("%s, and everything is estimated afresh: %s.", news, reason)
        return None
    log.info("%s. Holding the estimates, and filling %d of its %d dates.", news, revised.sum(), len(revised))
    # A design's columns, like the centre and the scale, are the units that the estimates are in.
    outcomes = zip(run.outcomes, reader.outcomes, strict=True)
    return {
        "revised": np.flatnonzero(revised).tolist(),
        "changed_since_estimates": changed_share,
        "design": run.design.to_json(),
        "outcomes": [{"frame": new.frame.to_json(), "centre": old.centre, "scale": old.scale} for old, new in outcomes],
    }


def revised_dates(
    observed: NDArray[np.bool_], changed: NDArray[np.bool_], wanted: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The dates on which a change is among the nearest observations of enough of the `wanted` gaps.

    The first date with data on either side of a change is one too, as it is judged for cloud by its neighbours.
    """
    revised = np.zeros(len(observed), bool)
    for order in (range(len(observed)), reversed(range(len(observed)))):
        seen_since_change = np.full(wanted.shape, SCREENING, np.int16)
        is_next_to_change = False
        for date in order:
            gaps = wanted & ~observed[date]
            reached = gaps & (seen_since_change < SCREENING)
            revised[date] |= is_next_to_change or reached.sum() > LEAST_REVISED * gaps.sum()
            seen_since_change = np.where(changed[date], 0, seen_since_change + observed[date])
            is_next_to_change = changed[date].any() or (is_next_to_change and not observed[date].any())
    return revised


class _CannotHold(Exception):
    """Its argument says why."""


def _check_holdable(run: Run, reader: CubeReader, config: Config) -> None:
    if not run.engine.holds_estimates:
        raise _CannotHold(f"the {config.model.preset} preset samples its parameters")
    if run.is_migrated:
        raise _CannotHold("the store was made by an earlier qmgp")
    if not run.is_finished:
        raise _CannotHold("the earlier fit was not finished")
    if not run.frame.grid.coincides_with(reader.frame.grid):
        if not run.domain.has_images:
            raise _CannotHold("there are new sites")
        raise _CannotHold("the grid has changed (--bbox or --area would keep it fixed)")
    if not same_series(run.auxiliaries, [series.frame for series in reader.auxiliaries]):
        raise _CannotHold("the list of auxiliary series has changed")
    if not config.run.tile and not plan_run(reader, config, run.layout).fits:
        raise _CannotHold("the tiles no longer fit in run.memory")


def _check_same_times(run: Run, reader: CubeReader, match: Match) -> None:
    before = run.frame.timeline.each_period
    after = reader.frame.timeline.each_period
    if any(before[old] != after[new] for old, new in zip(match.earlier, match.later, strict=True)):
        raise _CannotHold("the periods that the dates stand for have changed")
    had = {name.removeprefix(COMPANION) for name in run.sample.names if name.startswith(COMPANION)}
    if name := min(had ^ set(reader.companions), default=None):
        raise _CannotHold(f"the observations {'no longer' if name in had else 'now'} come with their {name}")


def _check_not_stale(run: Run, reader: CubeReader, changed_share: float) -> None:
    if changed_share > MOST_CHANGED:
        raise _CannotHold(f"the parameters are stale, as {changed_share:.0%} of the observations have changed since")
    for held, outcome in zip(run.outcomes, reader.outcomes, strict=True):
        drift = max(abs(outcome.centre - held.centre), abs(outcome.scale - held.scale))
        if drift > MOST_DRIFT * held.scale:
            raise _CannotHold(
                f"the parameters are stale, as the level or spread of `{outcome.frame.variable}` has moved"
            )


def _compare(run: Run, reader: CubeReader, match: Match) -> tuple[NDArray[np.bool_], float]:
    """The images to fill again, and the share of the observations that have changed, from every cell of both."""
    revised = np.ones(reader.frame.shape[0], bool)
    revised[match.later] = False
    auxiliaries = [series.frame for series in reader.auxiliaries]
    near_auxiliary, auxiliary_share = changes_of_series(run.auxiliaries, auxiliaries, reader.frame)
    changed_count = 0
    old_count = 0
    for index in range(len(run.layout)):
        data = run.data(index)
        new = reader.read_all(run.layout.core(index))
        old = {name: data.read(name, (..., *run.layout.core_in_window(index))) for name in new if name in data.names}
        _check_same_setting(run, old, new, match)
        described_anew = np.zeros(new["values"].shape, bool)
        for name in (COMPANION + role for role in reader.companions):
            described_anew[match.later] |= _differs(new[name][match.later], old[name][match.earlier])
        for name in (of_outcome("values", outcome) for outcome in range(len(run.frames))):
            changed = _changed_cells(old[name], new[name], run.frame, reader.frame, match)
            changed |= described_anew & np.isfinite(new[name])  # by its day, its grade or its blue band
            changed_count += int(np.count_nonzero(changed))
            changed[near_auxiliary] = True
            revised |= changed.any(axis=(1, 2)) | revised_dates(np.isfinite(new[name]), changed, ~new["masked"])
            old_count += int(np.count_nonzero(np.isfinite(old[name])))
    revised[-1] |= not revised.any()  # only the input's description has changed, but a model needs a date
    return revised, max(changed_count / max(old_count, 1), auxiliary_share)


def _check_same_setting(run: Run, old: State, new: State, match: Match) -> None:
    if not np.array_equal(old["masked"], new["masked"]):
        raise _CannotHold("the mask has changed")
    for name in run.covariates:
        before = old[COVARIATE + name]
        after = new[COVARIATE + name]
        if len(before) > 1 and len(after) > 1:
            before = before[match.earlier]
            after = after[match.later]
        if _differs(before, after).any():
            raise _CannotHold(f"the covariate `{name}` has changed")


def _changed_cells(old: NDArray, new: NDArray, earlier: Frame, later: Frame, match: Match) -> NDArray[np.bool_]:
    """The observations that are new, altered or gone. A dropped image counts at the nearest one that is left."""
    changed = np.isfinite(new)
    changed[match.later] = _differs(new[match.later], old[match.earlier])
    for image in np.delete(np.arange(len(old)), match.earlier).tolist():
        lags = [abs(date - _dates(earlier)[image]) for date in _dates(later)]
        changed[lags.index(min(lags))] |= np.isfinite(old[image])
    return changed


def _differs(first: NDArray, second: NDArray) -> NDArray[np.bool_]:
    """Cell by cell. Two gaps are alike."""
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def _dates(frame: Frame) -> Sequence[Any]:
    return frame.timeline.dates or range(frame.shape[0])
