"""The short chain on a part of a cube, from which the chains on the whole start."""

import numpy as np

from qmgp_cli.config.schema import ModelConfig
from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.paper import pilot
from qmgp_cli.models.meshed.paper.gibbs import GibbsSampler
from qmgp_cli.models.meshed.paper.priors import Component, OneField, choose_priors
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.support import BlockedLattice
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.numerics.lattice import Lattice

GRID = BlockGrid(Lattice(16.0 * np.arange(4), (40, 44), (10.0, 10.0)), (2, 3, 3))
NOISE = 0.04


def cube_with_a_varying_effect(rng):
    """Only its south-east corner is seen on every date."""
    _, row, column = np.indices(GRID.lattice.shape)
    x = rng.standard_normal(row.shape)
    y = np.sin(row / 4) + np.cos(column / 5) * x + rng.normal(0, np.sqrt(NOISE), row.shape)
    y[0, :28] = y[0, :, :32] = np.nan
    support = BlockedLattice(GRID)
    design = np.array([np.ones(x.size), x.ravel()], np.float32)
    y = y.reshape(1, -1).astype(np.float32)
    return Regression(support.padding, support.cell_of_row, y, design, (0, 1), block_grid=GRID)


def test_the_part_is_the_window_with_most_observations(rng):
    data = cube_with_a_varying_effect(rng)
    part, support = pilot.best_seen_part(data, GRID, 4 * 13 * 13)
    assert support.block_grid.lattice.pixels == (12, 12)
    for own, whole in ((part.y, data.y), (part.design, data.design)):
        np.testing.assert_array_equal(own.ravel(), whole.reshape(-1, 40, 44)[:, -12:, -12:].ravel())


def test_a_pilot_finds_the_noise_from_afar_but_only_where_it_pays(rng, monkeypatch):
    data = cube_with_a_varying_effect(rng)
    components = Component("level"), Component("x", is_effect=True)
    priors = choose_priors(ModelConfig(), GRID.lattice.extent, [1.0], [1.0], components)
    guess = {name: 0.5 if name == "interaction" else 50.0 if "range" in name else 1.0 for name in priors.bounds}
    first = priors.position_of(1.0, np.array([10 * NOISE]), guess)
    field = OneField(Graph(BlockedLattice(GRID).dag.with_components(2)), priors)
    sampler = GibbsSampler(data, lambda _: field, priors.beta_sd)
    assert pilot.piloted(sampler, priors, first, Checkpointer()) == {"position": first}
    monkeypatch.setattr(pilot, "CELLS", 4 * 13 * 13)
    found = pilot.piloted(sampler, priors, first, Checkpointer())
    _, (noise,), _ = priors.at(found["position"])
    assert NOISE / 1.3 < noise < 1.3 * NOISE
    assert not found["climbing"]
