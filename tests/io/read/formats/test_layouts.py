"""The same cube, however it is stored, is read as the same numbers and written back as it came."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from rasterio.transform import Affine

from qmgp_cli.config import make_config
from qmgp_cli.io import Frame, Layer, Window, source_from_array, to_dataset
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.contents import Contents
from tests.io.files import DATES, LEFT, PIXEL, TOP, cube, read, source, values, write_output, write_series, write_tif

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

BACKWARDS = slice(None, None, -1)
ARRAYS = {
    "plain": lambda array: array,
    "time last": lambda array: array.transpose("x", "y", "time"),
    "south up": lambda array: array.isel(y=BACKWARDS),
    "east first": lambda array: array.isel(x=BACKWARDS).transpose("y", "time", "x"),
    "unsorted": lambda array: array.isel(time=[2, 0, 1]),
    "other names": lambda array: array.rename(time="acquired", y="Northing", x="XDim").transpose("XDim", ...),
    "float32": lambda array: array.assign_coords(y=array.y.astype("f4"), x=array.x.astype("f4")),
}


def netcdf_series(folder):
    for name, step in zip("cab", range(3), strict=True):
        cube().isel(time=step if step else [0]).to_netcdf(folder / f"{name}.nc")
    return folder


def saved(write, name, **options):
    def save(folder):
        write(cube(), folder / name, **options)
        return folder / name

    return save


def grouped(folder):
    cube().coords.to_dataset().to_netcdf(folder / "a.nc")
    cube().drop_vars(["time", "y", "x"]).to_netcdf(folder / "a.nc", mode="a", group="science/grids")
    return folder / "a.nc"


FILES = {
    "netcdf 3": saved(xr.DataArray.to_netcdf, "Forêt [1] b.NC", format="NETCDF3_CLASSIC"),
    "zarr 2": saved(xr.DataArray.to_zarr, "a.zarr", zarr_format=2),
    "zarr 3": saved(xr.DataArray.to_zarr, "a.zarr", zarr_format=3),
    "netcdf series": netcdf_series,
    "netcdf group": grouped,
    "bands": lambda folder: write_tif(folder / "a.tif", values(), descriptions=DATES),
    "south-up bands": lambda folder: write_tif(
        folder / "a.tif", values()[:, ::-1], descriptions=DATES, transform=Affine(PIXEL, 0, LEFT, 0, PIXEL, TOP - 40)
    ),
    "folder": lambda folder: write_series(folder / "été 2020", "{}.TIF"),
    "folder a date": lambda folder: write_series(folder, "{}/ndvi.tif"),
    "glob": lambda folder: write_series(folder / "[x]", "a_{}.tiff") / "a_*",
}


def assert_is_the_cube(opened):
    assert_array_equal(opened.read().values, values(), strict=True)
    assert_array_equal(opened.read(Window(slice(1, 4), slice(0, 2))).values, values()[:, 1:4, 0:2])
    frame = opened.frame
    assert (frame.date_labels, frame.crs, frame.distance_unit) == (DATES, "EPSG:32632", "m")
    assert frame.days.tolist() == [0, 16, 32]
    assert frame.y_positions.tolist() == [0, 10, 20, 30]
    assert frame.x_positions.tolist() == [0, 10, 20, 30, 40]
    assert opened.survey().digest == source_from_array(cube(), make_config({}).input).survey().digest
    assert opened.warnings + opened.survey().warnings == []


@pytest.mark.parametrize("write", FILES.values(), ids=FILES)
def test_every_format_gives_the_same_cube(tmp_path, write):
    assert_is_the_cube(source(write(tmp_path)))


@pytest.mark.parametrize("spell", ARRAYS.values(), ids=ARRAYS)
def test_every_layout_gives_the_same_cube_and_is_restored(tmp_path, spell):
    original = spell(cube())
    original.to_netcdf(tmp_path / "in.nc")
    assert_is_the_cube(source_from_array(original, make_config({}).input))
    assert_is_the_cube(opened := source(tmp_path / "in.nc"))

    frame = Frame.from_json(json.loads(json.dumps(opened.frame.to_json())))
    assert frame == opened.frame
    contents = Contents([frame], [Layer("", "{}")], Axes.of_dates(frame), {})
    xr.testing.assert_equal(to_dataset(contents, [{"": values()}]).ndvi.reset_coords(drop=True), original)
    for name in ("out.nc", "out.zarr", "out.tif"):
        write_output(tmp_path / name, contents, [{"": values()}])
        assert_is_the_cube(source(tmp_path / name))
        if name != "out.tif":
            xr.testing.assert_equal(xr.load_dataset(tmp_path / name).ndvi, original)


def test_a_source_can_be_sent_to_workers_and_read_from_threads(tmp_path):
    netcdf_series(tmp_path)
    assert_is_the_cube(pickle.loads(pickle.dumps(source(tmp_path))))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(read, [tmp_path] * 4)), [values()] * 4)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_arrays_as_other_libraries_make_them(tmp_path):
    config = make_config({}).input
    with xr.open_dataarray(FILES["bands"](tmp_path), engine="rasterio") as from_rioxarray:
        assert_is_the_cube(source_from_array(from_rioxarray, config))
    assert_is_the_cube(source_from_array(cube().assign_coords(time=cube().time.dt.date.values), config))
