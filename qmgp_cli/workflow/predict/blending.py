"""The output layers over one tile's core, blended with its neighbours' halos."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Window
from qmgp_cli.io.write.layers import MODEL_LAYERS, Sign, Status, effect_layers
from qmgp_cli.models.base import Effect
from qmgp_cli.store import Record
from qmgp_cli.workflow.fit.results import effect_name
from qmgp_cli.workflow.inputs.cubes import of_outcome
from qmgp_cli.workflow.layout import Overlap
from qmgp_cli.workflow.predict.mixture import MOST_DOF, Mixture, quantile
from qmgp_cli.workflow.run import Run

Reader = Callable[[int, tuple[slice, ...]], NDArray]
"""From a tile's index and a region of its window to values."""

REPLACED_ABOVE = 0.5
"""An observation is replaced if it is more likely spoilt than clear."""


class Core:
    """One outcome over the core of tile `index`, as `[time, y, x]` arrays. Each is read when it is first needed.

    Gaps and the signal are always of the ground. The observations are too if the run `cleans`, or with `of_ground`.
    With `part`, a window of the scene, it covers only that much of the core.
    """

    def __init__(
        self,
        run: Run,
        results: list[Record],
        index: int,
        outcome: int = 0,
        of_ground: bool = False,
        part: Window | None = None,
    ) -> None:
        self.bounds = run.frames[outcome].bounds
        self._run = run
        self._is_screened = is_screened(results)
        self._cleans = self._is_screened and (of_ground or run.config.model.clean)
        self._results = results
        self._index = index
        self._outcome = outcome
        self._overlaps = _overlaps(run, results, index, part)
        self._in_window = (part or run.layout.core(index)).relative_to(run.layout.window(index))
        self._model_layers: dict[str, NDArray[np.float32]] = {}

    def fill_layers(self, level: float) -> dict[str, NDArray]:
        """By suffix: the filled values, their standard deviation, interval and status, and the model's own layers."""
        sd = self._blend(self._reader("sd"))
        lower, upper = self._interval(self._mean, sd, level)
        if (cells := self._doubted & ~self._certain).any():
            mixture = self._mixture(cells, "sd")
            sd[cells] = np.sqrt(mixture.variance())
            lower, upper = (end.astype(self.values.dtype, copy=False) for end in (lower, upper))
            lower[cells], upper[cells] = (clip(end.astype(lower.dtype), self.bounds) for end in mixture.interval(level))
        layers = {
            "": self.filled(),
            "_sd": np.where(self._certain, np.float32(0), sd),
            "_lower": np.where(self._certain, self.values, lower),
            "_upper": np.where(self._certain, self.values, upper),
            "_status": self._status(),
        }
        if self._is_screened:
            # An observation that is kept in doubt may be right, so its interval holds it too.
            np.minimum(layers["_lower"], layers[""], out=layers["_lower"])
            np.maximum(layers["_upper"], layers[""], out=layers["_upper"])
        return layers | {MODEL_LAYERS[name].suffix: self._model_layer(name) for name in model_layers(self._results)}

    def signal_layers(self, level: float) -> dict[str, NDArray]:
        """By suffix: the values without noise, their standard deviation and interval."""
        sd = self._blend(self._reader("signal_sd"))
        lower, upper = self._interval(self.signal, sd, level)
        if (cells := self._doubted).any() and not self._run.is_migrated:
            mixture = self._mixture(cells, "signal_sd")
            low, high = mixture.interval(level)
            # If the observation is clear, the signal still differs from it by its noise.
            noise = np.sqrt(np.maximum(self._if_spoilt("sd", cells) ** 2 - mixture.sd**2, 0))
            reach = np.where(mixture.doubt > REPLACED_ABOVE, -np.inf, quantile(np.inf, level) * noise)
            sd[cells] = np.sqrt(mixture.variance() + (1 - mixture.doubt) * noise**2)
            lower[cells] = np.minimum(np.minimum(low, self.signal[cells]), mixture.observation - reach)
            upper[cells] = np.maximum(np.maximum(high, self.signal[cells]), mixture.observation + reach)
        signal, lower, upper = (clip(values, self.bounds) for values in (self.signal, lower, upper))
        return {"_signal": signal, "_signal_sd": sd, "_signal_lower": lower, "_signal_upper": upper}

    def effect_layers(self, level: float) -> dict[str, NDArray]:
        """By suffix: each varying coefficient, its interval and its sign."""
        layers: dict[str, NDArray] = {}
        for name in self._run.effects:
            effect = Effect(*(self._blend(self._reader(effect_name(name, part))) for part in Effect._fields))
            layers |= effect_arrays(name, effect, level)
        return layers

    def filled(self) -> NDArray:
        """The observations that are kept, and the posterior mean elsewhere."""
        return np.where(self.kept, self.values, clip(self._mean, self.bounds))

    def realisation(self, read_error: Reader | None = None) -> NDArray:
        """A joint draw, given each tile's draw less its mean. Without errors, what the draws centre on.

        Tiles' errors are independent, so where they overlap their squared weights must sum to 1.
        """
        error = self._blend(read_error, power=2) if read_error else 0
        return np.where(self._certain, self.values, clip(self._mean + error, self.bounds))

    @cached_property
    def signal(self) -> NDArray[np.float32]:
        """The posterior mean without noise, not yet held to the bounds."""
        results = self._results
        signal = self._blend(lambda tile, region: results[tile].read(signal_name(results[tile], self._outcome), region))
        if self._is_screened and not self._run.is_migrated:
            np.copyto(signal, self._mean, where=self._doubted)
        return signal

    @cached_property
    def kept(self) -> NDArray[np.bool_]:
        """The observations that are published as they are."""
        observed = np.isfinite(self.values)
        return observed & ~(self._model_layer("cloud") > REPLACED_ABOVE) if self._cleans else observed

    @cached_property
    def masked(self) -> NDArray[np.bool_]:
        """[y, x]"""
        return self._run.data(self._index).read("masked", self._in_window)

    @cached_property
    def cloud(self) -> NDArray[np.float32]:
        """The probability that each observation is spoilt; NaN in gaps, and everywhere if nobody looked."""
        return self._model_layer("cloud") if self._is_screened else np.full(self.values.shape, np.nan, np.float32)

    @property
    def gap_sd(self) -> NDArray[np.float32]:
        """It has meaning in gaps alone."""
        return self._blend(self._reader("sd"))

    @cached_property
    def values(self) -> NDArray:
        """The observations."""
        region = (slice(None), *self._in_window)
        return self._run.data(self._index).read(of_outcome("values", self._outcome), region)

    def _model_layer(self, name: str) -> NDArray[np.float32]:
        if name not in self._model_layers:
            self._model_layers[name] = self._blend(self._reader(name))
        return self._model_layers[name]

    @cached_property
    def _certain(self) -> NDArray[np.bool_]:
        """The observations that are kept and in no doubt."""
        return self.kept & ~self._doubted if self._cleans else self.kept

    @cached_property
    def _doubt(self) -> NDArray[np.float32]:
        """The tiles' mixtures are mixed in turn. To blend their ends instead, where one tile trusts an observation
        and another does not, would make a narrow interval halfway between cloud and ground."""
        return np.minimum(self._blend(self._reader("doubt")), 1)

    @cached_property
    def _doubted(self) -> NDArray[np.bool_]:
        return self._doubt > 0 if self._is_screened else np.zeros(self.values.shape, bool)

    @cached_property
    def _mean(self) -> NDArray[np.float32]:
        """Of what a cell would show under a clear sky."""
        mean = self._blend(self._reader("mean"))
        if self._doubted.any():
            mean[self._doubted] = self._mixture(self._doubted, "sd").expectation()
        return mean

    def _mixture(self, cells: NDArray[np.bool_], spread: str) -> Mixture:
        """At some of the doubted cells, with the standard deviation that is stored as `spread`."""
        region = (slice(None), *self._in_window)
        observed = _with_twins(self.values, self._results[self._index], self._outcome, region)
        # An earlier release's standard deviations hold all of its doubt.
        doubt = np.ceil(self._doubt[cells]) if self._run.is_migrated else self._doubt[cells]
        dof = np.broadcast_to(1 / self._of_dof(lambda dof: 1 / min(dof, MOST_DOF)), cells.shape)[cells]
        return Mixture(doubt, observed[cells], self._if_spoilt("mean", cells), self._if_spoilt(spread, cells), dof)

    def _if_spoilt(self, name: str, cells: NDArray[np.bool_]) -> NDArray[np.float32]:
        """An array at doubted cells. Each tile counts by how much it doubts them."""
        read = self._reader(name)
        if len(self._results) == 1 or not self._run.layout.halo:
            return self._blend(read)[cells]
        read_doubt = self._reader("doubt")
        return self._blend(lambda *where: read_doubt(*where) * read(*where))[cells] / self._doubt[cells]

    def _status(self) -> NDArray[np.uint8]:
        observed = np.isfinite(self.values)
        status = np.empty(observed.shape, np.uint8)
        ever_seen = observed.any(axis=0)
        if "ever_seen" in (data := self._run.data(self._index)).names:  # on the input's dates, where these are others
            ever_seen = data.read(of_outcome("ever_seen", self._outcome), self._in_window)
        status[:] = np.where(ever_seen, Status.FILLED, Status.FILLED_NEVER_OBSERVED)
        status[:, self.masked] = Status.MASKED
        if self._cleans:
            status[observed] = Status.REPLACED
        status[self.kept] = Status.OBSERVED
        return status

    def _interval(self, mean: NDArray, sd: NDArray, level: float) -> tuple[NDArray, NDArray]:
        reach = sd * self._of_dof(lambda dof: quantile(dof, level))
        return clip(mean - reach, self.bounds), clip(mean + reach, self.bounds)

    def _of_dof(self, function: Callable[[float], float]) -> NDArray[np.float32]:
        """[1, y, x]: a function of each tile's degrees of freedom, blended."""
        read = self._reader("dof")
        return self._blend(lambda tile, _: np.full((1, 1, 1), function(float(read(tile, ()))), np.float32), dates=1)

    def _reader(self, name: str) -> Reader:
        return lambda tile, region: self._results[tile].read(of_outcome(name, self._outcome), region)

    def _blend(self, read: Reader, power: int = 1, dates: int | None = None) -> NDArray[np.float32]:
        """Σ wᵢ xᵢ / (Σ wᵢ^power)^(1 / power) over the tiles i that reach here, and NaN at masked pixels."""
        shape = (dates or self._run.frame.shape[0], *self.masked.shape)
        total = np.zeros(shape, np.float32)
        for overlap, weights in _normalised(self._overlaps, self.masked.shape, power):
            values = read(overlap.tile, (slice(None), *overlap.in_tile))
            if len(self._overlaps) == 1 and values.shape == shape:  # its weights are 1
                total = values.astype(np.float32, copy=False)
            else:
                total[:, *overlap.in_core] += weights * values
        total[:, self.masked] = np.nan
        return total


def error_weights(run: Run, results: list[Record], index: int) -> NDArray[np.float32]:
    """`[y, x]`: the weight that a tile's errors have in a blended draw, over its whole window."""
    layout = run.layout
    found = np.zeros(layout.window(index).shape, np.float32)
    for core, _, _ in layout.cores_within(layout.window(index)):
        for overlap, weights in _normalised(_overlaps(run, results, core), layout.core(core).shape, power=2):
            if overlap.tile == index:
                found[overlap.in_tile] = weights
    return found


def _overlaps(run: Run, results: list[Record], index: int, part: Window | None = None) -> list[Overlap]:
    """A tile whose core is wholly masked has nothing to give."""
    return [overlap for overlap in run.layout.overlaps(index, part) if results[overlap.tile].names]


def _normalised(overlaps: list[Overlap], shape: tuple[int, ...], power: int) -> Iterator[tuple[Overlap, NDArray]]:
    """Each overlap with a core, and its weights scaled so that their powers sum to 1."""
    total = np.zeros(shape, np.float32)
    for overlap in overlaps:
        total[overlap.in_core] += overlap.weights**power
    return ((overlap, overlap.weights / total[overlap.in_core] ** (1 / power)) for overlap in overlaps)


def tile_mean(run: Run, result: Record, index: int, outcome: int, of_signal: bool = False) -> NDArray[np.float32]:
    """What one tile's draws scatter around, over its whole window, before any blending."""
    mean = result.read(signal_name(result, outcome) if of_signal else of_outcome("mean", outcome))
    if "doubt" in result.names:
        doubt = result.read(of_outcome("doubt", outcome))
        observed = _with_twins(run.data(index).read(of_outcome("values", outcome)), result, outcome, ...)
        np.copyto(mean, mean + (1 - doubt) * (observed - mean), where=doubt > 0, casting="same_kind")
    return mean


def _with_twins(values: NDArray, result: Record, outcome: int, region: object) -> NDArray:
    """The observations of a region, with what other images of the same acquisition saw in their gaps."""
    if "twin" not in result.names:
        return values
    return np.where(np.isnan(values), result.read(of_outcome("twin", outcome), region), values)


def signal_name(result: Record, outcome: int) -> str:
    """The array of the signal's mean. Where images repeat it has its own, as a gap's mean may be its twin's value."""
    own = of_outcome("signal", outcome)
    return own if own in result.names else of_outcome("mean", outcome)


def model_layers(results: list[Record]) -> list[str]:
    """The names of the further layers that the run's model gave."""
    given = next((result.names for result in results if result.names), [])
    return [name for name in MODEL_LAYERS if name in given]


def is_screened(results: list[Record]) -> bool:
    """Whether the run's model looked for cloud."""
    return "cloud" in model_layers(results)


def cleans(run: Run, results: list[Record]) -> bool:
    """Whether what is published replaces spoilt observations, and gives doubtful ones an interval."""
    return run.config.model.clean and is_screened(results)


def clip(values: NDArray, bounds: tuple[float, float] | None) -> NDArray:
    """`values` held to `bounds`. A bound that their type cannot hold, such as 0.1 in float32, is rounded inwards."""
    if bounds is None:
        return values
    low, high = np.array(bounds, values.dtype)
    if float(low) < bounds[0]:
        low = np.nextafter(low, high)
    if float(high) > bounds[1]:
        high = np.nextafter(high, low)
    return np.clip(values, low, high)


def effect_arrays(name: str, effect: Effect, level: float) -> dict[str, NDArray]:
    """The layers of the varying coefficient of the covariate `name`, by suffix."""
    reach = np.float32(quantile(np.inf, level)) * effect.sd
    lower = effect.mean - reach
    upper = effect.mean + reach
    sign = np.select([lower > 0, upper < 0], [Sign.POSITIVE, Sign.NEGATIVE], Sign.UNCLEAR).astype(np.uint8)
    arrays: list[NDArray] = [effect.mean, lower, upper, sign]
    return {layer.suffix: values for layer, values in zip(effect_layers(name, None, level), arrays, strict=True)}
