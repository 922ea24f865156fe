"""Accuracy, coverage and time to the answer on real cubes. The data folder holds them, and their `cases.yaml`.

python benchmarks/accuracy.py --data DATA default baselines paper gpboost bands elevation
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml
from common import measure, print_table, rmse, run_parts, score, scratch
from numpy.typing import NDArray
from scipy.stats import norm

import qmgp_cli
from qmgp_cli.diagnostics import baselines

BANDS = ["blue", "green", "red", "nir"]


def cases(data: Path) -> Iterator[tuple[str, dict[str, Any], xr.DataArray, NDArray]]:
    for name, case in yaml.safe_load((data / "cases.yaml").read_text()).items():
        given, truth = (xr.load_dataset(data / case[key])[case["variable"]] for key in ("input", "truth"))
        yield name, case, given, truth.to_numpy()


def fill_and_score(data: Path, case: dict[str, Any], truth: NDArray, *settings: str) -> list[str]:
    with scratch() as folder:
        seconds, _ = measure("fill", data / case["input"], "-o", folder / "out.nc", *(f"--set={s}" for s in settings))
        error, _, coverage = score(xr.load_dataset(folder / "out.nc"), case["variable"], truth)
        converged = qmgp_cli.diagnose(folder / "out.run.zarr")["converged"]
    return [f"{error:.4g}", f"{coverage:.1%}", f"{seconds:.0f} s", "yes" if converged else "no"]


def fills(data: Path, *settings: str) -> Iterator[list[str]]:
    return ([name, *fill_and_score(data, case, truth, *settings)] for name, case, _, truth in cases(data))


def default(data: Path) -> None:
    print_table(["Cube", "RMSE", "Coverage", "Time", "Converged"], fills(data))


def paper(data: Path) -> None:
    """Its mean is solved for, so short chains are enough to show its accuracy."""
    short = ("model.preset=paper", "sampler.chains=1", "sampler.warmup=60", "sampler.draws=60")
    print_table(["Cube", "RMSE", "Coverage", "Time", "Converged"], fills(data, *short))


def simple(data: Path) -> None:
    def row(name: str, given: xr.DataArray, truth: NDArray) -> list[str]:
        values, hidden = given.to_numpy().reshape(-1, *given.shape[-2:]), given.isnull().to_numpy() & np.isfinite(truth)
        days = ((given.time - given.time[0]) / np.timedelta64(1, "D")).to_numpy() if given.ndim == 3 else np.zeros(1)
        guesses = baselines.interpolate_linearly(values, days), baselines.climatology(values, days, 365.2425)
        return [name, *(f"{rmse((guess.reshape(truth.shape) - truth)[hidden]):.3g}" for guess in guesses)]

    print_table(["Cube", "Linear", "Climatology"], (row(name, given, truth) for name, _, given, truth in cases(data)))


def gpboost(data: Path) -> None:
    """On the single images: GPBoost with an exponential covariance and 30 neighbours, then qmgp. Needs `[bench]`.

    GPBoost predicts each gap from observations alone by default. Its joint mean, without intervals, is scored too.
    """
    from gpboost import GPModel

    def rows(name: str, case: dict[str, Any], given: xr.DataArray, truth: NDArray) -> Iterator[list[str]]:
        places = np.stack(np.meshgrid(*(given[axis] for axis in given.dims), indexing="ij"), axis=-1)
        seen, start = given.notnull().to_numpy(), time.perf_counter()
        hidden = ~seen & np.isfinite(truth)
        model = GPModel(gp_coords=places[seen], cov_function="exponential", gp_approx="vecchia", num_neighbors=30)
        model.fit(y=given.to_numpy()[seen].astype(float), X=np.ones((seen.sum(), 1)))
        fitting, gaps = (
            time.perf_counter() - start,
            {"gp_coords_pred": places[hidden], "X_pred": np.ones((hidden.sum(), 1))},
        )
        for label, joint in (("GPBoost", False), ("GPBoost, joint mean", True)):
            start = time.perf_counter()
            if joint:
                model.set_prediction_data(vecchia_pred_type="order_obs_first_cond_all")
            found = model.predict(**gaps, predict_var=not joint)
            errors, seconds = found["mu"] - truth[hidden], fitting + time.perf_counter() - start
            coverage = "" if joint else f"{np.mean(errors**2 < norm.ppf(0.975) ** 2 * found['var']):.1%}"
            yield [name, label, f"{rmse(errors):.4g}", coverage, f"{seconds:.0f} s"]
        yield [name, "qmgp", *fill_and_score(data, case, truth)[:3]]

    images = (row for case in cases(data) if case[2].ndim == 2 for row in rows(*case))
    print_table(["Image", "Method", "RMSE", "Coverage", "Time"], images)


def bands(data: Path, hidden_in: str = "red") -> None:
    """The gaps of s2_romania in one band only: that band filled alone, and together with the other three."""
    cube = xr.load_dataset(data / "s2_romania_bands.nc", decode_coords="all")
    cube = cube[BANDS].where(cube["scl"].isin([4, 5, 7]))
    truth = cube[hidden_in].to_numpy().copy()
    hidden = xr.load_dataset(data / "s2_romania.nc")["ndvi"].isnull().to_numpy()
    cube[hidden_in] = cube[hidden_in].where(~hidden)

    def row(label: str, variables: list[str]) -> list[str]:
        filled = qmgp_cli.fill(cube, settings={"input.variable": variables, "sampler.chains": 1, "sampler.draws": 40})
        error, _, coverage = score(filled, hidden_in, truth)
        return [label, f"{error:.4g}", f"{coverage:.1%}"]

    print_table([hidden_in, "RMSE", "Coverage"], (row(*how) for how in (("Alone", [hidden_in]), ("Joint", BANDS))))


def elevation(data: Path) -> None:
    """Elevation on s2_slovenia: as a covariate of the default model, and with a varying effect in the paper's."""
    truth = xr.load_dataset(data / "s2_slovenia.truth.nc")["ndvi"].to_numpy()
    common = {"model.covariates": {"elevation": data / "s2_slovenia_dem.tif"}, "sampler.chains": 1, "sampler.draws": 40}

    def row(label: str, settings: dict[str, Any]) -> list[str]:
        with scratch() as folder:
            qmgp_cli.fill(data / "s2_slovenia.nc", folder / "out.nc", common | settings)
            filled, beta = (
                xr.load_dataset(folder / "out.nc"),
                qmgp_cli.diagnose(folder / "out.run.zarr")["parameters"]["beta[elevation]"],
            )
        error, _, coverage = score(filled, "ndvi", truth)
        clear = f"{float((filled['ndvi_effect_elevation_sign'] > 0).mean()):.0%}" if settings else ""
        return [label, f"{error:.4g}", f"{coverage:.1%}", f"{100 * beta['mean']:.3f} ± {100 * beta['sd']:.3f}", clear]

    models = (("Covariate", {}), ("Varying", {"model.varying": ["elevation"], "sampler.warmup": 60}))
    print_table(["", "RMSE", "Coverage", "NDVI per 100 m", "Credibly non-zero"], (row(*model) for model in models))


if __name__ == "__main__":
    parts = {
        "default": default,
        "baselines": simple,
        "paper": paper,
        "gpboost": gpboost,
        "bands": bands,
        "elevation": elevation,
    }
    run_parts(__doc__, parts)
