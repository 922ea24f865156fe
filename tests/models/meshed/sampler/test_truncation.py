"""The map between a truncated normal and a standard one."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, truncnorm

from qmgp_cli.models.meshed.sampler.chart import Chart, is_within
from qmgp_cli.models.meshed.sampler.truncation import Truncation


def chart_of(root, limits):
    space = SimpleNamespace(limits=np.array(limits, float), features=np.asarray)
    return Chart(space, np.zeros(len(root)), root, 0 * root, np.isfinite(limits[0]))


@pytest.mark.parametrize("centre", [-60.0, -3.0, 0.5, 60.0])
def test_one_coordinate_goes_through_its_quantiles_however_hard_it_is_pressed(centre):
    truncation = Truncation(chart_of(np.eye(1), [[-1], [2]]), np.array([centre]), np.ones(1, bool))
    normals = np.linspace(-4, 4, 9)
    found = [truncation.restore(np.array([normal]))[0][0] for normal in normals]
    assert_allclose(found, truncnorm.ppf(norm.cdf(normals), -1 - centre, 2 - centre, centre), atol=1e-7)


def test_several_stay_within_their_limits_and_come_back_with_the_right_jacobian(rng):
    root = np.array([[0.3, 0.2, 0], [0, 0.5, 0], [0.1, -0.4, 0.2]])
    chart = chart_of(root, [[-1, -0.2, -np.inf], [0.1, 3, np.inf]])
    truncation = Truncation(chart, np.array([9.0, -7, 1]), np.ones(3, bool))
    for normal in rng.standard_normal((20, 3)):
        u, log_slopes = truncation.restore(normal)
        assert is_within(chart.position(u), chart.space.limits).all()
        assert_allclose(truncation.standardise(u), (normal, log_slopes), atol=1e-8)
        jacobian = [(truncation.restore(normal + step)[0] - u) / 1e-6 for step in 1e-6 * np.eye(3)]
        assert log_slopes.sum() == pytest.approx(-np.linalg.slogdet(jacobian)[1], abs=1e-4)
