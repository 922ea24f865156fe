"""The page of `view`: the data in it, read as its script reads it, against what `predict` writes."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli.pages.viewer.packing import DOUBTED, FILLED, MASKED, OBSERVED
from qmgp_cli.workflow.fit.writable import WritableRun
from qmgp_cli.workflow.view import scene
from tests.cubes import SHORT_CHAINS, clouded_landscape
from tests.farm import field
from tests.jobs import SHORT, invoke
from tests.workflow.summarise.fields import write_polygons
from tests.workflow.view.reading import Page

NAME = "a<!--<script>$script &"
UNITS = "</script><b>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two outcomes in tiles, of which one is wholly masked."""
    cube, _ = clouded_landscape((6, 14, 33))
    lake = xr.zeros_like(cube[0]).drop_vars("time")
    lake[:, 20:] = 1
    data = xr.Dataset({"ndvi": cube, NAME: (280 + 20 * cube).assign_attrs(units=UNITS), "lake": lake}, attrs=cube.attrs)
    settings = {"input.variable": ["ndvi", NAME], "input.mask": "lake", "run.tile": [14, 11], "run.halo": 3}
    return qmgp_cli.fit(data, tmp_path_factory.mktemp("runs") / "<i>&.zarr", SHORT_CHAINS | settings)


def assert_shows(page, output, stride=1):
    for number, name in enumerate(["ndvi", NAME]):
        layers = {key: values.reshape(page.shape) for key, values in page.scene["outcomes"][number]["layers"].items()}
        step = 10.0 ** json.loads(page.texts["scene"])["outcomes"][number]["layers"]["value"]["exponent"]
        assert step <= [0.001, 0.01][number]
        value = layers["value"]
        shown = {"": value, "_lower": value - step * layers["below"], "_upper": value + step * layers["above"]}
        for suffix, values in shown.items():
            np.testing.assert_allclose(values, output[name + suffix][:, ::stride, ::stride], atol=0.51 * step)
        status = np.where(layers["status"] == DOUBTED, OBSERVED, layers["status"])
        written = output[name + "_status"][:, ::stride, ::stride]
        np.testing.assert_array_equal(status, np.choose(written, [OBSERVED, FILLED, FILLED, MASKED]))
    np.testing.assert_array_equal(np.array(page.scene["columns"]["labels"], float), output.x[::stride])
    np.testing.assert_array_equal(np.array(page.scene["rows"]["labels"], float), output.y[::stride])


def test_the_page_holds_what_predict_writes(run, tmp_path):
    assert invoke("view", run, "-o", tmp_path / "page.html", "--level", 0.8).stdout == f"{tmp_path / 'page.html'}\n"
    page = Page.at(tmp_path / "page.html")
    assert_shows(page, qmgp_cli.predict(run, level=0.8))
    assert page.scene["dates"][:2] == ["2020-01-01", "2020-01-17"]
    assert not any("one row and column in" in notice for notice in page.scene["notices"])


def test_the_page_needs_no_other_file_and_names_stay_text(run, tmp_path):
    page = Page.at(qmgp_cli.view(run, tmp_path / "page.html"))
    assert [tag for tag, _ in page.tags].count("script") == 3
    assert not any({"src", "href"} & attributes.keys() for _, attributes in page.tags)
    assert page.texts["title"] == page.texts["h1"] == "<i>&.zarr"
    assert page.scene["outcomes"][1]["name"] == NAME
    assert page.scene["outcomes"][1]["units"] == UNITS
    assert "<" not in page.texts["scene"]


@pytest.mark.parametrize("limit", ["MOST_CELLS", "MOST_BYTES"])
def test_a_large_scene_is_thinned_and_says_so(run, tmp_path, monkeypatch, limit):
    whole = qmgp_cli.view(run, tmp_path / "whole.html").stat().st_size
    monkeypatch.setattr(scene, limit, {"MOST_CELLS": 2 * 6 * 5 * 11, "MOST_BYTES": whole - 2000}[limit])
    path = qmgp_cli.view(run, tmp_path / "page.html")
    page = Page.at(path)
    stride = page.scene["stride"]
    assert stride == {"MOST_CELLS": 3, "MOST_BYTES": 2}[limit]
    assert path.stat().st_size <= scene.MOST_BYTES
    assert any(f"one row and column in {stride}" in notice for notice in page.scene["notices"])
    assert_shows(page, qmgp_cli.predict(run), stride)


def test_a_page_is_thinned_to_the_memory(run, tmp_path, monkeypatch):
    monkeypatch.setattr(scene, "available_memory", lambda: scene.PROCESS_BYTES + 2 * 6 * 5 * 11 * scene.CELL_BYTES)
    assert Page.at(qmgp_cli.view(run, tmp_path / "page.html")).scene["stride"] == 3


def test_what_cannot_be_shown_is_refused_and_the_old_page_stays(run, tmp_path):
    page = tmp_path / "page.html"
    page.write_text("old")
    assert "ends in .html" in invoke("view", run, "-o", tmp_path / "page.nc", exits=2).stderr
    assert "between 0 and 1" in invoke("view", run, "-o", page, "--level", 95, exits=2).stderr
    assert "without --zones" in invoke("view", run, "-o", page, "--id", "name", exits=2).stderr
    unfinished = shutil.copytree(run, tmp_path / "copy.zarr")
    WritableRun(unfinished).store.writable_tile(1).remove("fill")
    assert "not finished" in invoke("view", unfinished, "-o", page, exits=2).stderr
    assert page.read_text() == "old"


def test_without_an_output_it_shows_itself_in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = qmgp_cli.view(qmgp_cli.fill(clouded_landscape((3, 8, 9))[0]))
    frame = ElementTree.fromstring(shown._repr_html_())
    assert frame.tag == "iframe"
    assert Page(frame.get("srcdoc")).shape == (3, 8, 9)
    assert len(repr(shown)) < 100
    assert not list(tmp_path.iterdir())


def test_an_unconverged_run_says_so_once_and_is_not_fitted_again_for_seasons(tmp_path):
    run = qmgp_cli.fit(clouded_landscape((6, 8, 9))[0], tmp_path / "run.zarr", SHORT)
    zones = write_polygons(tmp_path / "zones.geojson", [("a", field(0, 0, 4, 4))])
    for options in ([], ["--zones", zones]):
        told = invoke("view", run, "-o", tmp_path / "page.html", *options).stderr
        page = Page.at(tmp_path / "page.html")
        assert told.count("so the intervals may be off") == 1
        assert "so the intervals may be off" in page.scene["notices"][0]
        assert "seasons" not in told
