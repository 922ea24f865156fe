"""On cubes drawn from a known Gaussian model, intervals hold what they say."""

import numpy as np
import pytest

import qmgp_cli
from tests.cubes import clouded_landscape

LEVELS = [0.5, 0.8, 0.95]
CUBES = 12
"""Errors under one cloud are alike, so it takes many clouds. One cube's coverage varies by 3 points, and 12's by 1.
`benchmarks/intervals.py` measures it on more."""


def test_coverage_is_within_one_and_a_half_points_of_nominal(tmp_path):
    coverage = np.empty((CUBES, len(LEVELS)))
    for seed in range(CUBES):
        cube, truth = clouded_landscape((16, 48, 48), seed=seed)
        run = qmgp_cli.fit(cube, tmp_path / f"{seed}.zarr", {"sampler.chains": 1, "sampler.draws": 100})
        for column, level in enumerate(LEVELS):
            filled = qmgp_cli.predict(run, level=level)
            inside = (filled.ndvi_lower.values <= truth) & (truth <= filled.ndvi_upper.values)
            coverage[seed, column] = inside[np.isnan(cube.values)].mean()
    assert coverage.mean(axis=0).tolist() == pytest.approx(LEVELS, abs=0.015)
