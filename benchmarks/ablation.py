"""What each mechanism of the default model buys: it is switched off, and the real cubes are filled again.

    python benchmarks/ablation.py --data DATA [--side 64] [MECHANISM ...]

Each row gives the change in the CRPS, which judges a fill and its interval together,
and in the RMSE. A mechanism that buys under 1% on every cube should go.
"""

import argparse
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from accuracy import Case, cases
from common import print_table, rmse
from scipy.stats import norm

import qmgp_cli
from qmgp_cli.models.default.curves.process import SPREAD, TYPICAL

NOTHING = 1e-9


def _without(*parameters: str) -> dict[str, Any]:
    """Holds some variances of the curves' processes at nothing."""
    tiny = dict.fromkeys(parameters, NOTHING)
    return {"curves.process.TYPICAL": TYPICAL._replace(**tiny), "curves.process.SPREAD": SPREAD._replace(**tiny)}


def _uncalibrated(self: Any, features: np.ndarray) -> np.ndarray:
    return np.ones(features.shape[1:], np.float32)


MECHANISMS: dict[str, dict[str, Any]] = {
    "screening": {"screening.IN_DOUBT": 1.0},
    "free covariance between dates": {"temporal.series.EM_STEPS": 0},
    "loadings' prior": {"temporal.factor_analysis.PIXELS_PER_OBSERVATION": 0.01},
    "support": {"temporal.support.ENOUGH_PIXELS": NOTHING},
    "borrowing": {"spatial.residuals.Residuals.must_borrow": lambda *_: False},
    "pixel's scale": {"spatial.residuals.PRIOR_OBSERVATIONS": 1e9},
    "alignment": {"spatial.residuals.align": lambda mean, *_: np.zeros(mean.size, np.float32)},
    "prediction in a history": {"spatial.residuals.PREDICTION_WEIGHT": 0.0},
    "steps": {"curves.process.LEAST_STEP": 1e12},
    "season": _without("season"),
    "gain and lag": _without("gain", "lag"),
    "doubt of a cloudy date's level": {"estimates.LEVEL_DOUBT": 0.0},
    "fills in curves": {"curves.tile.FILL_DOUBT": np.inf},
    "calibration": {"calibration.variances.VarianceModel.factor": _uncalibrated},
}
"""What switches each off, by the names under `qmgp_cli.models.default`."""


def scores(case: Case, side: int, switches: dict[str, Any]) -> np.ndarray:
    """The CRPS and the RMSE of the hidden cells in the middle of a cube."""
    rows, columns = (slice(max(size - side, 0) // 2, (size + side) // 2) for size in case.truth.shape[1:])
    with ExitStack() as stack:
        for name, value in switches.items():
            stack.enter_context(patch(f"qmgp_cli.models.default.{name}", value))
        filled = qmgp_cli.fill(case.given[..., rows, columns])
    hidden = case.hidden[:, rows, columns]
    mean, sd = (filled[f"{case.given.name}{layer}"].to_numpy().reshape(hidden.shape)[hidden] for layer in ("", "_sd"))
    errors = mean - case.truth[:, rows, columns][hidden]
    z = errors / sd
    return np.array([np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)), rmse(errors)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mechanisms", nargs="*", help="all by default")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of benchmark cubes")
    parser.add_argument("--side", type=int, default=10_000, help="fill only the middle square of so many pixels")
    parser.add_argument("--cubes", nargs="*", help="all the series by default")
    given = parser.parse_args()
    logging.getLogger("qmgp_cli").setLevel(logging.ERROR)
    chosen = [case for case in cases(given.data) if case.given.ndim == 3 and case.name in (given.cubes or [case.name])]
    whole = np.array([scores(case, given.side, {}) for case in chosen])

    def row(name: str) -> list[str]:
        changes = np.array([scores(case, given.side, MECHANISMS[name]) for case in chosen]) / whole - 1
        most = changes.max(axis=1).argmax()
        return [name, *(f"{each:+.1%}" for each in (*changes.mean(axis=0), *changes[most])), chosen[most].name]

    columns = ["Without", "Mean CRPS", "Mean RMSE", "Most CRPS", "Most RMSE", "On"]
    print_table(columns, map(row, given.mechanisms or MECHANISMS))


if __name__ == "__main__":
    main()
