"""From the detector's verdict to observations, and from the model's ground back to what is published."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from qmgp_cli.models.default.observations import Dates
from qmgp_cli.models.default.screening import Screened
from tests.jobs import invoke


def screened(probability, copy_variance=None):
    probability = np.float32(probability).reshape(1, 1, -1)
    ones = np.ones_like(probability)
    dates = Dates(np.zeros(1), 365.25, np.zeros(1))
    return Screened(0 * ones, probability, ones, 0.3 * ones, dates, None, copy_variance)


def test_doubt_grows_with_the_odds_of_cloud_until_the_cell_is_a_gap():
    given = screened([0.01, 0.1, 0.5, 0.7, 0.99]).observations()
    assert given.doubt[0, 0, 0] == 0
    assert (np.diff(given.doubt[0, 0, :4]) > 0).all()
    assert given.is_trusted.ravel().tolist() == [True, True, False, False, False]
    assert np.isnan(given.values).ravel().tolist() == [False, False, False, False, True]


def test_copies_that_disagree_are_in_doubt():
    given = screened([0, 0], np.float32([[[0, 0.5]]])).observations()
    assert given.doubt.ravel().tolist() == [0, 0.5]


def test_if_spoilt_only_what_came_from_the_cell_s_own_value_is_shifted():
    mean, sd = np.float32([[[0, 0, 1.2]]]), np.float32([[[0, 0, 0.1]]])
    screened([0, 0.2, 0.9]).if_spoilt(mean, [sd], np.array([[[True, True, False]]]))
    assert_allclose(mean[0, 0, :2], [0, 1])
    assert 1.1 < mean[0, 0, 2] < 1.2  # between the fill and the detector, and nearer the surer
    assert sd[0, 0, :2] == pytest.approx([0, 0.3])
    assert 0.1 < sd[0, 0, 2] < 0.3


def test_a_fill_that_falls_short_of_the_detectors_ground_moves_towards_it_and_reaches_it():
    mean, sd = np.float32([[[0.2]]]), np.float32([[[0.1]]])
    screened([0.9]).if_spoilt(mean, [sd], np.array([[[False]]]))
    assert 0.3 < mean.item() < 0.6
    assert mean.item() + 2 * sd.item() > 1


def test_fill_clean_gives_the_ground_and_keeps_harvests(tmp_path):
    invoke("simulate", "-o", tmp_path / "cube.nc", "--shape", 24, 48, 48, "--missed", 0.3, "--harvests", 0.4)
    invoke("fill", tmp_path / "cube.nc", "-o", tmp_path / "out.nc", "--clean")
    given, truth, out = (xr.load_dataset(tmp_path / name) for name in ("cube.nc", "cube.truth.nc", "out.nc"))
    spoilt = truth.cloud == 1
    before, after = (np.sqrt(((cube.ndvi - truth.ndvi) ** 2).where(spoilt).mean()) for cube in (given, out))
    assert after < 0.35 * before
    assert ((out.ndvi_lower <= truth.ndvi) & (truth.ndvi <= out.ndvi_upper)).where(spoilt).mean() > 0.85
    assert (out.ndvi_status == 0).where((truth.harvest == 1) & (given.ndvi == truth.ndvi)).mean() > 0.9
    assert (out.ndvi == given.ndvi).where(out.ndvi_status == 0).min() == 1
