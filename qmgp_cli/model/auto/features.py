"""What is known at a gap that may say how large its error is."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter

from qmgp_cli.model.auto.scales import Scales

FEATURES = 5


class Features:
    """At each cell of a date: 1, depth in the gap, and how restless the pixel, its district and the date nearby are."""

    def __init__(self, residual: NDArray, scales: Scales) -> None:
        self._residual = residual
        self._variance = scales.variance_by_date
        energy, count = np.zeros((2, *residual.shape[1:]))
        for date in range(len(residual)):
            squares, seen = self._energy(date)
            energy, count = energy + squares, count + seen
        district = _local_mean(energy, count, 8, _local_mean(energy, count, 32, 1.0, 0.05), 0.5)
        self._district, self._pixel = np.log(district), np.log(_local_mean(energy, count, 1.5, district, 4) / district)
        self._lasting = district * np.exp(self._pixel)

    def __call__(self, date: int) -> NDArray:
        squares, seen = self._energy(date)
        depth = np.log1p(np.minimum(distance_transform_edt(~seen), 30) / 4) - 1
        nearby = np.log(_local_mean(squares / self._lasting, seen.astype(float), 6, 1.0, 0.2))
        return np.stack([np.ones_like(depth), depth, self._pixel, self._district, nearby], axis=-1)

    def _energy(self, date: int) -> tuple[NDArray, NDArray]:
        image = self._residual[date]
        return np.minimum(np.nan_to_num(image) ** 2 / self._variance[date], 25), np.isfinite(image)


def _local_mean(totals: NDArray, counts: NDArray, radius: float, prior: NDArray | float, prior_count: float) -> NDArray:
    return (gaussian_filter(totals, radius) + prior * prior_count) / (gaussian_filter(counts, radius) + prior_count)
