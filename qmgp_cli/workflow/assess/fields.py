"""The draws of the whole field that `sampler.keep_field` stored, as arrays that are read only on demand."""

from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from qmgp_cli.io import effect_layers
from qmgp_cli.store import Records
from qmgp_cli.workflow.fit.tile_input import TileInput
from qmgp_cli.workflow.run import Run

NOT_MODELLED = -1


def kept_fields(run: Run, index: int, names: dict[int, list[str]]) -> xr.Dataset:
    """Over the window of tile `index`, from the `names` of each draw's record in each chain."""
    records = run.tile_records(index)
    by_chain = np.array(list(names.values())).T
    places = _on_lattice(TileInput(run, index))
    suffixes = {"signal": "_signal"}
    suffixes |= {f"effect:{name}": effect_layers(name, None, 0.95)[0].suffix for name in run.effects}
    variables = {}
    for (outcome, frame), (array, suffix) in product(enumerate(run.frames), suffixes.items()):
        draws = indexing.LazilyIndexedArray(_Draws(records, by_chain, array, outcome, places))
        variables[frame.variable + suffix] = xr.Variable(("chain", "draw", "time", "y", "x"), draws)
    coordinates = {"chain": np.arange(len(by_chain)), "draw": np.array(list(names))}
    if run.frame.dated:
        coordinates["time"] = np.array(run.frame.date_labels)
    if run.domain.has_neighbours and run.frame.grid.located:
        rows, columns = run.layout.window(index)
        coordinates |= {"y": run.frame.grid.y.centres[rows], "x": run.frame.grid.x.centres[columns]}
    return xr.Dataset(variables, coordinates)


def _on_lattice(tile: TileInput) -> list[NDArray]:
    """Where each of the window's images, rows and columns lies on the model's lattice."""
    placement = tile.placement
    rows, columns = (np.full(size, NOT_MODELLED) for size in tile.masked.shape)
    rows[tile.box.rows] = placement.rows
    columns[tile.box.columns] = placement.columns
    return [tile.run.acquisitions.repeat(np.arange(len(placement.lattice.days))), rows, columns]


class _Draws(BackendArray):
    """One outcome's part of one array of the records called `names`, which are [chain, draw]."""

    def __init__(self, records: Records, names: NDArray, array: str, outcome: int, places: list[NDArray]) -> None:
        self.shape = (*names.shape, *map(len, places))
        self.dtype = np.dtype(np.float32)
        self._records = records
        self._names = names
        self._array = array
        self._outcome = outcome
        self._places = places

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> NDArray:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        chains, draws, *cells = map(np.atleast_1d, wanted)
        values = np.full((len(chains), len(draws), *map(len, cells)), np.nan, np.float32)
        places = [axis[some] for axis, some in zip(self._places, cells, strict=True)]
        modelled = [axis != NOT_MODELLED for axis in places]
        places = [axis[some] for axis, some in zip(places, modelled, strict=True)]
        if all(map(len, places)):
            box = [slice(int(axis.min()), int(axis.max()) + 1) for axis in places]
            in_box = np.ix_(*(axis - axis.min() for axis in places))
            for (i, chain), (j, draw) in product(enumerate(chains), enumerate(draws)):
                record = self._records.require(str(self._names[chain, draw]))
                values[i, j][np.ix_(*modelled)] = record.read(self._array, (self._outcome, *box))[in_box]
        return values.reshape([len(axis) for axis in wanted if axis.ndim])
