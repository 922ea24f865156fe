"""Every pixel's or site's own series, a strip of a tile at a time.

No summary of a pixel involves another, so its draws need only be joint over time, and `Chains` give those cheaply.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Chains
from qmgp_cli.numerics.streams import Stream
from qmgp_cli.numerics.threads import in_threads, limited_to
from qmgp_cli.summaries.curves import ChainCurves, chains_like, shared_normals
from qmgp_cli.summaries.events.detector import Sightings
from qmgp_cli.workflow.predict.blending import Core
from qmgp_cli.workflow.summarise import draws
from qmgp_cli.workflow.summarise.kinds.base import OutcomeSeries, Result, Strip
from qmgp_cli.workflow.summarise.options import USUAL_DRAWS
from qmgp_cli.workflow.summarise.task import Task

CELLS_AT_ONCE = 300_000
STRIP_BYTES = 80e6
"""Of a strip's curves, and the memory that a thread takes for each outcome of it."""

ChainsOf = Callable[[NDArray[np.intp]], list[Chains]]
"""From flat indices of a tile's core to each outcome's curves."""


def each_site(task: Task, work: Callable[[Strip], Result]) -> Iterator[Result]:
    """The `work` on each strip of a table's sites, which are one row of pixels."""
    layout = task.fitted.layout
    for index in range(len(layout)):
        yield from each_strip(task, index, work, first=layout.core(index).columns.start)


def each_strip(task: Task, index: int, work: Callable[[Strip], Result], first: int = 0) -> list[Result]:
    """The `work` on each strip of the unmasked pixels of a tile's core, which are numbered from `first`."""
    cores = [task.core(index, outcome) for outcome in range(len(task.run.frames))]
    unmasked = np.flatnonzero(~cores[0].masked)
    if not len(unmasked):
        return []
    rng = Stream(task.run.config.sampler.seed).rng("summaries")
    normals = shared_normals(rng, len(task.days), task.draws)
    chains_of = _chains(task, index) if task.needs_curves else None

    def of_strip(pixels: NDArray[np.intp]) -> Result:
        chains = chains_of(pixels) if chains_of else []
        outcomes = [_series(task, outcome, core, chains, normals, pixels) for outcome, core in enumerate(cores)]
        return work(Strip(first + pixels, outcomes))

    def on_one_thread(pixels: NDArray[np.intp]) -> Result:
        with limited_to(1):
            return of_strip(pixels)

    # What is measured on each draw takes as much room as the curves, at the usual number of them.
    width = max(CELLS_AT_ONCE * USUAL_DRAWS // (len(task.days) * max(task.draws, USUAL_DRAWS)), 1)
    strips = [unmasked[start : start + width] for start in range(0, len(unmasked), width)]
    # The first strip reads from the store what the others then share.
    found = of_strip(strips[0])
    with limited_to(task.threads_for(STRIP_BYTES * len(cores))):
        return [found, *in_threads(on_one_thread, strips[1:])]


def _series(
    task: Task, outcome: int, core: Core, chains: list[Chains], normals: NDArray, pixels: NDArray[np.intp]
) -> OutcomeSeries:
    frame = task.run.frames[outcome]

    def pick(cube: NDArray) -> NDArray:
        return _pick(cube, pixels)[task.images]

    def sightings() -> Sightings:
        values, cloud = (task.run.acquisitions.merge(pick(cube)) for cube in (core.values, core.cloud))
        return Sightings(values, cloud, np.zeros_like(values))

    def curves() -> ChainCurves:
        return ChainCurves(task.days, chains[outcome], normals, frame.bounds)

    return OutcomeSeries(frame, curves, sightings, lambda: pick(core.kept))


def _chains(task: Task, index: int) -> ChainsOf:
    if not task.run.engine.adds_dates:
        return _chains_of_draws(task, index)
    tile = task.tile(index)
    layout = task.fitted.layout
    shape = layout.window(index).shape
    in_window = np.arange(shape[0] * shape[1]).reshape(shape)[layout.core_in_window(index)].ravel()
    return lambda pixels: tile.chains(task.days, in_window[pixels])


def _chains_of_draws(task: Task, index: int) -> ChainsOf:
    """For a model that has only joint draws: the chains that are most like them."""
    outcomes = range(len(task.run.frames))
    means = np.stack([draws.centre(task, task.core(index, outcome)) for outcome in outcomes], axis=1)
    core = task.fitted.layout.core_in_window(index)
    errors = (np.stack([cube[:, *core] for cube in draw], axis=1) for draw in draws.errors(task, index))
    whole = chains_like(means, errors)

    def of_outcome(outcome: int, pixels: NDArray[np.intp]) -> Chains:
        parts = whole.mean, whole.sd[0], whole.correlation[0]
        mean, sd, correlation = (_pick(each[:, outcome], pixels) for each in parts)
        return Chains(mean, sd[None], correlation[None])

    return lambda pixels: [of_outcome(outcome, pixels) for outcome in outcomes]


def _pick(cube: NDArray, pixels: NDArray[np.intp]) -> NDArray:
    """`[date, y, x]` as `[date, pixel]`."""
    return cube[:, *np.divmod(pixels, cube.shape[2])]
