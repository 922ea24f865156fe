"""One iteration of the papers' sampler: the field and β, and then the covariance and the noise."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.paper.covariance_update import CovarianceUpdate
from qmgp_cli.models.meshed.paper.field_update import FieldUpdate
from qmgp_cli.models.meshed.paper.noncentring import Parametrisation
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.system import RegressionSystem
from qmgp_cli.models.meshed.sampler import metropolis
from qmgp_cli.numerics import Field, State

BLOCKS_PER_PROTOTYPE = 130
"""With so many, factoring the prototypes takes half as long as a sweep."""
REDRAW_PERIOD = 30
"""The data pins down only the sum of an intercept and an effect, so sweeps may take hundreds of iterations to move the
broadest shapes of either. Every so many the field is solved for afresh, which takes as long as five."""


class GibbsSampler:
    """The `Sampler` that keeps the field in its state, beside beta, the position and what `metropolis` has learnt.

    `parametrisation_of` may read the state's entries named in `context`.
    """

    def __init__(
        self,
        data: Regression,
        parametrisation_of: Callable[[State], Parametrisation],
        beta_sd: float,
        context: tuple[str, ...] = (),
    ) -> None:
        self.data = data
        self.parametrisation_of = parametrisation_of
        self._beta_sd = beta_sd
        self._covariance = CovarianceUpdate(data, parametrisation_of, beta_sd, context)
        self._field: FieldUpdate | None = None

    def start(self, w: Field, beta: NDArray, parameters: State) -> State:
        """The first state. In the response model, w is first moved onto the data."""
        position = parameters["position"]
        base = {"base": position.copy(), "base_sds": np.zeros_like(position), "expands": np.array(False)}
        state = metropolis.start(position) | base | {"period": np.array(1)} | parameters | {"w": w, "beta": beta}
        if self.parametrisation_of(state).is_response:
            w += self.data.spread(self.data.residual(beta, w), np.ones(len(beta)))
        return state

    def advance(self, state: State, rng: np.random.Generator, iteration: int, adapting: bool) -> None:
        """One iteration, in place.

        The costly moves pay only once the field has been renewed. Where that takes several sweeps, and a step of the
        parameters with the field held is cheap beside one, each sweep is an iteration, with such a step.
        """
        parametrisation = self.parametrisation_of(state)
        if self._field is None or self._field.graph is not parametrisation.graph:
            self._field = FieldUpdate(parametrisation.graph, self.data, self._beta_sd, parametrisation.is_response)
        prior = self._covariance.prior(state)
        noise = parametrisation.noise(state["position"])
        anchor_is_new = self._covariance.move_anchor(state, iteration, adapting)
        if anchor_is_new:  # only then, since a choice of moves that followed the position would bias the chain
            dag = parametrisation.graph.dag
            is_cheap = dag.blocks >= BLOCKS_PER_PROTOTYPE * dag.prototypes and len(parametrisation.groups.colour) == 1
            state["period"] = np.array(self._field.sweeps_needed(prior, noise) if is_cheap else 1)
        period = 1 if state["climbing"] else int(state["period"])
        if len(self.data.varying) > 1 and (iteration + 1) % REDRAW_PERIOD == 0:
            system = RegressionSystem(self.data, prior, noise, self._beta_sd)
            state["w"], state["beta"] = system.redraw(state["w"], state["beta"], rng)
            self._covariance.advance(state, prior.whiten(state["w"]), rng, iteration, anchor_is_new)
        elif anchor_is_new or iteration % period == 0:
            e = self._field.advance(state, prior, noise, rng, single=period > 1)
            self._covariance.advance(state, e, rng, iteration, anchor_is_new)
        else:
            self._covariance.walk(state, self._field.sweep(state, prior, noise, rng, single=True), rng)
        if anchor_is_new and state["period"] > 1 and not state["climbing"]:
            self._covariance.fit_walk(state)

    def is_warm(self, state: State) -> bool:
        """Whether warm-up may end early."""
        return metropolis.has_settled(state)

    def complete(self, state: State, rng: np.random.Generator) -> tuple[NDArray | None, NDArray]:
        """The response model has no noise apart from the field, so an observation is scored given all the others."""
        parametrisation = self.parametrisation_of(state)
        if not parametrisation.is_response:
            return None, parametrisation.noise(state["position"])[:, None]
        data = self.data
        prior = self._covariance.prior(state)
        surprise = data.by_outcome(prior.precision_times(state["w"]))[:, data.cell_of_row, 0]
        precision = data.by_outcome(prior.diagonal)[:, data.cell_of_row, 0]
        return data.y - surprise / precision, 1 / precision
