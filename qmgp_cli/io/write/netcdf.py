"""NetCDF-4 outputs: one chunked, compressed variable a layer.

The NetCDF library lays the file out. It would also compress it, but in one process and at 35 MB/s. So the chunks are
compressed here, in the same format, and h5py stores them as they are.
"""

import unicodedata
from collections.abc import Callable
from pathlib import Path

import h5py
import netCDF4
import numpy as np
from isal import isal_zlib

from qmgp_cli.io.frame import Frame
from qmgp_cli.io.locks import NETCDF_LOCK
from qmgp_cli.io.write.chunks import Piece, chunk_corners, chunk_shape, cut_into_chunks
from qmgp_cli.io.write.contents import Contents, variable_name
from qmgp_cli.io.write.layers import Layer
from qmgp_cli.io.write.storage import Storage


class NetcdfWriter:
    """Writes the layers of one file."""

    def __init__(self, path: Path, contents: Contents) -> None:
        self._path = path
        self._contents = contents

    def start(self) -> None:
        coordinates = self._contents.coordinates()
        sizes = self._contents.axes.sizes(max(layer.draws for layer in self._contents.layers))
        for coordinate in coordinates.values():
            sizes |= dict(zip(coordinate.dimensions, coordinate.values.shape, strict=True))
        with NETCDF_LOCK, netCDF4.Dataset(self._path, "w") as file:
            file.setncatts(self._contents.global_attributes())
            for name, size in sizes.items():
                file.createDimension(name, size)
            for name, coordinate in coordinates.items():
                variable = file.createVariable(name, coordinate.values.dtype, coordinate.dimensions)
                variable.setncatts(coordinate.attrs)
                variable[...] = coordinate.values

    def compress(self, layer: Layer, values: np.ndarray) -> list[bytes]:
        """By HDF5's filters `shuffle` and `deflate`. On floats ISA-L is seven times as fast as zlib, and as small."""
        chunks = cut_into_chunks(self._contents.axes, layer, values)
        return [isal_zlib.compress(chunk.reshape(-1, 1).view(np.uint8).T.copy().data, 1) for chunk in chunks]

    def write(self, frame: Frame, layer: Layer, storage: Storage, piece: Piece, chunks: list[np.ndarray]) -> None:
        name = self._declare(frame, layer, storage)
        with NETCDF_LOCK, h5py.File(self._path, "r+") as file:
            variable = file[name].id
            for corner, chunk in zip(chunk_corners(self._contents.axes, layer, piece), chunks, strict=True):
                variable.write_direct_chunk(corner, chunk)

    def finishing(self) -> list[Callable[[], object]]:
        """Each write leaves the file closed and sound."""
        return []

    def _declare(self, frame: Frame, layer: Layer, storage: Storage) -> str:
        """Add the layer's variable unless it is there, and return its name in the file."""
        axes = self._contents.axes
        name = unicodedata.normalize("NFC", variable_name(frame, layer))  # as the NetCDF library would
        with NETCDF_LOCK:
            with h5py.File(self._path) as listing:
                if name in listing:
                    return name
            with netCDF4.Dataset(self._path, "a") as file:
                variable = file.createVariable(
                    name,
                    storage.dtype,
                    tuple(axes.sizes(layer.draws)),
                    compression="zlib",
                    complevel=1,
                    shuffle=True,
                    chunksizes=chunk_shape(axes, layer),
                    fill_value=storage.fill,
                )
                variable.setncatts(self._contents.layer_attributes(frame, layer) | storage.attributes)
        return name
