"""The cues that tell cloud from real change at a cell: in its other bands, in time, and in the image around it.

Each is given as an array [date, y, x] and its typical size. Their order is the networks', so any change here needs
`python -m benchmarks.cloud.fit` run again.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.cloud.evidence import Batch
from qmgp_cli.models.default.cloud.fields import FieldLinks, neighbour_sums
from qmgp_cli.models.default.cloud.quantity import Quantity
from qmgp_cli.models.default.cloud.regression import ImagePredictions

NOISE = 0.005
"""No spread on the common scale is taken to be smaller."""
CHANGE = 0.05
"""A typical change between dates on the common scale."""
BAND_GROUPS = (
    (Quantity.VISIBLE,),
    (Quantity.INFRARED, Quantity.REFLECTANCE),
    (Quantity.INDEX, Quantity.LEAF_AREA, Quantity.TEMPERATURE, Quantity.LOWERED, Quantity.RAISED),
)
"""The other bands speak through their means over these groups, so that there may be any number of them."""

Cues = Iterator[tuple[NDArray, float]]


def cell_cues(batch: Batch, others: Sequence[Batch], log_odds: NDArray, spread: NDArray) -> Cues:
    """All that a pass has. `log_odds` are the last pass's, and `spread` [date] is that of the clear residuals.

    The other bands' cues come last, and are left out if there is no other band, since they would all be 0.
    """
    yield log_odds, 2
    yield from _time_cues(batch)
    if batch.cube.has_neighbours:
        yield from _patch_cues(batch)
    if batch.evidence.predictions and batch.evidence.links:
        yield from _image_cues(batch, batch.evidence.predictions, batch.evidence.links, log_odds, spread[:, None, None])
    if others:
        yield from _band_cues(batch, others)


def shift_terms(batch: Batch) -> list[NDArray]:
    """The shift to the ground is a sum of these and a constant, with weights that the network gives to each cell.

    Thin haze is undone by a share of the value itself, and thick cloud by what other dates predict.
    """
    before, after = batch.changes
    return [batch.values, before, after, batch.season[1], batch.residuals[2]]


def expit(log_odds: NDArray) -> NDArray[np.float32]:
    """The probability. Several times as quick as scipy's, in single precision."""
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


def _time_cues(batch: Batch) -> Cues:
    """Cloud lies below both of its neighbours in time; a real drop lasts, follows a slope, or comes back each year."""
    history = batch.evidence.history
    yield batch.values - 0.6, 0.3
    yield batch.values - history.mean, 0.15
    yield batch.departure, CHANGE / 2
    yield np.log((history.usual_change + NOISE) / CHANGE), 1
    yield np.log((history.looks + 1) / 15), 1
    sides = zip((batch.before, batch.after), batch.changes, batch.nearest_changes, strict=True)
    for side, change, nearest_change in sides:
        yield change, CHANGE
        yield np.log(side.age / 15 + 0.1), 0.7
        yield side.slope, CHANGE / 15
        yield nearest_change, CHANGE
        yield np.log(side.nearest_age / 15 + 0.02), 1
        yield batch.values - side.peak, 2 * CHANGE
    support, departure = batch.season
    yield support, 0.5
    yield departure, CHANGE


def _patch_cues(batch: Batch) -> Cues:
    """Cloud is a patch that is gone by the next date, and it lies near masked cloud."""
    around = batch.around
    for mean in around.of(batch.departure):
        yield mean, CHANGE
    for mean in around.of(np.maximum(*batch.changes), 1):
        yield mean, CHANGE
    before, after = (around.of(np.abs(change), 1, 1)[0] for change in batch.nearest_changes)
    yield np.log(np.minimum(before, after) / CHANGE + 0.05), 0.7
    for share in batch.gaps:
        yield np.sqrt(share), 0.25


def _image_cues(
    batch: Batch, predictions: ImagePredictions, links: FieldLinks, log_odds: NDArray, spread: NDArray
) -> Cues:
    """Cloud is what other images cannot explain, lies below the clear cells around it, and is near other cloud."""
    around = batch.around
    forward, backward, residual = batch.residuals * (batch.seen / spread)
    yield forward, 1
    yield backward, 1
    yield residual, 1
    yield residual * spread, CHANGE
    yield residual * spread / np.maximum(batch.values - residual * spread, 0.1), 0.15
    yield np.log((predictions.usual_error + NOISE) / spread), 0.7
    means = around.of(residual)
    for mean in means:
        yield mean, 1
    yield around.of(np.maximum(forward, backward), 0, 0)[0], 1
    for excess in around.of(np.maximum(residual, 0), 1):
        yield excess, 0.5
    clear = batch.trust + 0.01
    for total, weight in zip(around.of(clear * residual, 1), around.of(clear, 1), strict=True):
        yield residual - total / (weight + 1e-6), 1
    for share in around.of(expit(log_odds)):
        yield np.sqrt(share), 0.3
    # Whether the gaps nearby have dark rims at all: those of a generous mask, or of a swath's edge, have none.
    rims = np.minimum(batch.gaps[0], 0.25)
    inverse = 1 / (around.of(rims, 2)[0] + 2e-3)
    yield around.of(rims * residual, 2)[0] * inverse, 0.5
    yield around.of(rims * np.clip(residual - means[1], -0.5, 0.5), 2)[0] * inverse, 0.1
    yield from _field_cues(batch, links, residual)
    yield from _texture_cues(batch, residual * spread)


def _field_cues(batch: Batch, links: FieldLinks, residual: NDArray) -> Cues:
    """Real change is even within a field and steps at its border; cloud is as lumpy within as across."""
    support = neighbour_sums(batch.seen, links.alike)
    within = (residual * support - neighbour_sums(residual, links.alike)) / (support + 0.2)
    yield support, 2
    yield within, 1
    inverse = 1 / (neighbour_sums(batch.seen, links.unlike) + 0.2)
    across = neighbour_sums(residual, links.unlike) * inverse
    for step in (within, residual * (1 - 0.2 * inverse) - across):
        for lumpiness in batch.around.of(np.abs(step), 1):
            yield np.log(lumpiness + 0.1), 0.7


def _texture_cues(batch: Batch, residual: NDArray) -> Cues:
    """Cloud dims the ground's texture by its transmittance; real change keeps it, or makes another."""
    around = batch.around
    own, usual, unexplained = (around.detail(images) for images in (batch.values, batch.expected, residual))
    pairs = ((own, own), (usual, usual), (own, usual), (unexplained, unexplained))
    energies = [around.of(first * second + (NOISE / 4) ** 2, 1) + 1e-9 for first, second in pairs]
    for of_own, of_usual, shared, of_unexplained in zip(*energies, strict=True):
        yield np.log(of_own / of_usual), 1.5
        yield shared / of_usual, 0.5
        yield np.log(of_unexplained / of_own), 1.5
    yield np.log(energies[0][0] / 0.02**2), 2
    # Under cloud the ratio to the expected value is smooth even across borders; a harvest makes it jump at them.
    ratio = np.clip(batch.values / np.maximum(batch.expected, 0.1), 0, 2)
    yield ratio - 1, 0.2
    yield np.log(around.of(np.abs(around.detail(ratio)), 1, 1)[0] / 0.02 + 0.1), 1


def _band_cues(batch: Batch, others: Sequence[Batch]) -> Cues:
    """Cloud is bright in the visible, where the ground changes little, and a shadow is dark in every band."""
    for group in BAND_GROUPS:
        count, level, before, after, patch = np.zeros((5, *batch.values.shape), np.float32)
        for other in others:
            if other.evidence.band.quantity in group:
                count += other.seen
                level += other.seen * (other.values - other.evidence.history.mean)
                before += other.seen * other.changes[0]
                after += other.seen * other.changes[1]
                patch += other.seen * other.patch
        inverse = 1 / np.maximum(count, 1)
        yield count * inverse, 0.5
        yield level * inverse, 2 * CHANGE
        yield before * inverse, CHANGE
        yield after * inverse, CHANGE
        yield patch * inverse, CHANGE / 3
