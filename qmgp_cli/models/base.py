"""What a model gives back. All of it is in the data's own units."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Effect(NamedTuple):
    """Of a covariate whose effect varies, in outcome per unit of it."""

    mean: NDArray[np.float32]
    sd: NDArray[np.float32]


@dataclass(frozen=True)
class Places:
    """Where and when to predict, other than at the data's own cells."""

    coordinates: NDArray
    """[place, (days, space...)], in the model's own coordinates."""
    covariates: dict[str, NDArray]


@dataclass(frozen=True)
class Fill:
    """The published posterior of one outcome. Arrays have the shape of its data."""

    CUBES: ClassVar = ("mean", "sd", "signal_sd", "residual")

    mean: NDArray[np.float32]
    """Of the denoised signal, which in a gap is also the mean of an observation."""
    sd: NDArray[np.float32]
    """Of an observation; it has meaning in gaps, and where there is `doubt`."""
    signal_sd: NDArray[np.float32]
    residual: NDArray[np.float32]
    """NaN in gaps."""
    dof: float = np.inf
    """Intervals are Student-t with these degrees of freedom and the standard deviation above."""
    effects: dict[str, Effect] = field(default_factory=dict)
    layers: dict[str, NDArray[np.float32]] = field(default_factory=dict)
    """Further cubes, by their names in `io.write.layers.MODEL_LAYERS`. `cloud` is the probability that each
    observation is spoilt, and is NaN in gaps."""
    doubt: NDArray[np.float32] | None = None
    """At each observation, the probability that it is spoilt if that is worth an interval; else 0, as in gaps.

    Where it is above 0, `mean`, `sd` and `signal_sd` are those of the ground if the observation is spoilt, and the
    ground is the mixture of that and the observation. It comes with `cloud`."""
    notes_by_cell: dict[str, NDArray[np.float32]] = field(default_factory=dict)
    """Cubes that the model wants back with the fill. They are stored and carried through updates, never written out."""

    def ground(self, observations: NDArray) -> NDArray[np.float32]:
        """`mean`, with the mixture's where the `observations` are in doubt."""
        if self.doubt is None:
            return self.mean
        mixed = self.mean + (1 - self.doubt) * (observations - self.mean)
        return np.where(self.doubt > 0, mixed, self.mean).astype(np.float32, copy=False)


class Chains(NamedTuple):
    """Some pixels' curves without noise, each joint over time but not with the others.

    A curve's error is the sum of one or two independent parts, each a Gaussian Markov chain over the days.
    """

    mean: NDArray[np.float32]
    """[day, pixel]"""
    sd: NDArray[np.float32]
    correlation: NDArray[np.float32]
    """Both [part, day, pixel]. The correlation is with the day before."""


@dataclass(frozen=True)
class Description:
    """The fitted model, for people."""

    fixed: dict[str, float]
    """Estimated once and then held, not sampled."""
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Of the priors that have any."""
    by_date: dict[str, NDArray] = field(default_factory=dict)
    """Also held fixed."""
    draws: dict[str, NDArray] = field(default_factory=dict)
    """Independent draws of the parameters whose posterior is known exactly."""
