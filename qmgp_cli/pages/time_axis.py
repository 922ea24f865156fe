"""An axis of dates, on which a long time without data is drawn short and is not bridged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

BREAK_STEPS = 5
LEAST_BREAK_DAYS = 90
"""A break lasts so many of the usual steps between observed dates, and so many days. A missed year is always one."""
DRAWN_STEPS = 3
"""No step within a break is drawn longer than so many usual ones."""
REACH_DAYS = 165
"""How far a place's curve is drawn from its own observations: too short for two ends to meet across a year."""


def find_breaks(days: NDArray, has_data: NDArray[np.bool_], year_days: float) -> list[tuple[int, int]]:
    """The last date with data before each long time without any, and the first after it."""
    seen = np.flatnonzero(has_data)
    if len(seen) < 2:
        return []
    steps = np.diff(days[seen])
    usual = np.quantile(steps, 0.5, method="lower")
    longest = np.clip(BREAK_STEPS * usual, LEAST_BREAK_DAYS, max(0.9 * year_days, 1.5 * usual))
    return [(int(seen[step]), int(seen[step + 1])) for step in np.flatnonzero(steps > longest)]


@dataclass(frozen=True)
class TimeAxis:
    """The images' days, their names, and the breaks among them as `find_breaks` gives them."""

    days: NDArray
    names: Sequence[str]
    breaks: list[tuple[int, int]]

    @property
    def joined(self) -> NDArray[np.bool_]:
        """[date − 1]: whether a curve may be drawn from each date to the next."""
        joined = np.ones(len(self.days) - 1, bool)
        for before, after in self.breaks:
            joined[before:after] = False
        return joined

    @property
    def positions(self) -> NDArray:
        steps = np.diff(self.days)
        usual = steps[self.joined & (steps > 0)]
        longest = DRAWN_STEPS * np.median(usual) if len(usual) else np.inf
        return np.append(0, np.cumsum(np.where(self.joined, steps, np.minimum(steps, longest))))

    def near(self, observed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The dates within reach of those on which a place was `observed`. All, if it never was."""
        if not observed.any() or len(self.days) < 2:
            return np.ones(len(self.days), bool)
        distances = np.abs(self.days[:, None] - self.days[observed]).min(axis=1)
        return np.asarray(distances <= max(REACH_DAYS, 1.5 * np.median(np.diff(self.days))))

    def ticks(self, room: int) -> list[int]:
        """The dates to name, on an axis with `room` for so many names. The first after each break comes first."""
        positions = self.positions
        chosen = [0]
        for date in [*(after for _, after in self.breaks), len(positions) - 1, *range(len(positions))]:
            if np.abs(positions[chosen] - positions[date]).min() > positions[-1] / room:
                chosen.append(date)
        return sorted(chosen)
