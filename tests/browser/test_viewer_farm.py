"""The page of `view` on a farm that has everything: zones, haze, a mask, seasons, events and a second sensor."""

import csv
import re
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pyproj
import pytest
from PIL import Image
from playwright.sync_api import expect

import qmgp_cli
from tests.browser.tabs import PHONE, WIDE, overflows_sideways
from tests.browser.viewer import Viewer
from tests.farm import CUTS, FORMULA, HAZY_DATE, MEADOW, SHAPE, fit_farm

DATES = (np.datetime64("2020-01-01") + 10 * np.arange(SHAPE[0])).astype(str).tolist()
NARROW = {"viewport": {"width": 600, "height": 700}}
SMALL_PHONE = PHONE | {"viewport": {"width": 360, "height": 600}}
PHONE_ON_ITS_SIDE = PHONE | {"viewport": {"width": 800, "height": 370}}


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return fit_farm(tmp_path_factory.mktemp("farm"))


@pytest.fixture(scope="module")
def output(farm):
    return qmgp_cli.predict(farm[0]).sortby("y", ascending=False)


@pytest.fixture(scope="module")
def path(farm):
    run, fields, _ = farm
    return qmgp_cli.view(run, run.parent / "farm.html", zones=fields, id="name")


@pytest.fixture
def show(open_page, path):
    return lambda fragment="", screen=WIDE: Viewer(open_page(path, screen, fragment), SHAPE[1:])


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text.replace("−", "-"))]


def as_shown(*values):
    return pytest.approx([float(value) for value in values], abs=6e-4)


def address(viewer):
    return parse_qs(urlsplit(viewer.page.evaluate("location.href")).fragment)


def test_a_click_gives_a_pixels_numbers_and_its_longitude_and_latitude(show, output):
    viewer = show(f"#date={DATES[3]}")
    viewer.click(8, 15)
    cell = output.isel(time=3, y=8, x=15)
    assert viewer.names == ["Row 8, column 15"]
    assert numbers(viewer.text(".reading")) == as_shown(cell.ndvi, cell.ndvi_lower, cell.ndvi_upper)
    longitude, latitude = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(500_150, 4_999_920)
    assert viewer.text(".where") == f"{latitude:.5f}° N, {longitude:.5f}° E · x 500150, y 4999920"


def test_a_caption_keeps_the_named_pixels_number_and_the_hovered_one_names_itself(show, output):
    viewer = show(f"#date={DATES[0]}&place=pixel:1,1")
    captions = viewer.texts("figcaption output")
    name, reading, _ = viewer.tooltip_at(viewer.on_map(21, 25)).splitlines()
    assert viewer.texts("figcaption output") == captions
    assert numbers(captions[1]) == as_shown(output.ndvi[0, 1, 1])
    assert name == "Row 21, column 25"
    assert numbers(reading) == as_shown(output.ndvi[0, 21, 25])


def test_a_masked_pixel_says_so(show):
    viewer = show()
    viewer.click(22, 2)
    assert viewer.texts("figcaption output") == ["masked"] * 3
    assert "This place is masked" in viewer.page.text_content("#series")
    assert set(viewer.table().status) == {"masked"}
    viewer.click(22, 4)
    assert len(viewer.points("#series .observed")) == 1
    assert viewer.table().status[:2].tolist() == ["observed", "masked"]


def test_a_click_in_a_zone_gives_its_curve_and_the_smallest_zone_wins(show, farm):
    viewer = show(f"#date={DATES[3]}")
    viewer.click(5, 5)
    assert viewer.names == ["Zone plot"]
    viewer.click(10, 20)
    zone = qmgp_cli.summarise(farm[0], zones=farm[1], id="name").sel(zone=MEADOW).isel(time=3)
    expected = [zone.ndvi, zone.ndvi_lower, zone.ndvi_upper, round(100 * float(zone.observed))]
    assert numbers(viewer.text(".reading")) == as_shown(*expected)
    assert len(viewer.points("#series .partly-observed")) >= 7
    viewer.page.select_option("#find-zone", index=1)
    assert viewer.names == [f"Zone {FORMULA}"]
    viewer.page.uncheck("#zones")
    viewer.click(10, 20)
    assert viewer.names == ["Row 10, column 20"]


def test_places_are_compared_on_one_fixed_axis(show, screenshot):
    viewer = show("#place=pixel:0,0")
    ticks = viewer.texts(".value-tick")
    viewer.click(0, 30)
    assert viewer.texts(".value-tick") == ticks
    viewer.shift_click(10, 20)
    viewer.page.check("#compare")
    viewer.click(12, 8)
    assert viewer.names == ["A Row 0, column 30", f"B Zone {MEADOW}", f"C Zone {FORMULA}"]
    assert viewer.page.locator("#series .line").count() == 3
    assert viewer.texts("figcaption output")[1].startswith("C: ")
    screenshot(viewer.page)
    viewer.page.get_by_label("Remove Row 0, column 30").click()
    viewer.settle()
    viewer.click(12, 8)
    assert viewer.names == [f"Zone {MEADOW}"]
    viewer.page.check("#fitAxis")
    assert min(map(numbers, viewer.texts(".value-tick"))) > min(map(numbers, ticks))


def test_seasons_events_and_the_second_sensor_are_drawn_and_can_be_read(show, farm):
    viewer = show(f"#place=zone:{MEADOW}")
    events = viewer.points("#series .event")
    assert len(events) == len(CUTS)
    told = re.search(r"Drop of 0\.[34]\d+ on (\S+)", viewer.tooltip_at(events[0]))
    assert abs(np.datetime64(told[1]) - np.datetime64(CUTS[0])).astype(int) <= 5
    viewer.go_to("place=pixel:0,1")
    (peak,) = viewer.points("#series .peak")
    assert re.search(r"Season starts 2020-04.*\npeaks 2020-0(5-2|5-3|6-0)", viewer.tooltip_at(peak + np.array([0, 5])))
    sensed = viewer.points("#series .sensor")
    assert len(sensed) == len(farm[2])
    told = re.search(r"green: (\S+) % on 2020-02-13", viewer.tooltip_at(sensed[2]))
    assert float(told[1]) == pytest.approx(float(farm[2][2, 0, 0]), abs=0.51)
    viewer.page.uncheck("#seasons")
    viewer.page.select_option("#sensor", "none")
    assert not viewer.page.locator("#series :is(.season, .sensor, .sensor-tick)").count()


def test_doubted_and_replaced_observations_look_different_from_clear_ones(show, output, screenshot):
    cloud = output.ndvi_cloud[HAZY_DATE].values
    doubted, replaced = (np.argwhere(cells)[0] for cells in ((cloud > 0.06) & (cloud < 0.45), cloud > 0.9))
    viewer = show(f"#date={DATES[HAZY_DATE]}&zones=0")
    viewer.click(*doubted)
    assert "observed, but" in viewer.text(".reading")
    assert np.abs(viewer.points("#series .doubted")[:, 0] - viewer.points("#series .cursor")[0, 0]).min() < 0.1
    viewer.click(*replaced)
    assert "in place of" in viewer.text(".reading")
    assert len(viewer.points("#series .replaced")) == 1
    assert re.fullmatch(r".* observed · .* in doubt · .* replaced", viewer.text("#shares"))
    assert re.search(r"observed\s+in doubt\s+replaced\s+filled", viewer.text("#bars-key"))
    assert numbers(viewer.text("#input-map .low"))[0] < float(output.ndvi.min()) - 0.1
    screenshot(viewer.page)
    marked = viewer.picture("#input-map .map")
    viewer.page.uncheck("#outlines")
    assert (viewer.picture("#input-map .map") != marked).any()


def test_the_time_axis_zooms_and_hovering_reads_values(show, output):
    viewer = show(f"#date={DATES[18]}&place=pixel:0,0")
    date, reading = viewer.tooltip_at(viewer.points("#series .observed")[5]).splitlines()[:2]
    assert date == DATES[5]
    assert numbers(reading) == as_shown(0, 0, output.ndvi[5, 0, 0])
    viewer.scroll(viewer.within("#series", 0.5), -450)
    assert 7 <= len(viewer.points("#timeline .bar-observed")) <= 10
    before = viewer.tooltip_at(viewer.within("#series", 0.5))[:10]
    viewer.drag(viewer.within("#series", 0.5), (300, 0))
    assert viewer.tooltip_at(viewer.within("#series", 0.5))[:10] < before
    viewer.page.keyboard.press("End")
    expect(viewer.page.locator("#timeline .handle")).to_be_visible()
    viewer.page.click("#charts-all")
    assert len(viewer.points("#timeline .bar-observed")) == len(DATES)


def test_a_reload_restores_the_whole_view(show):
    viewer = show()
    viewer.click(0, 3)
    viewer.shift_click(12, 8)
    viewer.page.select_option("#sensor", "none")
    for control in ("next", "maps-in", "charts-in", "fitColours", "outlines", "even", "fitAxis", "events", "compare"):
        viewer.page.click(f"#{control}")
    viewer.drag(viewer.within("#fill-map .map", 0.5), (-30, 20))
    viewer.page.mouse.click(*viewer.within("h1", 0.5))
    before = viewer.picture("#page")
    assert address(viewer)["place"] == ["pixel:0,3", f"zone:{FORMULA}"]
    viewer.reload()
    # The address rounds the camera, which may move an edge by a shade.
    assert (np.abs(viewer.picture("#page").astype(int) - before) > 40).mean() < 1e-4


def test_an_address_that_makes_no_sense_gives_the_usual_view(show):
    viewer = show()
    usual = viewer.picture()
    viewer.go_to("variable=x&date=1999&place=pixel:99,99&place=zone:none&camera=0,a&span=9,2&map=other&%zz")
    assert (viewer.picture() == usual).all()


def test_the_saved_table_has_the_series_and_names_stay_text(show, output):
    viewer = show("#place=pixel:10,9&zones=1")
    viewer.shift_click(12, 8)
    viewer.shift_click(10, 20)
    assert not viewer.page.locator("img").count()
    download = viewer.saved("#save-csv")
    assert download.suggested_filename == "farm_ndvi.csv"
    assert download.path().read_bytes().startswith(b"\xef\xbb\xbfplace,")
    for delimiter in ",;":
        cells = csv.reader(download.path().read_text(encoding="utf-8-sig").splitlines(), delimiter=delimiter)
        assert not any(cell.startswith(("=", "+", "@")) for row in cells for cell in row)
    table = viewer.table()
    assert table.zone.dropna().str.replace("'", "").unique().tolist() == [FORMULA, MEADOW]
    pixel = table[table.place == "Row 10, column 9"]
    assert pixel.date.tolist() == DATES
    for column, layer in {"fill": "", "lower": "_lower", "upper": "_upper"}.items():
        np.testing.assert_allclose(pixel[f"ndvi_{column}"], output[f"ndvi{layer}"][:, 10, 9], atol=6e-4)
    assert pixel.status[[0, 10, HAZY_DATE]].tolist() == ["observed", "filled", "replaced"]
    assert pixel.ndvi_input[HAZY_DATE] < pixel.ndvi_lower[HAZY_DATE]


def test_the_saved_picture_is_the_screens(show):
    viewer = show()
    download = viewer.saved("#save-png")
    assert download.suggested_filename == f"farm_ndvi_{viewer.text('#date')}.png"
    viewer.page.add_style_tag(content=".control { visibility: hidden }")
    screen = viewer.picture().astype(int)
    height, width, _ = screen.shape
    saved = Image.open(download.path()).convert("RGB")
    saved = np.array(saved.resize((width, height), box=(20, 20, saved.width - 20, saved.height - 20))).astype(int)
    top = viewer.box("main")["y"]
    for part in ("h1", "#maps", "#timeline", "#places", "#series", "#series-key"):
        box = viewer.box(part)
        rows = slice(round(box["y"] - top), round(box["y"] - top + box["height"]))
        ink, saved_ink = ((255 - picture[rows]).mean(axis=(0, 2)).cumsum() for picture in (screen, saved))
        np.testing.assert_allclose(saved_ink, ink, atol=0.12 * ink[-1], err_msg=part)


@pytest.mark.parametrize("screen", [WIDE, PHONE], ids=["wide", "phone"])
def test_paper_has_the_maps_and_the_whole_series_on_one_sheet(show, screen):
    viewer = show("#place=pixel:0,0", screen | {"color_scheme": "dark"})
    assert len(re.findall(rb"/Type /Page\b", viewer.page.pdf(prefer_css_page_size=True))) == 1
    # As on paper, the layout changes and no script can answer.
    viewer.page.context.new_cdp_session(viewer.page).send("Emulation.setScriptExecutionDisabled", {"value": True})
    viewer.page.emulate_media(media="print")
    viewer.page.set_viewport_size({"width": 700, "height": 900})
    line = viewer.box("#series .line")
    chart = viewer.box("#series")
    assert 0.7 * chart["width"] < line["width"] < chart["x"] + chart["width"] - line["x"] <= 700
    assert all(viewer.page.is_visible(f"#{name}-map .map") for name in ("input", "fill", "width"))
    assert not viewer.page.is_visible("#play")


@pytest.mark.parametrize(
    "screen", [NARROW, PHONE, SMALL_PHONE, PHONE_ON_ITS_SIDE], ids=["narrow", "phone", "small", "sideways"]
)
def test_the_date_a_map_and_the_series_fit_on_a_small_screen(show, screen, screenshot):
    viewer = show(screen=screen)
    screenshot(viewer.page)
    assert not overflows_sideways(viewer.page)
    for part in ("#date", "#fill-map .map", "#series"):
        expect(viewer.page.locator(part)).to_be_in_viewport(ratio=1)
    assert viewer.box("#fill-map .map")["height"] >= 120
    assert not viewer.page.is_visible("#input-map")
    viewer.page.click("[data-map=input]")
    assert viewer.page.is_visible("#input-map")


def test_fingers_tap_and_pinch(show):
    viewer = show(screen=PHONE)
    viewer.page.touchscreen.tap(*viewer.on_map(20, 20))
    assert viewer.names == ["Row 20, column 20"]
    viewer.pinch(viewer.within("#fill-map .map", 0.5), 3)
    assert numbers(address(viewer)["camera"][0]) == pytest.approx([3, 12, 16], abs=0.3)
    assert viewer.names == ["Row 20, column 20"]
    viewer.pinch(viewer.within("#series", 0.5), 2)
    assert len(viewer.points("#timeline .bar-observed")) == pytest.approx(len(DATES) / 2, abs=2)


def test_space_plays_after_any_control_and_does_not_work_it_again(show):
    viewer = show(f"#date={DATES[0]}")
    viewer.page.clock.install()
    viewer.page.clock.pause_at(2**32)
    for played, control in enumerate(["#maps-in", "#charts-all", "#fitColours", "#previous"], 1):
        viewer.page.click(control)
        viewer.page.keyboard.press("Space")
        viewer.page.clock.run_for(500)
        viewer.page.keyboard.press("Space")
        viewer.page.clock.run_for(500)
        assert viewer.text("#date") == DATES[played - (control == "#previous")]
    assert viewer.page.is_checked("#fitColours")
    viewer.page.press("#fitColours", "Enter")
    assert not viewer.page.is_checked("#fitColours")


@pytest.mark.parametrize(
    "screen", [WIDE, {"viewport": {"width": 800, "height": 700}}, PHONE], ids=["wide", "800", "phone"]
)
def test_the_layout_does_not_jump_between_dates(show, screen):
    viewer = show(f"#date={DATES[0]}&place=pixel:10,9&fitColours=1", screen)
    layouts = viewer.page.evaluate(
        """dates => dates.map(() => {
            document.getElementById("next").click();
            const parts = document.querySelectorAll("button, input, .map, .chart, #date, #places");
            return JSON.stringify([...parts].map(part => part.getBoundingClientRect()));
        })""",
        DATES,
    )
    assert viewer.text("#date") == DATES[-1]
    assert len(set(layouts)) == 1
    assert not overflows_sideways(viewer.page)
    words = viewer.page.locator("figure .key, figcaption output")
    assert words.evaluate_all("parts => parts.every(part => part.scrollWidth <= part.clientWidth)")
