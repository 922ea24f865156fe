import numpy as np
import pytest
from scipy.linalg import expm

from qmgp_cli.numerics.covariance.gneiting import CrossGneiting, Gneiting
from qmgp_cli.numerics.covariance.matern import matern
from qmgp_cli.numerics.covariance.multiscale import Scale
from tests import reference
from tests.reference import assert_close


@pytest.fixture
def lags(rng):
    return np.vstack([np.zeros(3), 30 * np.eye(3), rng.normal(0, 30, (50, 3))])


@pytest.mark.parametrize("smoothness", [0.5, 1, 1.5, 2, 2.5])
def test_matern_is_the_bessel_form(smoothness):
    distance = np.linspace(0, 6, 50)
    assert_close(matern(distance, smoothness), reference.matern(distance, smoothness))


def test_matern_refuses_a_smoothness_without_a_closed_form():
    with pytest.raises(ValueError, match=r"smoothness 0\.7"):
        matern(np.ones(1), 0.7)


@pytest.mark.parametrize("interaction", [0, 0.4, 1])
def test_gneiting_is_the_form_that_the_authors_use(lags, interaction):
    a = 0.05
    c = 0.02
    psi = a * np.abs(lags[:, 0]) + 1
    distance = np.linalg.norm(lags[:, 1:], axis=1)
    expected = 3 / psi * np.exp(-c * distance / psi ** (interaction / 2))
    assert_close(Gneiting(3, 1 / c, 1 / a, interaction)(lags), expected)


@pytest.mark.parametrize("interaction", [0, 0.4, 1])
def test_the_printed_form_is_equation_13(lags, interaction):
    a = 0.05
    c = 0.02
    dissimilarity = np.array([[0, 3.0], [3.0, 0]])
    psi_2 = 1 + dissimilarity
    psi_1 = (a * np.sqrt(lags[:, :1, None] ** 2 / psi_2) + 1) ** interaction
    squared_distance = np.sum(lags[:, 1:] ** 2, axis=1)[:, None, None]
    expected = 3 / (psi_1 * np.sqrt(psi_2)) * np.exp(-c * np.sqrt(squared_distance / psi_1))
    base = Gneiting(3, 1 / c, 1 / a, interaction, as_printed=True)
    assert_close(CrossGneiting(base, np.ones(2), dissimilarity, np.full(2, 1 / c))(lags), expected)


@pytest.mark.parametrize(("stretch", "shear"), [(0, 0), (0.4, 0), (0, -0.3), (-0.2, 0.5)])
def test_a_scale_is_matern_in_sheared_space_and_exponential_in_time(lags, stretch, shear):
    distance = np.linalg.norm(lags[:, 1:] @ expm(np.array([[stretch, shear], [shear, -stretch]])), axis=1)
    expected = 2 * reference.matern(distance / 40, 1.5) * np.exp(-np.abs(lags[:, 0]) / 25)
    assert_close(Scale(2, 40, stretch, shear, 25)(lags), expected)


def test_components_with_ranges_of_their_own_keep_them_and_are_valid_together(lags, rng):
    base = Gneiting(2.0, 30, 20, 0.7)
    ranges = np.array([30.0, 400, 5])
    covariance = CrossGneiting(base, np.array([1, -0.5, 2]), np.full((3, 3), 1e-3) * (1 - np.eye(3)), ranges)
    assert_close(covariance(lags)[:, 1, 1], Gneiting(0.5, 400, 20, 0.7)(lags))
    places = rng.uniform(0, 60, (60, 3))
    matrix = covariance((places[:, None] - places).reshape(-1, 3)).reshape(60, 60, 3, 3).swapaxes(1, 2)
    assert np.linalg.eigvalsh(matrix.reshape(180, 180))[0] > 0
