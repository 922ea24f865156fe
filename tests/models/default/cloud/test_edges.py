"""The prior odds that the edges of gaps give."""

import numpy as np

from qmgp_cli.models.default.cloud.edges import edge_log_odds

SIDE = 64
RADIUS = 15
DISTANCE = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE / 2))
EDGE = (DISTANCE > RADIUS) & (DISTANCE < RADIUS + 1)


def test_a_fringe_raises_the_odds_beside_its_gap_and_a_generous_mask_lowers_them(rng):
    cube = (0.7 + 0.02 * rng.standard_normal((7, SIDE, SIDE))).astype(np.float32)
    cube[1] -= 0.3 * np.exp(-np.maximum(DISTANCE - RADIUS, 0) / 2)
    cube[[1, 5]] = np.where(DISTANCE > RADIUS, cube[[1, 5]], np.nan)
    log_odds = edge_log_odds(cube, 10.0 * np.arange(7))
    assert log_odds[1][EDGE].min() > 2
    assert log_odds[5][EDGE].max() < 0
    assert not log_odds[:, DISTANCE > RADIUS + 10].any()
    assert not log_odds[3].any()


def test_an_island_in_a_gap_goes_by_the_edges_of_other_dates(rng):
    cube = (0.7 + 0.02 * rng.standard_normal((7, SIDE, SIDE))).astype(np.float32)
    cube[1] -= 0.3 * np.exp(-np.maximum(DISTANCE - RADIUS, 0) / 2)
    cube[1, DISTANCE <= RADIUS] = np.nan
    cube[4, DISTANCE > 1] = np.nan
    assert edge_log_odds(cube, 10.0 * np.arange(7))[4][DISTANCE <= 1].min() > 2
