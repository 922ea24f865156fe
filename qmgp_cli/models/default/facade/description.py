"""A fitted outcome in figures and curves, for `diagnose` to show."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.base import Description
from qmgp_cli.models.default.facade.published import PublishedOutcome
from qmgp_cli.numerics.streams import Stream

COEFFICIENT_DRAWS = 4000
"""Of each covariate's coefficient. Their mean then has an error of under 2% of their standard deviation."""


def describe(outcome: PublishedOutcome) -> Description:
    """All that is estimated once and then held, in the data's units."""
    scene = outcome.scene
    estimates = outcome.estimates
    calibration = outcome.model.calibration
    variances = _variances(outcome)
    screened = outcome.screened
    spoilt = np.count_nonzero(screened.probability[screened.suspect] > 0.5) if screened else 0
    fixed = {"maps": float(estimates.temporal.factors.max()), "outliers": float(spoilt)}
    for layer, variance in variances.items():
        fixed[f"variance[{layer}]"] = variance * scene.scale**2
        fixed[f"share[{layer}]"] = variance / sum(variances.values())
    for number, scale in enumerate(outcome.model.covariance.scales if scene.has_neighbours else (), 1):
        fixed[f"range[spatial {number}]"] = float(scale.range * outcome.tile.lattice.pixel_size)
        fixed[f"elongation[spatial {number}]"] = float(np.exp(2 * np.hypot(scale.stretch, scale.shear)))
    if len(estimates.temporal.level) > 1:
        fixed["time_range[trend]"] = estimates.curves.departure.parameters.smooth_range
        fixed["time_range[steps]"] = estimates.curves.departure.parameters.rough_range
    gains = dict.fromkeys((each.source for each in outcome.tile.auxiliaries), 0.0)
    if sensors := outcome.curves.sensors:
        gains |= zip((each.source for each in outcome.tile.auxiliaries), sensors.relation.gains.tolist(), strict=False)
    fixed |= {f"auxiliary_gain[{source}]": gain for source, gain in gains.items()}
    fixed["interval_dof"] = float(calibration.dof)
    fixed["interval_inflation"] = float(np.exp(calibration.slopes[0] / 2))

    level, scale_of_date = np.full((2, len(scene.days)), np.nan)
    level[estimates.has_data] = scene.centre + scene.scale * estimates.temporal.level
    scale_of_date[estimates.has_data] = scene.scale * np.sqrt(estimates.temporal.least_variance)
    by_date = {"level": level, "scale": scale_of_date} | (screened.by_date(scene.scale) if screened else {})
    return Description(fixed, by_date=by_date, draws=_coefficient_draws(outcome))


def covariance_curves(outcome: PublishedOutcome, lags: NDArray) -> dict[str, NDArray]:
    """At `lags` [lag, (days, y, x)]: the spatial layer between like pixels, or the processes over dates."""
    square = outcome.scene.scale**2
    if not lags[:, 0].any():
        correlation = outcome.model.covariance.among_like_pixels(lags[:, 1:] / outcome.tile.lattice.spacing)
        return {"spatial": square * float(np.median(outcome.estimates.temporal.least_variance)) * correlation}
    curves = outcome.estimates.curves
    return {
        "dates": square * curves.level.covariance(lags[:, 0]),
        "pixels": square * curves.departure.covariance(lags[:, 0]),
    }


def _coefficient_draws(outcome: PublishedOutcome) -> dict[str, NDArray]:
    """In outcome per unit of each covariate."""
    scene = outcome.scene
    beta = outcome.model.coefficients.draw_beta(
        Stream(outcome.model.config.sampler.seed).rng("beta"), COEFFICIENT_DRAWS
    )
    columns = zip(scene.design.columns, beta.T, strict=True)
    return {f"beta[{column.name}]": draws * scene.scale / column.scale for column, draws in columns}


def _variances(outcome: PublishedOutcome) -> dict[str, float]:
    """Between the dates' levels; between pixels, as far as their other dates tell; and of the rest, in two parts."""
    temporal = outcome.estimates.temporal
    covariance = outcome.model.covariance
    weights = temporal.shares
    weights = weights / weights.sum()
    left = weights @ temporal.least_variance
    noise_share = covariance.nugget / covariance.total
    variances = {
        "dates": weights @ (temporal.level - weights @ temporal.level) ** 2,
        "pixels": weights @ temporal.variance - left,
        "spatial": left * (1 - noise_share),
        "noise": left * noise_share,
    }
    return {layer: float(variance) for layer, variance in variances.items() if variance > 1e-12}
