import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer
from rasterio.transform import Affine

from qmgp_cli.config import load_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import Layer, grid_places, read_places, read_points
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.contents import Contents
from tests.io.files import LEFT, TOP, cube, source, write_output, write_tif

TO_DEGREES = Transformer.from_crs(32632, 4326, always_xy=True)


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "at.csv").write_text(text)
        return tmp_path / "at.csv"

    return table


@pytest.fixture
def frame(tmp_path):
    dates = ("2020-01-01T06:00", "2020-01-17T12:00", "2020-02-02T06:00")
    cube(dates=dates).isel(y=slice(None, None, -1)).to_netcdf(tmp_path / "in.nc")
    return source(tmp_path / "in.nc").frame


@pytest.fixture
def geo(table):
    path = table(f"x,y,date,ndvi,h\n{LEFT},{TOP},2020-01-11,0.5,10\n{LEFT},{TOP},2020-01-31,0.6,20\n")
    settings = ["input.crs=EPSG:32632", "model.covariates={height: {variable: h, scale: 0.1}}"]
    return read_points(load_config([path], settings)).geo


def test_places_on_a_raster(frame, table):
    path = table(f"X,Y,Date,dem\n{LEFT + 25},{TOP - 15},2020-01-17,3\n{LEFT - 5},{TOP + 15},2020-01-03,\n")
    places = read_places(path, frame, ["dem", "rain"])
    assert_array_equal([places.x, places.y, places.days], [[20, -10], [10, -20], [16.25, 1.75]])
    assert list(places.covariates) == ["dem"]
    assert_array_equal(places.covariates["dem"], [3, np.nan])


def test_a_time_of_day_is_taken_as_written(frame, table):
    path = table(f"x,y,time\n{LEFT},{TOP},2020-01-17 18:00\n{LEFT},{TOP},2020-01-17T08:00+02:00\n")
    assert read_places(path, frame, []).days.tolist() == [16.5, 16]


def test_degrees_are_projected(frame, geo, table):
    path = table("lon,lat,date,h\n{},{},2020-01-01,30\n".format(*TO_DEGREES.transform(LEFT + 25, TOP - 15)))
    on_raster = read_places(path, frame, [])
    among_points = read_places(path, geo, ["height"])
    assert_allclose([on_raster.x, on_raster.y, on_raster.days], [[20], [10], [0]], atol=1e-6)
    assert_allclose([among_points.x, among_points.y, among_points.days], [[LEFT + 25], [TOP - 15], [-10]])
    assert_allclose(among_points.covariates["height"], [3])


def test_longitudes_wrap_onto_a_geographic_raster(tmp_path, table):
    path = write_tif(tmp_path / "in.tif", np.ones((4, 5)), crs="EPSG:4326", transform=Affine(1, 0, 178, 0, -1, 50))
    frame = source(path).frame
    places = read_places(table("lon,lat\n-178.5,47.5\n"), frame, [])
    assert (places.x[0], places.y[0], places.days[0]) == (frame.x_positions[3], frame.y_positions[2], 0)


@pytest.mark.parametrize(("text", "message"), [("x,y\n1,2\n", "no column of time"), ("x,y,t\n1,2,3\n", "is a number")])
def test_times_must_be_like_those_fitted(frame, geo, table, text, message):
    for like in (frame, geo):
        with pytest.raises(InputError, match=message):
            read_places(table(text), like, [])


def test_places_outside_the_data_are_named_by_their_lines(frame, table):
    places = read_places(table(f"x,y,date\n{LEFT - 4},{TOP},2020-01-01\n{LEFT - 30},{TOP},2020-01-01\n"), frame)
    assert places.outside.tolist() == [False, True]
    assert ["line 3 lies outside" in warning and "CRS" in warning for warning in places.warnings] == [True]


def test_swapped_longitude_and_latitude_are_recognised(frame, table):
    lon, lat = TO_DEGREES.transform(LEFT + 20, TOP - 20)
    places = read_places(table(f"lon,lat,date\n{lon},{lat},2020-01-01\n{lat},{lon},2020-01-01\n"), frame)
    assert places.outside.tolist() == [False, True]
    assert "swapped" in places.warnings[0]


def test_places_far_from_a_tables_points_are_outside(table):
    geo = read_points(load_config([table("lon,lat,ndvi\n350,45,0.1\n351,46,0.2\n")], [])).geo
    assert read_places(table("lon,lat\n-10.5,45\n45,-10.5\n"), geo).outside.tolist() == [False, True]


def test_a_template_gives_a_frame_and_its_cells(frame, geo, tmp_path):
    template = write_tif(tmp_path / "grid.tif", np.ones((2, 3)), transform=Affine(20, 0, LEFT, 0, -20, TOP))
    coarse, places = grid_places(template, frame, "ndvi", None)
    assert coarse.shape == (3, 2, 3)
    assert_array_equal([places.x[:6], places.y[:6]], [[5, 25, 45] * 2, [5] * 3 + [25] * 3])
    assert_array_equal(places.days, frame.days.repeat(6))

    mapped, places = grid_places(template, geo, "mass", "10D")
    assert_array_equal(places.days, np.repeat([0, 10, 20], 6))
    contents = Contents([mapped], [Layer("", "{}")], Axes.of_dates(mapped), {})
    write_output(tmp_path / "out.nc", contents, [{"": places.x.reshape(mapped.shape)}])
    with xr.open_dataset(tmp_path / "out.nc") as written:
        assert (written.mass == written.x).all()
        assert written.time[0] == np.datetime64("2020-01-11")
    with pytest.raises(InputError, match="--dates"):
        grid_places(template, geo, "mass", None)
