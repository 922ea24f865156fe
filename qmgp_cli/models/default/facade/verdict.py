"""How far a run of the default model can be trusted. It is exact, so the verdict is on the layers themselves."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Fill
from qmgp_cli.models.default.cloud import suspect_dates
from qmgp_cli.models.default.filling import DRAWS
from qmgp_cli.models.interface import Assessment, HeldOutScores, Notes, RunEvidence, Verdict, shares

HAZE_BY_DATE = ("spoilt_share", "shortfall", "shortfall_sd")
"""What the detector leaves in a tile's description."""
MOST_SD_ERROR = 0.07
"""The Monte Carlo error of an interval's width that costs 0.3 points of 95% coverage."""
LEAST_HELD = 0.8
FEWEST_CELLS = 100
FEWEST_GROUPS = 10
"""95% intervals that hold less of so many hidden cells, on so many dates, are wrong by more than luck."""
HIDDEN = {"clouds": "under hidden clouds", "whole_dates": "on hidden dates"}
MOST_NAMED = 12
"""Of the hazy dates, in one warning."""


def count_gaps(fills: list[Fill], gaps: list[NDArray[np.bool_]]) -> Notes:
    """How many `gaps` each outcome was to fill, and how many of them lack a value or an interval of some width."""
    unfilled = sum(
        np.count_nonzero(wanted & ~(np.isfinite(fill.mean) & np.isfinite(fill.sd) & (fill.sd > 0)))
        for fill, wanted in zip(fills, gaps, strict=True)
    )
    return {"gaps": int(sum(map(np.count_nonzero, gaps))), "unfilled": int(unfilled)}


def held_out_notes(scale: float, clouds: NDArray, whole_dates: NDArray) -> Notes:
    """What the calibrations measured, in the data's units, from the arrays of their `HeldOut`."""
    notes = {}
    for kind, numbers in zip(HIDDEN, (clouds, whole_dates), strict=True):
        cells, groups, square, line_square, held = numbers.tolist()
        if cells and np.isfinite(held):
            squares = [each * scale**2 if np.isfinite(each) else None for each in (square, line_square)]
            notes[kind] = [cells, groups, *squares, held]
    return notes


class DefaultAssessment(Assessment):
    """`Assessment` documents the methods."""

    def __init__(self, evidence: RunEvidence, cleans: bool) -> None:
        super().__init__(evidence)
        self._cleans = cleans

    def judge(self) -> Verdict:
        if unfilled := sum(tile.notes.get("unfilled", 0) for tile in self.evidence.tiles):
            advice = "Look for wild values with `qmgp inspect`. If there are none, the fault is qmgp's."
            reason = f"{unfilled:,} gaps have no value, or no interval."
            return Verdict(False, "Not sound", reason, advice, remedy=("inspect",))
        error = self._sd_error or 0
        if error > MOST_SD_ERROR:
            reason = f"The intervals' width has a Monte Carlo error of {error:.1%}, where {MOST_SD_ERROR:.0%} will do."
            return Verdict(False, "Not sound", reason, "Fit again with --overwrite.", remedy=("fit", "--overwrite"))
        held_out = self._held_out
        for name, kinds in held_out.items():
            for kind, found in kinds.items():
                is_telling = found["count"] >= FEWEST_CELLS and found["groups"] >= FEWEST_GROUPS
                if found["coverage"] < LEAST_HELD and is_telling:
                    reason = f"The 95% intervals of {name} held {found['coverage']:.0%} of the values {HIDDEN[kind]}."
                    advice = "Run `qmgp validate` to see which dates are at fault, and leave those out."
                    return Verdict(False, "Not sound", reason, advice, remedy=("validate",), held_out=held_out)
        gaps = sum(tile.notes.get("gaps", 0) for tile in self.evidence.tiles)
        return Verdict(True, "Sound", f"All {gaps:,} gaps have a value and an interval.", held_out=held_out)

    def cautions(self) -> list[str]:
        dates = [each["date"] for each in self._hazy_dates]
        if self._cleans or not dates:
            return []
        more = f" and {len(dates) - MOST_NAMED} more" * (len(dates) > MOST_NAMED)
        return [
            f"Cloud or haze that no mask marks seems to spoil {', '.join(dates[:MOST_NAMED])}{more}"
            f"{' (worst first)' * (len(dates) > 1)}. Those observations are kept as they are; add --clean to replace "
            "them."
        ]

    def findings(self) -> dict[str, Any]:
        evidence = self.evidence
        variances = {
            name.removeprefix("variance[").removesuffix("]"): value
            for name, value in evidence.fixed.items()
            if name.startswith("variance[") and len(evidence.outcomes) == 1
        }
        return {
            "sampler": {"chains": None, "warmup": None, "draws": DRAWS, "thin": None, "independent": True},
            "sd_error": self._sd_error,
            "parameters": {
                name + tile.label: _summary(draws) | {"unit": evidence.unit_of(name)}
                for tile in evidence.tiles
                for name, draws in tile.description.draws.items()
            },
            "variance_shares": shares(variances),
            "hazy_dates": self._hazy_dates,
        }

    @property
    def _held_out(self) -> HeldOutScores:
        """Over all the tiles, each by the number of its gaps."""
        found: HeldOutScores = {}
        tiles = [tile.notes for tile in self.evidence.tiles if "held_out" in tile.notes]
        for (number, name), kind in product(enumerate(self.evidence.outcomes), HIDDEN):
            tried = [notes for notes in tiles if kind in notes["held_out"][number]]
            if not tried:
                continue
            cells, groups, *figures = np.array([notes["held_out"][number][kind] for notes in tried], float).T
            weights = [1 + notes["gaps"] for notes in tried]
            square, line_square, held = np.average(figures, axis=1, weights=weights).tolist()
            found.setdefault(name, {})[kind] = {
                # Each tile hides clouds of its own, but the dates are hidden once for the whole scene.
                "count": int(cells.sum() if kind == "clouds" else cells.max()),
                "groups": int(groups.max()),
                "rmse": square**0.5,
                "line_rmse": line_square**0.5 if np.isfinite(line_square) else None,
                "coverage": held,
                "unit": self.evidence.unit_of("error"),
            }
        return found

    @property
    def _sd_error(self) -> float | None:
        """The relative Monte Carlo error of the intervals' width, in the worst tile."""
        return max(filter(None, (tile.notes.get("sd_error") for tile in self.evidence.tiles)), default=None)

    @cached_property
    def _hazy_dates(self) -> list[dict[str, Any]]:
        """The suspect dates, worst first. `surprise` is how far their spoilt cells lie from the ground."""
        described = [tile.description.by_date for tile in self.evidence.tiles]
        by_tile = [[each[name] for name in HAZE_BY_DATE] for each in described if "spoilt_share" in each]
        if not by_tile:
            return []
        # The shortfall and its variance are means over all of a date's cells, to which the clear ones add nothing.
        share, shortfall, sd = np.ma.masked_invalid(by_tile).mean(axis=0).filled(np.nan)
        return [
            {
                "date": self.evidence.date_names[date],
                "surprise": -shortfall[date] / share[date],
                "score": -shortfall[date] / np.sqrt(share[date]) / (sd[date] or np.nan),
                "spoilt_share": share[date],
            }
            for date in suspect_dates(share)
        ]


def _summary(draws: NDArray) -> dict[str, float]:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return {"mean": draws.mean(), "sd": draws.std(ddof=1), "lower": lower, "upper": upper, "draws": len(draws)}
