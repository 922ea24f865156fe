"""Items give the cube that their images hold, and only what is needed is fetched, once."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer

from qmgp_cli.config import make_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import Window
from qmgp_cli.workflow.inputs.sources import open_input, open_rasters, search_catalogue
from tests.io.stac import providers
from tests.io.stac.providers import BOX, DAYS, LEFT, TOP, earth_search, pixels, true_ndvi

NO_BOX = {"input.bbox": None, "input.bbox_crs": None}
PROVIDERS = {
    "Earth Search, offset applied": earth_search,
    "Earth Search, offset to apply": lambda catalogue, day: earth_search(catalogue, day, applied=False, added=1000),
    "Earth Search, applied without saying so": lambda catalogue, day: earth_search(catalogue, day, applied=False),
    "Earth Search, applied to some without saying so": lambda catalogue, day: earth_search(
        catalogue, day, applied=False, added=1000 * (day != DAYS[-1])
    ),
    "Earth Search, applied to most without saying so": lambda catalogue, day: earth_search(
        catalogue, day, applied=False, added=1000 * (day == DAYS[0])
    ),
    "Planetary Computer, across baselines": lambda catalogue, day: providers.planetary_computer(
        catalogue, day, "03.01" if day == DAYS[0] else "04.00"
    ),
    "Copernicus Data Space": providers.data_space,
}


@pytest.mark.parametrize("publish", PROVIDERS.values(), ids=PROVIDERS)
def test_each_provider_gives_the_true_index(catalogue, read, publish):
    for day in reversed(DAYS):
        publish(catalogue, day)
    assert_allclose(read(), true_ndvi(), atol=1e-6)


@pytest.mark.parametrize("name", ["LE07_L2SP_193027_20220407_02_T1", "anonymous"])
def test_landsat_is_scaled_by_its_item_and_masked_by_its_bits(catalogue, read, name):
    keys = {"B04": "red", "B08": "nir08", "SCL": "qa_pixel"}

    def describe(common_name, band):
        scaling = {} if band == "SCL" else {"scale": 2.75e-5, "offset": -0.2}
        return keys.get(band, common_name), {"raster:bands": [scaling]}

    item = providers.add_item(catalogue, name, DAYS[0], describe, {"platform": "landsat-7"}, folder="/data", added=9000)
    flags = np.where(pixels(DAYS[0], "SCL") == 4, 5440, 5896).astype("u2")
    catalogue.files["/data/qa.tif"] = providers.encoded(flags)
    item["assets"]["qa_pixel"]["href"] = f"{catalogue.url}/data/qa.tif"
    red, nir = ((pixels(DAYS[0], band)[40:80, 40:90] + 9000) * 2.75e-5 - 0.2 for band in ("B04", "B08"))
    assert_allclose(read(), np.where(np.isnan(true_ndvi(DAYS[:1])), np.nan, (nir - red) / (nir + red)), atol=1e-6)


def test_a_ready_made_index_is_found_by_a_word_of_its_key(catalogue, read):
    keys = {"B08": "250m_16_days_NDVI", "SCL": "250m_16_days_pixel_reliability"}
    name = "MOD13Q1.A2022097.h18v04.061.2022120000000"
    item = providers.add_item(catalogue, name, DAYS[0], lambda _, band: (keys.get(band, "other"), {}))
    item["properties"] |= {"datetime": None, "start_datetime": "2022-04-07T00:00:00Z"}
    catalogue.files[f"/data/scenes/{name}/SCL.tif"] = providers.encoded(np.uint8(3) * (pixels(DAYS[0], "SCL") != 4))
    ndvi = 1e-4 * pixels(DAYS[0], "B08")[40:80, 40:90]
    assert_allclose(read(), np.where(np.isnan(true_ndvi(DAYS[:1])), np.nan, ndvi), atol=1e-6)


def test_an_unknown_product_is_read_by_common_names_and_its_cloud_is_warned_of(catalogue, configure, read):
    for day in DAYS:
        providers.unknown_provider(catalogue, day)
    assert "cloud counts as observed" in open_rasters(configure())[0][0].warnings[0]
    assert_allclose(read({"input.qa.variable": "layer4", "input.qa.keep": 4}), true_ndvi(), atol=1e-6)


@pytest.mark.parametrize(
    "grid", [{}, {"input.target_crs": "EPSG:3413", "input.resolution": 40, "input.regrid": "average"}]
)
def test_two_zones_give_the_cube_of_the_same_files_on_disk(catalogue, configure, tmp_path, grid):
    left, top = np.round(Transformer.from_crs(32632, 32633).transform(LEFT + 600, TOP), -1).tolist()
    for day in DAYS:
        earth_search(catalogue, day)
    earth_search(catalogue, DAYS[1], tile="33UUP", crs="EPSG:32633", left=left, top=top)
    for path, content in catalogue.files.items():
        (tmp_path / path[1:]).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path[1:]).write_bytes(content)
    x, y = Transformer.from_crs(32632, 4326, always_xy=True).transform(
        LEFT + np.array([300, 1200, 500, 300]), TOP - np.array([300, 500, 1400, 300])
    )
    (tmp_path / "field.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [np.c_[x, y].tolist()]}))
    place = {"input.area": str(tmp_path / "field.geojson"), "input.exclude": ["2022-04-27"]} | grid
    remote = open_rasters(configure(NO_BOX | place))[0][0]
    local = open_rasters(make_config({"input.path": str(tmp_path / "data")} | place))[0][0]
    assert remote.frame.date_labels == local.frame.date_labels
    assert remote.frame.grid.transform().almost_equals(local.frame.grid.transform())
    for fetched, on_disk in zip(remote.read(), local.read(), strict=True):
        assert_array_equal(fetched, on_disk)
    assert np.isfinite(remote.read().values).any(axis=(1, 2)).tolist() == [True, True, False]
    assert not catalogue.asked("20220427_0_L2A/")


@pytest.mark.parametrize(
    ("settings", "bands"),
    [
        ({"model.cloud_effect": "none"}, "B04 B08 SCL"),
        ({"model.preset": "paper"}, "B04 B08 SCL"),
        ({"mesh.kind": "nngp"}, "B04 B08 SCL"),
        ({}, "B02 B04 B08 SCL"),
        ({"input.variable": ["ndvi", "ndmi"]}, "B02 B04 B08 B11 SCL"),
        ({"input.variable": "red", "input.qa.preset": "none", "input.blue": "none"}, "B04"),
    ],
)
def test_only_the_needed_bands_are_fetched(catalogue, configure, settings, bands):
    earth_search(catalogue, DAYS[0])
    arrays = open_input(configure(settings))[0].read_all(Window.whole(40, 50))
    assert sorted({request.path[-7:-4] for request in catalogue.asked("/data/")}) == bands.split()
    assert ("companion:blue" in arrays) == ("B02" in bands)
    if "companion:blue" in arrays:
        clear = np.isfinite(arrays["values"][0])
        assert_allclose(
            arrays["companion:blue"][0, clear], 1e-4 * pixels(DAYS[0], "B02")[40:80, 40:90][clear], rtol=1e-6
        )


def test_only_a_window_is_fetched_and_only_once(catalogue, read):
    earth_search(catalogue, DAYS[0])
    read()
    red = catalogue.asked("B04.tif")
    assert sum(request.sent for request in red) < 0.7 * len(catalogue.files[red[0].path])

    catalogue.requests.clear()
    inside = [BOX[0] + 100, *BOX[1:]]
    assert_allclose(read({"input.bbox": inside}), true_ndvi(DAYS[:1])[:, :, 10:], atol=1e-6)
    assert not catalogue.asked("/data/")

    earth_search(catalogue, DAYS[1])
    assert_allclose(read(), true_ndvi(DAYS[:2]), atol=1e-6)
    assert {request.path.split("/")[3] for request in catalogue.asked("/data/")} == {"S2A_32UPU_20220417_0_L2A"}

    assert read({"input.bbox": [BOX[0] - 100, *BOX[1:]]}).shape == (2, 40, 60)


def test_a_reprocessed_image_is_fetched_in_its_latest_version(catalogue, read):
    for baseline in "0510", "0400":
        providers.data_space(catalogue, DAYS[0], baseline)
    assert_allclose(read(), true_ndvi(DAYS[:1]), atol=1e-6)
    assert not catalogue.asked("_N0400_")


def test_an_image_whose_footprint_overstates_it_is_left_out(catalogue, read):
    item = earth_search(catalogue, DAYS[0])
    earth_search(catalogue, DAYS[1], left=LEFT + 5000)["bbox"] = item["bbox"]
    assert_allclose(read(), true_ndvi(DAYS[:1]), atol=1e-6)


def test_images_and_bytes_are_known_before_any_is_fetched(catalogue, configure, read):
    for day in DAYS:
        earth_search(catalogue, day)
    before = search_catalogue(configure()).summary()
    assert not catalogue.asked("/data/")
    assert (before["scenes"], before["windows_to_fetch"], before["assets"]) == (3, 12, ["red", "nir", "blue", "scl"])
    assert before["bytes_to_fetch"] == pytest.approx(3 * 2 * (3 * 2000 + 500), rel=0.1)
    read()
    after = search_catalogue(configure()).summary()
    assert (after["bytes"], after["bytes_to_fetch"]) == (before["bytes"], 0)


def test_a_search_without_an_area_asks_nothing(catalogue, read):
    with pytest.raises(InputError, match="--area or --bbox"):
        read(NO_BOX)
    assert not catalogue.requests


def test_a_search_past_the_size_is_refused_on_its_first_page(catalogue, read):
    for day in DAYS:
        earth_search(catalogue, day)
    with pytest.raises(InputError, match=r"input\.stac\.max_gigabytes"):
        read({"input.stac.max_gigabytes": 1.5e-5})
    assert (len(catalogue.asked("/search")), catalogue.asked("/data/")) == (1, [])


def test_items_without_the_bands_name_those_that_they_have(catalogue, read):
    earth_search(catalogue, DAYS[0])
    with pytest.raises(InputError, match=r"has the assets thumbnail, red, .*input\.variable"):
        read({"input.variable": "lst"})
