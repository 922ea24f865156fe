"""The page of `view` on runs of other shapes."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli.workflow.view import scene
from tests.browser.tabs import PHONE, overflows_sideways
from tests.browser.viewer import Viewer
from tests.cubes import clouded_landscape, labelled
from tests.farm import field
from tests.workflow.summarise.fields import write_polygons

NAME = "=a<!--<script>$script &"
UNITS = "</script><b>"


@pytest.fixture
def show(open_page, tmp_path):
    def fit_and_show(data, settings=None, stride=1, **options):
        run = qmgp_cli.fit(data, tmp_path / "<i>run.zarr", settings)
        path = qmgp_cli.view(run, tmp_path / "page.html", **options)
        return Viewer(open_page(path), [-(-data.sizes[name] // stride) for name in "yx"]), qmgp_cli.predict(run)

    return fit_and_show


def test_several_variables_each_have_their_own_numbers_and_names_stay_text(show, screenshot):
    cube, _ = clouded_landscape((4, 12, 14))
    data = xr.Dataset({"ndvi": cube, NAME: (280 + 20 * cube).assign_attrs(units=UNITS)}, attrs=cube.attrs)
    viewer, output = show(data, {"input.variable": ["ndvi", NAME]})
    viewer.click(3, 4)
    viewer.page.select_option("#cube", NAME)
    viewer.reload()
    assert viewer.text("h1") == "<i>run.zarr"
    assert viewer.text("#fill-map output").endswith(f" {UNITS}")
    assert viewer.text("#quantity") == f"{NAME} ({UNITS})"
    assert all(float(tick) > 250 for tick in viewer.texts(".value-tick"))
    np.testing.assert_allclose(viewer.table()[f"'{NAME}_fill"], output["_" + NAME[1:]][:, 3, 4], atol=0.006)
    screenshot(viewer.page)


def test_one_image_has_a_chart_along_its_row(show, screenshot, tmp_path):
    zones = write_polygons(tmp_path / "zones.geojson", [("a", field(1, 2, 6, 10))])
    viewer, output = show(clouded_landscape((1, 14, 18))[0], zones=zones, id="name")
    assert len(viewer.table()) == 1
    viewer.shift_click(9, 5)
    screenshot(viewer.page)
    viewer.click(9, 5)
    assert not viewer.page.is_visible("#play")
    assert not viewer.page.is_visible("#timeline")
    viewer.page.keyboard.press("ArrowDown")
    viewer.page.mouse.click(*viewer.within("#series", 0.99))
    assert viewer.names == ["Row 10, column 17"]
    np.testing.assert_allclose(viewer.table().ndvi_fill, output.ndvi[0, 10], atol=6e-4)


def test_a_thinned_scene_names_the_whole_scenes_rows_and_columns(show, monkeypatch, tmp_path, screenshot):
    monkeypatch.setattr(scene, "LONGEST_SIDE", 10)
    zones = write_polygons(tmp_path / "zones.geojson", [("a", field(14, 2, 20, 8))])
    viewer, output = show(clouded_landscape((3, 20, 28))[0], stride=3, zones=zones, id="name")
    assert "one row and column in 3" in viewer.text("#notices")
    viewer.click(5, 2)
    assert viewer.names == ["Zone a"]
    screenshot(viewer.page)
    viewer.click(5, 3)
    viewer.reload()
    assert viewer.text(".name") == "Row 15, column 9"
    assert viewer.text(".where").endswith("x 500090, y 4999850")
    np.testing.assert_allclose(viewer.table().ndvi_fill, output.ndvi[:, 15, 9], atol=6e-4)


def test_dates_in_clumps_can_each_be_seen_and_reached(show, screenshot):
    days = (365 * np.arange(3)[:, None] + np.arange(5)).ravel()
    cube = labelled(clouded_landscape((15, 8, 9))[0].values, days)
    viewer, _ = show(cube, marks=False)
    screenshot(viewer.page)
    assert len(viewer.points("#series .line")) == 3
    reached = []
    for x, y in viewer.points("#timeline .bar-observed"):
        viewer.page.mouse.click(x + 3, y)
        reached.append(viewer.text("#date"))
    assert reached == cube.time.dt.strftime("%Y-%m-%d").values.tolist()
    assert viewer.page.evaluate("getComputedStyle(timeline).outlineStyle") == "none"
    assert "long gap" in viewer.text("#series-key")
    viewer.page.uncheck("#even")
    assert "long gap" not in viewer.text("#series-key")
    assert viewer.texts(".step-tick")[:2] == ["Jan 2020", "Mar 2020"]
    for _ in range(12):
        viewer.page.keyboard.press("]")
    assert np.diff(viewer.points("#timeline .bar-observed")[:, 0]).min() > 50


def test_a_reload_keeps_the_second_of_two_images_that_bear_one_date(show):
    viewer, _ = show(labelled(clouded_landscape((2, 8, 9))[0].values, np.zeros(2, int)))
    viewer.page.keyboard.press("End")
    viewer.reload()
    assert viewer.page.get_attribute("#timeline", "aria-valuenow") == "2"
    assert np.ptp(viewer.points("#timeline .bar-observed")[:, 0]) > 100


def test_the_axis_keeps_a_calendar_that_is_not_the_browsers(show):
    cube, _ = clouded_landscape((5, 8, 9))
    viewer, _ = show(cube.assign_coords(time=xr.date_range("2001-01-01", periods=5, freq="30D", calendar="360_day")))
    ticks = viewer.page.locator(".step-tick").evaluate_all("ticks => ticks.map(tick => +tick.getAttribute('x'))")
    assert viewer.texts(".step-tick") == ["Jan 2001", "Feb 2001", "Mar 2001", "Apr 2001", "May 2001"]
    assert np.ptp(np.diff(ticks[:4])) < 0.01


@pytest.mark.parametrize(
    ("crs", "corner", "pixel"),
    [(32660, (825_000, 10_000), 1000), (3413, (-150_000, 160_000), 25_000)],
    ids=["180", "pole"],
)
def test_longitude_and_latitude_hold_across_the_antimeridian_and_round_a_pole(show, crs, corner, pixel):
    cube, _ = clouded_landscape((1, 12, 14))
    x = corner[0] + pixel * np.arange(14.0)
    y = corner[1] - pixel * np.arange(12.0)
    viewer, _ = show(cube.assign_coords(x=x, y=y).assign_attrs(crs=f"EPSG:{crs}"))
    viewer.click(5, 5)
    table = viewer.table()
    expected = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, np.full(14, y[5]))
    assert np.ptp(np.sign(expected[0])) == 2
    np.testing.assert_allclose([table.longitude, table.latitude], expected, atol=pixel / 1e6)


def test_bare_arrays_have_a_page_even_of_one_pixel(show):
    viewer, _ = show(xr.DataArray([[[0.2]], [[np.nan]], [[0.5]], [[0.4]]], dims=("time", "y", "x"), name="v"))
    assert viewer.text("#date") == "image 2"
    assert viewer.text(".where") == ""
    assert "longitude" not in viewer.table()


def test_it_works_in_a_notebooks_frame(open_page, tmp_path):
    shown = qmgp_cli.view(qmgp_cli.fill(clouded_landscape((3, 8, 9))[0]))
    notebook = tmp_path / "notebook.html"
    notebook.write_text(
        f"<meta charset=utf-8><meta name=viewport content=width=device-width>{shown._repr_html_()}", "utf-8"
    )
    page = open_page(notebook, PHONE)
    frame = page.frame_locator("iframe")
    frame.locator("#places li").wait_for()
    frame.locator("#timeline").press("End")
    assert frame.locator("#date").inner_text() == "2020-02-02"
    assert not overflows_sideways(page)
    with page.expect_download():
        frame.locator("#save-csv").click()
