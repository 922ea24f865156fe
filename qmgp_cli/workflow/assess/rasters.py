"""Reading a run's cubes to look at them, a patch or a tile at a time, so that memory stays small."""

import math

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Status, Window
from qmgp_cli.pages.exhibits import View
from qmgp_cli.store import Record
from qmgp_cli.validation.residuals import RasterSummary
from qmgp_cli.workflow.inputs.cubes import of_outcome
from qmgp_cli.workflow.layout import Layout
from qmgp_cli.workflow.predict.blending import REPLACED_ABOVE, Core, cleans
from qmgp_cli.workflow.run import Run

PATCH_CELLS = 1 << 21


def summarise_raster(run: Run) -> RasterSummary:
    """The gaps of the tiles that have been copied in, and the residuals and spread of those that are finished."""
    summary = RasterSummary(run.frame)
    side = max(math.isqrt(PATCH_CELLS // run.frame.shape[0]), 1)
    for index in range(len(run.layout)):
        data = run.tile_records(index).open("data")
        if data is None:
            continue
        result = run.result(index)
        published = result.names if result else []
        core = run.layout.core(index)
        patches = Layout(core.shape, (side, side), halo=0)
        for patch in map(patches.core, range(len(patches))):
            pixels = _shifted(patch, run.layout.core_in_window(index))
            cells = slice(None), *pixels
            masked = data.read("masked", pixels)
            replaced = None
            if result and cleans(run, [result]):
                replaced = result.read("cloud", cells) > REPLACED_ABOVE
            values = data.read("values", cells)
            summary.add_data(values, masked, replaced)
            if result and published:
                residuals, sd = (np.where(masked, np.nan, result.read(name, cells)) for name in ("residual", "sd"))
                summary.add_residuals(_shifted(patch, core), residuals)
                summary.add_spread(_shifted(patch, core), sd, np.isnan(values))
    return summary


def read_view(
    run: Run, dates: slice | NDArray, window: Window, stride: int = 1, outcome: int = 0, level: float = 0.95
) -> View:
    """Every `stride`-th row and column of `window`, as `predict` would write it. A tile not yet fitted has no fill."""
    shape = np.arange(run.frame.shape[0])[dates].size, *(-(-size // stride) for size in window.shape)
    observed, filled, lower, upper, cloud = np.full((5, *shape), np.nan, np.float32)
    view = View(observed, filled, lower, upper, cloud, replaced=np.zeros(shape, bool))
    # To the blending, an unfinished tile is like a masked one: a record without arrays.
    nothing = Record(run.path, {"arrays": {}, "notes": {}})
    results = [run.result(index) or nothing for index in range(len(run.layout))]
    for index, in_tile, in_window in run.layout.cores_within(window):
        target = slice(None), *(slice(-(-span.start // stride), -(-span.stop // stride)) for span in in_window)
        data = run.tile_records(index).open("data")
        if data is None or not view.observed[target].size:
            continue
        core = run.layout.core_in_window(index)
        thinned = [
            slice(span.start - origin.start + -placed.start % stride, span.stop - origin.start, stride)
            for span, origin, placed in zip(in_tile, core, in_window, strict=True)
        ]
        values = data.read(of_outcome("values", outcome), (slice(None), *core))
        view.observed[target] = values[dates, *thinned]
        if results[index] is nothing:
            continue
        layers = Core(run, results, index, outcome).fill_layers(level)
        wanted = {"": view.filled, "_lower": view.lower, "_upper": view.upper, "_cloud": view.cloud}
        for suffix in wanted.keys() & layers.keys():
            wanted[suffix][target] = layers[suffix][dates, *thinned]
        view.replaced[target] = layers["_status"][dates, *thinned] == Status.REPLACED
    return view


def _shifted(inner: Window, outer: Window) -> Window:
    return Window(*(slice(a.start + b.start, a.stop + b.start) for a, b in zip(inner, outer, strict=True)))
