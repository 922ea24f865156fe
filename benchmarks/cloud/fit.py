"""Fit the detector's networks to simulated cubes: `python -m benchmarks.cloud.fit`.

A pass sees the verdict of the one before, so the fit goes in rounds. Each has new cubes, judged by the networks so far:
on cubes that they had been fitted to, their verdicts would seem surer than they are.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.cloud.cases import make_case
from benchmarks.cloud.ground import YEAR
from benchmarks.cloud.learning import Examples, as_bytes, joined, log_loss, train
from qmgp_cli.models.default import cloud
from qmgp_cli.models.default.cloud.cues import expit
from qmgp_cli.models.default.cloud.detector import as_scaled_cube
from qmgp_cli.models.default.cloud.network import CueTable, Network, layout
from qmgp_cli.models.default.cloud.passes import MOST_CUES, run_passes
from qmgp_cli.numerics.threads import limited_to, thread_count

HIDDEN = [(32, 16), (64, 32)]
"""The sizes of the layers in the first pass and in the later ones."""
ROUNDS = {
    True: [(2000, 10_000, 0), (1500, 10_000, 0), (8000, 50_000, 1)],
    False: [(2000, 10_000, 0), (1500, 10_000, 0), (8000, 80_000, 0)],
}
"""The cubes, the steps and the seed of each, for rasters and for sites."""
HELD_OUT = 12
"""One cube in so many is kept from the fit, to show whether a network has learnt dates by heart."""
CELLS_A_DATE = {True: 80, False: 40}
EASY_SHARE = 0.15
"""So few of the cells that are judged rightly are kept, and are weighted up to match."""


def examples_of(seed: int, has_neighbours: bool, networks: list[Network]) -> list[Examples]:
    """Cells of a new cube, in the passes that the last of these networks judges, and in one that has none yet."""
    case = make_case(seed, has_neighbours)
    if case is None:
        return []
    rng = np.random.default_rng(seed)
    cube = as_scaled_cube(case.bands, case.days, YEAR, case.state)
    # Dates with few observations get more than their share.
    counts = cube.seen.sum(axis=(1, 2))
    shares = np.minimum(CELLS_A_DATE[has_neighbours] / np.sqrt(cube.seen[0].size * counts + 1e-9), 1)
    examples = []

    def listen(network: Network | None, table: CueTable) -> NDArray:
        outputs = network(table) if network else np.zeros((3, len(table.cells)), np.float32)
        spoilt = case.spoilt[table.dates].ravel()[table.cells]
        shift = case.shift[table.outcome, table.dates].ravel()[table.cells]
        hardness = np.clip(2 * np.sqrt(np.abs(expit(outputs[0]) - spoilt)), EASY_SHARE, 1)
        chances = hardness * shares[table.dates][table.rows] / len(cube.outcomes)
        kept = np.flatnonzero(rng.random(len(spoilt)) < (chances if network else chances / 3))
        of_cells = np.zeros((len(kept), MOST_CUES), np.int8)
        of_cells[:, : len(table.cues)] = as_bytes(table.cues[:, kept].T)
        truth = np.vstack([(1 if network else 3) / hardness, spoilt, shift, table.terms])[:, kept].T
        examples.append(Examples(of_cells, as_bytes(table.of_dates)[table.rows[kept]], truth.astype(np.float16)))
        return outputs

    with limited_to(1):  # so that the cells are drawn in one order
        if len(networks) < 2:
            run_passes(cube, [*networks, partial(listen, None)], case.state, most=len(networks) + 1)
        else:
            run_passes(cube, [networks[0], partial(listen, networks[1])], case.state)
    return examples


def fit(has_neighbours: bool, share: float) -> list[Network]:
    """The networks of the first pass and of the later ones, from this `share` of the usual cubes and steps."""
    networks: list[Network] = []
    used = 0
    for number, (cubes, steps, start) in enumerate(ROUNDS[has_neighbours]):
        fitted: list[Examples] = []
        held_out: list[Examples] = []
        seeds = range(used, used + round(share * cubes))
        used += cubes
        with ProcessPoolExecutor(thread_count()) as pool:
            found = pool.map(
                partial(examples_of, has_neighbours=has_neighbours, networks=networks), seeds, chunksize=20
            )
            for seed, examples_of_cube in zip(seeds, found, strict=True):
                (fitted if seed % HELD_OUT else held_out).extend(examples_of_cube)
        place = min(number, 1)
        examples = joined(fitted)
        networks[place:] = [train(examples, HIDDEN[place], round(share * steps), start)]
        losses = [log_loss(networks[-1], joined(each)) for each in (fitted[: len(held_out)], held_out)]
        print(f"{len(examples.truth):,} cells: log loss {losses[0]:.4f}, and {losses[1]:.4f} held out", flush=True)
    return networks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the usual cubes and steps, for a quick trial")
    parser.add_argument("--output", type=Path, default=Path(cloud.__file__).with_name("weights.npz"))
    parser.add_argument("--only", choices=[layout(True), layout(False)], help="keep the output's other networks")
    args = parser.parse_args()
    weights = dict(np.load(args.output)) if args.only else {}
    for has_neighbours in [args.only == layout(True)] if args.only else [True, False]:
        for number, network in enumerate(fit(has_neighbours, args.share)):
            weights |= {f"{layout(has_neighbours)}{number}.{name}": layer for name, layer in network._asdict().items()}
    np.savez(args.output, **weights)


if __name__ == "__main__":
    main()
