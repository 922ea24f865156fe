"""A run in the terms of table 2 of Peruzzi et al. (2022)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.interface import RunEvidence

NOTATION: dict[str, tuple[str, Callable[[NDArray], NDArray]]] = {
    "beta": ("β", np.asarray),
    "variance": ("σ²", np.asarray),
    "variance_ratio": ("s²", np.asarray),
    "noise": ("τ²", np.asarray),
    "range": ("c", np.reciprocal),
    "time_range": ("a₁", np.reciprocal),
    "interaction": ("β₁", np.asarray),
    "dissimilarity": ("ψ₂", lambda dissimilarity: 1 + dissimilarity),
}
"""For each kind of parameter, the paper's symbol, and its quantity as a function of ours."""


def in_papers_notation(parameters: dict[str, NDArray], evidence: RunEvidence) -> dict[str, dict[str, Any]]:
    """The mean, the 95% interval and the unit of each of the paper's parameters, from the draws of ours."""
    found = {}
    for kind, (symbol, convert) in NOTATION.items():
        for name in (name for name in parameters if name.partition("[")[0] == kind):
            draws = convert(parameters[name])
            lower, upper = np.quantile(draws, [0.025, 0.975])
            unit = evidence.unit_of(name)
            unit = f"1/{unit}" if unit and convert is np.reciprocal else unit
            found[symbol + name.removeprefix(kind)] = {
                "mean": draws.mean(),
                "lower": lower,
                "upper": upper,
                "unit": unit,
            }
    return found
