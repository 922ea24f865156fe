"""A chain of a regression on one latent field, whichever sampler moves it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.chains.protocols import Draw, Watched
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.units import Units
from qmgp_cli.numerics import Field, State
from qmgp_cli.numerics.streams import Stream


class Sampler(Protocol):
    """A Markov chain's moves. Its state holds at least w, beta, position and acceptance."""

    data: Regression

    def start(self, w: Field, beta: NDArray, parameters: State) -> State:
        """The first state, from a draw of the field and β at these parameters."""

    def advance(self, state: State, rng: np.random.Generator, iteration: int, adapting: bool) -> None:
        """One iteration, in place. `adapting` is true during warm-up."""

    def is_warm(self, state: State) -> bool:
        """Whether warm-up may end early."""

    def complete(self, state: State, rng: np.random.Generator) -> tuple[NDArray | None, NDArray]:
        """Bring w and β up to date for a kept draw.

        Returns each observation's mean, or None if it is Xβ + Z w, and its variance. Both broadcast to [outcome, row].
        """


def tracked(data: Regression, beta: NDArray, w: Field, out: NDArray) -> NDArray:
    """At every row, the signal and then each varying effect, as [1 + effect, outcome, row]."""
    data.fitted(beta, w, out[0])
    for component, column in enumerate(data.varying[1:], 1):
        out[component] = data.by_outcome(w)[:, data.cell_of_row, component] + beta[:, column, None]
    return out


class LatentChain:
    """The `Chain` of a sampler: it names and seeds the iterations, and reports draws in the data's units."""

    def __init__(
        self,
        sampler: Sampler,
        start: Callable[[], State],
        named: Callable[[State], dict[str, NDArray]],
        units: Units,
        stream: Stream,
        watched: Watched,
    ) -> None:
        self._sampler = sampler
        self._start = start
        self._named = named
        self._units = units
        self._stream = stream
        self._watched = watched
        self._iteration = 0
        data = sampler.data
        self._tracked = np.empty((len(data.varying), *data.y.shape), np.float32)
        self._scored = data.y.ravel()[watched.scored]
        self._outcome_of = Watched(*(cells // data.y.shape[1] for cells in watched))

    def start(self) -> State:
        """The first state."""
        return self._start()

    def advance(self, state: State, iteration: int, adapting: bool) -> None:
        """One iteration, with random numbers that depend on its number alone."""
        self._sampler.advance(state, self._stream.rng(iteration), iteration, adapting)
        self._iteration = iteration

    def is_warm(self, state: State) -> bool:
        """Whether warm-up may end early."""
        return self._sampler.is_warm(state)

    def draw(self, state: State) -> Draw:
        """What is kept of the state: parameters, field, probes and pointwise log likelihood."""
        sampler = self._sampler
        units = self._units
        probes, scored = self._watched
        outcome = self._outcome_of
        expected, variances = sampler.complete(state, self._stream.rng(self._iteration, "complete"))
        signal = tracked(sampler.data, state["beta"], state["w"], self._tracked)[0].ravel()
        mean = (signal if expected is None else expected.ravel())[scored]
        variance = variances.ravel()[scored if variances.shape[1] > 1 else outcome.scored]
        in_own_units = variance * units.scales[outcome.scored] ** 2
        log_likelihood = -(np.log(2 * np.pi * in_own_units) + (self._scored - mean) ** 2 / variance) / 2
        centres = np.array([one.centre for one in units.outcomes])
        at_probes = centres[outcome.probes] + units.scales[outcome.probes] * signal[probes]
        parameters = units.name_beta(state["beta"]) | self._named(state)
        return Draw(parameters, {"acceptance_rate": state["acceptance"]}, self._tracked, at_probes, log_likelihood)
