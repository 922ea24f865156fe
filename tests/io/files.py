"""Small rasters for the tests to write and read."""

import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import rasterio
import xarray as xr
from rasterio.transform import Affine

from qmgp_cli.config import load_config
from qmgp_cli.io import RasterSource, open_source
from qmgp_cli.io.write.output import Draft, open_output

DATES = ("2020-01-01", "2020-01-17", "2020-02-02")
LEFT = 500_000.0
TOP = 5_000_040.0
PIXEL = 10.0
TRANSFORM = Affine(PIXEL, 0, LEFT, 0, -PIXEL, TOP)


def write_output(path, contents, outcomes, pack=False):
    """Its files, from each outcome's whole canonical arrays by suffix. Draws have an axis of their own."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Draft(path, contents, Path(folder), pack)
        with open_output(draft) as output:
            for number, piece in enumerate(draft.pieces):
                output.write(number, encoded(draft, piece, outcomes[piece.outcome]))
    return output.paths


def encoded(draft, piece, arrays):
    if piece.draw is not None:
        arrays = {"_draws": arrays["_draws"][piece.draw]}
    return draft.encode(piece, {suffix: array[..., *piece.window] for suffix, array in arrays.items()})


def moved(columns, rows=0, pixel=PIXEL) -> Affine:
    """The usual transform, so many pixels to the east and south."""
    return Affine(pixel, 0, LEFT + PIXEL * columns, 0, -pixel, TOP - PIXEL * rows)


def values(shape=(3, 4, 5)) -> np.ndarray:
    """NDVI, different in every cell, with one gap."""
    array = np.linspace(-0.1, 0.9, np.prod(shape), dtype=np.float32).reshape(shape)
    array.flat[7] = np.nan
    return array


def cube(array=None, dates=DATES, name="ndvi") -> xr.DataArray:
    array = values() if array is None else array
    coords = {
        "time": np.array(dates, "datetime64[ns]"),
        "y": TOP - PIXEL * (np.arange(array.shape[1]) + 0.5),
        "x": LEFT + PIXEL * (np.arange(array.shape[2]) + 0.5),
    }
    return xr.DataArray(array, coords, ("time", "y", "x"), name, {"crs": "EPSG:32632"})


def write_tif(path: Path, array, *, descriptions=None, tags=None, scales=None, offsets=None, **profile) -> Path:
    array = np.asarray(array)
    array = array[None] if array.ndim == 2 else array
    count, height, width = array.shape
    profile = {"crs": "EPSG:32632", "transform": TRANSFORM} | profile
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=array.dtype, **profile) as file:
        file.write(array)
        file.update_tags(**tags or {})
        for name, setting in {"descriptions": descriptions, "scales": scales, "offsets": offsets}.items():
            if setting:
                setattr(file, name, setting)
    return path


def write_series(folder: Path, template: str, array=None, dates=DATES, **options) -> Path:
    for date, image in zip(dates, values() if array is None else array, strict=True):
        write_tif(folder / template.format(date), image, **options)
    return folder


def write_row(path: Path, stored: np.ndarray, name="ndvi", **attrs) -> Path:
    """One row of numbers, stored exactly as given and with exactly these attributes."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("y", 1)
        file.createDimension("x", stored.size)
        variable = file.createVariable(name, stored.dtype, ("y", "x"), fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = stored[None]
    return path


def source(path, *settings: str) -> RasterSource:
    """Opens `path` as the command line would, with settings of the `input` section."""
    paths = path if isinstance(path, list) else [path]
    return open_source(load_config(paths, [f"input.{setting}" for setting in settings]).input)


def read(path, *settings: str) -> np.ndarray:
    return source(path, *settings).read().values
