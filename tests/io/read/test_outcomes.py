import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from qmgp_cli.config import make_config
from qmgp_cli.errors import InputError
from qmgp_cli.io import (
    Sign,
    check_output,
    effect_layers,
    fill_layers,
    open_sources,
    sources_from_xarray,
)
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.contents import Contents
from tests.io.files import DATES, cube, values, write_output, write_series

BOTH = make_config({"input.variable": ["ndvi", "evi"]}).input
LAYERS = [fill_layers(0.9)[0], *effect_layers("Höhe (dem)", "m", 0.9)]


@pytest.fixture
def sources():
    dataset = xr.Dataset({"ndvi": cube(), "evi": cube(values() / 2).T.assign_attrs(units="1")})
    return sources_from_xarray(dataset, BOTH)


def write(path, sources, layers=LAYERS):
    contents = Contents([source.frame for source in sources], layers, Axes.of_dates(sources[0].frame), {})
    outcomes = []
    for data in (source.read().values for source in sources):
        arrays = [data, *[data * 1e-6] * 3, np.full(data.shape, Sign.NEGATIVE)]
        outcomes.append(dict(zip((layer.suffix for layer in layers), arrays, strict=False)))
    write_output(path, contents, outcomes, pack=True)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_outcomes_and_their_effects_share_a_file(sources, tmp_path, name):
    write(tmp_path / name, sources)
    with xr.open_dataset(tmp_path / name) as written:
        assert_allclose([written.ndvi, written.evi], [values(), values() / 2], atol=1e-4)
        assert_allclose(written.evi_effect_Hohe_dem, values() / 2e6, rtol=1e-6)
        assert written.evi_effect_Hohe_dem_lower.units == "1/m"
        sign = written.ndvi_effect_Hohe_dem_sign
        assert (sign.dtype, sign.flag_meanings, sign.max()) == (np.uint8, "unclear positive negative", 2)


def test_geotiffs_are_named_by_outcome_and_replace_their_set(sources, tmp_path):
    write(tmp_path / "out_effect_test.tif", sources[:1], LAYERS[:1])
    write(tmp_path / "out.tif", sources)
    with rasterio.open(tmp_path / "out_evi_effect_Hohe_dem.tif") as written:
        assert_allclose(written.read(), values() / 2e6, rtol=1e-6)
    write(tmp_path / "out.tif", sources, LAYERS[:1])
    assert {path.stem for path in tmp_path.iterdir()} == {"out_ndvi", "out_evi", "out_effect_test"}
    with pytest.raises(InputError, match="overwrite the input"):
        check_output(tmp_path / "out.tif", [source.frame for source in sources], [tmp_path / "out_evi.tif"])


def test_layers_must_differ_in_name(sources, tmp_path):
    assert effect_layers("высота", None, 0.9)[0].suffix != effect_layers("уклон", None, 0.9)[0].suffix
    layers = effect_layers("a b", None, 0.9) + effect_layers("a.b", None, 0.9)
    with pytest.raises(InputError, match="ndvi_effect_a_b"):
        check_output(tmp_path / "out.nc", [sources[0].frame], layers=layers)


def test_outcomes_in_files_need_their_own_data_on_the_same_dates(tmp_path):
    config = BOTH.model_copy(update={"path": str(write_series(tmp_path, "ndvi_{}.tif"))})
    with pytest.raises(InputError, match="no band or file is called `evi`"):
        open_sources(config)
    write_series(tmp_path, "evi_{}.tif", values()[:2] / 2, DATES[:2])
    with pytest.raises(InputError, match="only one has 2020-02-02"):
        open_sources(config)
    write_series(tmp_path, "evi_{}.tif", values() / 2)
    assert_array_equal([source.read().values for source in open_sources(config)], [values(), values() / 2])
