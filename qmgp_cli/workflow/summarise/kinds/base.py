"""What every kind of summary is given, and what it gives. Days are counted as the run's frame counts them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io.frame import Frame
from qmgp_cli.io.write.axes import Axes
from qmgp_cli.io.write.contents import variable_name
from qmgp_cli.io.write.layers import Layer, with_uncertainty
from qmgp_cli.summaries.curves import Curves
from qmgp_cli.summaries.events.detector import Sightings
from qmgp_cli.summaries.intervals import Interval
from qmgp_cli.workflow.predict.blending import clip
from qmgp_cli.workflow.summarise.dates import Span

SEASON_PROBABILITY = "_season_probability"

Arrays = dict[str, NDArray]
"""Layers by suffix, or columns by name, each as `[step..., series]`."""
Rows = dict[str, NDArray]
"""A table's columns by name. `zone` holds the number of each row's series."""
Result = TypeVar("Result")
"""Of some work on a `Strip`."""


class OutcomeSeries:
    """One outcome of some pixels, zones or sites. Each part is made once, when a summary first asks for it."""

    def __init__(
        self,
        frame: Frame,
        curves: Callable[[], Curves],
        sightings: Callable[[], Sightings],
        observed: Callable[[], NDArray],
    ) -> None:
        self.frame = frame
        self._curves = curves
        self._sightings = sightings
        self.observed = observed
        """Returns `[image, series]`: the share of each that was seen, and is kept."""
        self._made: Curves | None = None

    @property
    def curves(self) -> Curves:
        # Before Python 3.12, a cached_property would let only one thread at a time into any instance.
        if self._made is None:
            self._made = self._curves()
        return self._made

    @property
    def sightings(self) -> Sightings:
        """On each acquisition."""
        return self._sightings()


class Strip(NamedTuple):
    """Some series, with all their outcomes."""

    numbers: NDArray[np.intp]
    """Their places among the zones, the sites or a tile's pixels."""
    outcomes: list[OutcomeSeries]
    pixels: NDArray | None = None
    """The areas of zones."""


class Summary(ABC):
    """One output. A step is a date, a period, a year or a season, and may take several dimensions."""

    name: str
    """Sets its file apart, if several are asked for together."""
    title: str
    layers: list[Layer]
    span: Span | None = None
    """Over which it needs the curves without noise. With none, they are what the input's dates would have shown."""
    needs_curves = True
    lists_rows = False
    """Whether its table is a list, whose rows are not its steps."""

    @abstractmethod
    def of(self, series: OutcomeSeries) -> Arrays:
        """Its layers."""

    @abstractmethod
    def axes(self, steps: tuple[int, ...]) -> Axes:
        """Of layers whose steps have this shape. Only the number of seasons depends on the data."""

    def observed(self, days: NDArray, shares: NDArray) -> NDArray:
        """The mean in each step, in a shape that broadcasts, of `shares` [image, series] on these days."""
        return shares.mean(axis=0)

    def padded(self, arrays: Arrays, steps: tuple[int, ...]) -> Arrays:
        """Layers or columns, with as many seasons as other series have."""
        return {name: _padded(name, values, steps) for name, values in arrays.items()}

    def columns(self, strip: Strip) -> Arrays:
        """The layers of all the outcomes by name, with how much was seen, and any zones' areas."""
        found = [self.of(series) for series in strip.outcomes]
        steps = most_steps(found)
        columns: Arrays = {}
        for series, arrays in zip(strip.outcomes, found, strict=True):
            frame = series.frame
            arrays = self.padded(arrays, steps)
            columns |= {variable_name(frame, layer): arrays[layer.suffix] for layer in self.layers}
            name = f"{frame.variable}_observed" if strip.outcomes[1:] else "observed"
            columns[name] = np.minimum(self.observed(frame.days, series.observed()), 1).astype(np.float32)
        if strip.pixels is not None:
            columns["pixels"] = strip.pixels.astype(np.float32)
        return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))

    def rows(self, strip: Strip) -> Rows:
        """A row for each series and step."""
        columns = self.columns(strip)
        *steps, count = next(iter(columns.values())).shape
        keys = {name: np.tile(labels, count) for name, labels in self.axes(tuple(steps)).step_columns().items()}
        numbers = strip.numbers.repeat(np.prod(steps, dtype=int))
        return {"zone": numbers, **keys, **{name: np.moveaxis(each, -1, 0).ravel() for name, each in columns.items()}}


class ByDate(Summary):
    """The value on each of the input's dates."""

    name = "dates"
    title = "by zone"

    def __init__(self, frame: Frame, level: float) -> None:
        self._frame = frame
        self._level = level
        self.layers = with_uncertainty(Layer("", "mean of {} over the zone", "estimate"), level)

    def of(self, series: OutcomeSeries) -> Arrays:
        curves = series.curves
        draws = curves.draws(slice(0, curves.mean.shape[1])).swapaxes(0, 1)
        return by_suffix("", within_bounds(curves.interval(draws, self._level).around(curves.mean), series.frame))

    def axes(self, steps: tuple[int, ...]) -> Axes:
        return self._axes

    def observed(self, days: NDArray, shares: NDArray) -> NDArray:
        return shares

    @cached_property
    def _axes(self) -> Axes:
        return Axes.of_ascending_dates(self._frame)


def most_steps(found: Sequence[Arrays]) -> tuple[int, ...]:
    """The shape of steps that holds those of each."""
    shapes = [next(iter(arrays.values())).shape[:-1] for arrays in found]
    return tuple(map(max, zip(*shapes, strict=True)))


def _padded(name: str, values: NDArray, steps: tuple[int, ...]) -> NDArray:
    """A season that is added has no values and no chance. The rest of its row is as its year's first season has it."""
    if values.shape[:-1] == steps:
        return values
    first = values[..., :1, :]
    if name.endswith(SEASON_PROBABILITY):
        first = 0 * first
    elif name != "pixels" and not name.endswith("observed"):
        first = np.full_like(first, np.nan)
    return np.concatenate([values, first.repeat(steps[-1] - values.shape[-2], axis=-2)], axis=-2)


def mean_between(edges: NDArray, days: NDArray, shares: NDArray) -> NDArray:
    """`[period, series]`: the mean of `shares` over the days between each edge and the next; 0 if there are none."""
    places = np.searchsorted(days, edges)
    sums = np.pad(shares.cumsum(axis=0, dtype=float), ((1, 0), (0, 0)))[places]
    return np.diff(sums, axis=0) / np.maximum(np.diff(places), 1)[:, None]


def by_suffix(suffix: str, interval: Interval) -> Arrays:
    return dict(zip((suffix, f"{suffix}_sd", f"{suffix}_lower", f"{suffix}_upper"), interval, strict=True))


def within_bounds(interval: Interval, frame: Frame) -> Interval:
    estimate, lower, upper = (clip(each, frame.bounds) for each in (interval.estimate, interval.lower, interval.upper))
    return Interval(estimate, interval.sd, lower, upper)


def range_of(frame: Frame) -> float:
    """The size of the quantity's changes: 1 for an index, and otherwise the range of its observations."""
    low, high = frame.observed_range or (0, 1)
    is_index = frame.bounds in ((-1, 1), (0, 1)) or (frame.units == "1" and max(-low, high) <= 1)
    return 1 if is_index or low == high else high - low
