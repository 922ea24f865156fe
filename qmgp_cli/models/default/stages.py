"""From a tile's values to the model of each outcome: screen them together, hear the sensors, and choose the helpers."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.models.checkpointer import Checkpointer, Prefixed, part_of, prefixed
from qmgp_cli.models.default.auxiliary.gaps import choose_helpers
from qmgp_cli.models.default.auxiliary.relation import Relation, SensorHelp, fit_relation
from qmgp_cli.models.default.auxiliary.sensor import Sensor
from qmgp_cli.models.default.auxiliary.witness import reweighed
from qmgp_cli.models.default.cloud import is_screened
from qmgp_cli.models.default.estimates import SceneEstimates, estimate_scene
from qmgp_cli.models.default.outcome import OutcomeModel
from qmgp_cli.models.default.screening import Screened, dates_of, screen, screen_scene
from qmgp_cli.models.interface import UNSAVED
from qmgp_cli.models.scene import Auxiliary, Scene, Tile
from qmgp_cli.numerics import State
from qmgp_cli.numerics.threads import in_chunks


def estimate_shared(scenes: list[Scene], config: Config) -> State:
    """What the detector of cloud learns of the scene, and each outcome's `SceneEstimates`."""
    columns = _columns(scenes[0], scenes[0].covariates, scenes[0].sample.shape)
    cloud, samples = screen_scene(scenes, columns, config.model.cloud_effect)
    shared = prefixed(cloud, "cloud:")
    for number, sample in enumerate(samples):
        shared |= prefixed(estimate_scene(sample.observations().flat(), columns).to_state(), f"{number}:")
        shared |= prefixed(sample.to_state(), f"{UNSAVED}{number}:")
    return shared


@dataclass(frozen=True, eq=False)
class Stages:
    """Each stage has an entry for each outcome, as `scenes` and `tiles` do, and runs when it is first needed."""

    scenes: list[Scene]
    shared: State
    tiles: list[Tile]
    config: Config
    checkpointer: Checkpointer

    @cached_property
    def estimates(self) -> list[SceneEstimates]:
        dates = dates_of(self.scenes[0])
        return [SceneEstimates.from_state(part_of(self.shared, f"{number}:"), dates) for number in self._numbers]

    @property
    def is_screened(self) -> bool:
        return is_screened(part_of(self.shared, "cloud:"))

    @cached_property
    def screened(self) -> list[Screened]:
        """The detector's verdict, with the evidence of the sensor that has proved most."""
        gains = [each.relation.gains[: len(self._sensors)].max(initial=0) if each else 0 for each in self.sensors]
        best = int(np.argmax(gains))
        if not (self.is_screened and gains[best]):
            return self._detected
        probability = reweighed(self._detected[best], self._proxies[best][0])
        return [replace(each, probability=probability) for each in self._detected]

    @cached_property
    def sensors(self) -> list[SensorHelp | None]:
        """None where there are none, or none has proved of use."""
        return [self._sensor_help(number) for number in self._numbers]

    @cached_property
    def models(self) -> list[OutcomeModel]:
        observations = [each.observations() for each in self.screened]
        tile = self.tiles[0]
        names = [column.covariate for column in self.scenes[0].design.columns]
        return [
            OutcomeModel(
                observations=own,
                helpers=choose_helpers(own, observations[:number] + observations[number + 1 :]) + self._proxies[number],
                sensors=self.sensors[number],
                columns=self._columns,
                varying=np.array([names.index(name) for name in self.config.model.varying], int),
                lattice=tile.lattice,
                has_neighbours=self.scenes[0].has_neighbours,
                wanted=~tile.masked,
                bounds=self.scenes[number].standardised_bounds,
                estimates=self.estimates[number],
                config=self.config,
                checkpointer=self._checkpointer_of(number),
            )
            for number, own in enumerate(observations)
        ]

    @property
    def _numbers(self) -> range:
        return range(len(self.scenes))

    def _checkpointer_of(self, number: int) -> Checkpointer:
        return Prefixed(self.checkpointer, f"outcome-{number}-" * (len(self.scenes) > 1))

    @cached_property
    def _columns(self) -> NDArray[np.float32]:
        return _columns(self.scenes[0], self.tiles[0].covariates, self.tiles[0].values.shape)

    @cached_property
    def _detected(self) -> list[Screened]:
        """A small scene is its own sample, and need not be screened twice."""
        samples = [part_of(self.shared, f"{UNSAVED}{number}:") for number in self._numbers]
        pairs = zip(samples, self.tiles, strict=True)
        if all(sample and np.array_equal(sample["values"], tile.values, equal_nan=True) for sample, tile in pairs):
            return [Screened(dates=dates_of(self.scenes[0]), **sample) for sample in samples]
        return screen(self.tiles, self.scenes, self._columns, part_of(self.shared, "cloud:"))

    @cached_property
    def _sensors(self) -> list[Sensor]:
        return [Sensor.of(each, self.scenes[0].year_days) for each in self.tiles[0].auxiliaries]

    def _sensor_help(self, number: int) -> SensorHelp | None:
        """Another band that was seen on this one's empty dates is a sensor too, on the same grid and dates."""
        estimates = self.estimates[number]
        bands = [other for other in self._numbers if other != number and self._sees(other, ~estimates.has_data)]
        sensors = self._sensors + [self._as_sensor(other) for other in bands]
        if not sensors:
            return None

        def estimate() -> State:
            given = (
                self._detected[number].observations().less(np.tensordot(np.float32(estimates.beta), self._columns, 1))
            )
            return fit_relation(sensors, given.flat(), estimates.curves, estimates.intervals)._asdict()

        # An update keeps the relation only if it has the same sensors.
        sources = zlib.crc32("\n".join(sensor.source for sensor in sensors).encode())
        relation = Relation(**self._checkpointer_of(number).estimate(f"relation-{sources:08x}", estimate))
        return SensorHelp(sensors, relation) if relation.gains.any() else None

    def _sees(self, number: int, dates: NDArray[np.bool_]) -> bool:
        return bool(self.estimates[number].has_data[dates].any())

    def _as_sensor(self, number: int) -> Sensor:
        scene = self.scenes[number]
        values = self._detected[number].observations().trusted
        rows, columns = (np.arange(size, dtype=float) for size in values.shape[1:])
        band = Auxiliary("other bands", scene.name, scene.units, scene.days, values, rows, columns)
        return Sensor.of(band, scene.year_days, is_screened=True)

    @cached_property
    def _proxies(self) -> list[list[NDArray[np.float32]]]:
        """The cube that an outcome's sensors would have it be, if it has any."""
        return [[self._proxy(each)] if each else [] for each in self.sensors]

    def _proxy(self, sensors: SensorHelp) -> NDArray[np.float32]:
        shape = self.tiles[0].values.shape
        proxy = np.empty((shape[0], shape[1] * shape[2]), np.float32)
        numbers = np.arange(proxy.shape[1])

        def of_pixels(pixels: slice) -> None:
            proxy[:, pixels] = sensors.proxy(self.scenes[0].days, numbers[pixels])

        in_chunks(of_pixels, *proxy.shape[::-1])
        return proxy.reshape(shape)


def _columns(scene: Scene, covariates: State, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """[column, ...]: the design matrix without its intercept."""
    if not scene.design.columns:
        return np.empty((0, *shape), np.float32)
    return scene.design.matrix(covariates, shape)[1:].reshape(-1, *shape)
