"""Asking `summarise` by its public function, so that the page's numbers are those of its files."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from qmgp_cli.io import Frame
from qmgp_cli.io.write.contents import variable_name
from qmgp_cli.io.write.layers import Layer
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.summarise.api import summarise


def summary_of(run: Run, level: float, **options: Any) -> xr.Dataset:
    """One summary."""
    summary = summarise(run.path, level=level, **options)
    assert isinstance(summary, xr.Dataset)
    return summary


def layer_of(summary: xr.Dataset, frame: Frame, suffix: str) -> xr.DataArray:
    """One outcome's layer of it."""
    return summary[variable_name(frame, Layer(suffix, "", "estimate"))]


@contextmanager
def without_warnings() -> Iterator[None]:
    """A page takes several summaries, and each would repeat what is amiss with the run and with its zones."""

    def is_no_warning(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING

    handlers = [*logging.getLogger("qmgp_cli").handlers, *logging.root.handlers, *filter(None, [logging.lastResort])]
    for handler in handlers:
        handler.addFilter(is_no_warning)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_no_warning)
