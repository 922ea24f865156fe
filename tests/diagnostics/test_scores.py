"""Scores and baselines on cases that can be worked by hand."""

import numpy as np
import pytest
from scipy import integrate, stats

from qmgp_cli.diagnostics.baselines import climatology, interpolate_linearly
from qmgp_cli.diagnostics.scores import Prediction, depth_classes, dominant_date, gap_depths, score, student_crps


@pytest.mark.parametrize("dof", [3, 8, np.inf])
def test_crps_is_the_integral_that_defines_it(dof):
    law = stats.t(dof, scale=2 * np.sqrt(1 - 2 / dof))
    below, above = (
        integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 1.3),
        integrate.quad(lambda x: law.sf(x) ** 2, 1.3, np.inf),
    )
    assert student_crps(np.array(-1.3), np.array(2.0), np.array(dof)) == pytest.approx(below[0] + above[0], rel=1e-4)


def test_scores_count_only_the_chosen_cells():
    mean = np.array([1.0, -3.0, 50.0])
    prediction = Prediction(mean, np.ones(3), intervals={0.95: np.array([mean - 2, mean + 2])})
    found = score(prediction, np.zeros(3), np.array([True, True, False]))
    assert [found[key] for key in ("rmse", "mae", "bias", "coverage", "width")] == [np.sqrt(5), 2, -1, 0.5, 4]


def test_depth_is_from_the_same_dates_observations():
    observed = np.zeros((2, 1, 8), bool)
    observed[0, 0, 0] = True
    counts = {label: cells.sum() for label, cells in depth_classes(gap_depths(observed)).items()}
    assert counts == {"up to 2 px": 2, "2 to 5 px": 3, "5 to 10 px": 2}


def test_linear_interpolation_is_exact_on_a_plane_even_where_a_pixel_was_never_seen():
    days = np.array([0.0, 3, 20, 21])
    plane = days[:, None, None] + 2 * np.arange(7)[:, None] - np.arange(6)
    values = plane.copy()
    values[1:3, 0], values[:, 2:5, 2:4] = np.nan, np.nan
    np.testing.assert_allclose(interpolate_linearly(values, days), plane, atol=1e-9)


def test_climatology_takes_the_same_season_of_other_years():
    values = np.array([1, 9, np.nan, 9, 3.0]).reshape(5, 1, 1)
    assert climatology(values, np.arange(5) * 182.5, 365)[2].item() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("errors", "dates", "dominant"),
    [
        ([1, 1, -3, 1, 1, 1], [0, 2, 4, 5, 5, 7], 4),
        ([1, 1, 2, 1, 1, 1], [0, 2, 4, 5, 5, 7], None),
        ([1, 1, 3, 3, 1, 1], [0, 2, 4, 4, 5, 7], None),
        ([0, 0, 0, 0, 0, 0], [0, 1, 2, 3, 4, 5], None),
        ([5], [0], None),
    ],
)
def test_a_date_dominates_with_most_of_the_error_and_few_of_the_cells(errors, dates, dominant):
    assert dominant_date(np.array(errors), np.array(dates)) == dominant
