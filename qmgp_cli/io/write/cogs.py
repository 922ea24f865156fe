"""Cloud-optimised GeoTIFF outputs: a file a layer, a band a date."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.env import GDALVersion
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from qmgp_cli.io.dates.calendars import to_label
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.provenance import FILE_NAME, PERIOD
from qmgp_cli.io.write.chunks import Piece
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.layers import Layer
from qmgp_cli.io.write.storage import NO_FLAG, Storage
from qmgp_cli.io.write.targets import geotiff_path, outcome_paths
from qmgp_cli.numerics.threads import thread_count

_DESCRIPTIVE = ("long_name", "standard_name", "comment", "cell_methods", "flag_meanings")
_DRAFT = ".draft"
# GDAL would otherwise take a twentieth of the machine's memory.
_GDAL_CACHE_BYTES = 64 << 20
# Before GDAL 3.11 a block holds every date, so a series longer than this gets small ones.
_MOST_DATES_IN_LARGE_BLOCKS = 64


class CogWriter:
    """A COG cannot be written by region, so regions go to a plain draft that is copied into shape at the end."""

    def __init__(self, path: Path, contents: Contents) -> None:
        self._path = path
        self._contents = contents
        # GDAL shows every NetCDF north up; only a GeoTIFF that was stored otherwise is written otherwise.
        self._as_stored = contents.axes.grid.y.listed is None
        self._block = 256 if contents.axes.shape[0] <= _MOST_DATES_IN_LARGE_BLOCKS else 128

    def start(self) -> None:
        """Each file is made when it is first written to."""

    def compress(self, layer: Layer, values: np.ndarray) -> list[bytes]:
        """GDAL takes no compressed blocks, so this only puts the numbers in the file's order."""
        axes = self._contents.axes
        values = axes.in_stored_steps(values)
        return [(axes.grid.flip(values) if self._as_stored else values).tobytes()]

    def write(self, frame: Frame, layer: Layer, storage: Storage, piece: Piece, chunks: list[np.ndarray]) -> None:
        target = geotiff_path(outcome_paths(self._path, self._contents.frames)[frame.variable], layer, piece.draw)
        path = target.with_name(target.name + _DRAFT)
        window = self._contents.axes.grid.stored_window(piece.window) if self._as_stored else piece.window
        values = chunks[0].view(storage.dtype).reshape(-1, *window.shape)
        extent = tuple((span.start, span.stop) for span in window)
        # Drafts are closed between writes, since a thousand draws would exhaust the limit on open files.
        with _using_gdal():
            with rasterio.open(path, "r+") if path.exists() else self._create(path, frame, layer, storage) as draft:
                draft.write(values, window=extent)
            with rasterio.open(path) as written:
                _verify(written.read(window=extent), values)

    def finishing(self) -> list[Callable[[], object]]:
        return [partial(self._copy_into_shape, path) for path in sorted(self._path.parent.glob(f"*{_DRAFT}"))]

    def _copy_into_shape(self, path: Path) -> None:
        if not path.exists():  # Dask repeats the task of a worker that died just as it finished
            return
        # With bands apart, a GIS decompresses only the date that it shows.
        layout = {"interleave": "band"} if GDALVersion.runtime().at_least("3.11") else {}
        target = path.with_suffix("")
        with _using_gdal(), rasterio.open(path) as draft:
            rasterio.shutil.copy(
                draft,
                target,
                driver="COG",
                blocksize=self._block,
                compress="deflate",
                level=1,
                predictor="yes",
                overview_resampling="nearest" if "flag_values" in draft.tags() else "average",
                bigtiff="if_safer",
                num_threads=thread_count(),
                **layout,
            )
            with rasterio.open(target) as written:
                for _, block in written.block_windows(1):
                    _verify(written.read(window=block), draft.read(window=block))
        rasterio.shutil.delete(path)

    def _create(self, path: Path, frame: Frame, layer: Layer, storage: Storage) -> Any:
        axes = self._contents.axes
        grid = axes.grid
        count, height, width = axes.shape
        draft = rasterio.open(
            path,
            "w",
            driver="GTiff",
            count=count,
            height=height,
            width=width,
            dtype=storage.dtype,
            nodata=NO_FLAG if storage.fill is None else storage.fill,
            crs=grid.wkt,
            transform=grid.transform(as_stored=self._as_stored) if grid.located else None,
            sparse_ok=True,
            tiled=True,
            blockysize=self._block,
            blockxsize=self._block,
            interleave="band",
            photometric="minisblack",
            bigtiff="if_safer",
        )
        attrs = self._contents.layer_attributes(frame, layer)
        tags = {key: value for key, value in self._contents.global_attributes().items() if key != "Conventions"}
        tags |= {key: value for key, value in attrs.items() if key in _DESCRIPTIVE}
        tags[FILE_NAME] = path.name.removesuffix(_DRAFT)
        if "flag_values" in attrs:
            tags["flag_values"] = " ".join(map(str, attrs["flag_values"]))
        if axes.labels:
            tags["calendar"] = frame.timeline.calendar
            draft.descriptions = axes.in_stored_steps(np.array(axes.labels)).tolist()
        if axes.timeline and axes.timeline.periods:
            periods = np.array([f"{to_label(start)}/{to_label(end)}" for start, end in axes.timeline.bounds])
            for band, period in enumerate(axes.in_stored_steps(periods).tolist(), 1):
                draft.update_tags(band, **{PERIOD: period})
        draft.update_tags(**tags)
        if "units" in attrs:
            draft.units = [attrs["units"]] * count
        if storage.scale:
            draft.scales = [storage.scale] * count
            draft.offsets = [storage.offset] * count
        return draft


def _verify(written: np.ndarray, wanted: np.ndarray) -> None:
    """A write that fails as GDAL closes a file raises nothing, and the lost blocks would read as gaps."""
    if not ((written == wanted) | (np.isnan(written) & np.isnan(wanted))).all():
        raise RuntimeError("part of a GeoTIFF was lost")


@contextmanager
def _using_gdal() -> Iterator[None]:
    """With a small cache, no warning of a grid without coordinates, and failures as other libraries raise them."""
    with (
        rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
    ):
        try:
            yield
        except (RasterioError, CPLE_BaseError) as error:
            raise RuntimeError(str(error)) from error
