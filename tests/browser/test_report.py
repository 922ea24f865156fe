"""The page of `diagnose`, on a validated, an unconverged and an unfinished run."""

import re
import shlex

import numpy as np
import pytest

import qmgp_cli
from qmgp_cli.pages.accuracy import amount
from tests.browser.tabs import PHONE, WIDE, overflows_sideways
from tests.cubes import clouded_landscape
from tests.jobs import SHORT, TILED, invoke

INPUT = "my <b>cube.nc"
STORE = "my run.zarr"
HAZY_DATE = 6


@pytest.fixture(autouse=True)
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube, truth = clouded_landscape((14, 24, 24))
    lumps = 0.24 * np.outer(np.sin(np.arange(24) / 2), np.cos(np.arange(24) / 3))
    cube[HAZY_DATE] = (0.3 + lumps) * truth[HAZY_DATE]
    cube.to_netcdf(INPUT)


@pytest.fixture
def read_report(open_page, screenshot, tmp_path):
    """The findings and the wide page. On either screen the pictures must load, and nothing may stick out."""

    def read(name=""):
        findings = qmgp_cli.diagnose(STORE, "report.html")
        for label, screen in (("narrow", PHONE), ("wide", WIDE)):
            page = open_page(tmp_path / "report.html", screen)
            assert not overflows_sideways(page)
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            screenshot(page, f"{name} {label}")
        return findings, page

    return read


def paste_next_command(page):
    """Click the first command, and run what that selects."""
    page.locator("pre").first.click()
    program, *arguments = shlex.split(page.evaluate("getSelection().toString()"))
    assert program == "qmgp"
    invoke(*arguments)
    return arguments[0]


def test_a_validated_run_opens_with_its_accuracy_and_the_next_command_is_on_the_first_screen(read_report):
    qmgp_cli.fit(INPUT, STORE, {"model.clean": True})
    findings, page = read_report("fitted")
    in_gaps = findings["held_out"]["ndvi"]["clouds"]
    assert page.inner_text("h1").startswith(f"ndvi errs by about {amount(in_gaps['rmse'])} in gaps")
    assert f"straight line through time by {amount(in_gaps['line_rmse'])}" in page.inner_text(".answer")
    assert f"held {in_gaps['coverage']:.0%} of {in_gaps['count']:,} hidden" in page.inner_text(".answer")
    assert paste_next_command(page) == "validate"

    findings, page = read_report("validated")
    assert findings["validation"]["summary"].splitlines()[0] in page.inner_text(".answer")
    assert "made-up haze" in page.inner_text("section:has(h2:text('Validation')) p")
    assert not re.search("Converged|Sound|Monte Carlo", page.inner_text(".answer"))
    assert page.locator("h2").all_inner_texts()[:3] == ["What was replaced", "What to distrust", "What to run next"]
    assert re.search(f"{findings['replaced']['count']:,} observations .* on 2020-04-06", page.inner_text("#advice"))
    assert page.locator("pre").first.bounding_box()["y"] < WIDE["viewport"]["height"]
    assert paste_next_command(page) == "view"


def test_an_unconverged_run_says_so_first_and_its_command_follows_the_advice(read_report):
    qmgp_cli.fit(INPUT, STORE, SHORT | {"sampler.draws": 20})
    findings, page = read_report()
    assert page.inner_text(".bad h1") == "Not converged"
    assert findings["verdict"]["reason"] in page.inner_text(".answer")
    assert page.locator("pre").count() == 1
    command = page.inner_text("pre")
    assert findings["verdict"]["advice"].removeprefix("Fit again with ").removesuffix(".") in command
    assert "--set model.preset=paper" in command
    assert command.count("sampler.draws=") == 1


def test_an_unfinished_run_claims_no_accuracy_and_its_command_finishes_it(read_report):
    qmgp_cli.fit(INPUT, STORE, TILED, tile=(1, 2))
    _, page = read_report("unfinished")
    assert page.inner_text(".caution h1") == "Not finished"
    assert "erred" not in page.inner_text(".answer")
    assert paste_next_command(page) == "fit"
    _, page = read_report("finished")
    assert page.inner_text("h1").startswith("ndvi errs by about")
