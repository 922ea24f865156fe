"""Summaries of zones or of sites as a Dataset."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from qmgp_cli.io.limits import refuse_if_too_large
from qmgp_cli.io.write.contents import Contents, variable_name
from qmgp_cli.workflow.summarise.kinds.base import Arrays, Strip, Summary, most_steps


def block_of(summary: Summary, strip: Strip) -> tuple[NDArray, Arrays]:
    """What `table_as_dataset` needs of a strip."""
    return strip.numbers, summary.rows(strip) if summary.lists_rows else summary.columns(strip)


def table_as_dataset(
    summary: Summary,
    parts: Iterable[tuple[NDArray, Arrays]],
    ids: Sequence[str],
    contents_of: Callable[[tuple[int, ...]], Contents],
) -> xr.Dataset:
    """A table's columns over the dimension `zone` and those of its steps, or a list's over `event`."""
    numbers = []
    blocks = []
    for own, block in parts:
        refuse_if_too_large((len(ids), next(iter(block.values())).size // len(own)), 8 * len(block))
        numbers += own.tolist()
        blocks.append(block)
    if summary.lists_rows:
        rows = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        variables = {name: ("event", values) for name, values in (rows | {"zone": np.take(ids, rows["zone"])}).items()}
        return xr.Dataset(variables, attrs=contents_of(()).global_attributes())

    steps = most_steps(blocks)
    blocks = [summary.padded(block, steps) for block in blocks]
    contents = contents_of(steps)
    coordinates = {name: xr.Variable(*parts) for name, parts in contents.axes.step_coordinates.items()}
    dataset = xr.decode_cf(xr.Dataset(coords=coordinates), decode_timedelta=False).assign_coords(
        zone=np.take(ids, numbers)
    )
    for name in blocks[0]:
        values = np.concatenate([block[name] for block in blocks], axis=-1)
        dataset[name] = ("zone", *contents.axes.steps), np.moveaxis(values, -1, 0)
    for frame in contents.frames:
        for layer in contents.layers:
            attrs = contents.layer_attributes(frame, layer)
            attrs.pop("grid_mapping", None)
            dataset[variable_name(frame, layer)].attrs = attrs
    return dataset.assign_attrs(contents.global_attributes())
