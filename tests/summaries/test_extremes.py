import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

from qmgp_cli.summaries.curves import DrawnCurves
from qmgp_cli.summaries.extremes import Leveller, plateaus

DAYS = 5.0 * np.arange(40)


def slowly(curve, penalties):
    """Total-variation denoising by its dual, a least-squares problem in a box. Returns the day after each level run."""
    differences = np.diff(np.eye(len(curve)), axis=0).T
    dual = lsq_linear(differences, curve, (-penalties[:-1], penalties[:-1]), method="bvls", tol=1e-14).x
    return 1 + np.flatnonzero(np.abs(np.diff(curve - differences @ dual, append=np.inf)) > 1e-9)


def levelled(means, draws):
    curves = DrawnCurves(DAYS, means.astype("f4"), draws.astype("f4"))
    return Leveller(curves).level(curves.draws(slice(None)), slice(None))[..., : curves.count]


@pytest.mark.parametrize("size", [0.03, 0.3, 2])
def test_plateaus_are_those_of_total_variation_denoising(rng, size):
    curves = (np.sin(DAYS / 25) + rng.normal(0, 0.2, (10, len(DAYS)))).astype("f4")
    penalties = rng.uniform(size / 2, size, curves.shape).astype("f4")
    for stops, curve, own in zip(plateaus(curves, penalties), curves, penalties, strict=True):
        assert_array_equal(stops[stops > 0], slowly(curve.astype(float), own.astype(float)))


def test_a_curve_without_error_or_without_values_is_left_alone(rng):
    means = np.stack([rng.random(len(DAYS)), DAYS * np.nan], axis=1)
    draws = np.repeat(means.T[..., None], 4, axis=-1)
    assert_allclose(levelled(means, draws), draws, atol=1e-6)


def test_a_noisy_plateau_keeps_its_height(rng):
    means = np.where(abs(DAYS - 100) < 50, 0.8, 0.2)[:, None]
    draws = means + rng.normal(0, 0.03, (1, len(DAYS), 200))
    assert draws.max(axis=1).mean() > 0.85
    assert np.median(levelled(means, draws).max(axis=1)) == pytest.approx(0.8, abs=0.012)
