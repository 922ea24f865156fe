"""How a layer's numbers are stored: their type and their packing."""

import math
from typing import NamedTuple

import numpy as np

from qmgp_cli.errors import InputError
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.write.layers import Layer

NO_FLAG = 255
"""The nodata value of a GeoTIFF of flags. No flag has it."""

_PACKED_FILL = -32768
_PACKED_LIMIT = 32767
# The step of the MODIS and Sentinel-2 products, whose observations therefore survive packing.
_INDEX_STEP = 1e-4
# Intervals and draws reach beyond the observations, so packing leaves twice their range on each side.
_PACKED_RANGES = 5


class Storage(NamedTuple):
    """A stored number n stands for n × `scale` + `offset`, or for itself if there is no `scale`."""

    dtype: np.dtype
    fill: float | None
    scale: float | None = None
    offset: float = 0.0
    bounds: tuple[float, float] | None = None
    """What rounding must not carry a value out of."""

    @classmethod
    def choose(cls, frame: Frame, layer: Layer, dtype: np.dtype, *, pack: bool) -> "Storage":
        """`dtype` is that of the values to come: float64 is kept, so that observations are unchanged."""
        if layer.flags:
            return cls(np.dtype(np.uint8), None)
        # The range of the outcome says nothing of the size of the other kinds, such as an effect.
        if not pack or layer.kind not in ("estimate", "value", "spread", "probability"):
            return cls(np.result_type(dtype, np.float32), np.nan)
        scale, offset = (_INDEX_STEP, 0.0) if layer.kind == "probability" else _scale_and_offset(frame)
        if layer.kind in ("spread", "probability"):
            return cls(np.dtype(np.int16), _PACKED_FILL, scale)
        return cls(np.dtype(np.int16), _PACKED_FILL, scale, offset, frame.bounds)

    @property
    def attributes(self) -> dict[str, float]:
        return {"scale_factor": self.scale, "add_offset": self.offset} if self.scale else {}

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The numbers to store for a `[step, ...]` array."""
        if self.scale is None:
            return values.astype(self.dtype, copy=False)
        packed = np.empty(values.shape, self.dtype)
        for step, image in enumerate(values):  # one at a time, to spare a whole copy in float64
            packed[step] = self._pack(image.astype(np.float64), self.scale)
        return packed

    def _pack(self, values: np.ndarray, scale: float) -> np.ndarray:
        numbers = np.rint((values - self.offset) / scale)
        if self.bounds:
            low, high = self.bounds
            rounded = numbers * scale + self.offset
            numbers += (rounded < low) & (values >= low)
            numbers -= (rounded > high) & (values <= high)
        if (np.abs(numbers) > _PACKED_LIMIT).any():
            raise InputError("Some values lie too far from the rest to be packed as int16. Write them unpacked.")
        return np.where(np.isnan(numbers), _PACKED_FILL, numbers)


def _scale_and_offset(frame: Frame) -> tuple[float, float]:
    if frame.bounds in ((-1, 1), (0, 1)) or not frame.observed_range:
        return _INDEX_STEP, 0.0
    low, high = frame.observed_range
    scale = _PACKED_RANGES * ((high - low) or abs(high) or 1.0) / (2 * _PACKED_LIMIT)
    middle = (low + high) / 2
    if not frame.bounds:
        return scale, middle
    # Values pile up at a bound such as 0 or 100, which a step that is a power of two keeps exact.
    scale = 2.0 ** math.ceil(math.log2(scale))
    return scale, scale * round(middle / scale)
