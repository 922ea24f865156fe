"""Default chains are long enough, also for the gaps that a chain crosses most slowly."""

import numpy as np
import pytest

import qmgp_cli
from qmgp_cli.diagnostics.verdict import ENOUGH_ESS
from tests.cubes import clouded_landscape, labelled


def under_one_large_cloud():
    _, values = clouded_landscape((1, 120, 120))
    values[0, :80, 20:110] = np.nan
    return values


def beside_a_sea():
    values = clouded_landscape((10, 48, 72))[0].values
    values[..., :36] = np.nan
    return values


def with_pixels_seen_once():
    _, values = clouded_landscape((40, 24, 24))
    values[1:, 2::5, 2::5] = np.nan
    return values


@pytest.mark.parametrize("cube", [under_one_large_cloud, beside_a_sea, with_pixels_seen_once])
def test_the_default_chains_converge_with_room_to_spare(cube, tmp_path):
    found = qmgp_cli.diagnose(qmgp_cli.fit(labelled(cube()), tmp_path / "run.zarr"))
    assert found["converged"]
    assert min(min(group["ess_bulk"], group["ess_tail"]) for group in found["groups"].values()) > 2 * ENOUGH_ESS
