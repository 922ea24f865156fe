"""Where the page's pixels are: their coordinates, and their longitude and latitude."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import interpn

from qmgp_cli.io import Frame
from qmgp_cli.io.grid import Axis, Grid

METRES_A_DEGREE = 100_000
"""Roughly."""
NODES = (2, 3, 5, 9, 17, 33, 65, 129)
"""Along a side of the graticule. The most take 0.5 MB, and are needed only near a pole or the Earth's limb."""


def describe_grid(frame: Frame, stride: int) -> dict[str, Any]:
    """Every `stride`-th row and column."""
    spacing = _spacing(frame.x_positions) or _spacing(frame.y_positions) or 1
    return {
        "stride": stride,
        "isGeographic": frame.grid.is_geographic,
        "distanceUnit": frame.distance_unit,
        "rows": _axis(frame.grid.y, _spacing(frame.y_positions) or spacing, stride),
        "columns": _axis(frame.grid.x, spacing, stride),
        "graticule": _graticule(frame.grid, _decimals(spacing / METRES_A_DEGREE)),
    }


def _spacing(positions: NDArray) -> float:
    """The mean distance between neighbours; 0 for a lone row or column."""
    return float(np.ptp(positions)) / max(len(positions) - 1, 1)


def _decimals(pixel: float) -> int:
    """So many give a place to a tenth of a pixel or better."""
    return max(1 - math.floor(math.log10(pixel)), 0)


def _axis(axis: Axis, spacing: float, stride: int) -> dict[str, Any]:
    centres = axis.centres[::stride]
    decimals = _decimals(abs(axis.spacing) or 1)
    labels = [f"{centre:.{decimals}f}" for centre in centres] if axis.located else None
    return {"name": axis.name, "count": len(centres), "spacing": spacing * stride, "labels": labels}


def _graticule(grid: Grid, decimals: int) -> dict[str, Any] | None:
    """Longitude and latitude at enough of the whole scene's rows and columns for the page to interpolate."""
    if not grid.is_on_earth:
        return None

    def located(count: int) -> tuple[list[NDArray], NDArray]:
        """The nodes along each axis, and their [row, column, (longitude, latitude)]."""
        rows, columns = (np.unique(np.linspace(0, size - 1, count).round().astype(int)) for size in grid.shape)
        return [rows, columns], grid.degrees(rows, columns)

    finest_nodes, finest = located(NODES[-1])
    everywhere = np.stack(np.meshgrid(*finest_nodes, indexing="ij"), axis=-1)
    for count in NODES:
        nodes, degrees = located(count)
        if np.allclose(interpn(nodes, degrees, everywhere), finest, rtol=0, atol=10.0**-decimals / 2):
            break
    return {"rows": nodes[0], "columns": nodes[1], "degrees": degrees.round(decimals + 1), "decimals": decimals}
