"""The 81 synthetic cubes of Peruzzi, Banerjee and Finley (2022, section 5.2), under the paper preset.

They are drawn from equation 13 as it is printed, and fitted with it.

python benchmarks/synthetic_cubes.py fitted known
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from common import print_table, rmse, run_parts, score
from numpy.typing import NDArray
from scipy.linalg import cholesky

import qmgp_cli
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid, cubic_mesh
from qmgp_cli.models.meshed.sampler.field import FieldSystem
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.linear import ConjugateGradients
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics.covariance.gneiting import Gneiting
from qmgp_cli.numerics.lattice import Lattice
from qmgp_cli.workflow.runtime.resources import using_threads

DATES = 10
SIDE = 40
NOISES = (0.001, 0.05, 0.1)
TIME_DECAYS = (5, 50, 500)
INTERACTIONS = (0.05, 0.5, 0.95)
DECAYS = (1, 5, 25)
SQUARED_RADII = {"text": 0.1, "script": 0.05}
"""Of the clouds, in the paper's text and in its authors' script."""
TIME_STEP = 1 / (DATES + 1)
SPACING = 1 / (SIDE + 1)
"""Their script leaves out the ends of each axis of the unit cube."""
SETTINGS = {
    "model.preset": "paper",
    "model.gneiting": "printed",
    "mesh.block": [2, 4, 4],
    "sampler.chains": 1,
    "sampler.warmup": 50,
    "sampler.draws": 100,
}


def draw_fields(covariance: Gneiting, count: int, rng: np.random.Generator) -> NDArray:
    """Exact draws. Mirroring an axis leaves the covariance as it is, which splits it into eight small ones."""
    shape = np.array([DATES, SIDE, SIDE])
    steps = np.array([TIME_STEP, SPACING, SPACING])
    table = covariance(np.indices(shape).reshape(3, -1).T * steps).reshape(shape)
    half = np.indices(shape // 2).reshape(3, -1)
    flips = list(product((0, 1), repeat=3))
    mirrored = [np.where(np.array(flip)[:, None], shape[:, None] - 1 - half, half) for flip in flips]
    blocks = [table[*np.abs(half[:, :, None] - other[:, None])] for other in mirrored]
    fields = np.zeros((*shape, count))
    for parity in flips:
        signs = [(-1) ** int(np.dot(parity, flip)) for flip in flips]
        part = sum(sign * block for sign, block in zip(signs, blocks, strict=True)) + 1e-9 * np.eye(half.shape[1])
        values = cholesky(part, lower=True) @ rng.standard_normal((half.shape[1], count))
        for sign, cells in zip(signs, mirrored, strict=True):
            fields[*cells] += sign * values / np.sqrt(8)
    return np.moveaxis(fields, -1, 0)


def clouded(truth: NDArray, squared_radius: float, rng: np.random.Generator) -> xr.DataArray:
    """Six dates get a round cloud, and two keep only ten pixels."""
    axis = SPACING * np.arange(1, SIDE + 1)
    values = truth.copy()
    order = rng.permutation(DATES)
    for date in order[:6]:
        values[date, (axis[:, None] - rng.random()) ** 2 + (axis - rng.random()) ** 2 < squared_radius] = np.nan
    for date in order[6:8]:
        values[date].flat[rng.permutation(SIDE**2)[10:]] = np.nan
    days = np.datetime64("2020-01-01", "ns") + np.arange(DATES) * np.timedelta64(1, "D")
    return xr.DataArray(values, {"time": days, "y": 1e3 * axis[::-1], "x": 1e3 * axis}, name="value")


def cubes(squared_radius: float = SQUARED_RADII["text"]) -> Iterator[tuple[xr.DataArray, NDArray, Gneiting, float]]:
    rng = np.random.default_rng(0)
    for time_decay, interaction, decay in product(TIME_DECAYS, INTERACTIONS, DECAYS):
        covariance = Gneiting(1.0, 1 / decay, 1 / time_decay, interaction, as_printed=True)
        for field, noise in zip(draw_fields(covariance, len(NOISES), rng), NOISES, strict=True):
            truth = field + np.sqrt(noise) * rng.standard_normal(field.shape)
            yield clouded(truth, squared_radius, rng), truth, covariance, noise


def fitted(_: Path) -> None:
    scores = [score(qmgp_cli.fill(cube, settings=SETTINGS, level=0.9), "value", truth) for cube, truth, *_ in cubes()]
    error, absolute, coverage = np.mean(scores, axis=0)
    print_table(
        ["Cubes", "MAE", "RMSE", "90% coverage"], [[len(scores), f"{absolute:.4f}", f"{error:.4f}", f"{coverage:.1%}"]]
    )


def known(_: Path) -> None:
    """What can be had from these cubes at best: kriging with the true parameters, under clouds of either size."""
    block_grid = BlockGrid(Lattice(TIME_STEP * np.arange(DATES), (SIDE, SIDE), (SPACING, SPACING)), (2, 5, 5))
    graph = Graph(cubic_mesh(block_grid))
    rng = np.random.default_rng(1)
    scores: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    with using_threads(None):
        for _cube, truth, covariance, noise in cubes():
            prior = MeshedPrior(graph, covariance)
            for source, squared_radius in SQUARED_RADII.items():
                gaps = clouded(truth, squared_radius, rng).isnull().to_numpy()
                weights, y = (block_grid.to_blocks(each.astype(np.float32)) for each in (~gaps / noise, truth * ~gaps))
                solver = ConjugateGradients(FieldSystem(prior, weights), 1.0)
                errors = block_grid.to_cube(solver.solve(np.zeros(y.size, np.float32), (weights * y).ravel())) - truth
                is_cloud = gaps & (gaps.mean(axis=(1, 2), keepdims=True) < 0.9)
                for cells, chosen in {"all gaps": gaps, "clouds alone": is_cloud}.items():
                    scores[source, cells].append([np.abs(errors[chosen]).mean(), rmse(errors[chosen])])
    rows = ([*case, *(f"{value:.4f}" for value in np.mean(each, axis=0))] for case, each in scores.items())
    print_table(["Clouds as in the", "Scored on", "MAE", "RMSE"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"fitted": fitted, "known": known})
