"""The detector's parts, each against what it should obviously give."""

import numpy as np
import pytest
from scipy import ndimage

from qmgp_cli.models.default.cloud import Band, Quantity, choose_quantity
from qmgp_cli.models.default.cloud.fields import NEIGHBOURS, history_distances, neighbour_sums
from qmgp_cli.models.default.cloud.haze import lay_haze
from qmgp_cli.models.default.cloud.history import PixelHistory, same_season, season_sums
from qmgp_cli.models.default.cloud.network import LOG_SD_RANGE, SHIFT_UNIT, CueTable, Network, tabulate
from qmgp_cli.models.default.cloud.quantity import direction_of_rims, named_quantity
from qmgp_cli.models.default.cloud.regression import PRIOR_CELLS, RIDGE, ImagePredictions, fit_regressions
from qmgp_cli.models.default.cloud.scale import common_scale
from qmgp_cli.models.default.cloud.windows import SquareMeans, window_sums
from qmgp_cli.models.synthetic import clouds, landscape
from qmgp_cli.numerics.compiler.simd import LANES


@pytest.mark.parametrize("shape", [(2, 31, 40), (3, 5, 2), (2, 12, 17), (1, 1, 1)])
def test_window_sums_are_those_of_a_convolution(rng, shape):
    images = rng.random(shape, np.float32)
    padded = np.pad(images, ((0, 0), (13, 13), (13, 13)))
    inside = np.pad(np.ones(shape), ((0, 0), (13, 13), (13, 13)))
    for step, sums in zip((1, 3, 9), window_sums(images), strict=True):
        shifts = [(down, across) for down in (-step, 0, step) for across in (-step, 0, step)]
        padded = inside * sum(np.roll(padded, shift, (1, 2)) for shift in shifts)
        np.testing.assert_allclose(sums, padded[:, 13:-13, 13:-13], rtol=1e-5)


def test_means_over_squares_are_weighted(rng):
    images, weight = rng.random((2, 2, 20, 30), np.float32)
    expected = window_sums(images * weight) / (window_sums(weight) + 1e-3)
    np.testing.assert_allclose(SquareMeans(weight).of(images, 1), expected[1:], rtol=1e-5)


def test_neighbours_are_compared_and_summed_as_a_loop_would(rng):
    values = rng.random((3, 15, 17), np.float32)
    distances = np.full((len(NEIGHBOURS), 15, 17), np.nan)
    sums = np.zeros_like(values)
    for number, y, x in np.ndindex(distances.shape):
        row, column = np.add((y, x), NEIGHBOURS[number])
        if row < 15 and 0 <= column < 17:
            distances[number, y, x] = np.abs(values[:, y, x] - values[:, row, column]).mean()
            sums[:, y, x] += distances[number, y, x] * values[:, row, column]
            sums[:, row, column] += distances[number, y, x] * values[:, y, x]
    np.testing.assert_allclose(history_distances(values, np.ones_like(values)), distances, rtol=1e-5)
    np.testing.assert_allclose(neighbour_sums(values, np.nan_to_num(distances).astype(np.float32)), sums, rtol=1e-5)


@pytest.mark.parametrize("blocks", [[slice(0, 4)], [slice(0, 1), slice(1, 3), slice(3, 4)]])
def test_neighbours_in_time_skip_what_is_distrusted(blocks):
    values = np.float32([1, 2, 3, 4])[:, None, None]
    trust = np.float32([1, 0, 1, 1])[:, None, None]
    history = PixelHistory(values, values > 0, trust, np.array([0.0, 5, 15, 18]), blocks)
    sides = [history.sides(block) for block in blocks]

    def along(side, field):
        return np.concatenate([getattr(both[side], field) for both in sides]).ravel().tolist()

    assert along(0, "level")[1:] == pytest.approx([1, 1, 3])
    assert along(1, "level")[:-1] == pytest.approx([3, 3, 4])
    assert along(0, "age")[1:] == [5, 15, 3]
    assert along(0, "nearest")[1:] == pytest.approx([1, 2, 3])
    assert along(1, "nearest_age")[:-1] == [5, 10, 3]


def test_a_season_is_told_by_the_trusted_dates_of_other_years():
    days = np.array([10.0, 100, 375, 470, 740])
    values = np.float32([1, 2, 3, 4, 5])[:, None, None]
    trust = np.float32([1, 1, 1, 1, 0])[:, None, None]
    support, total = season_sums(values, trust, *same_season(days, 365))
    assert (total / support).ravel() == pytest.approx([3, 4, 1, 2, 2])


def test_a_regression_is_the_ridge_regression_of_the_textbook(rng):
    values = rng.random(300, np.float32) + 0.1 * rng.standard_normal((4, 1, 300), np.float32)
    trust = np.ones_like(values)
    fitted = fit_regressions(values, trust > 0, trust, values.mean(axis=0), True)
    earlier = values[[2, 1, 0], 0] - values[[2, 1, 0], 0].mean(axis=1, keepdims=True)
    gram = earlier @ earlier.T + (300 * RIDGE + PRIOR_CELLS * 0.1**2) * np.eye(3)
    slopes = np.linalg.solve(gram, earlier @ (values[3, 0] - values[2, 0])) + np.array([1, 0, 0])
    assert fitted.others[0, 3, :4].tolist() == [2, 1, 0, -1]
    np.testing.assert_allclose(fitted.one_sided[0, 3, :3], slopes, atol=1e-4)


def test_a_prediction_never_sees_the_value_that_it_judges(rng):
    values = rng.random(500, np.float32) + 0.02 * rng.standard_normal((9, 1, 500), np.float32)
    seen = rng.random(values.shape) < 0.7
    seen[4] = True
    given = (seen.astype(np.float32), np.full((1, 500), 0.5, np.float32))
    fitted = fit_regressions(values * seen, seen, *given, True)
    clear = ImagePredictions(fitted, values * seen, *given).residuals(slice(4, 5))
    values[4] -= 0.3
    cloudy = ImagePredictions(fitted, values * seen, *given).residuals(slice(4, 5))
    np.testing.assert_allclose(cloudy - clear, -0.3, atol=1e-5)
    assert clear[2].std() < 0.05


def test_cues_are_tabulated_at_the_wanted_cells(rng):
    cue = rng.standard_normal(200, np.float32)
    runs = np.array([[0, 3], [5, 90], [100, 101], [190, 200]])
    wanted = np.concatenate([cue[start:stop] for start, stop in runs]) / 0.5
    row = np.empty(len(wanted) + LANES, np.float32)
    tabulate(cue, runs, 0.5, row)
    np.testing.assert_allclose(row[: len(wanted)], wanted / np.sqrt(1 + np.abs(wanted)), rtol=1e-5)


def test_the_network_is_its_matrix_products(rng):
    network = Network(*(0.3 * rng.standard_normal(shape, np.float32) for shape in [(7, 8), (4, 8), (9, 4), (5, 8)]))
    cues = rng.standard_normal((5, 70 + LANES), np.float32)
    of_dates = rng.standard_normal((6, 3), np.float32)
    rows = np.sort(rng.integers(6, size=70))
    terms = rng.standard_normal((5, 70), np.float32)
    hidden = cues[:, :70].T @ network.of_cells[:5] + of_dates[rows] @ network.of_dates[:-1] + network.of_dates[-1]
    for layer in (network.second, network.last):
        hidden = np.maximum(hidden, 0) @ layer[:-1] + layer[-1]
    log_odds, log_sd, offset, *weights = hidden.T
    shift = SHIFT_UNIT * offset + np.sum(weights * terms, axis=0)
    expected = [log_odds, shift, SHIFT_UNIT * np.exp(log_sd.clip(*LOG_SD_RANGE))]
    table = CueTable(0, slice(6), np.arange(70), cues, of_dates, rows, terms)
    np.testing.assert_allclose(network(table), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("quantity", "names"),
    [
        (Quantity.INDEX, ["NDVI", "_250m_16_days_EVI", "evi2"]),
        (Quantity.LEAF_AREA, ["Lai_500m", "fapar"]),
        (Quantity.TEMPERATURE, ["LST_Day_1km", "surface_temperature", "ST_B10", "temperature"]),
        (Quantity.VISIBLE, ["red", "blue_reflectance"]),
        (Quantity.INFRARED, ["nir08", "swir16", "red_edge", "rededge1"]),
        (Quantity.REFLECTANCE, ["B04", "B8A", "SR_B4", "sur_refl_b01", "albedo"]),
        (Quantity.OTHER, ["band_1", "ndwi", "precipitation", "air_temperature", "snow_cover", "predicted", "b1"]),
    ],
)
def test_quantities_by_name(quantity, names):
    assert {name: named_quantity(name, None) for name in names} == dict.fromkeys(names, quantity)


def test_units_speak_where_the_name_does_not_and_a_setting_overrules_both():
    values = np.ones((3, 2, 2))
    assert named_quantity("value", "reflectance").is_reflectance
    assert choose_quantity(Band("value", "m^2/m^2", values)) is Quantity.LEAF_AREA
    assert choose_quantity(Band("ndvi", None, values), "lowers") is Quantity.INDEX
    assert choose_quantity(Band("ndvi", None, values), "raises") is Quantity.RAISED
    assert choose_quantity(Band("ndvi", None, values), "none") is Quantity.OTHER


def test_a_temperature_has_one_scale_in_any_units(rng):
    celsius = rng.uniform(-5, 9, 100)
    given = {"degC": celsius, "K": celsius + 273.15, "degrees_Fahrenheit": 1.8 * celsius + 32}
    scaled = [common_scale(values, Quantity.TEMPERATURE, units).apply(values) for units, values in given.items()]
    np.testing.assert_allclose(scaled[1:], [scaled[0]] * 2, atol=1e-5)
    assert np.ptp(scaled[0]) == pytest.approx(np.ptp(celsius) / 40, rel=1e-4)


@pytest.mark.parametrize("quantity", Quantity)
def test_a_scale_is_undone_with_its_derivative(rng, quantity):
    values = rng.uniform(20, 60, 50)
    scale = common_scale(values, quantity)
    restored, sd = scale.restore(scale.apply(values), np.float32(1e-3))
    np.testing.assert_allclose(restored, values, rtol=1e-4)
    np.testing.assert_allclose(np.abs(scale.apply(values + sd) - scale.apply(values)), 1e-3, rtol=0.01)


@pytest.mark.parametrize("direction", [-1, 0, 1])
def test_rims_show_the_direction_of_an_unnamed_quantity(rng, direction):
    values = np.stack(list(landscape(16.0 * np.arange(16), (50, 50), rng)))
    gaps = np.stack(list(clouds(16, (50, 50), 0.2, False, rng)))
    values += 0.3 * direction * ndimage.gaussian_filter(gaps.astype(np.float32), (0, 1.5, 1.5))
    assert direction_of_rims(np.where(gaps, np.nan, values)) == direction


@pytest.mark.parametrize("quantity", [Quantity.INDEX, Quantity.INFRARED])
def test_made_up_haze_moves_only_its_own_cells_and_only_one_way(rng, quantity):
    values = rng.uniform(0.2, 0.3, (10, 30, 30)).astype(np.float32)
    values[:4, :20] = np.nan
    haze = lay_haze(values, rng, quantity, share=0.5)
    assert len(haze.dates) == 3
    assert haze.dates.min() >= 4
    np.testing.assert_array_equal(haze.values[haze.opacity == 0], values[haze.opacity == 0])
    assert (quantity.direction * (haze.values - values)[haze.spoilt]).min() > 0.01
