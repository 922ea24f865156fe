"""Zones from a raster of labels, on the data's grid or on any other."""

import hashlib
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.transform import Affine
from rasterio.warp import calculate_default_transform, reproject
from scipy.sparse import csr_array, hstack

from qmgp_cli.errors import InputError
from qmgp_cli.io.crs import same_crs
from qmgp_cli.io.grid import WGS84, Grid
from qmgp_cli.io.window import Window

log = logging.getLogger(__name__)

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".nc": "netCDF", ".img": "HFA", ".asc": "AAIGrid"}
"""By a file's suffix. GDAL is not left to guess, since some of its formats fetch their data from elsewhere."""
FEWEST_SAMPLES = 4
MOST_SAMPLES = 16
"""Along each side of a pixel, where the labels are on another grid: twice for each label, within these limits."""
SAMPLES_AT_ONCE = 1 << 22
_ANY_CRS = "EPSG:3857"
"""Stands in for both CRSs where one is unknown, so that coordinates are taken as they are."""


@dataclass(frozen=True)
class LabelZones:
    """The `Zones` of a raster. Each value but its nodata is one."""

    path: Path
    labels: NDArray
    """Ascending."""
    transform: Affine
    """Of the data's grid."""
    crs: tuple[str, str]
    """Of the labels and of the data."""
    samples: int
    pixels = None

    @property
    def ids(self) -> list[str]:
        return [str(int(label)) for label in self.labels]

    @property
    def files(self) -> list[Path]:
        return [self.path]

    def digest(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def coverage(self, window: Window) -> csr_array:
        rows, columns = window
        height = max(1, SAMPLES_AT_ONCE // (window.shape[1] * self.samples**2))
        bands = [slice(top, min(top + height, rows.stop)) for top in range(rows.start, rows.stop, height)]
        with _opened(self.path) as file:
            return csr_array(hstack([self._of_band(file, Window(band, columns)) for band in bands]))

    def _of_band(self, file: Any, window: Window) -> csr_array:
        """The share of each pixel's samples that have each label."""
        height, width = window.shape
        sampled = np.full((height * self.samples, width * self.samples), np.nan)
        if file.transform.is_identity:
            sampled = file.read(1, window=rasterio.windows.Window.from_slices(*window), masked=True)
            sampled = sampled.astype(float).filled(np.nan)
        else:
            corner = Affine.translation(window.columns.start, window.rows.start)
            reproject(
                rasterio.band(file, 1),
                sampled,
                src_crs=self.crs[0],
                dst_crs=self.crs[1],
                dst_transform=self.transform * corner * Affine.scale(1 / self.samples),
                dst_nodata=np.nan,
            )
        rows, columns = np.nonzero(np.isin(sampled, self.labels))
        zones = np.searchsorted(self.labels, sampled[rows, columns])
        pixels = rows // self.samples * width + columns // self.samples
        return csr_array((np.full(len(zones), self.samples**-2.0), (zones, pixels)), (len(self.labels), height * width))


def read(path: Path, grid: Grid) -> LabelZones:
    """The zones of a raster with one band of whole numbers."""
    if not path.is_file():
        raise InputError(f"--zones: {path} does not exist. Check the path.")
    with _opened(path) as file:
        if file.count != 1:
            raise InputError(f"--zones: {path} has {file.count or 'several'} bands. Give a raster with one, of labels.")
        labels = _labels(file, path)
        if file.transform.is_identity or not grid.located:
            if grid.located or not file.transform.is_identity or file.shape != grid.shape:
                raise InputError(
                    f"--zones: {path.name} and the data must both have coordinates, or neither and the same size."
                )
            return LabelZones(path.absolute(), labels, file.transform, (_ANY_CRS, _ANY_CRS), 1)
        if not (grid.y.is_even and grid.x.is_even):
            raise InputError(f"--zones: the data's pixels are unevenly spaced. Give polygons, not {path.name}.")
        own = file.crs.to_wkt() if file.crs else None
        target = grid.wkt or (WGS84 if grid.is_geographic else None)
        if bool(own) != bool(target):
            lacking = "the data" if own else path.name
            log.warning("--zones: %s has no CRS, so both are taken to have the same coordinates.", lacking)
        crs = (own, target) if own and target else (_ANY_CRS, _ANY_CRS)
        return LabelZones(path.absolute(), labels, grid.transform(), crs, _samples(file, crs, grid.transform()))


def _labels(file: Any, path: Path) -> NDArray:
    found = np.empty(0)
    height = max(1, SAMPLES_AT_ONCE // file.width)
    for top in range(0, file.height, height):
        values = file.read(1, window=((top, min(top + height, file.height)), (0, file.width)), masked=True).compressed()
        found = np.union1d(found, np.unique(values[np.isfinite(values)]))
        if (found != np.round(found)).any():
            raise InputError(f"--zones: {path} holds fractions, which are no labels. Give whole numbers, or polygons.")
    if not len(found):
        raise InputError(f"--zones: {path} holds nothing but nodata. Check the file.")
    return found


def _samples(file: Any, crs: tuple[str, str], transform: Affine) -> int:
    """How many samples to take along each side of a pixel of the data: one, if no label cuts any."""
    in_pixels = ~transform * file.transform
    if same_crs(*crs) and np.allclose(in_pixels, np.round(in_pixels), atol=1e-3) and abs(in_pixels.determinant) > 0.5:
        return 1
    label, _, _ = calculate_default_transform(*crs, file.width, file.height, *file.bounds)
    return min(max(math.ceil(2 * abs(transform.a / label.a)), FEWEST_SAMPLES), MOST_SAMPLES)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path, driver=DRIVERS[path.suffix.lower()]) as file,
        ):
            yield file
    except RasterioError as error:
        raise InputError(f"--zones: {path} cannot be read as a raster ({error}). Save it as a GeoTIFF.") from error
