"""The small networks that weigh the cues. Each is a logistic regression with two hidden layers.

Their weights, in `weights.npz`, are fitted by `benchmarks/cloud/fit.py` to simulated cubes and to nothing else.
"""

from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.inner import inner
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import LANES, aligned_empty, copy, load, store
from qmgp_cli.numerics.compiler.vectors import maximum

SHIFT_UNIT = 0.1
"""The networks give shifts in tenths of the common scale."""
LARGEST_CUE = 29.0
"""In its typical sizes. The fit holds cues in a byte, so the networks know none that is larger."""
LOG_SD_RANGE = (-2.5, 1.5)


class CueTable(NamedTuple):
    """A network's inputs for some cells of one outcome on a few dates."""

    outcome: int
    dates: slice
    cells: NDArray[np.intp]
    """In those dates' flattened images."""
    cues: NDArray[np.float32]
    """[cue, cell], with `LANES` spare cells, since the kernels take so many at a time. Any missing cues are 0."""
    of_dates: NDArray[np.float32]
    """[date, cue]"""
    rows: NDArray[np.intp]
    """Each cell's row of `of_dates`."""
    terms: NDArray[np.float32]
    """[term, cell]: the `shift_terms`."""


class Network(NamedTuple):
    """Weights are [input, output], with the biases in a last row. The first layer's are among those of the dates."""

    of_cells: NDArray[np.float32]
    of_dates: NDArray[np.float32]
    second: NDArray[np.float32]
    last: NDArray[np.float32]

    def __call__(self, table: CueTable) -> NDArray[np.float32]:
        """[3, cell]: the log-odds of cloud and, if it is cloud, the mean and sd of the shift on the common scale."""
        biases = table.of_dates @ self.of_dates[:-1] + self.of_dates[-1]
        outputs = np.empty((self.last.shape[1], table.cues.shape[1]), np.float32)
        layers = (self.of_cells, self.second, self.last)
        widest = max(max(weights.shape) for weights in layers)
        units = aligned_empty((len(layers) + 1, widest, LANES), np.float32)
        _run_layers(table.cues, biases, table.rows, layers, units, outputs)
        outputs = outputs[:, : len(table.rows)]
        log_odds, log_sd, offset = outputs[:3]
        shift = SHIFT_UNIT * offset + np.einsum("kc,kc->c", outputs[3:], table.terms)
        return np.stack([log_odds, shift, SHIFT_UNIT * np.exp(log_sd.clip(*LOG_SD_RANGE))])


@cache
def fitted_networks(has_neighbours: bool) -> list[Network]:
    """The networks of the first pass and of the later ones, for rasters or for sites."""
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as weights:
        passes = sorted({name.rpartition(".")[0] for name in weights if name.startswith(layout(has_neighbours))})
        return [Network(*(weights[f"{each}.{layer}"] for layer in Network._fields)) for each in passes]


def layout(has_neighbours: bool) -> str:
    """What the names of the weights start with."""
    return "raster" if has_neighbours else "sites"


@kernel
def tabulate(cue: NDArray, runs: NDArray, size: float, row: NDArray) -> None:
    """Write `runs` [start and stop] of a flat cue into a row of inputs: linear up to its size, and then like a root."""
    filled = 0
    for run in range(len(runs)):
        length = runs[run, 1] - runs[run, 0]
        if length > LANES or runs[run, 0] + LANES > len(cue):
            copy(cue, runs[run, 0], row, filled, length)
        else:
            copy(cue, runs[run, 0], row, filled, LANES)  # a fixed length is quicker; the next run overwrites the excess
        filled += length
    row[filled:] = 0
    inverse = np.float32(1 / size)
    limit = np.float32(LARGEST_CUE)
    for place in range(filled):
        scaled = min(max(row[place] * inverse, -limit), limit)
        row[place] = scaled / np.sqrt(np.float32(1) + abs(scaled))


@kernel
def _run_layers(
    cues: NDArray, biases: NDArray, rows: NDArray, layers: tuple[NDArray, ...], units: NDArray, outputs: NDArray
) -> None:
    """Take one chunk of cells at a time through all layers, so that its `units` [layer, unit, cell] stay in cache."""
    for start in range(0, len(rows), LANES):
        count = len(cues)
        for cue in range(count):
            copy(cues, cue * cues.shape[1] + start, units, cue * LANES, LANES)
        for number in range(len(layers)):
            weights = layers[number]
            own = units[number + 1]
            bias = weights[count] if number else biases[rows[start]]
            for unit in range(len(bias)):
                store(own, unit, bias[unit])
            for cell in range(start, start if number else min(start + LANES, len(rows))):
                if rows[cell] != rows[start]:
                    for unit in range(len(bias)):
                        own[unit, cell - start] = biases[rows[cell], unit]
            _add_products(units[number], count, weights, own)
            count = len(bias)
            for unit in range(count if number + 1 < len(layers) else 0):
                store(own, unit, maximum(load(own, unit), np.float32(0)))
        for unit in range(count):
            copy(units[len(layers)], unit * LANES, outputs, unit * outputs.shape[1] + start, LANES)


@inner
def _add_products(inputs: NDArray, count: int, weights: NDArray, units: NDArray) -> None:
    """Add so many inputs, weighted, to the units. Four at a time stay in registers, so they come in fours."""
    for unit in range(0, weights.shape[1], 4):
        first = load(units, unit)
        second = load(units, unit + 1)
        third = load(units, unit + 2)
        fourth = load(units, unit + 3)
        for row in range(count):
            given = load(inputs, row)
            first = first + given * weights[row, np.uint64(unit)]
            second = second + given * weights[row, np.uint64(unit + 1)]
            third = third + given * weights[row, np.uint64(unit + 2)]
            fourth = fourth + given * weights[row, np.uint64(unit + 3)]
        store(units, unit, first)
        store(units, unit + 1, second)
        store(units, unit + 2, third)
        store(units, unit + 3, fourth)
