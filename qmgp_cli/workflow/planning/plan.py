"""What a run will need, and the tiles that keep it within its memory."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.io import Window
from qmgp_cli.io.limits import available_memory
from qmgp_cli.io.read.auxiliary import grids
from qmgp_cli.models.choice import choose_engine
from qmgp_cli.models.interface import Costs, TileCost, Workload
from qmgp_cli.models.scene import sample_stride
from qmgp_cli.numerics.lattice import Lattice, Placement, detect_lattice
from qmgp_cli.workflow.inputs.cubes import CubeReader
from qmgp_cli.workflow.layout import Layout
from qmgp_cli.workflow.runtime.resources import PROCESS_BYTES

START_SECONDS = 1.5
"""To import the libraries. Like those that follow, it is fitted to runs such as those of `benchmarks/scenes.py`."""
FILE_SECONDS = 2e-7
"""For each cell, to read it, store it and write its layers."""
ROW_SECONDS = 1.1e-5
ROW_BYTES = 420
"""For each row of a table, whose text is read, held and written again."""
SERIAL_SHARE = 0.3
"""Of a model's work, which more threads do not shorten."""
COMPRESSED = 0.85
"""What is left of a measured number once it is stored."""
MARGIN = 1.1
"""The most by which a measured peak has passed the expected one."""
COMPILER_BYTES = 300e6
"""What a process keeps from compiling the kernels, the first time that they are used."""
AUXILIARY_BYTES = 25
AUXILIARY_SECONDS = 5e-7
"""For each cell of an auxiliary series, on its own grid: to hold it and its smoothings, and to read and make them."""
HELPED_BYTES = 14
HELPED_SECONDS = 3e-7
"""For each cell of an input that has any such series; the time, for each of them."""
RELATION_BYTES = 25e6
"""To learn how one series relates to the input. All five are fitted to fills of 0.3 and 4.7 million cells."""
SMALLEST_TILE = 16
LOOKS = 4
LOOK_CELLS = 1 << 19
"""The gaps' shapes are looked at in `LOOKS` windows along each side, of about this size."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An input cut into tiles, and what fitting it is expected to take. Sizes are in bytes."""

    reader: CubeReader
    config: Config
    layout: Layout
    limit: int
    """Of memory."""
    placement: Placement
    costs: Costs
    value_bytes: int
    """Of one number of the input."""

    @cached_property
    def largest(self) -> Lattice:
        """That of the largest tile."""
        return self._lattice(max(self._sides(0)), max(self._sides(1)))

    @cached_property
    def largest_cost(self) -> TileCost:
        return self.costs.of_tile(self.largest)

    @property
    def memory(self) -> int:
        """The expected peak of a process."""
        return round(PROCESS_BYTES + self.largest_cost.memory + self._auxiliary_memory + ROW_BYTES * self._table_rows)

    @property
    def reserved(self) -> int:
        """What a process is sure to stay within."""
        return round(MARGIN * self.memory + COMPILER_BYTES)

    @property
    def fits(self) -> bool:
        return self.reserved <= self.limit

    @property
    def shortfall(self) -> str:
        """For a plan that does not fit."""
        rows, columns = self.layout.tile
        return (
            f"tiles of {rows} x {columns} pixels may need {self.reserved / 1e9:.2f} GB of memory, and "
            f"{'run.memory is' if self.config.run.memory else 'what is available is'} {self.limit / 1e9:.2f} GB"
        )

    @property
    def disk(self) -> int:
        """Of the finished store."""
        sample = math.prod(-(-size // sample_stride(self.layout.pixels)) for size in self.layout.pixels)
        sampled = sample * len(self.placement.lattice.days) * len(self.reader.outcomes) * (1 - self.reader.gap_share)
        tiles = sum(count * self._tile_disk(lattice) for lattice, count in self._kinds)
        return round(tiles + COMPRESSED * self.value_bytes * sampled)

    def seconds(self, threads: int) -> float:
        """The wall time of a whole `fill`, with its kernels already compiled and its tiles in turn."""
        tiles = sum(count * self._tile_seconds(lattice, threads) for lattice, count in self._kinds)
        return START_SECONDS + ROW_SECONDS * self._table_rows + tiles

    def tile_seconds(self, index: int, threads: int) -> float:
        """The wall time of one tile."""
        return self._tile_seconds(self._lattice(*self.layout.window(index).shape), threads)

    def check(self) -> None:
        """Refuse, before anything is stored, tiles that the engine cannot fit."""
        self.costs.check(self.largest, self.limit - PROCESS_BYTES)

    @property
    def _table_rows(self) -> int:
        return self.reader.table.count_rows() if self.reader.table else 0

    @property
    def _kinds(self) -> list[tuple[Lattice, int]]:
        """Each shape of tile, and how many there are of it."""
        shapes = product(Counter(self._sides(0)).items(), Counter(self._sides(1)).items())
        return [(self._lattice(rows, columns), down * across) for (rows, down), (columns, across) in shapes]

    def _sides(self, axis: int) -> list[int]:
        """Of the tiles' lattices, which include the rows and columns that the cube skips."""
        places = (self.placement.rows, self.placement.columns)[axis]
        step = 1 if axis else self.layout.counts[1]
        spans = (self.layout.window(step * number)[axis] for number in range(self.layout.counts[axis]))
        return [int(places[span.stop - 1] - places[span.start]) + 1 for span in spans]

    def _lattice(self, rows: int, columns: int) -> Lattice:
        return replace(self.placement.lattice, pixels=(rows, columns))

    def _tile_seconds(self, lattice: Lattice, threads: int) -> float:
        """The model's part follows Amdahl's law."""
        files = FILE_SECONDS * math.prod(lattice.shape) * len(self.reader.outcomes)
        model = self.costs.of_tile(lattice).seconds
        files += AUXILIARY_SECONDS * self._auxiliary_cells(lattice)
        model += HELPED_SECONDS * math.prod(lattice.shape) * len(self.reader.outcomes) * self._auxiliary_count
        return files + model * (SERIAL_SHARE + (1 - SERIAL_SHARE) / threads)

    def _tile_disk(self, lattice: Lattice) -> float:
        reader = self.reader
        cell_bytes = self.value_bytes * len(reader.outcomes) * (1 - reader.gap_share) + 4 * len(reader.covariates)
        input_bytes = cell_bytes * math.prod(lattice.shape) + 4 * self._auxiliary_cells(lattice)
        return self.costs.of_tile(lattice).disk + COMPRESSED * input_bytes

    @property
    def _auxiliary_memory(self) -> float:
        helped = math.prod(self.largest.shape) * len(self.reader.outcomes) if self.reader.auxiliaries else 0
        own = AUXILIARY_BYTES * self._auxiliary_cells(self.largest)
        return own + HELPED_BYTES * helped + RELATION_BYTES * self._auxiliary_count

    @property
    def _auxiliary_count(self) -> int:
        return sum(len(series.frame.orbits) for series in self.reader.auxiliaries)

    def _auxiliary_cells(self, lattice: Lattice) -> float:
        """Of all the series around a tile."""
        cells = 0.0
        for series in self.reader.auxiliaries:
            coarseness = series.frame.coarseness(self.reader.frame.grid)
            cells += len(series.frame.images) * math.prod(
                side / coarseness + 2 * grids.MARGIN for side in lattice.pixels
            )
        return cells


def plan_run(reader: CubeReader, config: Config, layout: Layout | None = None) -> Plan:
    """In `layout`, or else in tiles of `run.tile`, or else in the largest that fit; the smallest if none does."""
    frame = reader.frame
    pixels = frame.shape[1:]
    placement = detect_lattice(frame.days, frame.y_positions, frame.x_positions)
    workload = Workload(
        lattice=placement.lattice,
        sites=reader.domain.sites,
        outcomes=[outcome.frame.variable for outcome in reader.outcomes],
        gap_share=reader.gap_share,
        masked_share=reader.masked_share,
        look_at_gaps=partial(_look_at_gaps, reader),
    )
    whole = Plan(
        reader=reader,
        config=config,
        layout=layout or Layout(pixels, config.run.tile or pixels, config.run.halo),
        limit=config.run.memory or available_memory(),
        placement=placement,
        costs=choose_engine(config).costs(workload),
        value_bytes=reader.read(Window.whole(1, 1)).values.itemsize,
    )
    if layout or config.run.tile or whole.fits or reader.domain.is_scattered:
        return whole

    def tiled(side: int) -> Plan:
        rows, columns = (-(-size // -(-size // side)) for size in pixels)  # as even as so many tiles can be
        return replace(whole, layout=Layout(pixels, (rows, columns), config.run.halo))

    sides = range(max(*pixels, SMALLEST_TILE), SMALLEST_TILE - 1, -1)
    return tiled(sides[min(bisect_left(sides, True, key=lambda side: tiled(side).fits), len(sides) - 1)])


def _look_at_gaps(reader: CubeReader, block: tuple[int, int]) -> Iterator[NDArray[np.bool_]]:
    dates, *pixels = reader.frame.shape
    spans = []
    for size, side in zip(pixels, block, strict=True):
        length = min(max(math.isqrt(LOOK_CELLS // dates) // side, 1) * side, size)
        starts = np.linspace(0, size - length, min(LOOKS, -(-size // length)), dtype=int)
        spans.append([slice(start, start + length) for start in starts.tolist()])
    return (np.isfinite(reader.read(Window(*where)).values) for where in product(*spans))
