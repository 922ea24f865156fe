"""What a fit reads from: the user's files, or a cube derived from them."""

import hashlib
import json
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config.schema import ModelConfig
from qmgp_cli.errors import InputError
from qmgp_cli.io import Covariate, Cube, Frame, RasterSource, Window
from qmgp_cli.io.read.auxiliary.series import AuxiliaryFrame, AuxiliarySeries
from qmgp_cli.io.read.images.image import BLUE, GRADE
from qmgp_cli.io.read.survey import Gather, in_turn
from qmgp_cli.io.values.bounds import check_observations, from_limits
from qmgp_cli.io.values.wild import without_wild
from qmgp_cli.models.scene import sample_stride
from qmgp_cli.numerics import State
from qmgp_cli.workflow.inputs.covariates import screen_covariate
from qmgp_cli.workflow.inputs.domains import Domain, RasterDomain, TableDomain
from qmgp_cli.workflow.layout import Layout
from qmgp_cli.workflow.runtime.workers import Workers

log = logging.getLogger(__name__)

COVARIATE = "covariate:"
COMPANION = "companion:"
AUXILIARY = "auxiliary:"
"""The starts of the names of those arrays in a record."""
OF_TIMES = " +"
"""In a digest, the start of the part on the periods and on the companions."""
TAIL_SHARE = 0.001
MOST_INFLATION = 3
"""If the outermost `TAIL_SHARE` of the values inflates the standard deviation more than this, they are winsorised."""
FEWEST_TO_WINSORISE = 100
"""Among fewer values, none can be called the odd one."""
CONSTANT_SCALE = 1e-3
"""The spread that a constant cube is given, as a share of its value."""


def of_outcome(name: str, outcome: int) -> str:
    """An array's name in a record. The first outcome's has no number."""
    return f"{name}:{outcome}" if outcome else name


def whole_digest(digest: str, auxiliaries: Sequence[AuxiliaryFrame]) -> str:
    """An input's digest, with that of its auxiliary series if it has any."""
    described = json.dumps([frame.to_json() for frame in auxiliaries], sort_keys=True)
    return f"{digest} {hashlib.sha256(described.encode()).hexdigest()}" if auxiliaries else digest


def with_known_grades(companions: dict[str, NDArray]) -> dict[str, NDArray]:
    """As a model is given them: nothing is said against a cell that has no grade."""
    return {name: np.nan_to_num(cube) if name == GRADE else cube for name, cube in companions.items()}


@dataclass(frozen=True)
class CovariateReader:
    """A covariate on the cube's grid, read a window at a time."""

    name: str
    read: Callable[[Window], NDArray]
    """[1 or time, y, x]"""
    units: str | None = None
    categorical: bool = False
    labels: Sequence[str] = ()
    """The classes' names, if its values only number them."""


@dataclass(frozen=True)
class CubeReader:
    """The first outcome, and with it all else that the fit reads."""

    frame: Frame
    read: Callable[[Window], Cube]
    digest: str
    """Changes whenever the data does."""
    centre: float
    scale: float
    files: list[Path]
    others: tuple["CubeReader", ...] = ()
    covariates: tuple[CovariateReader, ...] = ()
    table: TableDomain | None = None
    """For a table, which passes for one row of pixels."""
    companions: Mapping[str, Callable[[Window], NDArray]] = field(default_factory=dict)
    """Other arrays that come with the observations, each [time, y, x]. `Scene.companions` lists them."""
    auxiliaries: tuple[AuxiliarySeries, ...] = ()
    """Other sensors' series, each with its own grid and dates."""
    warnings: tuple[str, ...] = ()
    """What was found in reading, of all the outcomes."""
    gap_share: float = 0.3
    """The share of the cells that are missing. Like `masked_share`, it serves only to estimate time and disk."""
    masked_share: float = 0.0
    reads_only_files: bool = False
    """Whether it holds none of the data in memory, so that a worker can be given it."""

    @property
    def outcomes(self) -> list["CubeReader"]:
        """A reader for each outcome, this one first."""
        return [self, *self.others]

    @property
    def domain(self) -> Domain:
        return self.table or RasterDomain(self.frame)

    @property
    def whole_digest(self) -> str:
        """Changes with the auxiliary series too."""
        return whole_digest(self.digest, [series.frame for series in self.auxiliaries])

    @property
    def paths(self) -> list[Path] | None:
        """What a worker must see to read it; None if no worker can."""
        return self.files if self.reads_only_files else None

    def read_all(self, window: Window) -> State:
        """Every array of a window, by the name that it has in a run store."""
        arrays = self.read(window)._asdict()
        arrays |= {
            of_outcome("values", number): other.read(window).values for number, other in enumerate(self.others, 1)
        }
        arrays |= {COMPANION + name: read(window) for name, read in self.companions.items()}
        return arrays | {COVARIATE + covariate.name: covariate.read(window) for covariate in self.covariates}

    def read_tile(self, window: Window) -> State:
        """All that a tile's `data` record holds: also the part of each auxiliary series that lies around it."""
        return self.read_all(window) | {
            f"{AUXILIARY}{number}": series.read(series.frame.place(self.frame.grid, window).window)
            for number, series in enumerate(self.auxiliaries)
        }

    def sample(self, layout: Layout, workers: Workers | None = None) -> State:
        """Every so many rows and columns of each cube, as [date, pixel]: the same whatever the tiles."""
        stride = 1 if self.domain.is_scattered else sample_stride(layout.pixels)
        shape = [-(-size // stride) for size in layout.pixels]

        def of_tile(index: int) -> State:
            core = layout.core(index)
            kept = [slice(-span.start % stride, None, stride) for span in core]
            return {name: cube[:, *kept].copy() for name, cube in self.read_all(core).items() if name != "masked"}

        sample = {}
        for index, part in enumerate(self.gather(workers)(f"sample of {layout}", of_tile, len(layout))):
            target = [slice(-(-span.start // stride), -(-span.stop // stride)) for span in layout.core(index)]
            for name, cube in part.items():
                if name not in sample:
                    sample[name] = np.empty((len(cube), *shape), np.result_type(cube, np.float32))
                sample[name][:, *target] = cube
        return {name: cube.reshape(len(cube), -1) for name, cube in sample.items()}

    def gather(self, workers: Workers | None) -> Gather:
        """How a pass over it is shared out."""
        return _gather_by(workers, self.paths, self.digest)


def _gather_by(workers: Workers | None, paths: list[Path] | None, input_name: str) -> Gather:
    if workers is None:
        return in_turn
    return lambda name, work, count: workers.gather(f"{name} of {input_name}", work, count, paths)


def reader_of(
    sources: Sequence[RasterSource],
    covariates: Sequence[Covariate] = (),
    model: ModelConfig | None = None,
    workers: Workers | None = None,
) -> CubeReader:
    """Looks the input over, logs its warnings, and refuses it if there is nothing to learn from.

    `workers` share that pass, and are for an input that is all in files.
    """
    for description in dict.fromkeys(filter(None, (source.description for source in sources))):
        log.info("Read %s.", description)
    reader = unchecked_reader(sources, covariates, model, workers)
    for warning in reader.warnings:
        log.warning("%s", warning)
    for source in sources:
        if not source.survey().observed:
            raise InputError(
                f"{source.files[0] if source.files else 'The cube'}: every value of `{source.frame.variable}` is "
                "missing, so there is nothing to fill from. Check input.variable, input.nodata and input.qa with "
                "`qmgp inspect`."
            )
    return reader


def unchecked_reader(
    sources: Sequence[RasterSource],
    covariates: Sequence[Covariate] = (),
    model: ModelConfig | None = None,
    workers: Workers | None = None,
) -> CubeReader:
    """A reader even of an input with no observations, so that `inspect` can describe it."""
    outcomes = [_reader_of_one(source, model, workers) for source in sources]
    first = outcomes[0]
    digests = [one.digest for one in outcomes]
    covariate_readers = []
    for covariate in covariates:
        read, digest = screen_covariate(covariate, first.frame)
        digests.append(digest)
        covariate_readers.append(CovariateReader(covariate.name, read, covariate.units, covariate.categorical))
    files = [file for source in sources for file in source.files] + [file for one in covariates for file in one.files]
    return replace(
        first,
        digest=" ".join(digests) + _digest_of_times(first, sources[0], workers),
        reads_only_files=workers is not None,
        files=list(dict.fromkeys(files)),
        others=tuple(outcomes[1:]),
        covariates=tuple(covariate_readers),
        warnings=tuple(dict.fromkeys(warning for one in outcomes for warning in one.warnings)),
    )


def _digest_of_times(reader: CubeReader, source: RasterSource, workers: Workers | None) -> str:
    roles = sorted(reader.companions)
    facts = reader.frame.timeline.periods, roles, roles and source.digest_of(roles, _gather_over(source, workers))
    return OF_TIMES + hashlib.sha256(repr(facts).encode()).hexdigest() if any(facts) else ""


def _gather_over(source: RasterSource, workers: Workers | None) -> Gather:
    """A source has no digest yet, so it is known by how it is read."""
    decodings = [plane.decoding for image in source.images for plane in image.bands.values()]
    name = repr([source.frame.to_json(), source.config, decodings]) if workers and workers.is_array else ""
    return _gather_by(workers, source.files, name)


def _reader_of_one(source: RasterSource, model: ModelConfig | None, workers: Workers | None) -> CubeReader:
    survey = source.survey(_gather_over(source, workers))
    plausible = survey.plausible
    frame, bounds_warnings = with_bounds(survey.frame, model, survey.sample)

    def read(window: Window) -> Cube:
        cube = source.read(window)
        return cube._replace(values=without_wild(cube.values, plausible))

    roles = [role for role in source.companions if role != BLUE or (model and model.may_screen)]
    centre, scale = centre_and_scale(survey.mean, survey.sd, survey.sample)
    warnings = (*source.warnings, *survey.warnings, *bounds_warnings)
    return CubeReader(
        frame,
        read,
        survey.digest,
        centre,
        scale,
        source.files,
        companions={role: partial(source.read_companion, role) for role in roles},
        warnings=warnings,
        gap_share=survey.missing / math.prod(frame.shape),
        masked_share=survey.masked_pixels / math.prod(frame.grid.shape),
    )


def with_bounds(frame: Frame, model: ModelConfig | None, sample: NDArray) -> tuple[Frame, list[str]]:
    """The frame with `model.bounds`, where they are set, and a warning if observations lie outside them."""
    if model is None or model.bounds is None or frame.observed_range is None:
        return frame, []
    bounds = from_limits(model.bounds)
    return replace(frame, bounds=bounds), check_observations(frame.variable, bounds, sample, frame.observed_range)


def centre_and_scale(mean: float, sd: float, sample: NDArray) -> tuple[float, float]:
    """What the values are standardised by: their own mean and standard deviation, unless a few dominate these."""
    if not sample.size or not sd > 1e-12 * abs(mean):
        return mean, CONSTANT_SCALE * (abs(mean) or 1)
    if sample.size < FEWEST_TO_WINSORISE:
        return mean, sd
    outermost = math.ceil(TAIL_SHARE * sample.size)
    ordered = np.sort(sample).astype(np.float64)
    winsorised = ordered.clip(ordered[outermost], ordered[-1 - outermost])
    if 0 < MOST_INFLATION * winsorised.std() < sd and winsorised[0] < winsorised[-1]:
        return float(winsorised.mean()), float(winsorised.std())
    return mean, sd
