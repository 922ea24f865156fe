"""`qmgp fill --clean` beside a robust Whittaker smoother in Rust, file to file. It needs the `bench` extra.

python benchmarks/smoother.py --shape 64 500 500
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from common import measure, print_table, rmse, scratch, seconds_of
from numpy.typing import NDArray

PENALTIES = (0.1, 0.3, 1, 3, 10, 30)
"""The smoother is given the one that comes closest to the truth."""
ITERATIONS = 3


def smooth(cube: xr.DataArray, penalty: float) -> NDArray[np.float32]:
    from whitsmooth_rust import robust_whittaker_irls_f32

    days = ((cube.time - cube.time[0]) / np.timedelta64(1, "D")).to_numpy().astype(np.float32)
    series = np.ascontiguousarray(cube.to_numpy().reshape(len(days), -1).T)
    weights = np.isfinite(series).astype(np.float32)
    smoothed = robust_whittaker_irls_f32(days, series, weights, lam=penalty, iterations=ITERATIONS, ridge=1e-6)
    return smoothed.T.reshape(cube.shape)


def smooth_file(source: Path, output: Path, penalty: float) -> None:
    cube = xr.load_dataset(source)["ndvi"]
    cube.copy(data=smooth(cube, penalty)).to_netcdf(output)


def error_in_gaps(filled: NDArray, cube: xr.DataArray, truth: xr.DataArray) -> float:
    return rmse((filled - truth.to_numpy())[cube.isnull().to_numpy()])


def compare(shape: list[int]) -> list[list[str]]:
    with scratch() as folder:
        source = folder / "cube.nc"
        measure("simulate", "-o", source, "--shape", *shape)
        cube, truth = (xr.load_dataset(path)["ndvi"] for path in (source, source.with_suffix(".truth.nc")))
        some = np.s_[:, ::5, ::5]
        penalty = min(PENALTIES, key=lambda each: error_in_gaps(smooth(cube[some], each), cube[some], truth[some]))
        command = [sys.executable, __file__, "--smooth", source, folder / "Whittaker.nc", str(penalty)]
        seconds = {
            "Whittaker": seconds_of(lambda: subprocess.run(command, check=True)),
            "qmgp": measure("fill", source, "-o", folder / "qmgp.nc", "--clean")[0],
        }
        filled = {name: xr.load_dataset(folder / f"{name}.nc")["ndvi"].to_numpy() for name in seconds}
    return [[name, f"{seconds[name]:.1f} s", f"{error_in_gaps(filled[name], cube, truth):.4f}"] for name in seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shape", type=int, nargs=3, default=[64, 500, 500])
    parser.add_argument("--smooth", nargs=3, metavar=("INPUT", "OUTPUT", "PENALTY"), help="only run the smoother")
    given = parser.parse_args()
    if given.smooth:
        smooth_file(Path(given.smooth[0]), Path(given.smooth[1]), float(given.smooth[2]))
    else:
        compare([12, 40, 40])  # compiles the kernels
        print_table(["", "Time", "RMSE in gaps"], compare(given.shape))


if __name__ == "__main__":
    main()
