"""A scene cut into tiles that overlap by a halo, and the weights that blend them without a seam."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Window

MASK_MARGIN = 8
"""Pixels. Observations under the mask are used this far from a wanted pixel; nearer ones screen off the rest."""


class Overlap(NamedTuple):
    """Where a tile reaches into the core of another, or of itself."""

    tile: int
    in_tile: Window
    in_core: Window
    weights: NDArray[np.float32]


@dataclass(frozen=True)
class Layout:
    """The tiles of a scene of `pixels`, numbered from 0 along the rows."""

    pixels: tuple[int, int]
    tile: tuple[int, int]
    """The size of a core. Cores cover the scene without overlap."""
    halo: int

    @cached_property
    def counts(self) -> tuple[int, int]:
        """Of tiles down and across."""
        return -(-self.pixels[0] // self.tile[0]), -(-self.pixels[1] // self.tile[1])

    def __len__(self) -> int:
        return self.counts[0] * self.counts[1]

    def core(self, index: int) -> Window:
        """The pixels that are the tile's own."""
        return self._grown(index, 0)

    def window(self, index: int) -> Window:
        """All that the tile reads and fits: its core and its halo."""
        return self._grown(index, self.halo)

    def core_in_window(self, index: int) -> Window:
        return self.core(index).relative_to(self.window(index))

    def overlaps(self, index: int, part: Window | None = None) -> Iterator[Overlap]:
        """The tiles whose windows reach into this one's core, or into a `part` of that, itself included."""
        core = part or self.core(index)
        for other in self.touching(self.window(index)):
            if common := core.overlap(self.window(other)):
                weights = np.outer(*map(self._taper, common, self.core(other), self.pixels)).astype(np.float32)
                yield Overlap(other, common.relative_to(self.window(other)), common.relative_to(core), weights)

    def cores_within(self, window: Window) -> Iterator[tuple[int, Window, Window]]:
        """The tiles whose cores make up `window`, each with where its part lies in the tile and in the window."""
        for index in self.touching(window):
            if common := window.overlap(self.core(index)):
                yield index, common.relative_to(self.window(index)), common.relative_to(window)

    def touching(self, window: Window) -> list[int]:
        """The tiles whose cores reach into a window."""
        rows, columns = (
            range(span.start // side, -(-span.stop // side)) for span, side in zip(window, self.tile, strict=True)
        )
        return [row * self.counts[1] + column for row in rows for column in columns]

    def _grown(self, index: int, margin: int) -> Window:
        spans = zip(divmod(index, self.counts[1]), self.tile, self.pixels, strict=True)
        return Window(
            *(slice(max(i * side - margin, 0), min((i + 1) * side + margin, size)) for i, side, size in spans)
        )

    def _taper(self, span: slice, core: slice, size: int) -> NDArray:
        """From 1 inside the core to 0 at the halo's rim, where a tile knows least, with no kink."""
        position = np.arange(span.start, span.stop) + 0.5
        inside = np.minimum(position - (core.start or -np.inf), (core.stop if core.stop < size else np.inf) - position)
        rise = np.clip(0.5 + inside / (2 * self.halo or 1), 0, 1)
        return rise * rise * (3 - 2 * rise)


def box_around(wanted: NDArray[np.bool_]) -> Window:
    """The least window that holds the wanted pixels and their margin. There must be some."""
    spans = []
    for axis, size in enumerate(wanted.shape):
        first, last = np.flatnonzero(wanted.any(axis=1 - axis))[[0, -1]].tolist()
        spans.append(slice(max(first - MASK_MARGIN, 0), min(last + 1 + MASK_MARGIN, size)))
    return Window(*spans)
