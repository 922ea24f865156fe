"""The zones, marks and sensors in a page, against what `summarise` writes and what the sensor saw."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import qmgp_cli
from qmgp_cli.workflow.view import scene, zones
from tests.farm import CUTS, FORMULA, LAKE, MEADOW, SHAPE, fit_farm
from tests.jobs import invoke
from tests.workflow.view.reading import Page

PIXELS = SHAPE[1] * SHAPE[2]


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """In two tiles, whose seam crosses the meadow."""
    return fit_farm(tmp_path_factory.mktemp("farm"), tile=(24, 20))


@pytest.fixture(scope="module")
def page(farm):
    run, fields, _ = farm
    return Page(qmgp_cli.view(run, zones=fields, id="name").html)


def marks_at(page, kind, place):
    table = pd.DataFrame(page.scene["outcomes"][0][kind])
    return table[table.place == place]


def dates_of(times):
    return (np.datetime64("2019-01-01") + times.to_numpy().astype(int)).astype(str).tolist()


def outline_of(zone):
    return shapely.Polygon(np.reshape(zone["rings"][0], (-1, 2)))


def test_the_zones_on_the_data_have_their_outlines_and_the_curves_of_summarise(farm, page):
    run, fields, _ = farm
    assert [zone["name"] for zone in page.scene["zones"]] == [FORMULA, MEADOW, "plot"]
    assert outline_of(page.scene["zones"][1]).equals(shapely.box(18, 2, 30, 18))
    table = qmgp_cli.summarise(run, zones=fields, id="name").isel(zone=slice(1, None))
    curves = page.scene["outcomes"][0]["zones"]
    for name, layer in {"value": "ndvi", "lower": "ndvi_lower", "upper": "ndvi_upper"}.items():
        np.testing.assert_allclose(curves[name], table[layer].values.ravel(), atol=0.00051)
    np.testing.assert_allclose(curves["observedPercent"], 100 * table.observed.values.ravel(), atol=0.51)


def test_a_zone_has_the_seasons_and_events_of_summarise(farm, page, tmp_path):
    run, fields, _ = farm
    qmgp_cli.summarise(run, tmp_path / "out.csv", zones=fields, id="name", seasons=True, events=True)
    seasons, events = (pd.read_csv(tmp_path / f"out_{kind}.csv", dtype={"zone": str}) for kind in ("seasons", "events"))
    for time in ("start", "peak", "end"):
        (written,) = seasons[seasons.zone == "plot"][f"ndvi_{time}_date"]
        assert dates_of(marks_at(page, "seasons", PIXELS + 2)[time]) == [written]
    cuts = events[(events.zone == MEADOW) & (events.probability >= 0.5)]
    assert len(cuts) == len(CUTS)
    for time in ("date", "date_lower", "date_upper"):
        assert dates_of(marks_at(page, "events", PIXELS + 1)[time]) == cuts[time].tolist()


def test_a_pixel_has_its_own_season_and_every_cut(farm, page):
    peaks = qmgp_cli.summarise(farm[0], seasons=True).ndvi_peak.sortby("y", ascending=False)[0, 0]
    assert peaks[22, 12] > peaks[1, 12] + 20
    for row in (1, 22):
        assert marks_at(page, "seasons", row * SHAPE[2] + 12).peak.tolist() == [365 + round(float(peaks[row, 12]))]
    cuts = np.array(dates_of(marks_at(page, "events", 3 * SHAPE[2] + 28).date), "datetime64[D]")
    assert np.abs((cuts - np.array(CUTS, "datetime64[D]")).astype(int)).max() <= 5
    lake = np.arange(PIXELS).reshape(SHAPE[1:])[LAKE]
    assert not any(np.isin(page.scene["outcomes"][0][kind]["place"], lake).any() for kind in ("seasons", "events"))


def assert_holds_sensor(page, sensor, stride):
    (shown,) = page.scene["sensors"]
    values = shown["values"].reshape(len(shown["days"]), -1, shown["width"])
    expected = sensor.values.repeat(2, axis=1).repeat(2, axis=2)
    np.testing.assert_allclose(
        values[:, shown["rows"]][..., shown["columns"]], expected[:, ::stride, ::stride], atol=0.51
    )
    np.testing.assert_allclose(shown["zones"].reshape(3, -1)[1], expected[:, 2:18, 18:30].mean(axis=(1, 2)), atol=0.51)
    assert (shown["name"], shown["units"], shown["days"][:2]) == ("green", "%", [3, 23])


def test_a_second_sensor_is_given_at_each_pixel_and_over_each_zone(farm, page):
    assert_holds_sensor(page, farm[2], stride=1)


def test_a_large_scene_has_marks_only_for_its_zones_and_says_so(farm, page, monkeypatch):
    run, fields, sensor = farm
    monkeypatch.setattr(scene, "LONGEST_SIDE", 11)
    thinned = Page(qmgp_cli.view(run, zones=fields, id="name").html)
    assert thinned.shape[1:] == (8, 11)
    assert thinned.scene["outcomes"][0]["seasons"]["place"].min() == 8 * 11
    assert marks_at(thinned, "events", 8 * 11 + 1).date.tolist() == marks_at(page, "events", PIXELS + 1).date.tolist()
    assert any("only zones have seasons" in notice for notice in thinned.scene["notices"])
    assert_holds_sensor(thinned, sensor, stride=3)


def test_a_page_that_is_thinned_for_its_size_keeps_each_pixels_own_marks(farm, page, monkeypatch):
    monkeypatch.setattr(scene, "MOST_BYTES", len(qmgp_cli.view(farm[0]).html) - 1)
    thinned = Page(qmgp_cli.view(farm[0]).html)
    assert (
        marks_at(thinned, "seasons", 11 * 16 + 6).end.tolist() == marks_at(page, "seasons", 22 * 32 + 12).end.tolist()
    )


def test_labels_are_traced(farm):
    labels = np.full(SHAPE[1:], np.nan)
    labels[2:5, 3:9] = 40
    labels[10:12, 20:21] = 7
    traced = Page(qmgp_cli.view(farm[0], zones=xr.DataArray(labels[::-1]), marks=False).html).scene["zones"]
    assert [zone["name"] for zone in traced] == ["7", "40"]
    assert outline_of(traced[1]).equals(shapely.box(3, 2, 9, 5))


def test_what_is_amiss_with_the_zones_is_said_once(farm, tmp_path):
    run, fields, _ = farm
    told = invoke("view", run, "-o", tmp_path / "page.html", "--zones", fields, "--id", "name").stderr
    assert told.count("Warning") == told.count("elsewhere") == 1


def test_marks_can_be_left_out_and_too_many_zones_are_refused(farm, tmp_path, monkeypatch):
    run, fields, _ = farm
    invoke("view", run, "-o", tmp_path / "page.html", "--no-marks")
    assert not {"seasons", "events"} & Page.at(tmp_path / "page.html").scene["outcomes"][0].keys()
    monkeypatch.setattr(zones, "MOST_ZONES", 2)
    assert (
        "3 zones lie on the data" in invoke("view", run, "-o", tmp_path / "p.html", "--zones", fields, exits=2).stderr
    )
