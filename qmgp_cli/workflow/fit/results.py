"""A model's fills as the arrays of a tile's `fill` record, and back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io.write.layers import MODEL_LAYERS
from qmgp_cli.models.base import Effect, Fill
from qmgp_cli.numerics import State
from qmgp_cli.numerics.threads import in_threads
from qmgp_cli.store import Record
from qmgp_cli.workflow.fit.tile_input import TileInput
from qmgp_cli.workflow.inputs.cubes import of_outcome

OF_OBSERVATIONS = ("residual", "cloud")
"""Cubes that are NaN in gaps."""
SPREADS = ("sd", "signal_sd", "residual")
"""Cubes that are known to a few digits at best, and are stored to five."""
PROBABILITIES = ("cloud", "doubt")
PROBABILITY_STEPS = 4096
"""They are stored as whole numbers of so many steps, which compress well."""
NOTE = "note:"
"""The start of the names of `Fill.notes_by_cell`. The outcome's number comes next."""


def effect_name(covariate: str, part: str) -> str:
    """The array that holds the `mean` or the `sd` of a varying effect."""
    return f"effect:{covariate}:{part}"


def to_arrays(fills: list[Fill], tile: TileInput) -> State:
    """Over the tile's window and the input's images."""
    arrays: State = {}
    is_screened = any(fill.doubt is not None for fill in fills)
    for outcome, fill in enumerate(fills):
        if is_screened and fill.doubt is None:  # every outcome has the same layers
            unknown = np.full_like(fill.mean, np.nan)
            fill = replace(fill, layers=fill.layers | {"cloud": unknown}, doubt=np.zeros_like(fill.mean))
        cubes = in_window(fill, tile.to_window)
        if tile.run.acquisitions.has_repeats:
            cubes |= _with_copies(cubes, tile, outcome)
        for names, rounded in ((SPREADS, _without_last_byte), (cubes.keys() & PROBABILITIES, _in_steps)):
            cubes |= zip(names, in_threads(rounded, [cubes[name] for name in names]), strict=True)
        arrays |= {of_outcome(name, outcome): cube for name, cube in cubes.items()}
        arrays |= {f"{NOTE}{outcome}:{name}": tile.to_window(cube) for name, cube in fill.notes_by_cell.items()}
        arrays[of_outcome("dof", outcome)] = np.array(fill.dof)
    return arrays


def in_window(fill: Fill, to_window: Callable[[NDArray], NDArray]) -> State:
    """The cubes of a fill that are published, by name, each put through `to_window`."""
    cubes = {name: getattr(fill, name) for name in Fill.CUBES} | fill.layers
    if fill.doubt is not None:
        cubes["doubt"] = fill.doubt
    for name, effect in fill.effects.items():
        cubes |= {effect_name(name, part): getattr(effect, part) for part in Effect._fields}
    return {name: to_window(cube) for name, cube in cubes.items()}


def read_fills(record: Record, tile: TileInput) -> list[Fill]:
    """As the model gave them, without their effects."""
    fills = []
    names = (*Fill.CUBES, *MODEL_LAYERS, "doubt")
    for outcome in range(len(tile.run.frames)):
        cubes = {name: record.read(of_outcome(name, outcome)) for name in names if name in record.names}
        if "signal" in record.names:  # undo `_with_copies`
            acquisitions = tile.run.acquisitions
            cubes["mean"] = record.read(of_outcome("signal", outcome))
            cubes["sd"][record.read(of_outcome("copied", outcome))] = 0
            for name in cubes.keys() & OF_OBSERVATIONS:
                cubes[name] = acquisitions.repeat(acquisitions.merge(cubes[name]))
        cubes = {name: tile.to_model(cube) for name, cube in cubes.items()}
        layers = {name: cubes.pop(name) for name in MODEL_LAYERS if name in cubes}
        dof = float(record.read(of_outcome("dof", outcome)))
        mean, sd, signal_sd, residual = (cubes[name] for name in Fill.CUBES)
        start = f"{NOTE}{outcome}:"
        noted = [name for name in record.names if name.startswith(start)]
        notes = {name.removeprefix(start): tile.to_model(record.read(name)) for name in noted}
        doubt = np.nan_to_num(cubes["doubt"]) if "doubt" in cubes else None
        fills.append(Fill(mean, sd, signal_sd, residual, dof, layers=layers, doubt=doubt, notes_by_cell=notes))
    return fills


def _with_copies(cubes: State, tile: TileInput, outcome: int) -> State:
    """Where an image has a gap that another of its acquisition saw, the fill is that value, as sure as copies agree."""
    acquisitions = tile.run.acquisitions
    values = tile.values(outcome)
    merged = acquisitions.repeat(acquisitions.merge(values))
    is_copied = np.isnan(values) & np.isfinite(merged)
    twins = {}
    if "doubt" in cubes:  # a value that is in doubt is lent with its doubt
        twins["twin"] = np.where(is_copied, merged, np.nan).astype(np.float32)
        is_copied &= ~(cubes["doubt"] > 0)
    copy_sd = acquisitions.repeat(acquisitions.copy_sd[outcome])[:, None, None]
    copy_sd = np.where(np.isnan(copy_sd), cubes["signal_sd"], copy_sd)
    of_observations = {name: cubes[name] for name in OF_OBSERVATIONS if name in cubes}
    return {name: np.where(np.isnan(values), np.float32(np.nan), cube) for name, cube in of_observations.items()} | {
        **twins,
        "signal": cubes["mean"],
        "copied": is_copied,
        "mean": np.where(is_copied, merged, cubes["mean"]).astype(np.float32),
        "sd": np.where(is_copied, copy_sd, cubes["sd"]).astype(np.float32),
    }


def _in_steps(probability: NDArray) -> NDArray[np.float32]:
    """Rounded in place."""
    steps = np.require(probability, np.float32, ["W"])
    steps *= PROBABILITY_STEPS
    np.rint(steps, out=steps)
    steps /= PROBABILITY_STEPS
    return steps


def _without_last_byte(cube: NDArray) -> NDArray[np.float32]:
    """Rounded, in place, to 16 significant bits. The last of a float32's four bytes would not compress at all."""
    bits = np.require(cube, np.float32, ["C", "W"]).view(np.uint32)
    bits += np.uint32(0x80)
    bits &= np.uint32(0xFFFFFF00)
    return bits.view(np.float32)
