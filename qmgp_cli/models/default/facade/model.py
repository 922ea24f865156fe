"""The default model of a tile, as the workflow calls it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Chains, Description, Fill, Places
from qmgp_cli.models.default.facade import description
from qmgp_cli.models.default.facade.between_pixels import fill_at
from qmgp_cli.models.default.facade.chains import chains_of
from qmgp_cli.models.default.facade.draws import Sources, draw_cube, mixing_weights, reduced_draws
from qmgp_cli.models.default.facade.error_law import ErrorLaw, finished_models
from qmgp_cli.models.default.facade.published import PublishedOutcome
from qmgp_cli.models.default.facade.verdict import count_gaps, held_out_notes
from qmgp_cli.models.default.stages import Stages
from qmgp_cli.models.interface import Drawer, DrawJob, FitJob, Notes
from qmgp_cli.numerics.streams import Stream


@dataclass(frozen=True, eq=False)
class DefaultModel:
    """See `TileModel` for what each method gives."""

    stages: Stages

    def fit(self, job: FitJob) -> tuple[list[Fill], Notes]:
        found = [outcome.fit(job.stream.child(number), job.dates) for number, outcome in enumerate(self._outcomes)]
        fills = [fill for fill, _ in found]
        wanted = job.core & ~self.stages.tiles[0].masked
        if job.dates is not None:
            wanted = wanted & job.dates[:, None, None]
        notes = count_gaps(fills, [wanted & ~tile.observed for tile in self.stages.tiles])
        held_out = [
            held_out_notes(each.scene.scale, each.calibration.held_out, each.estimates.intervals.held_out)
            for each in self._outcomes
        ]
        return fills, notes | {"held_out": held_out, "sd_error": max(sd_error for _, sd_error in found)}

    def on_dates(self, days: NDArray, published: list[Fill]) -> list[Fill]:
        return [outcome.on_dates(days, fill) for outcome, fill in zip(self._outcomes, published, strict=True)]

    def chains(self, days: NDArray, published: list[Fill], pixels: NDArray[np.intp]) -> list[Chains]:
        return [chains_of(one, fill, days, pixels) for one, fill in zip(self._outcomes, published, strict=True)]

    def drawer(self, published: list[Fill], days: NDArray | None, signal: bool) -> Drawer:
        order = slice(None) if days is None else np.argsort(days, kind="stable")
        laws = self._laws(published, None if days is None else days[order], signal)
        weights = mixing_weights([law.model for law in laws])
        each_day = [list(chain.from_iterable(law.batches())) for law in laws]

        def draw(number: int, stream: Stream, shared: Stream) -> list[NDArray]:
            cubes = np.empty((len(weights), len(each_day[0]), *published[0].mean.shape[1:]), np.float32)
            for cube, own_days, own_weights in zip(cubes, each_day, weights, strict=True):
                cube[order] = draw_cube(own_days, Sources(stream, shared, own_weights), number).reshape(cube.shape)
            return list(cubes)

        return draw

    def reduced_draws(self, published: list[Fill], job: DrawJob) -> list[Iterator[tuple[NDArray, NDArray]]]:
        laws = self._laws(published, job.days, job.signal)
        weights = mixing_weights([law.model for law in laws])
        return [
            reduced_draws(law, Sources(job.stream, job.shared, own_weights), job.draws, reduce)
            for law, own_weights, reduce in zip(laws, weights, job.reducers, strict=True)
        ]

    def at(self, places: Places, published: list[Fill], stream: Stream) -> list[Fill]:
        return [fill_at(outcome, places, fill) for outcome, fill in zip(self._outcomes, published, strict=True)]

    def describe(self) -> Description:
        described = [description.describe(outcome) for outcome in self._outcomes]
        if len(described) == 1:
            return described[0]
        named = list(zip((scene.name for scene in self.stages.scenes), described, strict=True))
        fixed = {_labelled(key, name): value for name, one in named for key, value in one.fixed.items()}
        draws = {_labelled(key, name): values for name, one in named for key, values in one.draws.items()}
        return replace(described[0], fixed=fixed, draws=draws)

    def covariance_curves(self, lags: NDArray) -> dict[str, NDArray]:
        return description.covariance_curves(self._outcomes[0], lags)

    def _laws(self, published: list[Fill], days: NDArray | None, signal: bool) -> list[ErrorLaw]:
        """On ascending `days`, or on the cube's own dates."""
        own_days = self.stages.scenes[0].days
        images = np.arange(len(own_days)) if days is None else self._outcomes[0].images_at(days)
        parts = zip(self._outcomes, published, finished_models(self.stages, published), strict=True)
        return [ErrorLaw(*each, own_days if days is None else days, images, signal) for each in parts]

    @cached_property
    def _outcomes(self) -> list[PublishedOutcome]:
        return [PublishedOutcome(self.stages, number) for number in range(len(self.stages.scenes))]


def _labelled(key: str, name: str) -> str:
    kind, bracket, rest = key.partition("[")
    return f"{kind}[{name}: {rest}" if bracket else f"{kind}[{name}]"
