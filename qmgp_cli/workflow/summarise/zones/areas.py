"""Zones as areas on the data's grid."""

import logging
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qmgp_cli.errors import InputError
from qmgp_cli.io.grid import Grid
from qmgp_cli.io.window import Window
from qmgp_cli.workflow.summarise.zones import labels, polygons

log = logging.getLogger(__name__)

MOST_NAMED = 5
PARTLY_COVERED = 0.95
"""A zone with less of its area on the data is named in a warning. Edges drawn by hand miss a scene's by a little."""


class Zones(Protocol):
    """Areas on a grid. They may overlap."""

    @property
    def ids(self) -> list[str]: ...

    @property
    def pixels(self) -> NDArray | None:
        """The whole area of each in pixels, on the grid or off it, where that is known."""

    @property
    def files(self) -> list[Path]:
        """What `coverage` reads."""

    def digest(self) -> str:
        """What tells them from other zones, whose sums a stopped summary may have left."""

    def coverage(self, window: Window) -> csr_array:
        """`[zone, pixel]`: the share of each of the window's pixels, in C order, that each zone covers."""


def read_zones(path: Path, id_column: str | None, grid: Grid) -> Zones:
    """Those of a raster of labels, or of a file of polygons."""
    if path.suffix.lower() not in labels.DRIVERS:
        return polygons.read(path, id_column, grid)
    if id_column:
        raise InputError(f"--id: {path.name} is a raster, whose labels name the zones. Leave it out.")
    return labels.read(path, grid)


def check_coverage(zones: Zones, pixels: NDArray) -> None:
    """Refuse zones that all miss the data, and name those that miss it wholly or in part."""
    if not pixels.any():
        raise InputError("--zones: every zone lies outside the data, or under its mask. Check the zones' CRS.")
    faults = {"lie outside the data or under its mask, and get no value": pixels == 0}
    if zones.pixels is not None:
        partly = (pixels > 0) & (pixels < PARTLY_COVERED * zones.pixels)
        faults["lie partly outside the data or under its mask, and get the mean of the rest"] = partly
    for fault, has_it in faults.items():
        if has_it.any():
            named = ", ".join(zones.ids[zone] for zone in np.flatnonzero(has_it)[:MOST_NAMED])
            more = ", ..." if has_it.sum() > MOST_NAMED else ""
            log.warning("--zones: %d of %d zones %s: %s%s", has_it.sum(), len(has_it), fault, named, more)
