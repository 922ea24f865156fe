"""The default model as a whole, with everything estimated: on awkward cubes, spoilt ones and large gaps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qmgp_cli
from tests.cubes import SHORT_CHAINS, clouded_landscape, labelled, rms


def fill(cube, **settings):
    return qmgp_cli.fill(cube, settings=SHORT_CHAINS | settings)


@pytest.mark.parametrize(
    ("shape", "days"),
    [
        ((1, 30, 30), None),
        ((3, 20, 20), None),
        ((24, 5, 5), None),
        ((12, 1, 60), None),
        ((12, 60, 1), None),
        ((6, 20, 20), [0, 16, 16, 48, 64, 64]),
    ],
    ids=["one image", "three dates", "five by five pixels", "one row", "one column", "repeated time stamps"],
)
def test_a_cube_too_small_for_some_layers_is_filled_by_the_rest(shape, days):
    cube, truth = clouded_landscape(shape)
    filled, gaps = fill(labelled(cube.values, days)), np.isnan(cube.values)
    errors = (filled.ndvi.values - truth)[gaps]
    assert rms(errors) < rms((np.nanmean(cube) - truth)[gaps])
    assert 0.5 < rms(errors / filled.ndvi_sd.values[gaps]) < 2


@pytest.mark.parametrize("preset", ["auto", "paper"])
class TestDegenerateCubes:
    def test_a_constant_is_filled_with_itself(self, preset):
        values = np.full((5, 12, 12), 0.4, np.float32)
        values[1, 3:8, 3:8] = values[3] = np.nan
        filled = fill(labelled(values), **{"model.preset": preset})
        assert filled.ndvi.values == pytest.approx(0.4, abs=1e-4)
        assert np.isfinite(filled.ndvi_sd).all()

    def test_one_observation_is_the_best_guess_everywhere(self, preset):
        values = np.full((4, 10, 10), np.nan, np.float32)
        values[1, 2, 3] = 0.4
        filled = fill(labelled(values), **{"model.preset": preset})
        assert filled.ndvi.values == pytest.approx(0.4, abs=1e-4)
        assert_array_equal(filled.ndvi_sd > 0, np.isnan(values))

    def test_a_cube_without_gaps_comes_back_as_it_is(self, preset):
        _, truth = clouded_landscape((5, 12, 12))
        filled = fill(labelled(truth), **{"model.preset": preset})
        assert_array_equal(filled.ndvi, truth)
        assert_array_equal(filled.ndvi_sd, 0)


def test_cloud_that_the_mask_missed_does_not_drag_the_gap_beside_it():
    _, truth = clouded_landscape((16, 28, 28))
    gaps, rim = np.zeros((2, *truth.shape), bool)
    for date, corner in zip((8, 10, 13), (2, 10, 18), strict=True):
        gaps[date, corner : corner + 8, 15:23] = True
        rim[date, corner : corner + 8, 14] = True
    clean = np.where(gaps, np.nan, truth)
    usual, spoilt = (fill(labelled(values)).ndvi.values for values in (clean, clean - 0.5 * rim))
    beside_the_rim = np.roll(rim, 1, axis=2)
    assert abs((spoilt - usual)[beside_the_rim].mean()) < 0.05 * 0.5
    assert rms((spoilt - truth)[gaps]) < 1.25 * rms((usual - truth)[gaps])


def test_a_ring_of_missed_cloud_does_not_drag_the_gap_inside_it():
    """A mask finds a cloud's thick middle and misses its rim, which darkens NDVI less and less outwards."""
    _, truth = clouded_landscape((16, 28, 28))
    outside = np.hypot(*(np.indices((28, 28)) - 13.5)) - 8
    date, gap, spoilt = 11, outside < 0, truth.copy()
    spoilt[date] = np.where(gap, np.nan, truth[date] - 0.4 * np.exp(-outside / 1.5))
    assert abs((fill(labelled(spoilt)).ndvi.values - truth)[date, gap].mean()) < 0.2 * 0.4


@pytest.mark.xfail(strict=True, reason="two dates that are dimmed evenly and alike pass for snow")
def test_hazy_dates_do_not_drag_the_empty_date_between_them():
    _, clean = clouded_landscape((46, 12, 12))
    empty, hazy = 11, [10, 12]
    clean[empty] = clean[hazy, :6] = np.nan
    spoilt = clean.copy()
    spoilt[hazy] -= 0.3
    usual, dragged = (fill(labelled(values)).ndvi.values[empty].mean() for values in (clean, spoilt))
    assert abs(dragged - usual) < 0.1 * 0.3


def edge_contrast(image, side):
    """The mean step between pixels across block edges, over the mean of the steps just before and after."""
    steps = np.mean([np.abs(np.diff(view)).mean(axis=0) for view in (image, image.T)], axis=0)
    edges = np.arange(side, len(image), side) - 1
    return steps[edges].mean() / steps[np.r_[edges - 1, edges + 1]].mean()


@pytest.mark.parametrize(("dates", "side"), [(1, 8), (4, 8)], ids=["one image", "a series"])
def test_no_lattice_shows_inside_a_large_gap(dates, side):
    _, values = clouded_landscape((dates, 84, 84))
    values[dates // 2, 16:76, 16:76] = np.nan
    filled = fill(labelled(values)).isel(time=dates // 2, y=slice(24, 72), x=slice(24, 72))
    patchwork = np.kron(np.indices((48 // side, 48 // side)).sum(axis=0) % 2, np.ones((side, side)))
    for image in (filled.ndvi.values, filled.ndvi_sd.values):
        faintly_blocky = image + np.sqrt(2) * np.abs(np.diff(image)).mean() * patchwork
        assert edge_contrast(image, side) < 1.2 < edge_contrast(faintly_blocky, side)
