"""The zones of a page: their outlines, and the curves that `summarise --zones` gives them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray
from rasterio.features import shapes
from rasterio.transform import Affine
from scipy.sparse import csr_array

from qmgp_cli.errors import InputError
from qmgp_cli.io import Frame, Window
from qmgp_cli.pages.viewer.packing import ZoneCurves
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.summarise.objects import zones_file
from qmgp_cli.workflow.summarise.zones.areas import Zones, read_zones
from qmgp_cli.workflow.summarise.zones.polygons import PolygonZones
from qmgp_cli.workflow.view.summaries import layer_of, summary_of, without_warnings

MOST_ZONES = 20_000
"""On the data. With 100 dates, so many take about half of the page's 25 MB."""
OUTLINE_PIXELS = 0.1
"""How far an outline may stray, in the page's pixels."""


@dataclass(frozen=True)
class ShownZones:
    """Those zones of a file that lie on unmasked data, in the file's order."""

    path: Path
    id_column: str | None
    source: Zones
    numbers: NDArray[np.intp]
    """Among all those of the `source`."""
    outlines: NDArray
    """With the column as x and the row as y."""
    pixels: NDArray
    curves: list[ZoneCurves]
    """Of each outcome."""

    @property
    def ids(self) -> list[str]:
        return np.take(self.source.ids, self.numbers).tolist()

    def coverage(self, window: Window) -> csr_array:
        """`[zone, pixel]`"""
        return self.source.coverage(window)[self.numbers]

    def describe(self, stride: int) -> list[dict[str, Any]]:
        """Each one's name, area, centre and rings, in pixels of the whole scene."""
        outlines = shapely.simplify(self.outlines, OUTLINE_PIXELS * stride)
        return [
            {
                "name": name,
                "pixels": round(float(pixels), 1),
                "centre": _rounded(outline.point_on_surface()) if not outline.is_empty else None,
                "rings": [_rounded(ring) for ring in shapely.get_rings(shapely.get_parts(outline))],
            }
            for name, pixels, outline in zip(self.ids, self.pixels, outlines, strict=True)
        ]


def read_shown_zones(run: Run, zones: Any, id_column: str | None, level: float, scratch: Path) -> ShownZones | None:
    """`zones` and `id_column` are as `summarise` takes them."""
    if zones is None:
        if id_column is not None:
            raise InputError("--id does nothing without --zones. Add that, or leave it out.")
        return None
    path = zones_file(zones, id_column, run, scratch)
    with without_warnings():
        source = read_zones(path, id_column, run.frame.grid)
    on_the_grid = np.count_nonzero(sum(coverage.sum(axis=1) for _, coverage in _coverages(run, source)))
    if on_the_grid > MOST_ZONES:
        raise InputError(
            f"--zones: {on_the_grid:,} zones lie on the data, and a page holds {MOST_ZONES:,}. Give fewer, or use "
            "`qmgp summarise`."
        )
    table = summary_of(run, level, zones=path, id=id_column)
    pixels = table["pixels"].to_numpy()[:, 0]
    numbers = np.flatnonzero(pixels > 0)
    curves = [_curves(table.isel(zone=numbers), frame) for frame in run.frames]
    return ShownZones(path, id_column, source, numbers, _outlines(run, source, numbers), pixels[numbers], curves)


def _curves(table: xr.Dataset, frame: Frame) -> ZoneCurves:
    observed = table.get(f"{frame.variable}_observed", table.get("observed"))
    layers = [*(layer_of(table, frame, suffix) for suffix in ("", "_lower", "_upper")), observed]
    return ZoneCurves(*(np.asarray(layer) for layer in layers))


def _coverages(run: Run, zones: Zones) -> Iterator[tuple[Window, csr_array]]:
    return ((core, zones.coverage(core)) for core in map(run.layout.core, range(len(run.layout))))


def _outlines(run: Run, zones: Zones, numbers: NDArray) -> NDArray:
    """Polygons as they were given. Labels are traced round the pixels that they win, so a tiny one may have none."""
    if isinstance(zones, PolygonZones):
        return shapely.transform(zones.geometries[numbers], lambda points: points * (1, -1))
    parts = defaultdict(list)
    for core, coverage in _coverages(run, zones):
        owners = np.asarray(coverage.argmax(axis=0), np.int32).reshape(core.shape)
        is_covered = (coverage.sum(axis=0) >= 0.5).reshape(core.shape)
        corner = Affine.translation(core.columns.start, core.rows.start)
        for shape, owner in shapes(owners, is_covered, transform=corner):
            parts[int(owner)].append(shapely.geometry.shape(shape))
    return np.array([shapely.union_all(parts[number]) for number in numbers], object)


def _rounded(geometry: shapely.Geometry) -> NDArray:
    return shapely.get_coordinates(geometry).round(2).ravel()
