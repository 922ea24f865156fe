"""What a second sensor gains on wholly missing dates, and what it costs.

python benchmarks/sensors.py --data DATA [gains] [picture]

`picture` draws the one in the manual.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import cpu_seconds, measure, print_table, run_parts, score, scratch

PICTURE = Path(__file__).parents[1] / "docs/tasks/second-sensor.png"


class Case(NamedTuple):
    """`cube`_dates.nc lacks a third of the clear dates of `cube`.truth.nc, and `cube`_`sensor`.nc may help."""

    cube: str
    sensor: str
    title: str


RADAR = Case("belgium_2019", "radar", "Sentinel-1")
COARSE = Case("cbers_farms", "coarse", "a coarse sensor")
CASES = [RADAR, COARSE, Case("belgium_2019b", "landsat", "Landsat"), Case("salton", "coarse", "a smoothed product")]


def load(path: Path) -> xr.DataArray:
    return xr.load_dataarray(path, decode_coords="all")


def fills(data: Path, case: Case) -> Iterator[tuple[xr.Dataset, float]]:
    """Alone, and then with the other sensor: the fill, and its CPU seconds."""
    for options in ([], ["--auxiliary", data / f"{case.cube}_{case.sensor}.nc"]):
        with scratch() as folder:
            before = cpu_seconds()
            measure("fill", data / f"{case.cube}_dates.nc", "-o", folder / "filled.nc", *options)
            seconds = cpu_seconds() - before
            yield xr.load_dataset(folder / "filled.nc"), seconds


def gains(data: Path) -> None:
    def row(case: Case) -> list[str]:
        truth = load(data / f"{case.cube}.truth.nc")
        (alone, plain_seconds), (helped, seconds) = fills(data, case)
        before, _, _ = score(alone, str(truth.name), truth.to_numpy())
        after, _, coverage = score(helped, str(truth.name), truth.to_numpy())
        errors = [f"{before:.4f}", f"{after:.4f}", f"{1 - after / before:.0%}", f"{coverage:.1%}"]
        return [f"`{case.cube}`", case.title, *errors, f"{plain_seconds:.1f} s", f"{seconds:.1f} s"]

    print_table(["Cube", "With", "Alone", "Helped", "Gain", "Coverage", "CPU alone", "CPU helped"], map(row, CASES))


def picture(data: Path) -> None:
    """Of each case, the missing date on which the fill errs most by itself."""
    import matplotlib.pyplot as plt
    from PIL import Image

    figure, rows = plt.subplots(2, 3, figsize=(6.8, 4.4), layout="constrained")
    for axes, case in zip(rows, (RADAR, COARSE), strict=True):
        truth = load(data / f"{case.cube}.truth.nc")
        alone, helped = (filled["ndvi"].to_numpy() for filled, _ in fills(data, case))
        is_missing = load(data / f"{case.cube}_dates.nc").isnull().all(["y", "x"])
        dates = np.flatnonzero(is_missing & (truth.notnull().mean(["y", "x"]) > 0.95))
        errors = [np.sqrt(np.nanmean((cube - truth.to_numpy())[dates] ** 2, axis=(1, 2))) for cube in (alone, helped)]
        worst = errors[0].argmax()
        date = dates[worst]
        print(f"{case.cube}: the gain on each date is", ", ".join(f"{gain:.0%}" for gain in 1 - errors[1] / errors[0]))
        images = {
            f"Hidden: {str(truth.time.to_numpy()[date])[:10]}": truth[date],
            f"Alone: {errors[0][worst]:.3f}": alone[date],
            f"+ {case.title}: {errors[1][worst]:.3f}": helped[date],
        }
        for axis, (title, image) in zip(axes, images.items(), strict=True):
            shown = axis.imshow(image, vmin=0.1, vmax=0.9, cmap="YlGn", interpolation="nearest")
            axis.set_title(title, fontsize=9)
            axis.set_axis_off()
    figure.colorbar(shown, ax=rows, shrink=0.6, label="NDVI")
    figure.savefig(PICTURE, dpi=100)
    Image.open(PICTURE).convert("RGB").quantize(128).save(PICTURE, optimize=True)
    print(PICTURE)


if __name__ == "__main__":
    run_parts(__doc__, {"gains": gains, "picture": picture})
