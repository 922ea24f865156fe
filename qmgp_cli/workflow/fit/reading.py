"""Reading the input for a fit's first stages: the scene's sample, and decoding a small input only once."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qmgp_cli.io import Cube, Window
from qmgp_cli.models.scene import sample_stride
from qmgp_cli.numerics import State
from qmgp_cli.workflow.inputs.cubes import CubeReader
from qmgp_cli.workflow.layout import Layout, box_around
from qmgp_cli.workflow.runtime.workers import Workers

MOST_CELLS = 1 << 24
"""67 MB in single precision, and let go before any model is built."""


def sample_scene(reader: CubeReader, layout: Layout, workers: Workers) -> State:
    """A thin grid over the box round the unmasked pixels: each cube as [date, pixel], and the grid's `rows`."""
    box = _unmasked_box(reader, layout, workers)
    if box.shape != layout.pixels:
        reader = _cropped(reader, box)
    sample = reader.sample(Layout(box.shape, layout.tile, halo=0), workers)
    return sample | {"rows": np.array(-(-box.shape[0] // sample_stride(box.shape)))}


def _unmasked_box(reader: CubeReader, layout: Layout, workers: Workers) -> Window:
    if not 0 < reader.masked_share < 1:
        return Window.whole(*layout.pixels)

    def of_tile(index: int) -> State:
        return {"wanted": ~reader.read(layout.core(index)).masked}

    wanted = np.zeros(layout.pixels, bool)
    for index, part in enumerate(reader.gather(workers)(f"mask of {layout}", of_tile, len(layout))):
        wanted[layout.core(index)] = part["wanted"]
    return box_around(wanted)


def _cropped(reader: CubeReader, box: Window) -> CubeReader:
    """Its windows count from the corner of `box`. Its frames are still the whole scene's."""

    def shifted(read: Callable[[Window], Any]) -> Callable[[Window], Any]:
        return lambda window: read(
            Window(*(slice(a.start + b.start, a.stop + b.start) for a, b in zip(window, box, strict=True)))
        )

    return replace(
        reader,
        read=shifted(reader.read),
        companions={name: shifted(read) for name, read in reader.companions.items()},
        others=tuple(replace(other, read=shifted(other.read)) for other in reader.others),
        covariates=tuple(replace(covariate, read=shifted(covariate.read)) for covariate in reader.covariates),
    )


class KeptInMemory:
    """`reader` reads as the given one does, but from memory if the input is small and until `release` is called."""

    def __init__(self, given: CubeReader, workers: Workers) -> None:
        self._cubes: dict[int, Cube] = {}
        is_alone = not (workers.is_array or workers.settings.scheduler)
        self._is_keeping = is_alone and math.prod(given.frame.shape) * len(given.outcomes) <= MOST_CELLS
        first, *others = (
            replace(outcome, read=partial(self._read, number, outcome)) for number, outcome in enumerate(given.outcomes)
        )
        self.reader = replace(first, others=tuple(others))

    def release(self) -> None:
        self._is_keeping = False
        self._cubes.clear()

    def _read(self, number: int, outcome: CubeReader, window: Window) -> Cube:
        if not self._is_keeping:
            return outcome.read(window)
        if number not in self._cubes:
            self._cubes[number] = outcome.read(Window.whole(*outcome.frame.shape[1:]))
        cube = self._cubes[number]
        return Cube(cube.values[:, *window], cube.masked[window])
