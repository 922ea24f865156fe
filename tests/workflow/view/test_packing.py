"""Numbers come back as they were packed, and the limits of the colours and of the axis suit them."""

import numpy as np
import pytest

from qmgp_cli.pages.exhibits import View
from qmgp_cli.pages.viewer.packing import DOUBTED, FILLED, MASKED, OBSERVED, REPLACED, pack, pack_outcome
from tests.workflow.view.reading import unpack


@pytest.mark.parametrize("values", [[], [np.nan], [0, 254], [0, 255, np.nan], [-3, 70_000]])
def test_whole_numbers_come_back(values):
    np.testing.assert_array_equal(unpack(pack(np.array(values, float))), values)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e7])
def test_a_replaced_observation_keeps_its_value_beside_the_estimate(unit):
    observed = unit * np.array([0.5, 0.4, np.nan, -0.1, np.nan])
    filled = unit * np.array([0.5, 0.4, 0.6, 0.8, np.nan])
    reach = unit * np.array([0, 0, 0.1, 0.2, 0])
    cloud = np.array([0.01, 0.2, np.nan, 0.97, np.nan])
    packed = pack_outcome(View(observed, filled, filled - reach, filled + reach, cloud, cloud > 0.5))["layers"]
    layers = {name: unpack(layer) for name, layer in packed.items()}
    assert layers["status"].tolist() == [OBSERVED, DOUBTED, FILLED, REPLACED, MASKED]
    np.testing.assert_array_equal(layers["cloudPercent"], [1, 20, np.nan, 97, np.nan])
    assert [layers[name][3] / unit for name in ("original", "value")] == pytest.approx([-0.1, 0.8])
    assert layers["below"][3] * 10.0 ** packed["value"]["exponent"] / unit == pytest.approx(0.2)


def test_the_colours_span_a_replaced_date_and_a_stray_value_does_not_flatten_the_axis(rng):
    filled = rng.uniform(0.6, 0.9, (200, 10, 10))
    observed = filled.copy()
    observed[7] = rng.uniform(0.1, 0.3, (10, 10))
    observed[9, 0, 0] = filled[9, 0, 0] = 50
    replaced = observed < 0.5
    outcome = pack_outcome(View(observed, filled, filled, filled, replaced.astype(float), replaced))
    assert outcome["colourLimits"] == pytest.approx([0.1, 0.9], abs=0.02)
    assert outcome["axisLimits"] == pytest.approx([0.1, 0.9], abs=0.04)


def test_the_colours_span_an_odd_date_that_was_kept_but_not_a_few_replaced_pixels(rng):
    filled = rng.uniform(0.6, 0.9, (200, 10, 10))
    filled[7] = rng.uniform(0.1, 0.3, (10, 10))
    observed = filled.copy()
    observed[9] = np.nan
    observed[9, 0, 0] = -1
    replaced = observed < 0
    outcome = pack_outcome(View(observed, filled, filled, filled, replaced.astype(float), replaced))
    assert outcome["colourLimits"] == pytest.approx([0.1, 0.9], abs=0.02)
