"""Summaries of pixels. Each tile's wait in a folder, since only all of them together tell the number of seasons."""

import json
import math
from collections.abc import Callable
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qmgp_cli.io.window import Window
from qmgp_cli.workflow.predict.pieces import Producer, stitch
from qmgp_cli.workflow.summarise import by_pixel
from qmgp_cli.workflow.summarise.kinds.base import Arrays, Strip, Summary
from qmgp_cli.workflow.summarise.task import Task

CONTENTS = "contents.json"
"""A tile's list of its `_SavedStrip`s."""


class _SavedStrip(NamedTuple):
    """A file of its pixels' flat indices in the core, as int32, and then of layers `[step..., pixel]`, as float32."""

    first: int
    last: int
    size: int
    """Its first and last pixel, and how many it has."""
    places: dict[str, tuple[int, list[int]]]
    """By `_key`: the byte at which a summary's layers of an outcome begin, and the shape of their steps."""


def summarise_tile(task: Task, index: int, folder: Path, check: Callable[[], None]) -> None:
    """Write every summary of a tile's core into `folder`, a strip at a time. It needs no other tile's work."""

    def save(strip: Strip) -> _SavedStrip:
        check()
        pixels = strip.numbers
        places = {}
        with (folder / str(pixels[0])).open("wb") as file:
            file.write(pixels.astype(np.int32).data)
            for summary, (outcome, series) in product(task.summaries, enumerate(strip.outcomes)):
                arrays = summary.of(series)
                layers = np.array([arrays[layer.suffix] for layer in summary.layers], np.float32)
                places[_key(summary, outcome)] = file.tell(), list(layers.shape[1:-1])
                file.write(layers.data)
        return _SavedStrip(int(pixels[0]), int(pixels[-1]), len(pixels), places)

    (folder / CONTENTS).write_text(json.dumps(by_pixel.each_strip(task, index, save)), encoding="utf-8")


class Rasters:
    """The `folders` are those that `summarise_tile` has filled."""

    def __init__(self, task: Task, folders: list[Path]) -> None:
        self._layout = task.fitted.layout
        self._outcomes = range(len(task.run.frames))
        self._folders = folders
        lists = (json.loads((folder / CONTENTS).read_text(encoding="utf-8")) for folder in folders)
        self._strips = [list(map(_SavedStrip._make, strips)) for strips in lists]

    def steps(self, summary: Summary) -> tuple[int, ...]:
        """The shape that holds every tile's."""
        strips = product(chain.from_iterable(self._strips), self._outcomes)
        shapes = [strip.places[_key(summary, outcome)][1] for strip, outcome in strips]
        return tuple(map(max, zip(*shapes, strict=True)))

    def producer(self, summary: Summary) -> Producer:
        steps = self.steps(summary)

        def of_part(outcome: int, index: int, part: Window) -> Arrays:
            return self.read(summary, steps, outcome, index, part.relative_to(self._layout.core(index)))

        return Producer(
            lambda piece: stitch(self._layout, piece.window, partial(of_part, piece.outcome)), self._folders
        )

    def read(self, summary: Summary, steps: tuple[int, ...], outcome: int, index: int, part: Window) -> Arrays:
        """Each layer as `[step, y, x]`, over a part of a tile's core. Masked pixels are NaN."""
        width = self._layout.core(index).shape[1]
        found = np.full((len(summary.layers), *steps, math.prod(part.shape)), np.nan, np.float32)
        for strip in self._strips[index]:
            if strip.last < part.rows.start * width or strip.first >= part.rows.stop * width:
                continue
            start, own_steps = strip.places[_key(summary, outcome)]
            shape = len(summary.layers), *own_steps, strip.size
            path = self._folders[index] / str(strip.first)
            rows, columns = np.divmod(np.fromfile(path, np.int32, strip.size), width)
            rows -= part.rows.start
            columns -= part.columns.start
            inside = np.flatnonzero((rows >= 0) & (rows < part.shape[0]) & (columns >= 0) & (columns < part.shape[1]))
            places = rows[inside] * part.shape[1] + columns[inside]
            layers = np.fromfile(path, np.float32, math.prod(shape), offset=start).reshape(shape).take(inside, axis=-1)
            for whole, layer, values in zip(found, summary.layers, layers, strict=True):
                whole[..., places] = summary.padded({layer.suffix: values}, steps)[layer.suffix]
        return {layer.suffix: each.reshape(-1, *part.shape) for layer, each in zip(summary.layers, found, strict=True)}


def _key(summary: Summary, outcome: int) -> str:
    return f"{summary.name}-{outcome}"
