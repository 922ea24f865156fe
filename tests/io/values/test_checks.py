import numpy as np
import pytest
import rasterio

from qmgp_cli.config import make_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import source_from_array
from qmgp_cli.io.values.offsets import offset_warnings
from tests.io.files import cube, source, write_tif


def opened(array, name="ndvi", start="2022-04-07", step=10, **settings):
    dates = np.datetime64(start) + step * np.arange(len(array))
    return source_from_array(cube(array, dates, name), make_config({"input": settings}).input)


def whole_numbers(rng, levels):
    return rng.integers(0, levels, (3, 20, 30)).astype("u1")


def surveyed(array, **attrs):
    return source_from_array(cube(array, name="cover").assign_attrs(attrs), make_config({}).input).survey()


@pytest.mark.parametrize(
    ("levels", "attrs"),
    [(20, {"flag_values": range(20)}), (20, {"flag_values": range(1, 20)}), (200, {"flag_masks": [1, 2, 4]})],
)
def test_declared_class_codes_are_refused(rng, levels, attrs):
    with pytest.raises(InputError, match=f"class codes .its {next(iter(attrs))}"):
        surveyed(whole_numbers(rng, levels), **attrs)


@pytest.mark.parametrize(("levels", "settings"), [(20, None), (20, ["valid_range=[0,20]"]), (200, [])])
def test_a_colour_table_over_few_codes_is_refused(rng, tmp_path, levels, settings):
    path = write_tif(tmp_path / "a.tif", whole_numbers(rng, levels)[0])
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {code: (code, 0, 0) for code in range(levels)})
    if settings is None:
        with pytest.raises(InputError, match="colour table"):
            source(path).survey()
    else:
        assert source(path, *settings).survey().observed == 600


def test_the_flags_among_a_quantitys_values_are_gaps_even_if_they_are_most(rng):
    stored = whole_numbers(rng, 250)
    stored[:2] = 254
    result = surveyed(stored, flag_values=[252, 253, 254])
    assert (result.observed, result.warnings) == (600, [])


@pytest.mark.parametrize(("levels", "warns"), [(5, True), (20, False)])
def test_few_whole_numbers_may_be_counts_or_classes(rng, levels, warns):
    assert ["class codes" in warning for warning in surveyed(whole_numbers(rng, levels)).warnings] == [True] * warns


@pytest.mark.parametrize(("floor", "warns"), [(1, False), (0, True)])
def test_reflectance_clipped_at_its_floor_is_no_fill_value(rng, floor, warns):
    stored = rng.normal(300, 200, (3, 20, 30)).clip(floor).astype("u2")
    assert bool(opened(stored, "red", scale=1e-4).survey().warnings) == warns


def test_snow_cover_may_pile_up_at_a_hundred(rng):
    assert opened(rng.normal(80, 20, (3, 20, 30)).clip(None, 100), "snow").survey().warnings == []


def red_and_nir(rng, dates=12):
    growth = np.linspace(0, 1, dates)[:, None, None]
    ground = rng.normal(0, 100, (10, 10))
    red = 800 - 400 * growth + ground + rng.normal(0, 30, (dates, 10, 10))
    nir = 2500 + 1500 * growth - 2 * ground + rng.normal(0, 80, (dates, 10, 10))
    return np.stack([nir, red])


@pytest.mark.parametrize("scale", [1, 1e-4])
@pytest.mark.parametrize(
    ("raised", "named"),
    [
        ([3, 4], "2022-05-07 to 2022-05-17"),
        (range(8, 12), "2022-06-26 to 2022-07-26"),
        ([0, 1, 6], "2022-04-07 to 2022-04-17, 2022-06-06"),
    ],
)
def test_an_offset_on_some_dates_is_named_by_them(rng, raised, named, scale):
    bands = red_and_nir(rng)
    bands[:, list(raised)] += 1000
    bands[:, 2] = np.nan
    (warning,) = offset_warnings(opened(bands[0]).frame, list(bands * scale), is_ndvi=True)
    assert f"on {named} than" in warning


def test_growth_and_cloud_are_no_offset(rng):
    bands = red_and_nir(rng)
    opacity = rng.uniform(0, 0.5, (10, 10))
    bands[:, 5] += opacity * (5000 - bands[:, 5])
    assert not list(offset_warnings(opened(bands[0]).frame, list(bands), is_ndvi=True))


def test_kelvin_beside_celsius_is_a_step_and_weather_is_not(rng):
    celsius = rng.normal(20, 5, (12, 1, 1)) + rng.normal(0, 2, (10, 10)) + rng.normal(0, 0.3, (12, 10, 10))
    assert opened(celsius, "lst").survey().warnings == []
    celsius[9:] += 273.15
    assert ["2022-07-06 to 2022-07-26" in warning for warning in opened(celsius, "lst").survey().warnings] == [True]


@pytest.mark.parametrize(("reach", "is_offset"), [(40, False), (100, True)], ids=["a shadow", "every pixel"])
def test_a_step_is_an_offset_only_if_far_pixels_share_it(rng, reach, is_offset):
    nir = rng.normal(0.3, 0.02, (100, 100)) + rng.normal(0, 0.002, (12, 100, 100))
    nir[7, :reach, :reach] -= 0.12
    assert ["offset" in warning for warning in opened(nir, "nir").survey().warnings] == [True] * is_offset


@pytest.mark.parametrize("offset", [0, 1000])
def test_ready_made_ndvi_that_falls_for_good_in_january_2022(rng, offset):
    nir, red = np.tile(red_and_nir(rng, 24), (1, 2, 1, 1)) + np.repeat([0, offset], 24)[:, None, None]
    warnings = opened((nir - red) / (nir + red), start="2021-02-01", step=15).survey().warnings
    assert ["offset" in warning and "2022-01-2" in warning for warning in warnings] == [True] * bool(offset)
