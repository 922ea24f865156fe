"""The curves of a whole tile, through its observations and through what like pixels showed of its gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.auxiliary.relation import SensorHelp
from qmgp_cli.models.default.curves.curves import Curve
from qmgp_cli.models.default.curves.intervals import unseen_sd
from qmgp_cli.models.default.estimates import SceneEstimates
from qmgp_cli.models.default.filling import Ground
from qmgp_cli.models.default.observations import Observations
from qmgp_cli.models.default.spatial.residuals import Residuals
from qmgp_cli.numerics.threads import in_chunks

FULL_SUPPORT = 0.99
FILL_DOUBT = 0.5
UNKNOWN_SDS = 2.0
UNKNOWN_SHARE_OF_BOUNDS = 1 / 8
"""A season that was never seen may differ by so many of the data's standard deviations, or so much of its bounds."""


class OnDays(NamedTuple):
    """The calibrated curves, as [day, pixel]."""

    mean: NDArray[np.float32]
    sd: NDArray[np.float32]
    """Of what an image would show."""
    signal_sd: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class TileCurves:
    """All is standardised, and cubes are [date, pixel]."""

    estimates: SceneEstimates
    bounds: tuple[float, float]
    sensors: SensorHelp | None = None

    def complete(
        self, ground: Ground, given: Observations, residuals: Residuals, wanted: NDArray
    ) -> NDArray[np.float32]:
        """Give each curve its share of `ground`, in place. Returns the doubt that the curves had of each cell."""
        has_data = self.estimates.has_data
        doubts = np.empty_like(ground.mean)

        def of_pixels(pixels: slice) -> None:
            mean, sd, signal_sd = (cube[:, pixels] for cube in ground[:3])
            own = given[:, pixels]
            is_firm = np.zeros(mean.shape, bool)
            is_firm[has_data] = residuals.observed[:, pixels]
            if not residuals.has_neighbours:
                # A site's signal keeps most of its noise, which a few sites cannot show by their differences.
                np.maximum(signal_sd, np.float32(self.estimates.curves.noise**0.5), out=signal_sd, where=is_firm)
            support = np.zeros_like(mean)
            support[has_data] = residuals.support[:, pixels]
            support[is_firm | (support > FULL_SUPPORT)] = 1
            with np.errstate(divide="ignore", invalid="ignore"):
                # A site's fill knows nothing that its curve does not, but for the day's weather.
                doubt = FILL_DOUBT * sd**2 / (support**2 * residuals.has_neighbours)
            is_own = np.isfinite(own.values) & (is_firm | ~np.isfinite(doubt))
            doubts[:, pixels] = _rounded(np.where(is_own, own.doubt, doubt))
            is_open = support < 1 if residuals.has_neighbours else ~is_firm
            needed = np.flatnonzero(wanted[pixels] & is_open.any(axis=0))
            if not len(needed):
                return
            through = seen_as(own, np.where(is_own & ~is_firm, own.values, mean), doubts[:, pixels])[:, needed]
            found = self._calibrated(self.estimates.curves.left_out(through), through, pixels.start + needed)
            course = np.zeros_like(found.mean)
            course[has_data] = self.estimates.support.course(own[has_data][:, needed]).mean
            share = 1 - support[:, needed]
            mean[:, needed] += share * (found.mean - course)
            apart = np.zeros_like(share)
            if not residuals.has_neighbours:
                # With no spatial layer the two predictions are rivals, and each counts by its precision.
                more = (1 - share) * ~is_firm[:, needed] * sd[:, needed] ** 2 / (sd[:, needed] ** 2 + found.sd**2)
                apart = more * (1 - more) * (found.mean - mean[:, needed]) ** 2
                mean[:, needed] += more * (found.mean - mean[:, needed])
                share += more
            for spread, of_curve in ((sd, found.sd), (signal_sd, found.signal_sd)):
                spread[:, needed] = np.sqrt((1 - share) * spread[:, needed] ** 2 + share * of_curve**2 + apart)

        in_chunks(of_pixels, *ground.mean.shape[::-1])
        return doubts

    def on(self, days: NDArray, ground: Observations, complete: NDArray, numbers: NDArray[np.intp]) -> OnDays:
        """At any instants, for the pixels `numbers`. `ground` is from `seen_as`; `complete` is that without gaps."""
        found = OnDays(*np.empty((3, len(days), complete.shape[1]), np.float32))

        def of_pixels(pixels: slice) -> None:
            curves, instants = self.estimates.curves.of_instants(ground[:, pixels], complete[:, pixels])
            calibrated = self._calibrated(curves.on(days, instants), ground[:, pixels], numbers[pixels])
            for whole, part in zip(found, calibrated, strict=True):
                whole[:, pixels] = part

        in_chunks(of_pixels, complete.shape[1], len(days) + len(complete))
        return found

    def _calibrated(self, curve: Curve, observations: Observations, pixels: NDArray[np.intp]) -> OnDays:
        noise = self.estimates.curves.noise
        mean = curve.mean
        factor = self.estimates.intervals.factor(curve, observations, noise)
        if self.sensors:
            correction, left = self.sensors.of_curve(curve, observations, pixels, noise)
            mean = mean + correction
            factor *= left
        signal = factor**2 * curve.variance + self.unseen_variance(curve.days)
        return OnDays(mean, np.sqrt(signal + factor**2 * np.float32(noise)), np.sqrt(signal))

    def unseen_variance(self, days: NDArray) -> NDArray[np.float32]:
        low, high = self.bounds
        unknown_sd = max(UNKNOWN_SDS, np.nan_to_num(UNKNOWN_SHARE_OF_BOUNDS * (high - low), posinf=0))
        return np.square(unseen_sd(self.estimates.curves, days, unknown_sd), dtype=np.float32)[:, None]


def seen_as(given: Observations, values: NDArray, doubts: NDArray) -> Observations:
    """Filled `values` as observations at the times of those `given`. One without a finite doubt is a gap."""
    is_gap = ~np.isfinite(doubts)
    return replace(given, values=values, doubt=np.where(is_gap, np.float32(0), doubts)).without(is_gap)


def _rounded(doubts: NDArray) -> NDArray[np.float32]:
    """To a power of two, which is near enough for a weight and takes little room in the store."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp2(np.rint(np.log2(np.nan_to_num(doubts, nan=np.inf, posinf=np.inf)))).astype(np.float32)
