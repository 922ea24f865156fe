"""Rasters and tables in and out.

Inside, every cube is canonical: `[time, y, x]`, with time ascending, y north to south and x west to east. Readers
turn files into that form and writers turn it back.
"""

import os

# Cluster file systems often cannot lock. HDF5 reads this once, as it loads; no file here has two writers.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

from qmgp_cli.io.frame import Frame
from qmgp_cli.io.limits import refuse_if_too_large
from qmgp_cli.io.read.covariates import Covariate, open_covariates
from qmgp_cli.io.read.opening import open_source, open_sources, source_from_array, sources_from_xarray
from qmgp_cli.io.read.source import Cube, RasterSource
from qmgp_cli.io.read.summary import read_summary
from qmgp_cli.io.tables.geo import Geo
from qmgp_cli.io.tables.places import RequestedPlaces, read_places
from qmgp_cli.io.tables.points import Points, is_table, read_points
from qmgp_cli.io.tables.table import TextTable
from qmgp_cli.io.tables.template import grid_places
from qmgp_cli.io.tables.write import table_to_dataset, write_table
from qmgp_cli.io.window import Window
from qmgp_cli.io.write.layers import Layer, Sign, Status, effect_layers, fill_layers
from qmgp_cli.io.write.memory import to_dataset
from qmgp_cli.io.write.targets import check_output

__all__ = [
    "Covariate",
    "Cube",
    "Frame",
    "Geo",
    "Layer",
    "Points",
    "RasterSource",
    "RequestedPlaces",
    "Sign",
    "Status",
    "TextTable",
    "Window",
    "check_output",
    "effect_layers",
    "fill_layers",
    "grid_places",
    "is_table",
    "open_covariates",
    "open_source",
    "open_sources",
    "read_places",
    "read_points",
    "read_summary",
    "refuse_if_too_large",
    "source_from_array",
    "sources_from_xarray",
    "table_to_dataset",
    "to_dataset",
    "write_table",
]
