"""A cube that is read on demand, a window at a time."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qmgp_cli.config.input import InputConfig
from qmgp_cli.io.frame import Frame
from qmgp_cli.io.limits import refuse_if_too_large
from qmgp_cli.io.read.images.image import BLUE, GRADE, LAG, VALUE, InputImage
from qmgp_cli.io.read.images.indices import INDICES
from qmgp_cli.io.read.images.mosaic import Mosaic
from qmgp_cli.io.read.images.placing import read_onto
from qmgp_cli.io.read.images.region import Area
from qmgp_cli.io.read.raster import Plane
from qmgp_cli.io.read.survey import Gather, Survey, boxes_of, in_turn, take_survey
from qmgp_cli.io.values.expectation import Expectation
from qmgp_cli.io.window import Window
from qmgp_cli.numerics import State

# Decoding needs several temporaries as large as what it decodes.
_BATCH_CELLS = 1 << 23


class Cube(NamedTuple):
    """The values of a window, and its mask."""

    values: np.ndarray
    """`[time, y, x]` in physical units, NaN in gaps. float32, unless the files hold more digits."""
    masked: np.ndarray
    """`[y, x]`, true where gaps are never to be filled."""


@dataclass(eq=False)
class RasterSource:
    """The input. Only `survey().frame` has the `bounds`, which depend on the values."""

    frame: Frame
    files: list[Path]
    description: str
    """One line on what was recognised, applied and left out. Empty for a plain cube that is read whole."""
    warnings: list[str]
    config: InputConfig
    images: list[InputImage]
    """In order of time, with those of excluded dates."""
    mosaic: Mosaic
    mask: Plane | None
    area: Area | None
    expectation: Expectation
    _survey: Survey | None = field(default=None, repr=False)

    @property
    def dtype(self) -> np.dtype:
        return self.mosaic.dtype

    @property
    def has_blue(self) -> bool:
        return all(BLUE in image.bands for image in self.images)

    @property
    def companions(self) -> list[str]:
        """The roles of the other arrays that come with the observations."""
        has = {
            BLUE: self.has_blue,
            LAG: self.frame.dated and any(image.days for image in self.images),
            GRADE: any(flags.rule.is_graded for image in self.images for flags in image.flags),
        }
        return [role for role, is_there in has.items() if is_there]

    def read(self, window: Window | None = None) -> Cube:
        """Every date of a window, by default of the whole grid."""
        window = self._explicit(window)
        return Cube(self._every_date(self.read_values, window), self.read_mask(window))

    def read_blue(self, window: Window | None = None) -> np.ndarray | None:
        """Blue reflectance as `[time, y, x]`, NaN where it is not clear; None if the input has no blue band."""
        return self.read_companion(BLUE, window) if self.has_blue else None

    def read_companion(self, role: str, window: Window | None = None) -> np.ndarray:
        """One of `companions` as `[time, y, x]` in float32, NaN where it is not clear."""
        values = self._every_date(partial(self.mosaic.read, role=role), self._explicit(window))
        return values.astype(np.float32, copy=False)

    def read_values(self, steps: slice, window: Window) -> np.ndarray:
        """Some dates of a window."""
        values = self.mosaic.read(steps, window)
        if self.area:
            values[:, self.area.excludes(self.frame.grid, window)] = np.nan
        return values

    def read_mask(self, window: Window) -> np.ndarray:
        """`[y, x]`, true on `input.mask` and outside `input.area`."""
        masked = self.area.excludes(self.frame.grid, window) if self.area else np.zeros(window.shape, bool)
        if self.mask:
            masked |= np.nan_to_num(read_onto([self.mask], self.frame.grid, window)[0]) != 0
        return masked

    def survey(self, gather: Gather = in_turn) -> Survey:
        """Counts, moments, a digest and warnings, from one pass in bounded memory."""
        if self._survey is None:
            read_bands = None if any(VALUE in image.bands for image in self.images) else self._read_bands
            self._survey = take_survey(
                self.frame, self.read_values, self.read_mask, self._chunks, self.expectation, read_bands, gather
            )
        return self._survey

    def digest_of(self, roles: Sequence[str], gather: Gather = in_turn) -> str:
        """Changes with any value of those of the `companions`. It takes a pass of its own."""
        boxes = list(boxes_of(self.frame.shape, self._chunks)) if roles else []
        mosaic = self.mosaic

        def of_box(number: int) -> State:
            digest = hashlib.sha256()
            for role in roles:
                values = mosaic.read(*boxes[number], role)
                digest.update(np.where(np.isnan(values), np.inf, values).data)  # a NaN has many spellings
            return {"digest": np.frombuffer(digest.digest(), np.uint8)}

        parts = gather(f"digest of {roles}", of_box, len(boxes))
        return hashlib.sha256(b"".join(part["digest"].tobytes() for part in parts)).hexdigest()

    def __getstate__(self) -> dict[str, object]:
        """A worker only reads, and is spared the survey's million values."""
        return vars(self) | {"_survey": self._survey and replace(self._survey, sample=self._survey.sample[:0])}

    @property
    def _chunks(self) -> tuple[int, int, int]:
        return self.images[0].plane.raster.chunks

    def _read_bands(self, steps: slice, window: Window) -> list[np.ndarray]:
        return [self.mosaic.read(steps, window, role) for role in INDICES[self.mosaic.quantity].bands]

    def _explicit(self, window: Window | None) -> Window:
        shape = self.frame.grid.shape
        return (window or Window.whole(*shape)).within(*shape)

    def _every_date(self, read: Callable[[slice, Window], np.ndarray], window: Window) -> np.ndarray:
        shape = (self.frame.timeline.size, *window.shape)
        refuse_if_too_large(shape, self.dtype.itemsize)
        values = np.empty(shape, self.dtype)
        batch = max(_BATCH_CELLS // max(values[0].size, 1), 1)
        for start in range(0, len(values), batch):
            steps = slice(start, start + batch)
            values[steps] = read(steps, window)
        return values
