"""The shortcut to the gradient that aims the proposals, against the density itself."""

import numpy as np
from numpy.testing import assert_allclose

from qmgp_cli.config.schema import ModelConfig
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.paper.covariance_update import CovarianceUpdate, _Conditional, _Design
from qmgp_cli.models.meshed.paper.noncentring import Noncentring
from qmgp_cli.models.meshed.paper.priors import Component, OneField, choose_priors
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.support import BlockedLattice
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.numerics.lattice import Lattice

GRID = BlockGrid(Lattice(16.0 * np.arange(4), (12, 15), (10.0, 10.0)), (2, 3, 3))


def test_the_expansion_is_the_conditional_density_at_the_mean_of_beta(rng):
    y = np.sin(np.indices(GRID.lattice.shape)[1] / 4) + rng.normal(0, 0.2, GRID.lattice.shape)
    y[1, 3:9, :8] = np.nan
    y = np.float32(y.reshape(1, -1))
    support = BlockedLattice(GRID)
    data = Regression(support.padding, support.cell_of_row, y, np.ones_like(y), (0,), block_grid=GRID)
    priors = choose_priors(ModelConfig(), GRID.lattice.extent, [1.0], [1.0], (Component("level"),))
    field = OneField(Graph(support.dag), priors)
    base = priors.position_of(1.0, np.array([0.04]), {"range": 50.0, "time_range": 50.0, "interaction": 0.5})
    noncentring = Noncentring.at(base, np.full(len(base), 0.1), data, field, priors.beta_sd)
    update = CovarianceUpdate(data, lambda _: field, priors.beta_sd)
    here, *points = (update._point(field, base + step) for step in rng.normal(0, 0.1, (6, len(base))))

    centre = noncentring.centre(noncentring.beta)
    w = centre + np.float32(rng.normal(0, 0.1, centre.shape))
    conditional = _Conditional(data, noncentring, here, {"w": w, "beta": noncentring.beta}, here.prior.whiten(w))
    design = _Design(points, noncentring)
    exact = np.array([conditional(*each) for each in design.points])
    assert exact.std() > 1
    assert_allclose([expansion(conditional.z) for expansion in design.expansions], exact, atol=0.02)
