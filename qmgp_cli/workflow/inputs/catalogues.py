"""Searching a catalogue for the input, and fetching what a search has found."""

import logging
from typing import TYPE_CHECKING

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.choice import may_screen
from qmgp_cli.workflow.runtime.progress import progress

if TYPE_CHECKING:
    from qmgp_cli.io.stac.order import Order

log = logging.getLogger(__name__)


def search_catalogue(config: Config) -> "Order":
    """The images of `input.stac`, with none of their pixels fetched."""
    from qmgp_cli.io.stac.order import search

    if config.input.path:
        raise InputError("input.stac: stands in place of input.path, and both are set. Remove one.")
    # Only the search for cloud has a use for the blue band.
    blue = config.input.blue or (None if may_screen(config) else "none")
    return search(config.input.model_copy(update={"blue": blue}))


def fetch(order: "Order") -> None:
    """Bring the windows that the cache lacks into it."""
    facts = order.summary()
    share = f"{facts['windows_to_fetch']:,} of their {facts['windows']:,} windows"
    if order.missing:
        size = f"{facts['bytes_to_fetch'] / 1e6:,.1f} MB"
        log.info("Found %d images. Fetching %s (%s) into %s.", facts["scenes"], share, size, facts["cache"])
    with progress("fetching", len(order.missing)) as step:
        order.fetch(step)
