"""What the report says and draws, without a browser."""

import shlex
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest

import qmgp_cli
from qmgp_cli.config.load import as_override, changed_from_defaults, load_config, make_config
from qmgp_cli.pages import tables
from qmgp_cli.pages.exhibits import Profile, View
from qmgp_cli.pages.report import figures, opening
from qmgp_cli.pages.time_axis import TimeAxis, find_breaks
from qmgp_cli.workflow.assess.diagnose import Diagnosis
from qmgp_cli.workflow.assess.report import _exhibits
from qmgp_cli.workflow.run import Run
from tests.cubes import SHORT_CHAINS, clouded_landscape, labelled
from tests.jobs import invoke

DAYS = np.r_[0:112:16, 730:842:16]
EMPTY_DATE = 3


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two springs with a year missed between them. One date is empty, and one corner is never seen."""
    values = clouded_landscape((14, 20, 24), cover=0.1)[0].values
    values[EMPTY_DATE] = np.nan
    values[:, :6, -6:] = np.nan
    return qmgp_cli.fit(labelled(values, DAYS), tmp_path_factory.mktemp("runs") / "run.zarr")


def test_no_curve_or_band_crosses_a_year_without_data_and_the_axis_has_dates(run):
    diagnosis = Diagnosis(Run(run))
    exhibits = _exhibits(diagnosis)
    middle = exhibits.time.positions[6:8].mean()
    axis = figures.profiles(diagnosis.findings, exhibits).axes[-1]
    curves = [line.get_xdata() for line in axis.lines if line.get_linestyle() == "-"]
    bands = [path.vertices[:, 0] for band in axis.collections for path in band.get_paths()]
    assert len(curves) == len(bands) == 2
    assert not any(x.min() < middle < x.max() for x in curves + bands)
    assert {"2020-01-01", "2021-12-31"} <= {label.get_text() for label in axis.get_xticklabels()}


def test_nor_does_a_curve_cross_a_year_in_which_only_other_places_were_seen():
    days = np.arange(0.0, 1100, 10)
    observed = np.where((days <= 360) | (days >= 730), 0.5, np.nan)
    level = np.full(len(days), 0.5)
    view = View(observed, level, level - 0.1, level + 0.1, 0 * level, np.zeros(len(days), bool))
    exhibits = SimpleNamespace(profiles=[Profile("A site", view)], time=TimeAxis(days, list(map(str, days)), []))
    axis = figures.profiles({}, exhibits).axes[0]
    assert len(axis.collections[0].get_paths()) == 2
    assert all(np.isnan(line.get_ydata()[line.get_xdata() == 540]).all() for line in axis.lines)


@pytest.mark.parametrize("draw", [figures.profiles, figures.expected_errors, figures.residuals])
def test_the_dates_of_an_axis_do_not_overlap(run, draw):
    diagnosis = Diagnosis(Run(run))
    with figures.mpl.rc_context(figures.STYLE):
        figure = draw(diagnosis.findings, _exhibits(diagnosis))
        figure.draw_without_rendering()
        labels = [label for axis in figure.axes for label in axis.get_xticklabels() if label.get_text().count("-") == 2]
        boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_dates_and_places_to_distrust_are_those_of_the_outputs_widest_intervals(run):
    findings = qmgp_cli.diagnose(run)
    found = findings["least_sure"]
    output = qmgp_cli.predict(run)
    variance = (output.ndvi_sd**2).where(output.ndvi_status != 0)
    by_date = np.sqrt(variance.mean(["y", "x"]))
    assert found["usual_sd"] == pytest.approx(float(by_date.median()), rel=0.01)
    assert len(found["dates"]) == (by_date > 2 * by_date.median()).sum()
    assert found["breaks"] == [{"from": "2020-04-06", "to": "2021-12-31"}]
    assert found["never_observed"] == 36

    row, column = np.unravel_index(variance.sum("time").values.argmax(), (20, 24))
    to_degrees = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform
    longitude, latitude = to_degrees(float(output.x[column]), float(output.y[row]))
    assert f"row {row}, column {column} (longitude {longitude:.5f}, latitude {latitude:.5f})" in " ".join(
        opening.doubts(findings)
    )


@pytest.mark.parametrize(
    ("days", "breaks"),
    [
        (np.arange(0, 700, 16), []),
        (np.r_[0:5, 365:370], [(4, 5)]),
        (365 * np.arange(6), []),
        (365 * np.array([0, 1, 2, 4, 5]), [(2, 3)]),
        (np.array([0]), []),
    ],
    ids=["even", "clumps", "yearly", "a missed year", "one image"],
)
def test_a_break_is_long_beside_the_usual_step(days, breaks):
    assert find_breaks(days, np.ones(len(days), bool), 365) == breaks
    assert (np.diff(TimeAxis(days, [], breaks).positions) > 0).all()


def test_empty_images_do_not_bridge_a_break():
    days = np.arange(0, 1100, 30)
    assert find_breaks(days, (days < 365) | (days > 730), 365) == [(12, 25)]


def test_a_table_that_is_cut_short_says_so():
    dates = [{"date": str(number), "count": number, "share": 0.1} for number in range(tables.MOST_ROWS + 3)]
    cut, whole = (
        tables.replaced({"replaced": {"count": 1, "share": 0.1, "by_date": each}}) for each in (dates, dates[3:])
    )
    assert cut.rows == whole.rows
    assert f"first {tables.MOST_ROWS} of {len(dates)} rows" in cut.note
    assert "first" not in whole.note


def test_chains_that_converged_are_not_taken_for_accuracy(tmp_path):
    cube = 0 * clouded_landscape((4, 8, 9))[0] + 0.5
    findings = qmgp_cli.diagnose(qmgp_cli.fit(cube, tmp_path / "run.zarr", SHORT_CHAINS | {"model.preset": "paper"}))
    assert findings["converged"]
    assert opening.accuracy(findings)[:2] == ("caution", "Accuracy not measured")


def test_data_in_memory_gets_no_command_that_would_read_it(run):
    assert [shlex.split(step["command"])[1] for step in qmgp_cli.diagnose(run)["next"]] == ["view"]


def test_settings_are_spelt_so_that_they_are_read_back(tmp_path):
    settings = {
        "input.variable": "null",
        "input.scale": 1e-5,
        "input.path": str(tmp_path / "[a]: #b.nc"),
        "input.date_format": "[%d]: #%m %Y",
        "input.valid_range": [-1, 1],
        "model.bounds": [None, 1],
        "run.tile": [12, 24],
    }
    config = make_config(settings)
    overrides = [as_override(key, value) for key, value in changed_from_defaults(config).items()]
    assert len(overrides) == len(settings)
    assert load_config([], overrides) == config


def test_the_commands_of_a_run_with_options_can_be_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube, truth = clouded_landscape((12, 16, 20))
    cube[6] = (0.3 + 0.24 * np.outer(np.sin(np.arange(16) / 2), np.cos(np.arange(20) / 3))) * truth[6]
    (1e4 * cube).to_dataset().assign(other=cube).to_netcdf("-it's $a.nc")
    labelled(truth).to_netcdf("radar.nc")
    options = "--auxiliary", "radar.nc", "--set", "input.variable=ndvi", "--set", "input.scale=0.0001"
    invoke("fit", "./-it's $a.nc", "-o", "a.run.zarr", *options)
    commands = [shlex.split(step["command"])[1:] for step in qmgp_cli.diagnose("a.run.zarr")["next"]]
    assert [words[0] for words in commands] == ["predict", "validate", "view"]
    for words in commands:
        invoke(*words)
    scores = qmgp_cli.diagnose("a.run.zarr")["validation"]["overall"]
    assert scores["qmgp"]["rmse"] < 1
    assert "alone" in scores
