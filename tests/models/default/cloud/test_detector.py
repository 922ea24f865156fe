"""The detector on cubes from `qmgp simulate`'s generator, which its weights were not fitted to."""

import numpy as np
import pytest
from scipy import ndimage

from qmgp_cli.models.default.cloud import Band, estimate_cloud_scene, find_cloud, suspect_dates
from qmgp_cli.models.default.cloud.haze import lay_haze
from qmgp_cli.models.synthetic import clouds, crops, landscape

DAYS = 12.0 * np.arange(32)
PIXELS = (56, 56)
YEAR = 365.25
SUMMER = 16


def ground(pixels=PIXELS, seed=0):
    return np.stack(list(landscape(DAYS, pixels, np.random.default_rng(seed)))) + np.float32(0.1)


def gaps(pixels=PIXELS):
    return np.stack(list(clouds(len(DAYS), pixels, 0.2, False, np.random.default_rng(1))))


def judge(values, days, year, name="ndvi", blue=None, scene=None, **options):
    bands = [Band(name, None, values)]
    bands += [] if blue is None else [Band("blue", None, blue, is_outcome=False)]
    cloud = find_cloud(bands, days, year, scene) if scene else estimate_cloud_scene(bands, days, year, **options)[1]
    return cloud._replace(shift=cloud.shift[0], shift_sd=cloud.shift_sd[0])


def probability(values, **options):
    return judge(values.astype(np.float32), DAYS, YEAR, **options).probability


@pytest.fixture(scope="module")
def haze():
    return lay_haze(ground(), np.random.default_rng(2))


def test_haze_is_found_and_measured(haze):
    cloud = judge(haze.values, DAYS, YEAR)
    shortfall = ground() - haze.values
    plain = shortfall > 0.1
    assert np.mean(cloud.probability[plain] > 0.5) > 0.9
    assert np.mean(cloud.probability[haze.opacity == 0] > 0.5) < 0.01
    error = (cloud.shift - shortfall)[plain]
    assert np.sqrt(np.mean(error**2)) < 0.05
    assert np.mean(np.abs(error) < 2 * cloud.shift_sd[plain]) > 0.8
    assert set(suspect_dates(cloud.probability)) <= set(haze.dates)


def test_a_cube_without_missed_cloud_is_left_alone():
    values = np.where(gaps(), np.nan, ground())
    found = probability(values)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(values))
    assert np.mean(found > 0.5) < 0.001
    assert np.mean(found > 0.9) < 0.0005
    assert not suspect_dates(found).size


def test_the_rims_of_masked_cloud_are_found():
    opacity = ndimage.gaussian_filter(gaps().astype(float), (0, 2, 2))
    found = probability(np.where(gaps(), np.nan, ground() * (1 - opacity)))
    assert np.mean(found[~gaps() & (opacity > 0.2)] > 0.5) > 0.9


def test_harvests_stay():
    cover, harvested = map(np.stack, zip(*crops(DAYS, PIXELS, 0.6, np.random.default_rng(3)), strict=True))
    farmed = ground() + cover * (1 - ground())
    haze = lay_haze(farmed, np.random.default_rng(4))
    found = probability(haze.values)
    assert np.mean(found[harvested & (haze.opacity == 0)] > 0.5) < 0.05
    assert np.mean(found[farmed - haze.values > 0.15] > 0.5) > 0.8


def test_only_later_dates_decide_between_a_fire_and_a_cloud():
    y, x = np.indices(PIXELS)
    patch = np.hypot(y - 25, x - 30) < 12
    dimming = 1 - 0.4 * ndimage.gaussian_filter(patch.astype(float), 1)

    def judged(dimmed, dates):
        values = ground()[:dates]
        values[dimmed] *= dimming
        return judge(values, DAYS[:dates], YEAR).probability[SUMMER, patch].mean()

    cloud = judged(SUMMER, len(DAYS))
    fire = judged(slice(SUMMER, None), len(DAYS))
    last = judged(SUMMER, SUMMER + 1)
    assert fire < 0.15 < last < 0.9
    assert cloud > last + 0.1


def test_snow_stays():
    values = ground()
    trees = np.clip(0.4 + 3 * (ground(seed=5)[0] - ground(seed=5)[0].mean()), 0, 1)
    snowy = [1, 2, 3, 29, 30]
    values[snowy] *= trees
    assert np.mean(probability(values)[snowy] > 0.5) < 0.05


def test_a_date_of_which_a_few_hazy_pixels_are_left_is_named():
    values = ground()
    left = 0.45 * values[SUMMER, 20:25, 20:26]
    values[SUMMER] = np.nan
    values[SUMMER, 20:25, 20:26] = left
    assert suspect_dates(probability(values)).tolist() == [SUMMER]


@pytest.mark.xfail(strict=True, reason="so faint a brightening of blue finds only 9% more")
def test_the_blue_band_finds_haze_too_thin_to_see_without_it(haze):
    opacity = 0.4 * haze.opacity
    values = ground() * (1 - opacity)
    blue = 10_000 * (0.1 - 0.08 * ground() + 0.15 * opacity)
    thin = ground() - values > 0.04
    with_blue = probability(values, blue=blue) > 0.5
    assert with_blue[thin].mean() > np.mean(probability(values)[thin] > 0.5) + 0.1
    assert with_blue[opacity == 0].mean() < 0.01


@pytest.mark.parametrize(
    ("clear", "cloud", "name"),
    [(lambda green: 275 + 50 * green, 265, "lst"), (lambda green: 2000 - 2000 * green, 6000, "red")],
    ids=["kelvin", "reflectance"],
)
def test_other_quantities(haze, clear, cloud, name):
    values = (1 - haze.opacity) * clear(ground()) + haze.opacity * cloud
    found = judge(values, DAYS, YEAR, name)
    thick = haze.opacity > 0.3
    assert np.mean(found.probability[thick] > 0.5) > 0.85
    assert np.mean(found.probability[haze.opacity == 0] > 0.5) < 0.02
    assert np.median(found.shift[thick] / (clear(ground()) - values)[thick]) == pytest.approx(1, abs=0.3)


def test_shadow_is_found_in_reflectance(haze):
    clear = 0.15 + 0.3 * ground()
    shade = 0.8 * np.roll(haze.opacity, 20, axis=2)
    found = judge((1 - haze.opacity) * clear * (1 - shade) + 0.6 * haze.opacity, DAYS, YEAR, "nir")
    dark = (shade > 0.3) & (haze.opacity == 0)
    assert np.mean(found.probability[dark] > 0.5) > 0.7
    assert np.median(found.shift[dark] / (clear * shade)[dark]) == pytest.approx(1, abs=0.3)


def test_bands_get_one_verdict_and_shifts_of_their_own(haze):
    clear = [0.2 - 0.2 * ground(), 0.15 + 0.3 * ground()]
    red, nir = ((1 - haze.opacity) * band + 0.6 * haze.opacity for band in clear)
    nir[gaps()] = np.nan
    cloud = estimate_cloud_scene([Band("red", None, red), Band("nir", None, nir)], DAYS, YEAR)[1]
    thick = haze.opacity > 0.2
    assert np.mean(cloud.probability[thick & gaps()] > 0.5) > 0.9
    assert np.mean(cloud.probability[haze.opacity == 0] > 0.5) < 0.02
    np.testing.assert_array_equal(np.isnan(cloud.shift_sd), np.isnan([red, nir]))
    for shift, truth in zip(cloud.shift, (clear[0] - red, clear[1] - nir), strict=True):
        assert np.nanmedian(shift[thick] / truth[thick]) == pytest.approx(1, abs=0.25)


def test_an_evenly_dimmed_image_is_doubted():
    values = ground()
    values[SUMMER] *= 0.6
    assert probability(values)[SUMMER].min() > 0.05


def test_an_evenly_dimmed_images_shifts_reach_the_ground():
    values = ground()
    values[SUMMER] *= 0.6
    cloud = judge(values, DAYS, YEAR)
    assert np.mean(np.abs(values + cloud.shift - ground())[SUMMER] < 2 * cloud.shift_sd[SUMMER]) > 0.8


def test_nights_are_not_cloud(rng):
    hours = np.arange(len(DAYS)) * 3.0
    sun = np.sin(2 * np.pi * hours / 24)[:, None, None]
    values = 295 + (4 + 8 * ground()[0]) * sun + rng.normal(0, 0.3, gaps().shape)
    assert np.mean(judge(np.where(gaps(), np.nan, values), hours / 24, YEAR, "lst").probability > 0.5) < 0.002


def test_prior_odds_move_the_verdict(haze):
    prior = np.zeros(haze.values.shape)
    prior[haze.dates[0]] = 2
    prior[haze.dates[1]] = -2
    plain = probability(haze.values).mean(axis=(1, 2))
    told = probability(haze.values, prior=prior).mean(axis=(1, 2))
    assert told[haze.dates[0]] > plain[haze.dates[0]] + 0.02
    assert told[haze.dates[1]] < plain[haze.dates[1]] - 0.02


@pytest.mark.parametrize("sites", [1, 40])
def test_at_sites_haze_is_found_and_mowing_is_kept(rng, sites):
    days = np.cumsum(rng.choice([2.0, 3.0], 150))
    since = (days[:, None, None] + rng.uniform(0, 80, sites)) % 80
    clear = 0.85 - 0.4 * np.exp(-((since / 20) ** 2)) + rng.normal(0, 0.015, since.shape)
    seen = rng.random(clear.shape) < 0.5
    hazy = seen & (rng.random(clear.shape) < 0.08)
    values = np.where(seen, clear * np.where(hazy, rng.uniform(0.3, 0.65, clear.shape), 1), np.nan)
    found = judge(values, days, YEAR, has_neighbours=False).probability > 0.5
    assert found[hazy].mean() > 0.7
    assert found[seen & ~hazy & (since < 8)].mean() < 0.1


def test_the_verdict_does_not_depend_on_threads(haze, monkeypatch):
    verdicts = []
    for threads in (1, 3):
        monkeypatch.setattr("qmgp_cli.numerics.threads.thread_count", lambda count=threads: count)
        verdicts.append(judge(haze.values, DAYS, YEAR))
    np.testing.assert_array_equal(*verdicts)


def test_tiles_that_share_a_scene_agree():
    values = lay_haze(ground((40, 128)), np.random.default_rng(6)).values
    scene, _ = estimate_cloud_scene([Band("ndvi", None, values[:, ::2, ::2])], DAYS, YEAR)
    whole = probability(values, scene=scene)[..., :64]
    tile = probability(values[..., :96], scene=scene)[..., :64]
    assert whole.max() > 0.9
    np.testing.assert_allclose(tile, whole, atol=0.02)


def test_a_scene_of_the_whole_cube_changes_nothing(haze):
    scene, _ = estimate_cloud_scene([Band("ndvi", None, haze.values)], DAYS, YEAR)
    np.testing.assert_array_equal(probability(haze.values, scene=scene), probability(haze.values))


@pytest.mark.parametrize(("dates", "name"), [(1, "ndvi"), (4, "ndvi"), (32, "value")])
def test_nothing_is_judged_from_few_dates_or_without_a_direction(haze, dates, name):
    assert not judge(haze.values[:dates], DAYS[:dates], YEAR, name).probability.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("year", [YEAR, np.inf])
@pytest.mark.parametrize("kind", ["constant", "one pixel", "one row", "one day", "sparse"])
def test_awkward_cubes_get_probabilities_and_little_is_replaced(kind, year):
    values = {
        "constant": np.full((32, 8, 8), 0.5, np.float32),
        "one pixel": ground()[:, :1, :1],
        "one row": ground()[:, :1],
        "one day": ground()[:, :20, :20],
        "sparse": np.where(np.random.default_rng(0).random((32, *PIXELS)) < 0.01, ground(), np.nan),
    }[kind]
    days = DAYS // 24 * 24 if kind == "one day" else DAYS
    cloud = judge(values, days, year)
    assert all(np.array_equal(np.isfinite(cube), np.isfinite(values)) for cube in cloud)
    assert np.mean(cloud.probability[np.isfinite(values)] > 0.5) < 0.04
