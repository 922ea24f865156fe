"""From a folder of GeoTIFFs to monthly maps: each step's time, memory and disk, and the share of it that is serial.

python benchmarks/whole_way.py 64 1980 1980 --set run.memory=4GB
python benchmarks/whole_way.py 64 1000 1000 --set 'run.tile=[250, 250]' --serial
"""

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
import yaml
from common import cpu_seconds, disk_bytes, measure, print_table, scratch

import qmgp_cli

SCALE = 1e-4
NO_DATA = -32768


def download(folder: Path, shape: list[int]) -> Path:
    """A simulated cube as producers give one: a compressed image of integers for each date."""
    measure("simulate", "-o", folder / "cube.nc", "--shape", *shape, "--missed", 0.1)
    images = folder / "download"
    images.mkdir()
    profile = {"count": 1, "dtype": "int16", "nodata": NO_DATA, "compress": "deflate", "tiled": True}
    place = {"crs": "EPSG:32633", "transform": rasterio.transform.from_origin(500_000, 5_000_000, 30, 30)}
    with xr.open_dataset(folder / "cube.nc") as cube:
        for image in cube["ndvi"]:
            path = images / f"ndvi_{image.time.dt.strftime('%F').item()}.tif"
            with rasterio.open(path, "w", "GTiff", shape[2], shape[1], **profile, **place) as file:
                file.write((image / SCALE).round().fillna(NO_DATA).to_numpy().astype(np.int16), 1)
                file.scales = [SCALE]
    for path in folder.glob("cube*.nc"):
        path.unlink()
    return images


def costs(images: Path, cells: int, settings: list[str]) -> None:
    options = [word for setting in settings for word in ("--set", setting)]
    filled, store, months = (images.with_name(name) for name in ("filled.nc", "filled.run.zarr", "months.nc"))

    def row(name: str, arguments: list[object], outputs: list[Path]) -> list[str]:
        before = cpu_seconds()
        seconds, peak = measure(*arguments)
        cpu = cpu_seconds() - before
        disk = " + ".join(f"{disk_bytes(path) / 1e9:.2f}" for path in outputs)
        return [name, f"{seconds:.0f} s", f"{1e6 * cpu / cells:.2f} µs", f"{peak / 1e9:.2f} GB", f"{disk} GB"]

    steps = [
        ("fill --clean", ["fill", images, "-o", filled, "--clean", *options], [store, filled]),
        ("summarise --every 1M", ["summarise", store, "--every", "1M", "-o", months], [months]),
    ]
    print_table(["", "Time", "CPU a cell", "Peak memory", "Disk"], (row(*step) for step in steps))


def serial_shares(images: Path, settings: list[str]) -> None:
    """With Dask's workers at hand, the work that this process still does. It runs their scheduler too."""
    given = {key: yaml.safe_load(value) for key, value in (setting.split("=") for setting in settings)}
    given |= {"model.clean": True, "run.scheduler": "local"}
    filled, store, months = (images.with_name(name) for name in ("filled.nc", "filled.run.zarr", "months.nc"))

    def row(name: str, step: Callable[[], object]) -> list[str]:
        own_before = time.process_time()
        workers_before = cpu_seconds()
        step()
        own = time.process_time() - own_before
        of_workers = cpu_seconds() - workers_before
        return [name, f"{own:.1f} s", f"{of_workers:.1f} s", f"{own / (own + of_workers):.1%}"]

    steps = {
        "fill --clean": partial(qmgp_cli.fill, images, filled, given),
        "summarise --every 1M": partial(qmgp_cli.summarise, store, months, every="1M", scheduler="local"),
    }
    print_table(["", "CPU here", "CPU of the workers", "Serial"], (row(*step) for step in steps.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shape", type=int, nargs=3, help="dates, rows and columns")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for qmgp")
    parser.add_argument("--serial", action="store_true", help="measure the serial share instead")
    given = parser.parse_args()
    with scratch() as folder:
        images = download(folder, given.shape)
        if given.serial:
            serial_shares(images, given.set)
        else:
            costs(images, math.prod(given.shape), given.set)


if __name__ == "__main__":
    main()
