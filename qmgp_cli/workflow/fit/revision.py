"""Carrying out an update: the dates that its model is given, and keeping the others as they were."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics import State
from qmgp_cli.workflow.fit.update import match_images
from qmgp_cli.workflow.run import Run

SHARED_BY_UPDATE = "shared-by-update"
"""The scene's record of what the tiles share, estimated on those dates alone."""
NEAR_DATES = 36
"""With data, that the model is given around each date that it fills again."""
SAME_SEASON_DATES = 4
"""And from other years. Without them a missed cloud on a late date is hard to tell from the season's own drop."""


class Revision:
    """The dates, as acquisitions, of a run that updates an earlier one."""

    def __init__(self, run: Run, earlier: Run) -> None:
        self._run = run
        self.earlier = earlier

    @cached_property
    def is_revised(self) -> NDArray[np.bool_]:
        """Whether each is filled again."""
        acquisitions = self._run.acquisitions
        is_revised = np.zeros(len(acquisitions.first_images), bool)
        is_revised[acquisitions.of_image[self._run.revised]] = True
        return is_revised

    @cached_property
    def modelled(self) -> NDArray[np.intp]:
        """Those that the model is given. Its cost grows with their number, and distant ones add little."""
        scene = self._run.scenes()[0]
        with_data = np.flatnonzero(np.isfinite(scene.sample).any(axis=1))
        lags = np.abs(scene.days[self.is_revised, None] - scene.days[with_data])
        nearest = with_data[np.argsort(lags, axis=1, kind="stable")[:, :NEAR_DATES]]
        into_year = lags % scene.year_days
        off_season = np.where(lags > scene.year_days / 2, np.minimum(into_year, scene.year_days - into_year), np.inf)
        same_season = with_data[np.argsort(off_season, axis=1, kind="stable")[:, :SAME_SEASON_DATES]]
        return np.union1d(np.flatnonzero(self.is_revised), np.hstack([nearest, same_season]))

    def keep_earlier(self, arrays: State, index: int, record_name: str) -> None:
        """Put the values of a tile's earlier record into `arrays`, on the images that were not filled again."""
        record = self.earlier.tile_records(index).require(record_name)
        match = match_images(self.earlier.frame, self._run.frame)
        is_kept = ~self.is_revised[self._run.acquisitions.of_image[match.later]]
        for name, values in arrays.items():
            if values.shape[:1] != self._run.frame.shape[:1] or not is_kept.any():
                continue
            # `signal` and `copied` come with the first repeated image. Until then the signal was the mean.
            old_name = name if name in record.names else name.replace("signal", "mean")
            old = record.read(old_name)[match.earlier[is_kept]] if old_name in record.names else False
            values[match.later[is_kept]] = old
