"""How an output is cut up: into the chunks of its file, and into pieces of whole chunks that are computed apart."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qmgp_cli.io.window import Window
from qmgp_cli.io.write.axes import DRAW, Axes
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.layers import Layer

PIECE_CELLS = 5_000_000
"""A chunk's square of pixels through a Sentinel-2 year, whose layers take a quarter of a gigabyte to compute."""
CHUNK_SIDE = 256
CHUNK_CELLS = 1 << 18


class Piece(NamedTuple):
    """Every step of a window of one outcome: one draw, or else all the layers that are not draws."""

    window: Window
    outcome: int = 0
    draw: int | None = None


def pieces_of(contents: Contents) -> list[Piece]:
    """No two share a chunk, so each can be compressed by whoever computes it."""
    axes = contents.axes
    height, width = axes.grid.shape
    rows, columns = _chunk_pixels(axes)
    columns *= max(PIECE_CELLS // (axes.shape[0] * rows * columns), 1)
    draws = [None, *range(max(layer.draws for layer in contents.layers))]
    pieces = []
    for top, left in itertools.product(range(0, height, rows), range(0, width, columns)):
        stored = Window(slice(top, top + rows), slice(left, left + columns)).within(height, width)
        window = axes.grid.stored_window(stored)  # flipping twice changes nothing
        pieces += [Piece(window, outcome, draw) for outcome in range(len(contents.frames)) for draw in draws]
    return pieces


def chunk_shape(axes: Axes, layer: Layer) -> tuple[int, ...]:
    """Squares of pixels, through as many steps as make a megabyte or so."""
    wanted = dict(zip((axes.grid.y.name, axes.grid.x.name), _chunk_pixels(axes), strict=True))
    wanted |= dict.fromkeys(list(axes.steps)[:1], CHUNK_CELLS // math.prod(wanted.values()))
    return tuple(min(wanted.get(name, 1), size) for name, size in axes.sizes(layer.draws).items())


def chunk_corners(axes: Axes, layer: Layer, piece: Piece) -> Iterator[tuple[int, ...]]:
    """Where each chunk of a piece begins in the stored array."""
    stored = axes.grid.stored_window(piece.window)
    where = {axes.grid.y.name: stored.rows, axes.grid.x.name: stored.columns}
    if piece.draw is not None:
        where[DRAW] = slice(piece.draw, piece.draw + 1)
    spans = [where.get(name, slice(0, size)) for name, size in axes.sizes(layer.draws).items()]
    sides = chunk_shape(axes, layer)
    return itertools.product(*(range(span.start, span.stop, side) for span, side in zip(spans, sides, strict=True)))


def cut_into_chunks(axes: Axes, layer: Layer, values: np.ndarray) -> Iterator[np.ndarray]:
    """The chunks of a piece's canonical array, in the same order. Those at the edge are padded, as files want."""
    stored = axes.to_stored(values)[None] if layer.draws else axes.to_stored(values)
    sides = chunk_shape(axes, layer)
    for corner in itertools.product(*(range(0, size, side) for size, side in zip(stored.shape, sides, strict=True))):
        part = stored[*(slice(start, start + side) for start, side in zip(corner, sides, strict=True))]
        chunk = np.zeros(sides, values.dtype)
        chunk[*map(slice, part.shape)] = part
        yield chunk


def _chunk_pixels(axes: Axes) -> tuple[int, int]:
    """A long series has small chunks, so that a piece can hold all of its steps."""
    height, width = axes.grid.shape
    side = CHUNK_SIDE
    while side > 1 and axes.shape[0] * min(side, height) * min(side, width) > PIECE_CELLS:
        side //= 2
    return min(side, height), min(side, width)
