"""The time, peak memory and disk of `qmgp fill` as a scene grows, each beside what `qmgp inspect` expects.

python benchmarks/scenes.py 64x158x158 64x500x500 50x100x100 500x100x100 --set run.threads=1
"""

import argparse
import json
import math
import subprocess

from common import QMGP, cpu_seconds, disk_bytes, measure, print_table, scratch

COLUMNS = ["Scene", "Tiles", "Time", "Expected", "CPU a cell", "Memory", "Expected", "Store a cell", "Expected"]


def run_scene(shape: list[int], cloud: float, settings: list[str]) -> list[str]:
    with scratch() as folder:
        cube = folder / "cube.nc"
        measure("simulate", "-o", cube, "--shape", *shape, "--cloud", cloud)
        plan = json.loads(subprocess.check_output([*QMGP, "inspect", str(cube), "--json", *settings]))
        before = cpu_seconds()
        seconds, peak = measure("fill", cube, "-o", folder / "filled.nc", *settings)
        cpu = cpu_seconds() - before
        disk = disk_bytes(folder / "filled.run.zarr")
    cells = math.prod(shape)
    return [
        " × ".join(map(str, shape)),
        plan["tiles"]["count"],
        *(f"{time:.0f} s" for time in (seconds, plan["seconds"])),
        f"{1e6 * cpu / cells:.2f} µs",
        *(f"{size / 1e9:.2f} GB" for size in (peak, plan["memory_bytes"])),
        *(f"{size / cells:.1f} B" for size in (disk, plan["disk_bytes"])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shapes", nargs="+", metavar="DATESxROWSxCOLUMNS")
    parser.add_argument("--cloud", type=float, default=0.2, help="the share of the cells that is missing")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for qmgp")
    given = parser.parse_args()
    settings = [word for setting in given.set for word in ("--set", setting)]
    run_scene([8, 32, 32], given.cloud, settings)  # compiles the kernels
    shapes = ([int(size) for size in shape.split("x")] for shape in given.shapes)
    print_table(COLUMNS, (run_scene(shape, given.cloud, settings) for shape in shapes))


if __name__ == "__main__":
    main()
