"""From the cube of a table of sites back to rows: the given ones, those of --at, or one for each site and date."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Frame, Status, TextTable, Window, refuse_if_too_large
from qmgp_cli.io.tables.places import read_site_rows
from qmgp_cli.io.write.chunks import Piece
from qmgp_cli.workflow.inputs.domains import SiteDomain
from qmgp_cli.workflow.predict.pieces import Layers

log = logging.getLogger(__name__)

ROW_BYTES = 400
"""Of memory, for the text of one row of an output."""


@dataclass(frozen=True, eq=False)
class SiteRows:
    """The rows of an output, and the cell of the cube that each one is."""

    table: TextTable
    frames: list[Frame]
    """Of that cube, for each outcome."""
    images: NDArray[np.intp]
    sites: NDArray[np.intp]
    """−1 for a site that the run does not have."""

    @cached_property
    def _by_site(self) -> NDArray[np.intp]:
        """An order of the rows in which those of a tile lie together."""
        return np.argsort(self.sites, kind="stable")

    def pick(self, pieces: Iterator[tuple[Piece, Layers]]) -> Iterator[tuple[Piece, Layers]]:
        """Pieces of the cube as pieces of one row of pixels, a pixel for each row, for `in_order` to put back."""
        sites = self.sites[self._by_site]
        for (window, outcome, draw), arrays in pieces:
            span = slice(*np.searchsorted(sites, [window.columns.start, window.columns.stop]).tolist())
            cells = self.images[self._by_site[span]], 0, sites[span] - window.columns.start
            shape = self.frames[0].shape[0], *window.shape
            picked = {suffix: np.broadcast_to(cube, shape)[cells][None, None] for suffix, cube in arrays.items()}
            yield Piece(Window(slice(0, 1), span), outcome, draw), picked

    def in_order(self, layers: dict[str, NDArray]) -> dict[str, NDArray]:
        """What `pick` gave, in the table's order. A row of an unknown site gets no value."""
        places = np.argsort(self._by_site)
        ordered = {suffix: values[..., places] for suffix, values in layers.items()}
        for values in ordered.values():
            values[..., self.sites < 0] = np.nan if values.dtype.kind == "f" else 0
        ordered["_status"][..., self.sites < 0] = Status.MASKED
        return ordered


def given_rows(domain: SiteDomain, frames: list[Frame]) -> SiteRows:
    """The input's own."""
    return SiteRows(domain.table, frames, domain.read("image_of_row"), domain.read("site_of_row"))


def rows_at_dates(domain: SiteDomain, frames: list[Frame]) -> SiteRows:
    """Each site's id and coordinates, with each of the frames' dates in turn."""
    dates, _, count = frames[0].shape
    refuse_if_too_large(frames[0].shape, ROW_BYTES)
    sites, images = np.divmod(np.arange(count * dates), dates)
    table = domain.site_table.rows(sites.tolist())
    table = replace(table, names=[*table.names, "date"], columns=[*table.columns, [*frames[0].date_labels] * count])
    return SiteRows(table, frames, images, sites)


def rows_in_file(domain: SiteDomain, frames: list[Frame], path: Path) -> SiteRows:
    """Those of the table of --at."""
    asked = read_site_rows(path, domain.geo, domain.site_table, frames[0].timeline)
    for warning in asked.warnings:
        log.warning("%s", warning)
    frames = [replace(frame, timeline=asked.timeline) for frame in frames]
    return SiteRows(asked.table, frames, asked.images, asked.sites)
