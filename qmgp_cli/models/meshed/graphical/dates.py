"""A cube's dates as the variables of a graph, each tied to the one or two before it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Description, Fill, Places
from qmgp_cli.models.meshed.chains.protocols import Chain, Moments, Watched
from qmgp_cli.models.meshed.graphical.model import GraphicalModel
from qmgp_cli.models.meshed.mesh.variables import VariableGraph
from qmgp_cli.numerics import Field, State
from qmgp_cli.numerics.streams import Stream

LEAST_SEEN = 0.5
"""Of a clear date."""


def autoregressive_graph(seen: NDArray, order: int) -> VariableGraph:
    """The graph that joins each date to the `order` dates before it. `seen` is the share of each that is observed.

    It is joined to as many clear dates too. Or else the field of a clouded date would be spent on explaining its
    neighbours' likeness, whatever its own pixels said, and its mirror image would do that as well.
    """
    edges = set()
    for date in range(len(seen)):
        before = range(date)
        clear = [each for each in before if seen[each] >= LEAST_SEEN]
        edges |= {(each, date) for each in (*before[-order:], *clear[-order:])}
    return VariableGraph(len(seen), frozenset(edges))


class DateGraphModel:
    """Presents a model of as many images as there are dates as the `ChainModel` of one cube."""

    def __init__(self, images: GraphicalModel, days: NDArray) -> None:
        self._images = images
        self._days = days

    @property
    def observed(self) -> NDArray[np.bool_]:
        return self._images.observed.swapaxes(0, 1)

    @property
    def blocks(self) -> int:
        return self._images.blocks * len(self._days)

    def cubes(self, field: Field) -> State:
        return {name: images.swapaxes(0, 1) for name, images in self._images.cubes(field).items()}

    def describe(self) -> Description:
        return self._images.describe()

    def chain(self, name: str, stream: Stream, watched: Watched) -> Chain:
        return self._images.chain(name, stream, watched)

    def covariance_curves(self, lags: NDArray, parameters: dict[str, NDArray]) -> dict[str, NDArray]:
        return self._images.covariance_curves(lags, parameters)

    def fill(self, moments: Moments) -> list[Fill]:
        return [_joined(self._images.fill(moments), np.concatenate)]

    def at(self, places: Places, parameters: dict[str, NDArray], published: list[Fill], stream: Stream) -> list[Fill]:
        date = np.abs(places.coordinates[:, :1] - self._days).argmin(axis=1)
        fills = self._images.at(
            replace(places, coordinates=places.coordinates * [0, 1, 1]), parameters, published, stream
        )
        return [_joined(fills, lambda by_date: np.array(by_date)[date, np.arange(len(date))])]

    def realisation(
        self,
        parameters: dict[str, NDArray],
        published: list[Fill],
        stream: Stream,
        shared: Stream,
        signal: bool = False,
    ) -> list[NDArray]:
        return [np.concatenate(self._images.realisation(parameters, published, stream, shared, signal))]


def _joined(fills: list[Fill], join: Callable[[list[NDArray]], NDArray]) -> Fill:
    mean, sd, signal_sd, residual = (join([getattr(fill, name) for fill in fills]) for name in Fill.CUBES)
    return Fill(mean, sd, signal_sd, residual)
