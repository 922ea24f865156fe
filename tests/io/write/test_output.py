import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from rio_cogeo.cogeo import cog_validate

from qmgp_cli.config import make_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import read_summary, source_from_array
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.layers import Status, draws_layer, fill_layers, signal_layers
from qmgp_cli.io.write.memory import to_dataset
from qmgp_cli.io.write.output import Draft, open_output
from qmgp_cli.io.write.targets import check_output
from tests.io.files import DATES, TRANSFORM, cube, encoded, read, source, values, write_output, write_series, write_tif
from tests.io.write.conventions import assert_follows_cf

NAMES = ["out.nc", "out.zarr", "out.tif"]
LAYERS = fill_layers(0.9)


def frame_of(array):
    return source_from_array(array, make_config({}).input).survey().frame


def arrays(array, layers=LAYERS):
    status = np.where(np.isnan(array), Status.MASKED, Status.OBSERVED)
    return {layer.suffix: status if layer.kind == "status" else array for layer in layers if not layer.draws}


def described(frame, layers=LAYERS):
    return Contents([frame], layers, Axes.of_dates(frame), {"history": "qmgp fill", "settings": {"a": 1}})


def write(path, original=None, layers=LAYERS, bounds=None, **options):
    original = cube() if original is None else original
    frame = replace(frame_of(original), bounds=bounds) if bounds else frame_of(original)
    array = original.values.reshape(frame.shape)
    draws = np.array([array * np.float32(0.5**draw) for draw in range(layers[-1].draws)])
    drawn = {"_draws": draws} if len(draws) else {}
    return write_output(path, described(frame, layers), [arrays(array, layers) | drawn], **options)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", NAMES[:2])
def test_files_hold_what_the_dataset_holds(tmp_path, name):
    layers = [*LAYERS, *signal_layers(0.9), draws_layer(2)]
    assert write(tmp_path / name, layers=layers) == list(tmp_path.iterdir()) == [tmp_path / name]
    everything = arrays(values(), layers) | {"_draws": np.stack([values(), values() / 2])}
    expected = to_dataset(described(frame_of(cube()), layers), [everything])
    written = xr.load_dataset(tmp_path / name, decode_coords="all")
    xr.testing.assert_identical(written, expected)
    assert written.ndvi_draws.dims == ("draw", "time", "y", "x")
    assert written.ndvi.ancillary_variables == "ndvi_sd ndvi_lower ndvi_upper ndvi_status"
    assert written.ndvi_sd.standard_name == "normalized_difference_vegetation_index standard_error"
    assert written.ndvi_status.flag_meanings == "observed filled filled_never_observed masked"
    assert (written.ndvi.dtype, written.ndvi_status.dtype) == (np.float32, np.uint8)


def one_lonlat_image():
    image = cube(name="lst").assign_attrs(crs="EPSG:4326", units="K")[0] + 300
    return image.assign_coords(y=50 - np.arange(4) / 8, x=np.arange(5) / 8).rename(y="lat", x="lon")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("original", "pack"), [(cube(), False), (cube(), True), (one_lonlat_image(), False)])
def test_netcdf_follows_cf(tmp_path, original, pack):
    write(tmp_path / "out.nc", original, [*LAYERS, *signal_layers(0.9), draws_layer(2)], pack=pack)
    assert_follows_cf(tmp_path / "out.nc")
    assert "units_metadata" not in xr.load_dataset(tmp_path / "out.nc").time.attrs, "leap_seconds came with CF-1.12"


def test_gdal_places_netcdf_on_the_grid(tmp_path):
    write(tmp_path / "out.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'out.nc'}:ndvi") as file:
        assert (file.transform, file.crs.to_epsg()) == (TRANSFORM, 32632)
        assert_array_equal(file.read(), values())


def test_geotiffs_are_cloud_optimised_and_described(tmp_path):
    array = values((3, 600, 30))
    paths = write(tmp_path / "out.tif", cube(array), [*LAYERS, draws_layer(2)])
    suffixes = ["", "_draws_000", "_draws_001", "_lower", "_sd", "_status", "_upper"]
    assert paths == sorted(tmp_path.iterdir()) == [tmp_path / f"out{suffix}.tif" for suffix in suffixes]
    for path in paths:
        assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
        with rasterio.open(path) as file:
            assert (file.descriptions, file.transform, file.crs.to_epsg()) == (DATES, TRANSFORM, 32632)
            assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert_array_equal(file.nodata, 255 if "status" in path.name else np.nan)
    assert_array_equal(read(tmp_path / "out_draws_001.tif"), array / 2)


@pytest.mark.parametrize("name", NAMES)
def test_packing_and_precision(tmp_path, name):
    write(tmp_path / name, pack=True)
    packed = source(tmp_path / name)
    assert read_summary(packed)["decodings"][0]["type"] == "int16"
    assert_allclose(packed.read().values, values(), atol=5.1e-5)

    heights = values().astype("f8") * 1000 + 1 / 3
    write(tmp_path / name, cube(heights, name="height"))
    assert_array_equal(read(tmp_path / name, "variable=height"), heights)
    write(tmp_path / name, cube(heights, name="height"), fill_layers(0.9)[:1], pack=True)
    assert_allclose(read(tmp_path / name), heights, atol=0.04)


@pytest.mark.parametrize("bounds", [(0, 100), (0, np.inf), (-np.inf, 7.3), (0.1, 0.7), (0, 1)])
def test_packing_stays_within_the_bounds_and_keeps_a_whole_bound_exact(tmp_path, bounds):
    array = np.linspace(-40, 130, 60).reshape(3, 4, 5).clip(*bounds)
    write(tmp_path / "out.nc", cube(array, name="cover"), fill_layers(0.9)[:1], bounds, pack=True)
    packed = xr.load_dataset(tmp_path / "out.nc").cover.values
    assert bounds[0] <= packed.min() and packed.max() <= bounds[1]
    assert_allclose(packed, array, atol=np.ptp(array) / 6000)
    at_a_whole_bound = np.isin(array, (0, 1, 100))
    assert_array_equal(packed[at_a_whole_bound], array[at_a_whole_bound])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")  # of the store, which only lists layers
@pytest.mark.parametrize("pack", [False, True])
def test_gdal_reads_a_zarr_output_in_its_place_and_takes_no_flag_for_nodata(tmp_path, pack):
    write(tmp_path / "out.zarr", pack=pack)
    expected = arrays(values())
    with rasterio.open(tmp_path / "out.zarr") as store:
        assert any(name.endswith("/ndvi_sd") for name in store.subdatasets)
    for suffix in ("", "_status"):
        with rasterio.open(f'ZARR:"{tmp_path / "out.zarr"}":/ndvi{suffix}') as layer:
            assert layer.transform.almost_equals(TRANSFORM)
            assert layer.crs == cube().rio.crs
            stored = layer.read(masked=True).astype(float).filled(np.nan)
            assert_allclose(stored * layer.scales[0], expected[suffix], atol=1e-4 * pack + 1e-7)
    assert xr.open_zarr(tmp_path / "out.zarr").ndvi_status.dtype == np.uint8


def test_a_zarr_output_of_format_3_is_replaced(tmp_path):
    xr.Dataset(attrs={"qmgp_output": "true"}).to_zarr(tmp_path / "out.zarr", zarr_format=3, consolidated=False)
    for _ in range(2):
        check_output(tmp_path / "out.zarr")
        write(tmp_path / "out.zarr")
    assert zarr.open_group(tmp_path / "out.zarr").metadata.zarr_format == 2


@pytest.mark.parametrize("name", NAMES)
def test_a_flipped_cube_is_written_in_pieces_and_an_interrupted_output_goes_on(tmp_path, rng, name, monkeypatch):
    monkeypatch.setattr("qmgp_cli.io.write.chunks.PIECE_CELLS", 3 * 128 * 256)
    original = cube(rng.random((3, 300, 270), "f4"))
    stored = original.isel(y=slice(None, None, -1)).transpose("x", "time", "y")
    draft = Draft(tmp_path / name, described(frame_of(stored), LAYERS[:1]), tmp_path)
    parts = [encoded(draft, piece, {"": original.values}) for piece in draft.pieces]
    with pytest.raises(KeyboardInterrupt), open_output(draft) as output:
        output.write(1, parts[1])
        raise KeyboardInterrupt
    with open_output(draft) as output:
        assert output.missing == [0, 2, 3, 4, 5]
        for number in reversed(output.missing):
            output.write(number, parts[number])
    assert_array_equal(read(tmp_path / name), original)


@pytest.mark.parametrize("name", NAMES)
def test_a_failure_leaves_the_old_output_and_nothing_else(tmp_path, name):
    write(tmp_path / name)
    before = contents(tmp_path)
    with tempfile.TemporaryDirectory(dir=tmp_path) as folder:
        draft = Draft(tmp_path / name, described(frame_of(cube())), Path(folder))
        with pytest.raises(ValueError, match="in full"), open_output(draft):
            pass
        with pytest.raises(KeyboardInterrupt), open_output(draft) as output:
            output.write(0, encoded(draft, draft.pieces[0], arrays(values() * 0)))
            raise KeyboardInterrupt
    assert contents(tmp_path) == before


def test_layers_and_statistics_of_an_earlier_run_do_not_linger(tmp_path):
    write(tmp_path / "out.tif", layers=[*LAYERS, draws_layer(1)])
    (tmp_path / "out.tif.aux.xml").write_text("<PAMDataset/>")
    theirs = write_tif(tmp_path / "out_signal.tif", values())
    aside = tmp_path / "out.tif.old1.aux.xml"
    assert {*write(tmp_path / "out.tif"), theirs, aside} == set(tmp_path.iterdir())
    assert aside.read_text() == "<PAMDataset/>"


def test_an_input_is_never_overwritten(tmp_path):
    inputs = [write_tif(tmp_path / "a_sd.tif", values()), tmp_path / "in.zarr"]
    cube().to_zarr(inputs[1], consolidated=False)
    (tmp_path / "soft.tif").symlink_to(inputs[0])
    (tmp_path / "hard.tif").hardlink_to(inputs[0])
    for name in ("a_sd.tif", "a.tif", "soft.tif", "hard.tif", "in.zarr", "in.zarr/out.nc"):
        with pytest.raises(InputError, match="overwrite the input"):
            check_output(tmp_path / name, [], inputs)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.png", r"\.nc, \.zarr or \.tif"),
        ("theirs.zarr", "folder"),
        ("theirs.zarr/notes/out.nc", "cannot be written"),
    ],
)
def test_other_refusals(tmp_path, name, message):
    (tmp_path / "theirs.zarr").mkdir()
    (tmp_path / "theirs.zarr/notes").write_text("precious")
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name)


def test_an_uneven_grid_cannot_be_a_geotiff(tmp_path):
    with pytest.raises(InputError, match="evenly"):
        check_output(tmp_path / "out.tif", [frame_of(cube().assign_coords(x=[0.0, 10, 20, 50, 60]))])


@pytest.mark.parametrize("pattern", ["", "*"])
def test_outputs_among_the_inputs_are_not_read_again(tmp_path, pattern):
    first = source(write_series(tmp_path, "{}.tif") / pattern)
    for name in NAMES:
        write(tmp_path / name)
    xr.Dataset(attrs={"qmgp_version": "0"}).to_zarr(tmp_path / "run.zarr", consolidated=False)
    again = source(tmp_path / pattern)
    assert (again.files, again.survey().digest) == (first.files, first.survey().digest)
    assert "out.nc" in again.warnings[0]


@pytest.mark.parametrize(
    ("name", "limit"), [("out.nc", 2000), ("out.zarr", 2000), ("out.tif", 2000), ("out.tif", 2_000_000)]
)
def test_a_full_disk_is_a_system_failure_that_leaves_nothing(tmp_path, name, limit):
    resource = pytest.importorskip("resource")
    original = cube(values((3, 300, 300)).round(1) + np.random.default_rng(0).random((300, 1), "f4") / 10)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        with pytest.raises(OSError):
            write(tmp_path / name, original)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == {}


def test_a_geotiff_keeps_its_calendar(tmp_path):
    write(tmp_path / "out.tif", cube().assign_coords(time=xr.date_range("2000-02-29", periods=3, calendar="360_day")))
    frame = source(tmp_path / "out.tif").frame
    assert (frame.date_labels, frame.year_days) == (("2000-02-29", "2000-02-30", "2000-03-01"), 360)


def test_names_that_netcdf_cannot_hold(tmp_path):
    write(tmp_path / "out.nc", cube(name="-a"))
    assert "_a_sd" in xr.load_dataset(tmp_path / "out.nc")
    with pytest.raises(InputError, match=r"input\.variable"):
        check_output(tmp_path / "out.nc", [source(write_tif(tmp_path / "a.tif", values()), "variable=x").frame])
