"""What Peruzzi et al. (2022) show of their study: table 2, the maps of figure 8, and draws of the field."""

import numpy as np
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli.io import Sign
from qmgp_cli.workflow.assess.effects import effect_maps
from qmgp_cli.workflow.run import Run
from tests.cubes import clouded_landscape, labelled
from tests.jobs import invoke

SETTINGS = {
    "input.variable": "ndvi",
    "model.preset": "paper",
    "model.covariates": ["height"],
    "model.varying": ["height"],
    "sampler.warmup": 5,
    "sampler.draws": 12,
    "sampler.keep_field": 3,
}


@pytest.fixture(scope="module")
def scene():
    cube, land = clouded_landscape((6, 12, 16))
    height = np.random.default_rng(0).normal(400, 60, land.shape[1:])
    values = cube.values + 0.002 * np.cos(np.arange(16) / 5) * (height - 400)
    return xr.Dataset({"ndvi": labelled(values), "height": (("y", "x"), height, cube.attrs)})


@pytest.fixture(scope="module")
def run(scene, tmp_path_factory):
    return qmgp_cli.fit(scene, tmp_path_factory.mktemp("study") / "run.zarr", SETTINGS)


def test_table_2_has_the_sizes_and_the_papers_parameters(run, scene):
    findings = qmgp_cli.diagnose(run)
    study = findings["study"]
    draws = qmgp_cli.posterior(run)["posterior"]
    assert (study["blocks"], study["components"], study["iterations"]) == (3 * 3 * 4, 2, 2 * 17)
    assert study["seconds"] > 0
    expected = {"c": 1 / draws["range"], "a₁": 1 / draws["time_range"], "β[height]": draws["beta[height]"]}
    expected["ψ₂[intercept, height]"] = 1 + draws["dissimilarity[intercept, height]"]
    for name, values in expected.items():
        assert study["parameters"][name]["mean"] == pytest.approx(float(values.mean()))
    text = invoke("diagnose", run).output
    assert "table 2" in text
    assert f"{int(scene.ndvi.count()):,}" in text


@pytest.mark.parametrize("preset", ["paper", "auto"])
def test_the_maps_of_an_effect_are_those_that_predict_writes(preset, scene, tmp_path):
    settings = SETTINGS | {"model.preset": preset, "run.tile": [7, 16], "run.halo": 2}
    run = qmgp_cli.fit(scene, tmp_path / "run.zarr", settings)
    filled = qmgp_cli.predict(run)
    (maps,) = effect_maps(Run(run), stride=2)
    dates = [0, 1, 2, 4, 5] if preset == "paper" else [0]
    sign = filled.ndvi_effect_height_sign.values
    np.testing.assert_array_equal(maps.mean, filled.ndvi_effect_height.values[dates, ::2, ::2])
    np.testing.assert_array_equal(maps.direction == -1, sign[dates, ::2, ::2] == Sign.NEGATIVE)
    findings = qmgp_cli.diagnose(run, tmp_path / "report.html")
    assert findings["effects"]["height"]["positive"] == pytest.approx(np.mean(sign == Sign.POSITIVE))
    assert findings["study"] is None
    assert "Above, the effect." in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_kept_fields_are_the_draws_that_the_watched_cells_saw(run):
    tree = qmgp_cli.posterior(run)
    fields = tree["fields"].to_dataset()
    assert fields.draw.values.tolist() == [2, 5, 8, 11]
    places = tree["constant_data"]
    for cell in range(0, places.sizes["cell"], 9):
        date, row, column = (places[f"cell_{key}"].values[cell] for key in ("date", "row", "column"))
        kept = fields.ndvi_signal.sel(time=date).isel(y=row, x=column)
        assert kept.values == pytest.approx(tree["posterior"]["field"].values[:, 2::3, cell], abs=1e-5)


def test_kept_effects_have_the_published_spread_and_outlast_an_extension(scene, tmp_path):
    settings = SETTINGS | {"sampler.keep_field": 1, "sampler.draws": 3}
    first = qmgp_cli.posterior(qmgp_cli.fit(scene, tmp_path / "run.zarr", settings))["fields"].to_dataset().load()
    run = qmgp_cli.fit(scene, tmp_path / "run.zarr", settings | {"sampler.draws": 5})
    fields = qmgp_cli.posterior(run)["fields"].to_dataset()
    xr.testing.assert_equal(fields.isel(draw=slice(3)), first)
    filled = qmgp_cli.predict(run)
    sd = (filled.ndvi_effect_height_upper - filled.ndvi_effect_height).values / 1.959964
    off = fields.ndvi_effect_height.values - filled.ndvi_effect_height.values
    assert np.sqrt(np.mean(off**2, axis=(0, 1))) == pytest.approx(sd, rel=0.01)
    np.testing.assert_array_equal(fields.y, filled.y)
