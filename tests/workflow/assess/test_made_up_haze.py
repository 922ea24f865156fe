"""The scores of `validate --clean`."""

import json

import numpy as np
import pytest

from qmgp_cli.models.default.cloud.haze import Haze
from qmgp_cli.pages.exhibits import View
from qmgp_cli.workflow.assess.made_up_haze import score_cleaning
from tests.cubes import clouded_landscape
from tests.jobs import invoke


def test_the_scores_of_a_case_worked_by_hand():
    # On each of two dates: two spoilt cells, one barely touched, two clear and a gap.
    def cube(*values):
        return np.tile(values, (2, 1, 1))

    ground = cube(0.8, 0.8, 0.8, 0.8, 0.8, np.nan)
    hazed = cube(0.4, 0.6, 0.79, 0.8, 0.8, np.nan)
    haze = Haze(hazed, 1 - hazed / 0.8, ground - hazed > 0.03, np.arange(2))
    filled = cube(0.8, 0.6, 0.1, 0.8, 0.9, 0.1)
    replaced = cube(True, False, True, False, True, False)
    cleaned = View(hazed, filled, filled - 0.05 * replaced, filled + 0.05 * replaced, 1.0 * replaced, replaced)

    scores = score_cleaning(ground, haze, cleaned, envelope=ground + 0.3)
    assert (scores["count"], scores["clusters"]) == (4, 2)
    expected = {"found": 0.5, "rmse": 0.02**0.5, "coverage": 0.5, "harm": 0.005**0.5, "clear_replaced": 0.5}
    assert {key: scores["qmgp"][key] for key in expected} == pytest.approx(expected)
    assert [scores["input"]["rmse"], scores["input"]["harm"]] == pytest.approx([0.1**0.5, 0])
    assert [scores["envelope"]["rmse"], scores["envelope"]["harm"]] == pytest.approx([0.3, 0.3])


def test_validate_with_clean_finds_the_haze_and_spares_the_rest(tmp_path):
    clouded_landscape((20, 32, 32))[0].to_netcdf(tmp_path / "cube.nc")
    cleaning = json.loads(invoke("validate", tmp_path / "cube.nc", "--clean", "--json").stdout)["cleaning"]
    assert cleaning["qmgp"]["found"] > 0.5
    assert cleaning["qmgp"]["rmse"] < 0.5 * cleaning["input"]["rmse"]
    assert cleaning["qmgp"]["harm"] < 0.5 * cleaning["envelope"]["harm"]
