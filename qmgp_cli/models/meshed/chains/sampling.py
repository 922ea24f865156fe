"""Running a tile's chains until there are enough draws, and pooling what they saw."""

import logging
import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.models.checkpointer import Journal
from qmgp_cli.models.interface import FitJob
from qmgp_cli.models.meshed.chains.protocols import Chain, ChainModel, Draw, Moments, Watched
from qmgp_cli.models.meshed.chains.schedule import Schedule, choose_schedule, stops_by_itself
from qmgp_cli.models.meshed.chains.traces import Traces
from qmgp_cli.models.meshed.convergence.verdict import draws_needed
from qmgp_cli.models.meshed.sampler.kernels import running
from qmgp_cli.numerics import State

log = logging.getLogger(__name__)


def run_chains(
    model: ChainModel, chains: list[Traces], watched: Watched, depths: NDArray, config: Config, job: FitJob
) -> tuple[Moments, int]:
    """The moments of a tile's draws, and the number of draws in each chain.

    A run that stops by itself goes on in rounds. Each round's length follows from the draws of the rounds before and
    from nothing else, so a resumed run makes the same decisions as an unbroken one.
    """
    schedule = choose_schedule(config)
    draws = schedule.draws
    while True:
        pool = Pool()
        for number, traces in enumerate(chains):
            make_chain = partial(model.chain, traces.name, job.stream.child("chain", number), watched)
            pool.add(_run_chain(model, make_chain, traces, schedule._replace(draws=draws), job.journal))
        needed = draws
        if stops_by_itself(config):
            so_far = [{name: values[:draws] for name, values in traces.read().items()} for traces in chains]
            needed = min(draws_needed(so_far, depths), schedule.most_draws)
        if needed > draws:
            log.info("%d draws a chain are not enough, so going on to %d.", draws, needed)
        else:
            needed = max(traces.count() for traces in chains)  # a longer run may have been asked for before
        if needed <= draws:
            return pool.moments(), draws
        draws = needed


def _run_chain(
    model: ChainModel, make_chain: Callable[[], Chain], traces: Traces, schedule: Schedule, journal: Journal
) -> State:
    """Start, resume or extend a chain until it has its draws. Its state holds its running summaries too."""
    chain = cache(make_chain)

    def advance(state: State) -> bool:
        began = time.perf_counter()
        iteration = int(state["iteration"])
        warmup = int(state["warmup"])
        chain().advance(state, iteration, adapting=iteration < warmup)
        state["iteration"] = np.array(iteration + 1)
        if iteration < warmup and schedule.may_warm_early and chain().is_warm(state):
            state["warmup"] = np.array(iteration + 1)
        if iteration >= warmup and (iteration + 1 - warmup) % schedule.thin == 0:
            draw = chain().draw(state)
            _keep(draw, state, traces, journal)
            count = int(state["count"])
            if name := traces.fields(count, schedule.keep_field).get(count - 1):
                journal.save(name, model.cubes(draw.field))
        state["seconds"] = np.array(state["seconds"] + time.perf_counter() - began)
        return bool(state["count"] >= schedule.draws)

    def rests_on(state: State) -> list[str]:
        count = int(state["count"])
        return [*traces.segments(count), *traces.fields(count, schedule.keep_field).values()]

    state = journal.resume(traces.name, rests_on)
    if state is None:
        state = chain().start() | {"iteration": np.array(0), "count": np.array(0), "seconds": np.array(0.0)}
        state["warmup"] = np.array(schedule.warmup)
    if state["count"] < schedule.draws:
        iterations = schedule._replace(warmup=int(state["warmup"])).iterations
        journal.run(traces.name, state, advance, iterations, int(state["iteration"]))
    return state


def _keep(draw: Draw, state: State, traces: Traces, journal: Journal) -> None:
    """Add a draw to the chain's running summaries and its traces."""
    count = int(state["count"]) + 1
    if count == 1:
        state["mean"] = np.zeros_like(draw.field)
        state["squares"] = np.zeros_like(draw.field)
        state["log_likelihood"] = np.zeros((4, len(draw.log_likelihood)))
        state |= {f"sum:{name}": np.zeros(np.shape(value)) for name, value in draw.parameters.items()}
    running.add_draw(state["mean"], state["squares"], count, draw.field)
    running.add_log_likelihood(state["log_likelihood"], count, draw.log_likelihood.astype(np.float32))
    for name, value in draw.parameters.items():
        state[f"sum:{name}"] += value
    values = {f"parameter:{name}": value for name, value in draw.parameters.items()}
    values |= {f"statistic:{name}": value for name, value in draw.statistics.items()}
    traces.append(state, count, values | {"probes": draw.probes}, journal)
    state["count"] = np.array(count)


class Pool:
    """The running summaries of finished chains, merged one chain at a time."""

    def __init__(self) -> None:
        self._field: tuple[int, NDArray, NDArray] | None = None
        self._sums: dict[str, NDArray] = {}

    def add(self, state: State) -> None:
        own = int(state["count"]), state["mean"], state["squares"]
        self._field = running.pool(self._field, own) if self._field else own
        for key in filter(lambda key: key.startswith("sum:"), state):
            self._sums[key] = self._sums.get(key, 0) + state[key]

    def moments(self) -> Moments:
        assert self._field is not None
        count, mean, squares = self._field
        parameters = {key.removeprefix("sum:"): total / count for key, total in self._sums.items()}
        return Moments(mean, squares / np.float32(count), parameters)
