"""The little of a run that the report and the viewer draw."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.pages.time_axis import TimeAxis


class View(NamedTuple):
    """Some cells of the cube: the input, and what `predict` would write there. NaN where there is nothing."""

    observed: NDArray
    filled: NDArray
    lower: NDArray
    upper: NDArray
    cloud: NDArray
    """If the cube was screened, the probability that an observation is spoilt."""
    replaced: NDArray[np.bool_]

    @property
    def estimated(self) -> NDArray[np.bool_]:
        """Where the value is the model's and not an observation."""
        return np.isfinite(self.filled) & (np.isnan(self.observed) | self.replaced)


class Profile(NamedTuple):
    """A pixel through time, or a row of a single image."""

    title: str
    view: View
    along: tuple[str, NDArray] | None = None
    """The label and the positions of an axis that is not time."""


class CovarianceCurves(NamedTuple):
    """Each layer's covariance along one axis."""

    axis_label: str
    lags: NDArray
    layers: dict[str, NDArray]


class EffectMaps(NamedTuple):
    """A covariate's varying effect on a few dates, as [date, y, x]."""

    covariate: str
    dates: list[str]
    mean: NDArray
    direction: NDArray
    """1 where it is credibly positive, −1 where negative, and 0 where its interval holds zero."""


@dataclass(frozen=True)
class Exhibits:
    """All that the report shows besides the findings."""

    maps: dict[str, View]
    """Of clouded dates, by title."""
    cleaned: dict[str, View]
    """Of the dates on which --clean replaced most, by title."""
    profiles: list[Profile]
    traces: dict[str, NDArray]
    """By name, as [chain, draw]."""
    covariances: list[CovarianceCurves]
    time: TimeAxis
    gap_sd: NDArray
    """[date]: the expected error in its gaps."""
    sd_map: NDArray | None
    """And each pixel's, over all its dates."""
    residual_map: NDArray | None
    """Sites have neither map."""
    points: NDArray | None = None
    """For a table, [(y, x, residual), row], which takes the place of the map."""
    effects: list[EffectMaps] = field(default_factory=list)


def colour_limits(values: NDArray) -> tuple[float, float]:
    """The span of all but the extreme values, which would wash the colours out."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.01, 0.99]) if finite.size else (0, 1)
    return float(low), float(high)
