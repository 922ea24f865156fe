"""The auxiliary series that the page can draw beside a curve, as the run store holds them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Window
from qmgp_cli.io.read.auxiliary.series import AuxiliaryFrame, AuxiliarySeries
from qmgp_cli.pages.viewer.packing import pack_sensor
from qmgp_cli.workflow.fit.stored import stored_auxiliaries
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.view.zones import ShownZones


def sensor_cells(run: Run, stride: int) -> int:
    """How many values the page would hold of them."""
    total = 0
    for frame in run.auxiliaries:
        rows, columns = (len(np.unique(axis[::stride])) for axis in _nearest(run, frame))
        total += len(frame.images) * rows * columns
    return total


def describe_sensors(run: Run, stride: int, zones: ShownZones | None) -> list[dict[str, Any]]:
    """A series for each variable and orbit, on those of its own pixels that hold the page's."""
    sources = {frame.source for frame in run.auxiliaries}
    described = []
    for series in stored_auxiliaries(run):
        frame = series.frame
        nearest_rows, nearest_columns = _nearest(run, frame)
        own_rows, rows = np.unique(nearest_rows[::stride], return_inverse=True)
        own_columns, columns = np.unique(nearest_columns[::stride], return_inverse=True)
        values = np.full((len(frame.images), len(own_rows), len(own_columns)), np.nan, np.float32)
        for core in map(run.layout.core, range(len(run.layout))):
            in_rows, in_columns = (np.arange(-(-span.start // stride), -(-span.stop // stride)) for span in core)
            wanted = nearest_rows[stride * in_rows], nearest_columns[stride * in_columns]
            if in_rows.size and in_columns.size:
                values[:, rows[in_rows, None], columns[in_columns]] = _read(series, *wanted)
        means = _zone_means(run, series, zones) if zones else np.empty((0, len(values)))
        names = frame.names if len(frame.orbits) > 1 else [frame.variable]
        for name, images in zip(names, frame.orbits.values(), strict=True):
            described.append(
                {
                    "name": f"{frame.source}: {name}" if len(sources) > 1 else name,
                    "units": None if frame.units == "1" else frame.units,
                    "days": frame.days(run.frame)[images],
                    "rows": rows,
                    "columns": columns,
                    **pack_sensor(values[images], means[:, images]),
                }
            )
    return described


def _nearest(run: Run, frame: AuxiliaryFrame) -> tuple[NDArray, NDArray]:
    """The series' row for each of the input's, and its column for each column. They may lie beyond its edge."""
    grid = run.frame.grid
    window, rows, columns = frame.place(grid, Window.whole(*grid.shape))
    return np.rint(rows).astype(int) + window.rows.start, np.rint(columns).astype(int) + window.columns.start


def _read(series: AuxiliarySeries, rows: NDArray, columns: NDArray) -> NDArray:
    """`[image, row, column]` at these ascending indices, and NaN beyond the series' edge."""
    height, width = series.frame.grid.shape
    inside = (rows == rows.clip(0, height - 1))[:, None] & (columns == columns.clip(0, width - 1))
    rows = rows.clip(0, height - 1)
    columns = columns.clip(0, width - 1)
    values = series.read(Window(slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)))
    return np.where(inside, values[:, rows[:, None] - rows[0], columns - columns[0]], np.nan)


def _zone_means(run: Run, series: AuxiliarySeries, zones: ShownZones) -> NDArray:
    """`[zone, image]`, over the part of each zone that was seen."""
    rows, columns = _nearest(run, series.frame)
    sums, areas = np.zeros((2, len(zones.numbers), len(series.frame.images)))
    for core in map(run.layout.core, range(len(run.layout))):
        coverage = zones.coverage(core)
        for number, image in enumerate(_read(series, rows[core.rows], columns[core.columns])):
            sums[:, number] += coverage @ np.nan_to_num(image).ravel()
            areas[:, number] += coverage @ np.isfinite(image).ravel()
    return sums / np.where(areas > 0, areas, np.nan)
