"""How often the default model's intervals hold the truth, on cubes drawn from a known Gaussian model.

python benchmarks/intervals.py
"""

from pathlib import Path

import numpy as np
import xarray as xr
from common import print_table, run_parts, score, scratch

import qmgp_cli

LEVELS = (0.5, 0.8, 0.95)
SEEDS, SHAPE = range(1000, 1060), (16, 48, 48)


def coverage_of(seed: int) -> list[float]:
    with scratch() as folder:
        cube, truth = qmgp_cli.simulate(folder / "cube.nc", SHAPE, cloud=0.25, seed=seed)
        run, known = qmgp_cli.fit(cube, folder / "run.zarr"), xr.load_dataset(truth)["ndvi"].to_numpy()
        return [score(qmgp_cli.predict(run, level=level), "ndvi", known)[2] for level in LEVELS]


def coverage(_: Path) -> None:
    by_level = np.array([coverage_of(seed) for seed in SEEDS]).T
    rows = (
        [f"{level:.0%}", f"{cubes.mean():.1%}", f"{100 * cubes.std(ddof=1) / np.sqrt(len(cubes)):.1f}"]
        for level, cubes in zip(LEVELS, by_level, strict=True)
    )
    print_table(["Interval", "Coverage", "Standard error"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"coverage": coverage})
