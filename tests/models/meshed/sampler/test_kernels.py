"""Each small kernel beside the line of NumPy that it stands for."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from qmgp_cli.models.meshed.sampler.kernels import filtering, lanes, products, running, vectors
from qmgp_cli.models.meshed.sampler.kernels.batches import batch_by
from qmgp_cli.models.meshed.sampler.kernels.dense import window_loss
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics.compiler.simd import LANES
from qmgp_cli.numerics.covariance.gneiting import Gneiting
from tests.lattices import MESHES, RAGGED
from tests.reference import SINGLE, assert_close, matrix_of

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("size", [1, vectors.SPAN, 2 * vectors.SPAN + 3])
def test_vector_arithmetic(size, rng):
    x, y = rng.random((2, size), np.float32)
    exact_x = x.astype(float)
    exact_y = y.astype(float)
    assert_close(vectors.dot(x, y), exact_x @ exact_y)
    assert_close(vectors.dots(np.stack([x, y]), np.stack([y, y]), 2), [exact_x @ exact_y, exact_y @ exact_y])
    vectors.combine(2, x, -3, y, out=y)
    assert_close(y, 2 * exact_x - 3 * exact_y)


@pytest.mark.parametrize("size", [1, 5, 48])
def test_cholesky_solves_in_lanes(size, rng):
    roots = rng.standard_normal((LANES, size, 2 * size))
    matrices = roots @ roots.mT + np.eye(size)
    b = rng.standard_normal((LANES, size, 1))
    packed, x = (np.array(a.T, np.float32, order="C") for a in (matrices[:, *np.tril_indices(size)], b[..., 0]))
    lanes.factorise(packed, size)
    lanes.solve_lower(packed, x)
    assert_close(x.T[..., None], np.linalg.solve(np.linalg.cholesky(matrices), b))
    lanes.solve_upper(packed, x)
    assert_close(x.T[..., None], np.linalg.solve(matrices, b))


@pytest.mark.parametrize("size", [1, 9, 16, 25, 48])
@pytest.mark.parametrize("count", [1, products.ROWS, 2 * products.ROWS + 1])
@pytest.mark.parametrize("zeros", [products.FULL, products.FIRST_LOWER, products.LAST_UPPER])
def test_products_of_scattered_rows(size, count, zeros, rng):
    x, out = rng.standard_normal((2, 20, size), np.float32)
    matrices = rng.random((3, size, size), np.float32)
    if zeros == products.FIRST_LOWER:
        matrices[0] = np.tril(matrices[0])
    if zeros == products.LAST_UPPER:
        matrices[-1] = np.triu(matrices[-1])
    picks = rng.integers(0, 20, (count, 3), np.int32)
    rows = rng.permutation(20)[:count].astype(np.int32)
    expected = out.astype(float)
    product = np.einsum("isk,skc->ic", x[picks], matrices, dtype=float)
    products.add_product(x, picks.ravel(), matrices, zeros, out, rows)
    expected[rows] += product
    assert_close(out, expected)
    products.set_product(x, picks.ravel(), matrices, zeros, out, rows)
    expected[rows] = product
    assert_close(out, expected)


def test_batches_hold_each_chosen_block_once_among_its_own_kind(rng):
    key = rng.integers(0, 4, 100)
    chosen = rng.permutation(100)[:70]
    batches = batch_by(key, chosen, size=8)
    members = [batches.blocks[batches.starts[i] : batches.starts[i + 1]] for i in batches.order]
    assert sorted(np.concatenate(members)) == sorted(chosen)
    assert all(len(batch) <= 8 and len(set(key[batch])) == 1 for batch in members)
    assert len(members) == np.ceil(np.bincount(key[chosen]) / 8).sum()


@pytest.mark.parametrize(("size", "count"), [(3, 1), (18, 7), (48, 32)])
def test_blocks_go_into_lanes_and_back(size, count, rng):
    source = rng.standard_normal((40, size), np.float32)
    blocks = rng.permutation(40)[:count].astype(np.int32)
    in_lanes = np.empty((size, LANES), np.float32)
    lanes.to_lanes(source, blocks, in_lanes)
    np.testing.assert_array_equal(in_lanes.T, source[blocks[np.minimum(np.arange(LANES), count - 1)]])
    out = np.zeros_like(source)
    lanes.from_lanes(in_lanes, blocks, out)
    np.testing.assert_array_equal(out, source * np.isin(np.arange(40), blocks)[:, None])


def test_multiples_are_added_part_by_part(rng):
    x, *others = rng.standard_normal((4, 2, vectors.SPAN + 3), np.float32)
    amounts = rng.standard_normal((2, 3))
    expected = x + np.einsum("pk,kpi->pi", amounts, others)
    vectors.add_multiples(x, amounts, np.array(others), x)
    assert_close(x, expected)


@pytest.mark.parametrize(
    ("case", "width", "parts"), [(RAGGED, 1, 3), (RAGGED, 3, 1), (MESHES["an image of many blocks"], 2, 1)]
)
def test_the_filter_is_its_dense_formula(case, width, parts, rng):
    graph = case.graph()
    prior = MeshedPrior(graph, Gneiting(1.0, 30.0, 20.0, 0.5))
    shape = graph.dag.shape
    x = rng.standard_normal(shape, np.float32)
    weights = rng.uniform(1, 2, shape).astype(np.float32)
    bands = rng.uniform(-0.3, 0.3, (*shape, width - 1)).astype(np.float32)
    data_scale, stiffness, memory = rng.uniform(1, 2, (3, parts)).astype(np.float32) * np.float32([[3], [1], [0.5]])
    generations = filtering.Generations.of(graph.rows, parts)
    by_cell = data_scale[:, None].repeat(shape[1], axis=1)
    given = filtering.Filter(graph.rows, prior.row_matrices, generations, weights, bands, by_cell, stiffness, memory)

    part = np.arange(x.size) // (x.size // parts)
    sites = np.zeros((x.size // width, width, width))
    for i, j in zip(*np.tril_indices(width), strict=True):
        sites[:, i, j] = sites[:, j, i] = (weights if i == j else bands[..., i - j - 1]).reshape(-1, width)[:, i]
    a = matrix_of(lambda w: prior.whiten(w.reshape(shape)), x.size).astype(float)
    own = a * block_diag(*np.ones_like(sites))
    lower = np.flip(
        np.linalg.cholesky(np.flip(stiffness[part] * (own.T @ own) + data_scale[part] * block_diag(*sites)))
    )
    expected = lower.T @ x.ravel() + memory[part] * np.linalg.solve(lower, own.T @ (a - own) @ x.ravel())

    terms = (
        -np.log(np.diag(lower)),
        (a @ x.ravel()) ** 2,
        data_scale[part] * x.ravel() * (block_diag(*sites) @ x.ravel()),
    )
    z, totals = filtering.standardise(given, x)
    restored, same = filtering.restore(given, z)
    assert_close(z.ravel(), expected)
    assert_close(restored, x)
    for found, again, term in zip(totals, same, terms, strict=True):
        assert_close([found, again], [term.reshape(parts, -1).sum(axis=1)] * 2, SINGLE)


def summarise(draws):
    mean, squares = np.zeros((2, *draws.shape[1:]), np.float32)
    for count, draw in enumerate(draws, 1):
        running.add_draw(mean, squares, count, draw)
    return len(draws), mean, squares


@pytest.mark.parametrize("offset", [0, 100])
def test_running_moments_pool_to_those_of_all_the_draws(offset, rng):
    draws = rng.normal(offset, 1, (50, 3, 1500)).astype(np.float32)
    count, mean, squares = running.pool(summarise(draws[:15]), summarise(draws[15:]))
    assert_close(mean, draws.mean(axis=0, dtype=float))
    assert_close(squares / count, draws.var(axis=0, dtype=float))


def test_running_log_likelihoods_survive_values_that_exp_cannot(rng):
    draws = rng.normal(-900, 5, (30, 7))
    totals = np.zeros((4, 7))
    for count, draw in enumerate(draws, 1):
        running.add_log_likelihood(totals, count, draw)
    assert_close(totals, [draws.mean(axis=0), 30 * draws.var(axis=0), logsumexp(draws, 0), logsumexp(-draws, 0)])


class TestWindowLoss:
    DOF = 6.0
    TABLE = np.exp(-np.arange(12) / 3)

    @pytest.fixture
    def windows(self, rng):
        apart = np.abs(np.arange(6)[:, None] - np.arange(6))
        data = rng.standard_normal((40, 6))
        data[:, 1:][rng.random((40, 5)) < 0.3] = np.nan
        data[20:] = np.where(np.isnan(data[:20]), np.nan, rng.standard_normal((20, 6)))  # some share a factor
        return np.array([apart, 2 * apart]), rng.integers(0, 2, 40), data, rng.uniform(0.2, 1, 40)

    def dense(self, table, lag_index, layouts, data, weights):
        total = 0.0
        for layout, window, weight in zip(layouts, data, weights, strict=True):
            seen = np.isfinite(window)
            total -= weight * multivariate_t.logpdf(
                window[seen], None, table[lag_index[layout][seen][:, seen]], self.DOF
            )
        return total

    def test_it_is_the_student_t_likelihood_up_to_a_constant(self, windows):
        tables = self.TABLE, 3 * self.TABLE**2
        losses = [window_loss(table, *windows, self.DOF)[0] for table in tables]
        assert_close(np.diff(losses), np.diff([self.dense(table, *windows) for table in tables]))

    def test_its_gradient_is_that_of_central_differences(self, windows):
        steps = 1e-5 * np.eye(len(self.TABLE))
        slopes = [(self.dense(self.TABLE + h, *windows) - self.dense(self.TABLE - h, *windows)) / 2e-5 for h in steps]
        assert_close(window_loss(self.TABLE, *windows, self.DOF)[1], slopes, SINGLE)

    def test_it_is_nan_if_the_table_is_no_covariance(self, windows):
        assert np.isnan(window_loss(self.TABLE[::-1].copy(), *windows, self.DOF)[0])
