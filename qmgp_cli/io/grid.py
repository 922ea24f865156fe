"""Where the pixels are."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.transform import Affine

from qmgp_cli.io.crs import parse_crs, same_crs, transformer
from qmgp_cli.io.window import Window

WGS84 = "EPSG:4326"
# In pixels. Geotransforms that differ by less were rounded, not shifted.
_EXACT_TOLERANCE = 0.01
_METRES_PER_UNIT = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us_survey_foot", "us_survey_feet", "us survey foot"), 1200 / 3937),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """A spatial dimension as its file stores it: with listed coordinates, a geotransform, both or neither."""

    name: str
    size: int
    flipped: bool = False
    """Whether it is stored south to north, or east to west."""
    units: str | None = None
    listed: np.ndarray | None = None
    edge: float | None = None
    step: float | None = None

    @property
    def located(self) -> bool:
        return self.listed is not None or self.edge is not None

    @property
    def metres_per_unit(self) -> float | None:
        return _METRES_PER_UNIT.get((self.units or "").lower())

    @property
    def in_degrees(self) -> bool:
        return (self.units or "").lower().startswith("degree")

    @property
    def stored(self) -> np.ndarray:
        """Pixel centres, in the file's order and type."""
        if self.listed is not None:
            return self.listed
        return (self.edge or 0.0) + (self.step or 1.0) * (np.arange(self.size) + 0.5)

    @property
    def centres(self) -> np.ndarray:
        """Pixel centres in canonical order, running on across the antimeridian."""
        centres = self.stored.astype(np.float64)[:: -1 if self.flipped else 1]
        return np.unwrap(centres, period=360) if self.in_degrees else centres

    @cached_property
    def spacing(self) -> float:
        """The mean signed step in canonical order; 0 for a lone pixel of unknown size."""
        if self.step is not None:
            return -self.step if self.flipped else self.step
        centres = self.centres
        return float(centres[-1] - centres[0]) / max(self.size - 1, 1)

    @property
    def rounding(self) -> float:
        """How far float32 could have moved these coordinates."""
        return float(np.spacing(np.float32(np.abs(self.centres).max())))

    @property
    def _tolerance(self) -> float:
        pixel = abs(self.spacing)
        return min(max(2 * self.rounding, 0.02 * pixel), 0.3 * pixel)

    @cached_property
    def is_even(self) -> bool:
        """Whether the steps are equal, but for rounding to float32 or to a few decimals."""
        centres = self.centres
        return bool(np.abs(centres - np.linspace(centres[0], centres[-1], self.size)).max() <= self._tolerance)

    def coincides_with(self, other: "Axis") -> bool:
        if self.size != other.size or not (self.located and other.located):
            return self.size == other.size
        # Geotransforms are exact, so a small shift between two of them is real.
        exact = self.listed is None and other.listed is None
        tolerance = _EXACT_TOLERANCE * abs(self.spacing) if exact else self._tolerance or self.rounding
        return bool(np.abs(self.centres - other.centres).max() <= tolerance)

    def offset_of(self, other: "Axis") -> int | None:
        """The index here of the first pixel of `other`, which may lie outside; None unless their pixels line up."""
        if not (self.located and other.located and self.spacing):
            return None
        if not self.is_even:
            start = int(np.abs(self.centres - other.centres[0]).argmin())
            return start if np.array_equal(self.centres[start : start + other.size], other.centres) else None
        pixels = (other.centres - self.centres[0]) / self.spacing
        first = round(pixels[0])
        exact = self.listed is None and other.listed is None
        tolerance = _EXACT_TOLERANCE if exact else self._tolerance / abs(self.spacing)
        same_size = other.size > 1 or abs((other.spacing or self.spacing) / self.spacing - 1) < _EXACT_TOLERANCE
        return first if same_size and np.abs(pixels - first - np.arange(other.size)).max() <= tolerance else None

    def cropped(self, span: slice) -> "Axis":
        """The pixels of a canonical slice, stored as these are."""
        stored = self.stored_slice(span)
        part = replace(self, size=span.stop - span.start, listed=None if self.listed is None else self.listed[stored])
        if self.edge is not None and self.step is not None:
            return replace(part, edge=self.edge + stored.start * self.step)
        if part.size == 1 and self.spacing:  # a lone coordinate would not say how large its pixel is
            step = -self.spacing if self.flipped else self.spacing
            return replace(part, edge=float(part.stored[0]) - step / 2, step=step)
        return part

    def extended(self, first: int, size: int) -> "Axis":
        """`size` pixels in line with these, in canonical order, from the index `first`, which may lie outside."""
        edge, _ = _edge_and_step(self, self.spacing, as_stored=False)
        return Axis(self.name, size, units=self.units, edge=edge + first * self.spacing, step=self.spacing)

    def stored_slice(self, canonical: slice) -> slice:
        return slice(self.size - canonical.stop, self.size - canonical.start) if self.flipped else canonical

    def to_json(self) -> dict[str, Any]:
        if self.listed is None:
            return asdict(self)
        listed: dict[str, Any] = {"dtype": self.listed.dtype.name, "values": self.listed.tolist()}
        line = {"dtype": listed["dtype"], "ends": [listed["values"][0], listed["values"][-1]]}
        return asdict(self) | {"listed": line if np.array_equal(_expand(line, self.size), self.listed) else listed}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Axis":
        return replace(cls(**fields), listed=fields["listed"] and _expand(fields["listed"], fields["size"]))


def _expand(listed: dict[str, Any], size: int) -> np.ndarray:
    values = listed["values"] if "values" in listed else np.linspace(listed["ends"][0], listed["ends"][1], size)
    return np.array(values, listed["dtype"])


@dataclass(frozen=True, eq=False)
class Grid:
    """Two axes, and the WKT of their coordinate reference system if they have one."""

    y: Axis
    x: Axis
    wkt: str | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def crs(self) -> CRS | None:
        return parse_crs(self.wkt) if self.wkt else None

    @property
    def located(self) -> bool:
        return self.y.located and self.x.located

    @property
    def is_geographic(self) -> bool:
        if self.y.metres_per_unit or not self.located:
            return False
        in_degrees = self.crs.is_geographic if self.crs else self.y.in_degrees and self.x.in_degrees
        return in_degrees and bool(np.abs(self.y.centres).max() <= 90 + abs(self.y.spacing))

    @property
    def working_crs(self) -> str | None:
        """The CRS in which to place other things on it: its own, or WGS 84 for bare longitudes and latitudes."""
        return self.wkt or (WGS84 if self.is_geographic else None)

    @property
    def is_on_earth(self) -> bool:
        """Whether its pixels have a longitude and a latitude."""
        crs = self.working_crs and parse_crs(self.working_crs)
        if not (self.located and crs and crs.geodetic_crs and crs.ellipsoid):
            return False
        return math.isclose(crs.ellipsoid.semi_major_metre, 6_371_000, rel_tol=0.005)

    def degrees(self, rows: NDArray | list[int], columns: NDArray | list[int]) -> NDArray:
        """[row, column, (longitude, latitude)] of a grid on the Earth. NaN off the projection."""
        assert self.working_crs
        x, y = np.meshgrid(self.x.centres[columns], self.y.centres[rows])
        project = transformer(self.working_crs, WGS84).transform
        degrees = np.stack(project(x * self.crs_units, y * self.crs_units), axis=-1)
        return np.where(np.isfinite(degrees), degrees, np.nan)

    @property
    def crs_units(self) -> float:
        """Units of the CRS in one unit of the coordinates: CF files may give kilometres for a CRS in metres."""
        if self.crs and self.crs.is_projected and self.x.metres_per_unit:
            ratio = self.x.metres_per_unit / self.crs.axis_info[0].unit_conversion_factor
            # "feet" is also said of US survey feet.
            return ratio if abs(ratio - 1) > 1e-4 else 1.0
        return 1.0

    def transform(self, *, as_stored: bool = False) -> Affine:
        """From (column, row) of the canonical array, or of the stored one, to the CRS."""
        pixel = abs(self.x.spacing) or abs(self.y.spacing) or 1.0
        left, width = _edge_and_step(self.x, pixel, as_stored)
        top, height = _edge_and_step(self.y, -pixel, as_stored)
        return Affine(*(self.crs_units * term for term in (width, 0.0, left, 0.0, height, top)))

    def coincides_with(self, other: "Grid") -> bool:
        """Whether both have the same pixels. A grid without a CRS or coordinates is taken to have the other's."""
        if other is self:
            return True
        agree = not (self.wkt and other.wkt) or same_crs(self.wkt, other.wkt)
        return agree and self.y.coincides_with(other.y) and self.x.coincides_with(other.x)

    def offset_of(self, other: "Grid") -> tuple[int, int] | None:
        """The row and column here of the first pixel of `other`; None unless the two are cut from one lattice."""
        if bool(self.wkt) != bool(other.wkt) or (self.wkt and other.wkt and not same_crs(self.wkt, other.wkt)):
            return None
        row = self.y.offset_of(other.y)
        column = self.x.offset_of(other.x)
        return None if row is None or column is None else (row, column)

    def cropped(self, window: Window) -> "Grid":
        return Grid(self.y.cropped(window.rows), self.x.cropped(window.columns), self.wkt)

    def stored_window(self, window: Window) -> Window:
        return Window(self.y.stored_slice(window.rows), self.x.stored_slice(window.columns))

    def flip(self, array: np.ndarray) -> np.ndarray:
        """A `[..., y, x]` array turned from the stored directions to the canonical ones, or back."""
        return array[..., :: -1 if self.y.flipped else 1, :: -1 if self.x.flipped else 1]

    def to_json(self) -> dict[str, Any]:
        return {"y": self.y.to_json(), "x": self.x.to_json(), "wkt": self.wkt}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Grid":
        return cls(Axis.from_json(fields["y"]), Axis.from_json(fields["x"]), fields["wkt"])


def _edge_and_step(axis: Axis, default_step: float, as_stored: bool) -> tuple[float, float]:
    if axis.edge is not None and axis.step is not None and (as_stored or not axis.flipped):
        return axis.edge, axis.step
    step = axis.spacing or default_step
    edge = float(axis.centres[0]) - step / 2
    return (edge + step * axis.size, -step) if as_stored and axis.flipped else (edge, step)
