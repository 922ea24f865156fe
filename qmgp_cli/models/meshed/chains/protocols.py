"""What a model that is sampled by Markov chains offers."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Description, Fill, Places
from qmgp_cli.numerics import Field, State
from qmgp_cli.numerics.streams import Stream


class Draw(NamedTuple):
    """What a Markov chain gives at an iteration that is kept."""

    parameters: dict[str, NDArray]
    statistics: dict[str, NDArray]
    """About the sampler rather than the posterior, such as acceptance."""
    field: Field
    """What the model wants the running mean and variance of; valid until the chain moves."""
    probes: NDArray
    """The field at the cells that are watched for convergence, up to a shift that is the same in every draw."""
    log_likelihood: NDArray
    """At the scored cells."""


class Watched(NamedTuple):
    """Flat indices into `ChainModel.observed`."""

    probes: NDArray[np.intp]
    scored: NDArray[np.intp]


class Moments(NamedTuple):
    """Over all draws of all chains."""

    mean: Field
    variance: Field
    parameters: dict[str, NDArray]
    """Their means."""


class Chain(Protocol):
    """A Markov chain, whose whole state is arrays that a checkpoint can keep."""

    def start(self) -> State: ...

    def advance(self, state: State, iteration: int, adapting: bool) -> None: ...

    def is_warm(self, state: State) -> bool:
        """Whether warm-up may end before its usual length."""

    def draw(self, state: State) -> Draw: ...


class ChainModel(Protocol):
    """A model that is sampled by Markov chains."""

    @property
    def observed(self) -> NDArray[np.bool_]:
        """The cells that the model treats as data, as [outcome, ...]."""

    @property
    def blocks(self) -> int:
        """How many the mesh has."""

    def describe(self) -> Description: ...

    def cubes(self, field: Field) -> State:
        """A `Draw.field` in the data's units: `signal` and each `effect:NAME`, as [outcome, date, y, x]."""

    def chain(self, name: str, stream: Stream, watched: Watched) -> Chain: ...

    def fill(self, moments: Moments) -> list[Fill]: ...

    def at(self, places: Places, parameters: dict[str, NDArray], published: list[Fill], stream: Stream) -> list[Fill]:
        """The posterior at new places, given the parameters' means."""

    def covariance_curves(self, lags: NDArray, parameters: dict[str, NDArray]) -> dict[str, NDArray]:
        """Each layer's fitted covariance at the lags."""

    def realisation(
        self,
        parameters: dict[str, NDArray],
        published: list[Fill],
        stream: Stream,
        shared: Stream,
        signal: bool = False,
    ) -> list[NDArray]:
        """A joint draw of what the gaps would have shown, or of the `signal`, given one draw of the parameters.

        `shared` is the same for every tile of a scene.
        """
