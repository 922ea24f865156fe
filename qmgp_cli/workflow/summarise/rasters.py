"""Summaries of pixels. Each tile's wait in a folder, since only all of them together tell the number of seasons."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io.window import Window
from qmgp_cli.workflow.predict.pieces import Piece, Producer
from qmgp_cli.workflow.summarise import by_pixel
from qmgp_cli.workflow.summarise.kinds.base import Strip, Summary, most_steps
from qmgp_cli.workflow.summarise.task import Task

CONTENTS = "contents.json"
"""A tile's list of its strips: each one's file, and the shape of each summary's steps in it."""


def summarise_tile(task: Task, index: int, folder: Path) -> None:
    """Write every summary of a tile's core into `folder`, a strip at a time. It needs no other tile's work."""

    def save(strip: Strip) -> dict[str, Any]:
        arrays: dict[str, Any] = {"pixels": strip.numbers}
        steps = {}
        for summary in task.summaries:
            found = [summary.of(series) for series in strip.outcomes]
            steps[summary.name] = most_steps(found)
            for outcome, layers in enumerate(found):
                arrays |= {_key(summary, outcome, suffix): np.float32(values) for suffix, values in layers.items()}
        name = f"{strip.numbers[0]}.npz"
        np.savez(folder / name, **arrays)
        return {"file": name, "steps": steps}

    (folder / CONTENTS).write_text(json.dumps(by_pixel.each_strip(task, index, save)), encoding="utf-8")


class Rasters:
    """The `folders` are those that `summarise_tile` has filled."""

    def __init__(self, task: Task, folders: list[Path]) -> None:
        self._task = task
        self._folders = folders
        self._strips = [json.loads((folder / CONTENTS).read_text(encoding="utf-8")) for folder in folders]

    def steps(self, summary: Summary) -> tuple[int, ...]:
        """The shape that holds every tile's."""
        shapes = [strip["steps"][summary.name] for strips in self._strips for strip in strips]
        return tuple(map(max, zip(*shapes, strict=True)))

    def producer(self, summary: Summary) -> Producer:
        steps = self.steps(summary)

        def pieces(_: Path, is_done: Callable[[Window], bool]) -> Iterator[Piece]:
            for index in range(len(self._folders)):
                window = self._task.fitted.layout.core(index)
                for outcome in () if is_done(window) else range(len(self._task.run.frames)):
                    for suffix in (layer.suffix for layer in summary.layers):
                        yield Piece(window, {suffix: self._layer(index, summary, outcome, suffix, steps)}, outcome)

        return pieces

    def _layer(self, index: int, summary: Summary, outcome: int, suffix: str, steps: tuple[int, ...]) -> NDArray:
        """`[step, y, x]`, with NaN at masked pixels."""
        shape = self._task.fitted.layout.core(index).shape
        layer = np.full((*steps, math.prod(shape)), np.nan, np.float32)
        for strip in self._strips[index]:
            with np.load(self._folders[index] / strip["file"]) as saved:
                values = saved[_key(summary, outcome, suffix)]
                layer[..., saved["pixels"]] = summary.padded({suffix: values}, steps)[suffix]
        return layer.reshape(-1, *shape)


def _key(summary: Summary, outcome: int, suffix: str) -> str:
    return f"{summary.name}-{outcome}{suffix}"
