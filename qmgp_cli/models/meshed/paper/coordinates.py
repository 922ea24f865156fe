"""The coordinates in which the parameters are sampled, in which the posterior's ridges are straight."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from qmgp_cli.config.schema import InverseGamma

SHARPNESS = 2.0
"""Of the bend at the ends of a `UniformPrior`. It is gone within two units of them."""
FIRST_VALUE_SHAPE = 100.0
"""A variance estimated from windows is about as firm as an inverse-gamma of this shape."""
INSIDE = 1e-3
"""How near to an end a starting value may be."""


@dataclass(frozen=True)
class UniformPrior:
    """A uniform prior on (low, high), and a free coordinate that equals the value except near the ends.

    It is for a parameter that is sheared along a `ridge`, and so has no limits on any one coordinate. A logit would
    bend the whole interval, and the ridge with it.
    """

    low: NDArray
    high: NDArray

    def value(self, coordinate: NDArray) -> NDArray:
        """low + softplus(coordinate − low) − softplus(coordinate − high)"""
        above, beyond = (np.logaddexp(0, SHARPNESS * (coordinate - end)) for end in (self.low, self.high))
        return self.low + (above - beyond) / SHARPNESS

    def coordinate(self, value: NDArray) -> NDArray:
        """The inverse of `value`, for a value that is first moved inside the interval."""
        width = SHARPNESS * (self.high - self.low)
        rise = np.clip(SHARPNESS * (value - self.low), INSIDE * width, (1 - INSIDE) * width)
        return self.low + np.log(np.expm1(rise) / -np.expm1(rise - width)) / SHARPNESS

    def log_density(self, coordinate: NDArray) -> NDArray:
        """The log of the slope of `value`, up to a constant."""
        return log_expit(SHARPNESS * (coordinate - self.low)) + log_expit(SHARPNESS * (self.high - coordinate))


def inside(position: NDArray, limits: NDArray) -> NDArray:
    """A starting position, moved a little inside those of its limits that are finite."""
    margins = INSIDE * np.minimum(limits[1] - limits[0], 1)
    return np.clip(position, limits[0] + margins, limits[1] - margins)


def ridge(reach: NDArray, smoothness: NDArray | float, spacing: float) -> NDArray:
    """log σ² less the coordinate that stands for it: 2ν log(1 + range / spacing).

    Dense data knows σ² / range²ᵛ far better than either of the two (Zhang 2004), so that ratio is what is sampled.
    """
    return 2 * smoothness * np.log1p(reach / spacing)


def decay(log_range: NDArray, spacing: float) -> NDArray:
    """How much of its correlation a field loses over one spacing, roughly. Long ranges differ in nothing else."""
    return expit(np.log(spacing) - log_range)


def log_variance_density(priors: tuple[InverseGamma, ...], logs: NDArray) -> NDArray:
    """The log density of each log σ² under its inverse-gamma prior, up to a constant."""
    shape, scale = np.array([(prior.shape, prior.scale) for prior in priors]).T
    return -shape * logs - scale * np.exp(-logs)


def toward_priors(priors: tuple[InverseGamma, ...], logs: NDArray) -> NDArray:
    """First values of log variances, moved towards priors that are firmer than the default."""
    shape, scale = np.array([(prior.shape, prior.scale) for prior in priors]).T
    firmness = np.maximum(shape - 2, 0)
    return logs + firmness / (firmness + FIRST_VALUE_SHAPE) * (np.log(scale / shape) - logs)
