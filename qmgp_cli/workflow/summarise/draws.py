"""A tile's draws a whole cube at a time, which is how a model that cannot add dates gives them.

Arrays are `[date, y, x]`, on the days of the task's curves.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.workflow.fit.fitted import FittedTile
from qmgp_cli.workflow.inputs.cubes import of_outcome
from qmgp_cli.workflow.predict.blending import Core, clip, tile_mean
from qmgp_cli.workflow.summarise.task import Task


def centre(task: Task, core: Core) -> NDArray:
    """What the draws of a core scatter around."""
    return (clip(core.signal, core.bounds) if task.of_signal else core.realisation())[task.places]


def published(task: Task, core: Core) -> NDArray:
    """What `predict --clean` gives there. It is the centre, but at an observation that is kept in doubt."""
    return centre(task, core) if task.of_signal else core.filled()[task.places]


def errors(task: Task, index: int) -> Iterator[list[NDArray[np.float32]]]:
    """Each draw of each outcome over a tile's whole window, less the tile's own centre. Masked pixels have 0."""
    tile = FittedTile(task.fitted, index, task.of_signal)
    bounds = [frame.bounds for frame in task.run.frames]
    centres = [_own_centre(task, index, outcome) for outcome in range(len(bounds))]
    for draw in range(task.draws):
        cubes = [clip(cube[task.places], own) for cube, own in zip(tile.realisation(draw), bounds, strict=True)]
        for cube, own_centre in zip(cubes, centres, strict=True):
            cube -= own_centre
            cube[np.isnan(cube)] = 0
        yield cubes


def certain_cells(task: Task, index: int, outcome: int) -> NDArray[np.bool_]:
    """`[image, y, x]` over a tile's window: the observations that are in no doubt."""
    result = task.results[index]
    certain = np.isfinite(task.fitted.data(index).read(of_outcome("values", outcome)))
    if "doubt" in result.names:
        certain &= ~(result.read(of_outcome("doubt", outcome)) > 0)
    return certain


def _own_centre(task: Task, index: int, outcome: int) -> NDArray[np.float32]:
    """Before it is blended, and NaN where nothing is in doubt."""
    run = task.fitted
    found = clip(tile_mean(run, task.results[index], index, outcome, task.of_signal), run.frames[outcome].bounds)
    found[:, run.data(index).read("masked")] = np.nan
    if not task.of_signal:
        found[certain_cells(task, index, outcome)] = np.nan
    return found[task.places]
