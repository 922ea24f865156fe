"""What the benchmarks share: running qmgp, scoring a fill, and printing a Markdown table."""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

QMGP = [sys.executable, "-m", "qmgp_cli"]
REPORT_PEAK = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
"""A small parent for each command, since a child's peak memory starts from its parent's."""


def run_parts(description: str | None, parts: Mapping[str, Callable[[Path], None]]) -> None:
    """A command line that runs the named parts, or all. Each is given the data folder."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of benchmark cubes")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    logging.getLogger("qmgp_cli").setLevel(logging.ERROR)  # many chains here are short on purpose, and would warn
    for name in given.parts or parts:
        print(f"\n## {name}\n", flush=True)
        parts[name](given.data)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("|", " | ".join(columns), "|\n|" + "---|" * len(columns))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak resident bytes, of one command."""
    start = time.perf_counter()
    command = [*QMGP, *map(str, arguments), "--quiet"]
    done = subprocess.run([sys.executable, "-c", REPORT_PEAK, *command], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stderr}qmgp {arguments[0]} failed with {done.returncode}.")
    return time.perf_counter() - start, int(done.stdout) * (1 if sys.platform == "darwin" else 1024)


def cpu_seconds() -> float:
    """Of the child processes that have ended."""
    times = os.times()
    return times.children_user + times.children_system


def disk_bytes(path: Path) -> int:
    """Of a file, or of all those in a folder."""
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


def seconds_of(work: Callable[[], object], repeats: int = 1) -> float:
    """The mean over `repeats` calls."""
    start = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - start) / repeats


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="qmgp-bench-") as folder:
        yield Path(folder)


def rmse(errors: NDArray) -> float:
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


def score(filled: xr.Dataset, variable: str, truth: NDArray) -> tuple[float, float, float]:
    """RMSE, MAE and coverage over the filled cells whose truth is known."""
    hidden = (filled[f"{variable}_status"].to_numpy() > 0) & np.isfinite(truth)
    mean, lower, upper = (filled[variable + layer].to_numpy()[hidden] for layer in ("", "_lower", "_upper"))
    known = truth[hidden]
    return rmse(mean - known), float(np.abs(mean - known).mean()), float(np.mean((lower <= known) & (known <= upper)))


def write_points(path: Path, columns: Mapping[str, NDArray]) -> Path:
    np.savetxt(path, np.column_stack(list(columns.values())), "%.10g", ",", header=",".join(columns), comments="")
    return path


def exponential(points: NDArray, decay: float) -> NDArray:
    return np.exp(-decay * cdist(points, points))
