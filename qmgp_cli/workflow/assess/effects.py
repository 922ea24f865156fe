"""A run's varying effects, for its findings and its report."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Sign, Window, effect_layers
from qmgp_cli.pages.exhibits import EffectMaps
from qmgp_cli.workflow.assess.verdicts import date_names
from qmgp_cli.workflow.predict.blending import Core
from qmgp_cli.workflow.run import Run

LEVEL = 0.95
MAPPED_DATES = 5
"""As in figure 8 of Peruzzi et al. (2022)."""


def shares_by_sign(run: Run) -> dict[str, dict[str, float]]:
    """For each effect on the first outcome, the shares of the cells at which it is credibly positive and negative."""
    counts = {name: np.zeros(len(Sign)) for name in run.effects}
    for name, _, mean, sign in _by_tile(run):
        counts[name] += np.bincount(sign[np.isfinite(mean)].astype(int), minlength=len(Sign))
    return {
        name: {side.name.lower(): count[side] / count.sum() for side in (Sign.POSITIVE, Sign.NEGATIVE)}
        for name, count in counts.items()
        if count.any()
    }


def effect_maps(run: Run, stride: int) -> list[EffectMaps]:
    """Every `stride`-th row and column, on dates spread over the series; or once, if the effect does not change."""
    names = date_names(run.frame)
    dates = np.unique(np.linspace(0, len(names) - 1, MAPPED_DATES).round().astype(int))
    pixels = [-(-size // stride) for size in run.layout.pixels]
    images: dict[str, NDArray] = {}
    for name, core, mean, sign in _by_tile(run):
        target = [slice(-(-span.start // stride), -(-span.stop // stride)) for span in core]
        thinned = [slice(-span.start % stride, None, stride) for span in core]
        both = images.setdefault(name, np.full((2, len(dates), *pixels), np.nan, np.float32))
        mean, sign = (cube[np.minimum(dates, len(cube) - 1), *thinned] for cube in (mean, sign))
        direction = (sign == Sign.POSITIVE).astype(np.float32) - (sign == Sign.NEGATIVE)
        both[:, :, *target] = mean, np.where(np.isfinite(mean), direction, np.nan)
    maps = []
    for name, (mean, direction) in images.items():
        if all(np.array_equal(image, mean[0], equal_nan=True) for image in mean):
            maps.append(EffectMaps(name, ["On every date"], mean[:1], direction[:1]))
        else:
            maps.append(EffectMaps(name, [names[date] for date in dates], mean, direction))
    return maps


def _by_tile(run: Run) -> Iterator[tuple[str, Window, NDArray, NDArray]]:
    """Each effect's name, and the core of each tile with its mean and `Sign` there. Nothing until all are finished."""
    results = [result for index in range(len(run.layout) if run.effects else 0) if (result := run.result(index))]
    if len(results) < len(run.layout):
        return
    for index, result in enumerate(results):
        layers = Core(run, results, index).effect_layers(LEVEL) if result.names else {}
        for name in run.effects if layers else ():
            suffix = effect_layers(name, None, LEVEL)[0].suffix
            yield name, run.layout.core(index), layers[suffix], layers[f"{suffix}_sign"]
