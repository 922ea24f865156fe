"""The cues of whole dates and of the whole cube. They come from the scene's sample, so that all tiles share them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.cloud.cues import CHANGE, NOISE
from qmgp_cli.models.default.cloud.evidence import BandEvidence, Batch, ScaledCube, batches
from qmgp_cli.models.default.cloud.quantity import Quantity

FEW_CELLS = 20
"""A date of which the sample sees fewer cells takes its spread mostly from the other dates."""
RESIDUAL = 0.02
"""A typical residual on the common scale."""


def date_cues(
    cube: ScaledCube, evidence: BandEvidence, probability: NDArray, unscreened: NDArray | None, number: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """One band's cues as [time, cue] in the pass of this `number`, and the spread of each date's clear residuals.

    `unscreened` is that spread when no date is distrusted: snowy dates explain each other, and cloudy ones do not.
    """
    parts = [_statistics(batch, probability) for block in cube.blocks for (batch,) in batches(cube, [evidence], block)]
    of = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    count = of["count"]
    clear = of["clear"]

    def usual(by_date: NDArray, weight: NDArray = clear) -> float:
        return float(by_date @ weight / (weight.sum() + 1e-6))

    usual_spread = np.exp(usual(np.log(of["spread"])))
    spread = (count * of["spread"] + FEW_CELLS * usual_spread) / (count + FEW_CELLS)
    share_seen = count / max(cube.ever_seen.sum(), 1)
    of_dates = [
        np.log(count + 1) / 2 - 3,
        2 * np.sqrt(share_seen) - 1,
        3 * of["level"] - 2,
        *(of[name] / CHANGE for name in ("before", "after", "nearest before", "nearest after", "season")),
        *(3 * np.sqrt(of[name]) for name in ("below both", "above both", "probability")),
        np.log(of["contrast"] / CHANGE),
        2 * np.log(of["contrast"] / of["expected contrast"]),
        *(np.log(1.01 - of[name].clip(-1, 1)) + 1 for name in ("likeness", "likeness before", "likeness after")),
        *(2 * of[name] for name in ("lasting before", "lasting after")),
        np.log(of["least change"] / CHANGE),
        np.log(spread / RESIDUAL),
        2 * np.log(spread / usual_spread),
        2 * np.log(of["whole spread"] / spread),
        of["residual"] / spread,
        0 if unscreened is None else 2 * np.log(unscreened / spread),
    ]
    # Cloud makes dips only, so the peaks show how much the ground swings by nature.
    of_cube = [
        np.log(usual(np.maximum(np.minimum(of["before"], of["after"]), 0)) / 0.01 + 0.2),
        np.log(usual(of["peak"]) / 0.01 + 0.1),
        np.log((usual(of["dip"], count) + 1e-3) / (usual(of["peak"], count) + 1e-3)),
        usual(np.log(of["contrast"] / CHANGE)),
        4 * np.sqrt(usual(of["probability"], count)),
        2 * usual(share_seen, count) - 1,
        np.log(np.clip(np.median(np.diff(cube.days)), 1, 40) / 10),
        number - 2,
        *(1.5 * (evidence.band.quantity == quantity) for quantity in Quantity),
    ]
    cues = np.stack(np.broadcast_arrays(*of_dates, *of_cube), axis=1)
    return (cues / np.sqrt(1 + np.abs(cues))).astype(np.float32), spread.astype(np.float32)


def _statistics(batch: Batch, probability: NDArray) -> dict[str, NDArray]:
    """Means over each date's observations."""
    count = batch.seen.sum(axis=(1, 2))
    weight = batch.seen / (count + 1e-6)[:, None, None]
    trust = batch.trust + 0.02 * batch.seen
    clear = trust.sum(axis=(1, 2))

    def mean(images: NDArray, weights: NDArray = weight) -> NDArray:
        return np.vecdot(images[:, 0], weights[:, 0])

    def centred(images: Sequence[NDArray]) -> list[NDArray]:
        return [each - mean(each)[:, None, None] for each in images]

    def sd(images: NDArray) -> NDArray:
        return np.sqrt(mean(images * images) + (NOISE / 4) ** 2)

    def correlations(first: NDArray, *others: NDArray) -> list[NDArray]:
        return [mean(first * other) / (sd(first) * sd(other)) for other in others]

    own, expected, before, after = centred([batch.values, batch.expected, batch.before.nearest, batch.after.nearest])
    (usual,) = centred([np.broadcast_to(batch.evidence.history.mean, own.shape)])
    likeness = correlations(own, expected, before, after)
    lasting = correlations(own - usual, before - usual, after - usual)
    residual = batch.residuals[2] if batch.evidence.predictions else own - expected
    highest = np.maximum(*batch.changes)
    lowest = np.minimum(*batch.changes)
    return {
        "count": count,
        "clear": clear,
        "level": mean(batch.values),
        "before": mean(batch.changes[0]),
        "after": mean(batch.changes[1]),
        "nearest before": mean(batch.nearest_changes[0]),
        "nearest after": mean(batch.nearest_changes[1]),
        "least change": np.minimum(*(mean(np.abs(change)) for change in batch.nearest_changes)) + NOISE / 2,
        "season": mean(batch.season[1]),
        "below both": mean((highest < -CHANGE).astype(np.float32)),
        "above both": mean((lowest > CHANGE).astype(np.float32)),
        "dip": mean(np.maximum(-highest, 0)),
        "peak": mean(np.maximum(lowest, 0)),
        "probability": mean(probability[batch.dates]),
        "contrast": sd(own),
        "expected contrast": sd(expected),
        **dict(zip(("likeness", "likeness before", "likeness after"), likeness, strict=True)),
        **dict(zip(("lasting before", "lasting after"), lasting, strict=True)),
        "spread": mean(np.abs(residual), trust) / (clear + 1e-6) + NOISE,
        "whole spread": mean(np.abs(residual)) + NOISE,
        "residual": mean(residual),
    }
