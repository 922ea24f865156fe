"""Zarr outputs: one chunked, compressed array a layer.

They have format 2, since GDAL reads format 3 as zarr writes it only from 3.11 on.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd

from qmgp_cli.io.frame import Frame
from qmgp_cli.io.write.chunks import Piece, chunk_corners, chunk_shape, cut_into_chunks
from qmgp_cli.io.write.contents import Contents, variable_name
from qmgp_cli.io.write.layers import Layer
from qmgp_cli.io.write.storage import Storage

COMPRESSOR = Zstd(level=1)


class ZarrWriter:
    """Writes the layers of one store."""

    def __init__(self, path: Path, contents: Contents) -> None:
        self._path = path
        self._contents = contents

    def start(self) -> None:
        coordinates = self._contents.coordinates()
        variables = {name: xr.Variable(*coordinate) for name, coordinate in coordinates.items()}
        dataset = xr.Dataset(variables, attrs=self._contents.global_attributes())
        encoding = {name: {"_FillValue": None} for name in coordinates}
        dataset.to_zarr(self._path, mode="w-", zarr_format=2, consolidated=False, encoding=encoding)

    def compress(self, layer: Layer, values: np.ndarray) -> list[bytes]:
        return [COMPRESSOR.encode(chunk) for chunk in cut_into_chunks(self._contents.axes, layer, values)]

    def write(self, frame: Frame, layer: Layer, storage: Storage, piece: Piece, chunks: list[np.ndarray]) -> None:
        """In format 2 a chunk is a file, named by its place among the chunks."""
        axes = self._contents.axes
        path = self._path / variable_name(frame, layer)
        if not path.exists():
            self._declare(path, frame, layer, storage)
        for corner, chunk in zip(chunk_corners(axes, layer, piece), chunks, strict=True):
            place = np.floor_divide(corner, chunk_shape(axes, layer))
            (path / ".".join(map(str, place))).write_bytes(chunk.data)

    def finishing(self) -> list[Callable[[], object]]:
        return [partial(zarr.consolidate_metadata, self._path, zarr_format=2)]

    def _declare(self, path: Path, frame: Frame, layer: Layer, storage: Storage) -> None:
        attrs = self._contents.layer_attributes(frame, layer) | storage.attributes
        attrs = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in attrs.items()}
        sizes = self._contents.axes.sizes(layer.draws)
        zarr.create_array(
            path,
            shape=tuple(sizes.values()),
            dtype=storage.dtype,
            chunks=chunk_shape(self._contents.axes, layer),
            compressors=COMPRESSOR,
            fill_value=storage.fill,
            attributes=attrs | {"_ARRAY_DIMENSIONS": list(sizes)},
            zarr_format=2,
        )
