"""The share of each pixel that a zone covers, against shapely's intersections."""

import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import Affine

from qmgp_cli.errors import InputError
from qmgp_cli.io.grid import Axis, Grid
from qmgp_cli.io.window import Window
from qmgp_cli.workflow.summarise.zones.areas import read_zones
from qmgp_cli.workflow.summarise.zones.polygons import pixel_areas
from tests.io.files import LEFT, TOP, TRANSFORM, write_tif
from tests.workflow.summarise.fields import write_polygons

UTM = pyproj.CRS(32632).to_wkt()
GRID = Grid(Axis("y", 6, edge=TOP, step=-10.0), Axis("x", 8, edge=LEFT, step=10.0), UTM)
WHOLE = Window.whole(6, 8)
SHAPES = {
    "with a hole": shapely.Point(LEFT + 35, TOP - 30).buffer(24) - shapely.Point(LEFT + 33, TOP - 28).buffer(9),
    "overlapping it": shapely.box(LEFT + 15, TOP - 45, LEFT + 62, TOP - 12),
    "within a pixel": shapely.box(LEFT + 71, TOP - 3, LEFT + 73, TOP - 2),
    "over the edge": shapely.box(LEFT - 20, TOP - 25, LEFT + 12, TOP + 50),
    "outside": shapely.box(LEFT - 900, TOP, LEFT - 800, TOP + 50),
}


def slowly(shapes, x_edges, y_edges):
    """[zone, y, x]"""
    cells = shapely.box(x_edges[:-1], y_edges[1:, None], x_edges[1:], y_edges[:-1, None])
    return np.array([shapely.area(shapely.intersection(cells, shape)) / shapely.area(cells) for shape in shapes])


@pytest.mark.parametrize("crs", [32632, 4326])
@pytest.mark.parametrize("window", [WHOLE, Window(slice(2, 5), slice(3, 8))])
def test_polygons_weigh_each_pixel_by_the_area_covered(tmp_path, crs, window):
    zones = read_zones(write_polygons(tmp_path / "a.geojson", SHAPES.items(), crs), "NAME", GRID)
    wanted = slowly(SHAPES.values(), LEFT + 10.0 * np.arange(9), TOP - 10.0 * np.arange(7))[:, *window]
    assert zones.ids == list(SHAPES)
    assert_allclose(zones.coverage(window).toarray().reshape(wanted.shape), wanted, atol=1e-5)


def test_an_uneven_grid_that_is_stored_south_up(tmp_path):
    x = LEFT + np.array([5.0, 15, 35, 75])
    grid = Grid(Axis("y", 6, flipped=True, listed=TOP - 55 + 10.0 * np.arange(6)), Axis("x", 4, listed=x), UTM)
    zones = read_zones(write_polygons(tmp_path / "a.geojson", SHAPES.items()), None, grid)
    areas = pixel_areas(grid, Window.whole(6, 4))
    x_edges = LEFT + np.array([0.0, 10, 25, 55, 95])
    assert zones.ids == ["1", "2", "3", "4", "5"]
    assert_allclose(areas[0] / areas[0, 0], [1, 1.5, 3, 4])
    wanted = slowly(list(SHAPES.values())[2:3], x_edges, TOP - 10.0 * np.arange(7))
    assert_allclose(zones.coverage(Window.whole(6, 4)).toarray()[2], wanted.ravel(), atol=1e-6)


def test_pixels_shrink_towards_the_pole():
    grid = Grid(
        Axis("lat", 2, listed=np.array([60.0, 0])), Axis("lon", 1, listed=np.zeros(1)), pyproj.CRS(4326).to_wkt()
    )
    north, south = pixel_areas(grid, Window.whole(2, 1))
    assert north / south == pytest.approx(0.5)


def test_polygons_that_share_an_id_are_one_zone(tmp_path, caplog):
    parts = [(7, shapely.box(LEFT, TOP - 10, LEFT + 20, TOP)), (7, shapely.box(LEFT + 10, TOP - 10, LEFT + 30, TOP))]
    zones = read_zones(write_polygons(tmp_path / "a.geojson", parts), "name", GRID)
    assert zones.ids == ["7"]
    assert zones.coverage(WHOLE).sum() == pytest.approx(3)
    assert "share an id" in caplog.text


@pytest.mark.parametrize(
    ("ids", "column", "message"), [("ab", "crop", "one of: name"), ([1, None], "name", "feature 2")]
)
def test_a_missing_id_is_refused(tmp_path, ids, column, message):
    path = write_polygons(tmp_path / "a.geojson", zip(ids, SHAPES.values(), strict=False))
    with pytest.raises(InputError, match=message):
        read_zones(path, column, GRID)


def test_labels_on_the_grid(tmp_path, rng):
    labels = rng.choice([-1, 0, 3, 70_000], (6, 8)).astype("i4")
    zones = read_zones(write_tif(tmp_path / "a.tif", labels, nodata=-1), None, GRID)
    window = Window(slice(1, 6), slice(2, 5))
    assert zones.ids == ["0", "3", "70000"]
    assert_array_equal(zones.coverage(window).toarray(), [(labels[window] == n).ravel() for n in (0, 3, 70_000)])


def test_finer_labels_share_a_pixel(tmp_path, rng):
    labels = rng.integers(1, 4, (24, 32)).astype("u1")
    zones = read_zones(write_tif(tmp_path / "a.tif", labels, transform=TRANSFORM * Affine.scale(1 / 4)), None, GRID)
    wanted = [(labels == n).reshape(6, 4, 8, 4).mean(axis=(1, 3)).ravel() for n in (1, 2, 3)]
    assert_allclose(zones.coverage(WHOLE).toarray(), wanted)


def test_labels_in_another_crs(tmp_path):
    middle, north = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(LEFT + 25, TOP + 100)
    transform = Affine(0.01, 0, middle - 0.01, 0, -0.01, north)
    zones = read_zones(
        write_tif(tmp_path / "a.tif", np.uint8([[1, 2]]), crs="EPSG:4326", transform=transform), None, GRID
    )
    assert_allclose(zones.coverage(WHOLE).toarray()[0].reshape(6, 8), [[1, 1, 0.5, 0, 0, 0, 0, 0]] * 6)


def test_a_raster_of_fractions_is_refused(tmp_path, rng):
    with pytest.raises(InputError, match="fractions"):
        read_zones(write_tif(tmp_path / "a.tif", rng.random((6, 8))), None, GRID)
