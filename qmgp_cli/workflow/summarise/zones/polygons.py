"""Zones from polygons, each weighing a pixel by the exact share of it that it covers."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.feature import Feature, FeatureSource
from exactextract.raster import NumPyRasterSource
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qmgp_cli.errors import InputError
from qmgp_cli.io.grid import Grid
from qmgp_cli.io.tables.table import matching
from qmgp_cli.io.vectors import Polygons, read_polygons
from qmgp_cli.io.window import Window

log = logging.getLogger(__name__)

SLIVER = 1e-5
"""Less than this share of a pixel, or of a zone that is smaller, is the rounding of an edge that the two share."""


@dataclass(frozen=True)
class PolygonZones:
    """The `Zones` of a vector file."""

    ids: list[str]
    geometries: NDArray
    """With the column as x and minus the row as y, so that a pixel is a unit square."""

    @cached_property
    def pixels(self) -> NDArray:
        return shapely.area(self.geometries)

    @property
    def files(self) -> list[Path]:
        return []

    def digest(self) -> str:
        return hashlib.sha256(b"".join(shapely.to_wkb(self.geometries))).hexdigest()

    def coverage(self, window: Window) -> csr_array:
        box = (window.columns.start, -window.rows.stop, window.columns.stop, -window.rows.start)
        near = np.sort(self._tree.query(shapely.box(*box)))
        coverage = csr_array((len(self.ids), window.shape[0] * window.shape[1]))
        if not len(near):
            return coverage
        raster = NumPyRasterSource(np.zeros(window.shape, np.float32), *box)
        features = exact_extract(raster, _Features(self.geometries[near]), ["cell_id", "coverage"])
        cells = [feature["properties"]["cell_id"] for feature in features]
        zones = near.repeat([len(part) for part in cells])
        share = np.concatenate([feature["properties"]["coverage"] for feature in features]).astype(np.float64)
        share[share < SLIVER * np.minimum(self.pixels[zones], 1)] = 0
        return csr_array((share, (zones, np.concatenate(cells).astype(np.intp))), coverage.shape)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.geometries)


def read(path: Path, id_column: str | None, grid: Grid) -> PolygonZones:
    """The polygons of a file, in its order. Those with the same id are one zone."""
    polygons = read_polygons(path, grid, "--zones")
    for warning in polygons.warnings:
        log.warning("%s", warning)
    parts = defaultdict(list)
    for name, geometry in zip(_ids(polygons, id_column), polygons.geometries, strict=True):
        parts[name].append(geometry)
    if shared := [name for name, own in parts.items() if len(own) > 1]:
        log.warning(
            "--id: polygons that share an id are one zone. %d ids are shared, such as %s.", len(shared), shared[0]
        )
    geometries = np.array([own[0] if len(own) == 1 else shapely.union_all(own) for own in parts.values()], object)
    y_edges, x_edges = _edges(grid)

    def in_pixels(points: NDArray) -> NDArray:
        return np.column_stack([_index(x_edges, points[:, 0]), -_index(y_edges, points[:, 1])])

    return PolygonZones(list(parts), shapely.transform(geometries, in_pixels))


def pixel_areas(grid: Grid, window: Window) -> NDArray:
    """`[y, x]`: the area of each pixel on the ground, relative to the grid's usual one."""
    if not grid.located:
        return np.ones(window.shape)
    heights, widths = (np.abs(np.diff(edges)) for edges in _edges(grid))
    if grid.is_geographic:
        heights = heights * np.cos(np.radians(grid.y.centres))
    return np.outer(heights[window.rows] / heights.mean(), widths[window.columns] / widths.mean())


def _ids(polygons: Polygons, id_column: str | None) -> list[str]:
    """The column's text; or each feature's number in its file, from 1."""
    if id_column is None:
        return [str(number) for number in polygons.numbers]
    names = list(polygons.columns)
    found = matching(names, id_column)
    if not found:
        advice = f"Use one of: {', '.join(names)}." if names else "Leave it out, to number the zones."
        raise InputError(f"--id: {polygons.path.name} has no column `{id_column}`. {advice}")
    ids = polygons.columns[names[found[0]]]
    if "" in ids:
        raise InputError(
            f"--id: feature {polygons.numbers[ids.index('')]} of {polygons.path.name} has no `{id_column}`. "
            "Fill that in, or use another column."
        )
    return ids


def _edges(grid: Grid) -> tuple[NDArray, NDArray]:
    """Between the rows and between the columns, in the coordinates of `grid.transform()`."""
    transform = grid.transform()
    found = []
    for axis, first, step in ((grid.y, transform.f, transform.e), (grid.x, transform.c, transform.a)):
        if axis.is_even:
            found.append(first + step * np.arange(axis.size + 1))
        else:
            centres = np.pad(axis.centres * grid.crs_units, 1, mode="reflect", reflect_type="odd")
            found.append((centres[1:] + centres[:-1]) / 2)
    return found[0], found[1]


def _index(edges: NDArray, points: NDArray) -> NDArray:
    """The position of each point in pixels from the first edge, continued evenly beyond the ends."""
    sign = np.sign(edges[-1] - edges[0])
    ascending = sign * edges
    within = np.clip(sign * points, ascending[0], ascending[-1])
    beyond = (sign * points - within) / np.diff(ascending).mean()
    return np.interp(within, ascending, np.arange(len(edges))) + beyond


class _Features(FeatureSource):
    """Shapely geometries as exactextract takes them. Its own sources go by way of GeoJSON, which is far slower."""

    def __init__(self, geometries: NDArray) -> None:
        super().__init__()
        self._binaries = shapely.to_wkb(geometries)

    def __iter__(self) -> Iterator[Feature]:
        return (_Feature(binary) for binary in self._binaries)

    def count(self) -> int:
        return len(self._binaries)

    def srs_wkt(self) -> None:
        return None


class _Feature(Feature):
    def __init__(self, binary: bytes) -> None:
        super().__init__()
        self._binary = binary

    def geometry(self) -> bytes:
        return self._binary

    def fields(self) -> list[str]:
        return []
