"""The steps that move whole series and whole images, against dense conditioning."""

import numpy as np
import pytest

from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.paper import series_shift
from qmgp_cli.models.meshed.paper.image_shift import ImageShift
from qmgp_cli.models.meshed.paper.regression import Regression
from qmgp_cli.models.meshed.paper.support import BlockedLattice
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics.covariance.gneiting import Gneiting
from qmgp_cli.numerics.lattice import Lattice
from tests.reference import INVERTED, assert_close, assert_drawn_from, matrix_of

GRID = BlockGrid(Lattice(16.0 * np.arange(8), (3, 4), (10.0, 10.0)), (3, 2, 2))
SELDOM_SEEN = [1, 2, 6]
NOISE = np.array([0.05])


def model_of(y, grid=GRID):
    """The data and the prior of a cube [date, pixel], and A as a matrix."""
    support = BlockedLattice(grid)
    design = np.ones((1, y.size), np.float32)
    data = Regression(support.padding, support.cell_of_row, y.reshape(1, -1), design, block_grid=grid)
    prior = MeshedPrior(Graph(support.dag), Gneiting(1.0, 30.0, 400.0, 0.5))
    return data, prior, matrix_of(lambda w: prior.whiten(w.reshape(data.shape)), data.held.size).astype(float)


def test_the_levels_of_seldom_seen_pixels_are_drawn_from_their_dense_conditional(rng, monkeypatch):
    monkeypatch.setattr(series_shift, "SHARE_AT_ONCE", 1)
    y = rng.standard_normal((8, 12)).astype(np.float32)
    y[1:, SELDOM_SEEN] = y[0, SELDOM_SEEN[1:]] = np.nan
    data, prior, a = model_of(y)
    step = series_shift.SeriesShift(data)
    start = rng.standard_normal(data.shape, np.float32)

    def pull(w):
        return data.spread(data.residual(np.zeros((1, 1)), w), 1 / NOISE)

    padded = BlockGrid(Lattice(16.0 * np.arange(9), (3, 4), (10.0, 10.0)), GRID.block)
    pixel = padded.to_blocks(np.tile(np.arange(12).reshape(3, 4), (9, 1, 1)), -1).ravel()
    u = (pixel[:, None] == SELDOM_SEEN).astype(float)
    covariance = np.linalg.inv(u.T @ (a.T @ a + np.diag(data.precision[0].ravel() / NOISE)) @ u)
    mean = covariance @ u.T @ (pull(start).ravel() - a.T @ a @ start.ravel())

    w = start.copy()
    e = prior.whiten(w)
    shifts = []
    for _ in range(400):
        step.advance(prior, NOISE, np.zeros((1, 1)), w, e, rng)
        shifts.append((w - start).ravel() @ u / 9)
    assert_drawn_from(shifts, mean, covariance)
    assert (w - start).ravel() == pytest.approx(u @ shifts[-1], abs=1e-4)
    assert_close(e, prior.whiten(w), INVERTED)


@pytest.mark.parametrize("kind", ["domes", "bumps"])
@pytest.mark.parametrize("seen", [0, 5])
def test_the_shapes_of_a_missing_image_are_drawn_from_their_dense_conditional(seen, kind, rng):
    grid = BlockGrid(Lattice(16.0 * np.arange(4), (7, 10), (10.0, 10.0)), (2, 2, 2))
    y = rng.standard_normal((4, 70)).astype(np.float32)
    y[1, seen:] = np.nan
    data, prior, a = model_of(y, grid)
    step = ImageShift(prior.graph, data)
    shapes = step.domes([0], 1) if kind == "domes" else step.bumps([0], 1, 3, np.array([1, 0]))
    patch = shapes.patch.reshape(4, 5).repeat(2, axis=0).repeat(2, axis=1)
    on_date = (np.arange(4) == 1)[:, None, None]
    columns = [on_date * image * (patch == each) for _, image in shapes.images for each in np.unique(patch)]
    u = np.array([grid.to_blocks(column).ravel() for column in columns]).T
    assert u.shape[1] == (3 if kind == "domes" else 4)
    assert not u[data.precision[0].ravel() > 0].any()
    covariance = np.linalg.inv(u.T @ a.T @ a @ u)

    start = rng.standard_normal(data.shape, np.float32)
    w = start.copy()
    e = prior.whiten(w)
    sizes = []
    for _ in range(400):
        step.move(shapes, 1, prior, w, e, rng)
        sizes.append(np.linalg.lstsq(u, (w - start).ravel(), rcond=None)[0])
    assert_drawn_from(sizes, -covariance @ u.T @ a.T @ a @ start.ravel(), covariance)
    assert (w - start).ravel() == pytest.approx(u @ sizes[-1], abs=1e-4)
    assert_close(e, prior.whiten(w), INVERTED)


def test_a_date_that_only_pads_the_blocks_is_moved_as_an_empty_one(rng):
    data, prior, _ = model_of(rng.standard_normal((8, 12)).astype(np.float32))
    w = np.zeros(data.shape, np.float32)
    e = prior.whiten(w)
    ImageShift(prior.graph, data).advance(prior, w, e, rng)
    series = GRID.to_series(w)
    assert series[:, 8].all()
    assert not series[:, :8].any()
    assert_close(e, prior.whiten(w), INVERTED)
