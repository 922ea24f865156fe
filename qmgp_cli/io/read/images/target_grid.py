"""Chooses the grid to work on, from the images' own and from the settings."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmgp_cli.config.input import InputConfig
from qmgp_cli.errors import InputError
from qmgp_cli.io.crs import crs_name, same_crs, transformer
from qmgp_cli.io.grid import Axis, Grid
from qmgp_cli.io.read.images.boxes import Box
from qmgp_cli.io.read.images.image import InputImage
from qmgp_cli.io.read.images.placing import refuse_if_unplaceable
from qmgp_cli.io.read.images.region import Area, crs_setting, outside_data, read_area, requested_box
from qmgp_cli.io.window import Window

# In pixels. A box that reaches less far into a pixel was rounded, as polygons are when they change their CRS.
_SLIVER = 0.01
# A grid this many times the area of the images on it comes of a stray file or a wrong CRS. A diagonal strip of
# twenty tiles would still pass.
_MOST_EMPTINESS = 25
_MOST_REFINEMENT = 1000
_LEAST_LOSS_TO_MENTION = 0.005


class Target(NamedTuple):
    """The grid to work on, and the images that reach it."""

    grid: Grid
    images: list[InputImage]
    area: Area | None
    warnings: list[str]


def choose_target(images: Sequence[InputImage], config: InputConfig) -> Target:
    """The images' one grid, or else a lattice that spans them all, cut to the user's box and area.

    The images are in order of time.
    """
    owners = {image.grid: image.plane.raster.name for image in images}
    # A file may have lost its CRS.
    first = replace(images[0].grid, wkt=next((grid.wkt for grid in owners if grid.wkt), None))
    for grid, name in owners.items():
        refuse_if_unplaceable(grid, first, name)
    is_shared = all(map(first.coincides_with, owners))
    grids = [first if is_shared else image.grid for image in images]
    if config.chooses_place and not first.located:
        raise InputError(f"{owners[images[0].grid]}: has no coordinates, so no place or grid can be chosen in it.")
    if not first.located:
        return Target(first, list(images), None, [])

    extents = {grid: Box.of(grid) for grid in grids}
    if config.regrid and not config.chooses_what_to_read:
        return _first_dates_grid(first, images, [extents[grid] for grid in grids])
    crs = _target_crs(grids, config)
    box = requested_box(config, list(extents.values()), crs)
    wanted = [box] if box else []
    if config.area:
        wanted.append(read_area(config.area, grids[0]).box)
    reaching = {grid for grid, extent in extents.items() if all(map(extent.meets, wanted))}
    if not reaching:
        raise outside_data("input.area", list(extents.values()), "Check its CRS, and that longitude comes first.")

    kept = [image for image, grid in zip(images, grids, strict=True) if grid in reaching]
    grids = [grid for grid in grids if grid in reaching]
    whole = _whole_grid(grids, config, is_cut=bool(wanted))
    area = read_area(config.area, whole) if config.area else None
    for cut in filter(None, (box, area.box if area else None)):
        whole = _cut(whole, cut)
    return Target(whole, kept, area, area.warnings if area else [])


def _first_dates_grid(first: Grid, images: Sequence[InputImage], extents: list[Box]) -> Target:
    own = Box.of(first)
    shares = {}
    for extent in set(extents):
        moved = own.to(extent.crs)
        shares[extent] = moved.within(extent).area / extent.area if moved else 0.0
    if stray := next((image for image, extent in zip(images, extents, strict=True) if not shares[extent]), None):
        raise InputError(
            f"{stray.plane.raster.name}: does not overlap the first date's grid, which input.regrid keeps. "
            "Remove the key to join the tiles, or leave the file out."
        )
    lost = 1 - np.mean([shares[extent] for extent in extents])
    warning = (
        f"input.regrid keeps the first date's grid, which drops {lost:.0%} of the files' area. "
        "Remove the key to read them all, or choose a place with --bbox or --area."
    )
    return Target(first, list(images), None, [warning] if lost >= _LEAST_LOSS_TO_MENTION else [])


def _target_crs(grids: list[Grid], config: InputConfig) -> str | None:
    """`input.target_crs`, or else the commonest; of two as common, the earlier date's."""
    systems = [grid.working_crs for grid in grids if grid.working_crs]
    if config.target_crs and not systems:
        raise InputError("input.target_crs: the data has no CRS, so it cannot be reprojected. Give the files one.")
    if config.target_crs:
        return crs_setting(config.target_crs, "input.target_crs")
    names = [crs_name(wkt) for wkt in systems] if len(set(systems)) > 1 else systems
    return systems[names.index(Counter(names).most_common(1)[0][0])] if systems else None


def _whole_grid(grids: list[Grid], config: InputConfig, *, is_cut: bool) -> Grid:
    """A grid that spans the given ones."""
    crs = _target_crs(grids, config)
    distinct = list(dict.fromkeys(grids))
    native = [grid for grid in distinct if not (crs and grid.working_crs) or same_crs(grid.working_crs, crs)]
    if native == distinct and not config.resolution and all(map(native[0].coincides_with, native)):
        return native[0]
    boxes = [Box.of(grid).to(crs) for grid in distinct]
    if None in boxes:
        raise InputError("The files reach beyond what one CRS can hold. Set input.target_crs, to EPSG:4326 say.")
    extent = Box.around(filter(None, boxes))
    if not is_cut and extent.area > _MOST_EMPTINESS * sum(box.area for box in set(filter(None, boxes))):
        raise InputError(
            f"The files lie far apart, and a grid that spans them ({extent}) would be nearly empty. "
            "Choose a place with --bbox or --area, or leave the stray files out."
        )
    lattice = _lattice(native, distinct, crs)
    if config.resolution:
        lattice = _at_resolution(lattice, config.resolution, extent)
    rows = _covering(lattice.y, extent.north, extent.south)
    columns = _covering(lattice.x, extent.west, extent.east)
    return _extended(lattice, Window(rows, columns))


def _lattice(native: list[Grid], grids: list[Grid], crs: str | None) -> Grid:
    """One pixel of the grid to work on: of the finest grid in that CRS, or else one with a corner at 0, 0."""
    if native:
        finest = min(native, key=lambda grid: float(f"{abs(grid.transform().a):.5g}"))
        width, _, left, _, height, top = finest.transform()[:6]
        crs = finest.wkt
        units = (None, None) if crs else (finest.y.units, finest.x.units)
    else:
        width = min(_pixel_size(grid, crs) for grid in grids)
        height = -width
        left = top = 0.0
        units = (None, None)
    y = Axis("y", 1, units=units[0], edge=top, step=height)
    x = Axis("x", 1, units=units[1], edge=left, step=width)
    return Grid(y, x, crs)


def _at_resolution(lattice: Grid, resolution: float, extent: Box) -> Grid:
    """Refuses a size that can only be metres taken for degrees, or the reverse."""
    own = abs(lattice.x.spacing)
    if not own / _MOST_REFINEMENT <= resolution <= max(extent.east - extent.west, extent.north - extent.south):
        raise InputError(
            f"input.resolution: {resolution:g} does not suit data whose pixels measure {own:.3g} in the units of the "
            "target CRS. Give it in those units: degrees, or usually metres."
        )
    return replace(lattice, y=replace(lattice.y, step=-resolution), x=replace(lattice.x, step=resolution))


def _pixel_size(grid: Grid, crs: str | None) -> float:
    """The side of a square in another CRS with the area of the grid's middle pixel, to two digits."""
    assert grid.working_crs and crs, "grids without a CRS are never reprojected"
    row, column = (size // 2 for size in grid.shape)
    west, south, east, north, _ = Box.of(grid, Window(slice(row, row + 1), slice(column, column + 1)))
    points = np.array(transformer(grid.working_crs, crs).transform([west, east, west], [north, north, south]))
    return float(f"{math.sqrt(abs(np.linalg.det(points[:, 1:] - points[:, :1]))):.2g}")


def _cut(grid: Grid, box: Box) -> Grid:
    """The pixels that a box reaches into."""
    own = Box.of(grid)
    moved = box.to(own.crs)
    if moved is None or not (inside := moved.within(own)).area:
        raise InputError(f"The box {box} lies outside the rest of what was asked for. Check input.bbox and input.area.")
    rows = _covering(grid.y, inside.north / grid.crs_units, inside.south / grid.crs_units)
    columns = _covering(grid.x, inside.west / grid.crs_units, inside.east / grid.crs_units)
    window = Window(rows, columns)
    if window.overlap(Window.whole(*grid.shape)) == window:
        return grid.cropped(window)
    return _extended(grid, window)  # across the seam of a global grid


def _covering(axis: Axis, start: float, stop: float) -> slice:
    """The indices of the pixels between two coordinates. On an even axis they may lie outside it."""
    if not axis.spacing:
        return slice(0, 1)
    if axis.is_even:
        low, high = sorted((edge - axis.centres[0]) / axis.spacing + 0.5 for edge in (start, stop))
    else:
        sign = np.sign(axis.spacing)
        low, high = np.sort(np.interp(sign * np.array([start, stop]), sign * axis.centres, np.arange(axis.size) + 0.5))
    first = math.floor(low + _SLIVER)
    return slice(first, max(math.ceil(high - _SLIVER), first + 1))


def _extended(grid: Grid, window: Window) -> Grid:
    height, width = window.shape
    return Grid(grid.y.extended(window.rows.start, height), grid.x.extended(window.columns.start, width), grid.wkt)
