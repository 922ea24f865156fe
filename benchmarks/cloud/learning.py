"""Fit one of the detector's networks to examples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.cloud.cues import expit
from qmgp_cli.models.default.cloud.network import LOG_SD_RANGE, SHIFT_UNIT, Network

OUTPUTS = 8
CUE_STEP = 1 / 24
"""Cues are held as whole numbers of this, in one byte."""
CUE_NOISE = (0.03, 0.25)
"""Added to the cues of cells and of dates, so that no verdict hangs on a fine point of the simulation."""
BATCH = 768
LEARNING_RATE = 4e-3
WEIGHT_DECAY = 0.1
SHIFT_WEIGHT = 0.1
"""The share of the loss that goes to the shift, beside the verdict."""


class Examples(NamedTuple):
    """Cells, each as one outcome sees it."""

    of_cells: NDArray[np.int8]
    of_dates: NDArray[np.int8]
    truth: NDArray[np.float16]
    """For each cell: its weight, whether it is spoilt, its shift, and the terms of that."""


def as_bytes(cues: NDArray) -> NDArray[np.int8]:
    return np.rint(cues / CUE_STEP).clip(-127, 127).astype(np.int8)


def joined(examples: list[Examples]) -> Examples:
    return Examples(*map(np.concatenate, zip(*examples, strict=True)))


def train(examples: Examples, hidden: tuple[int, int], steps: int, seed: int) -> Network:
    """AdamW, with a step that falls to nothing."""
    rng = np.random.default_rng(seed)
    cell_cues = np.flatnonzero(examples.of_cells.any(axis=0))[-1] + 1
    order = rng.permutation(len(examples.truth))
    cues = np.concatenate([examples.of_cells[:, :cell_cues], examples.of_dates], axis=1)[order]
    truth = examples.truth[order].astype(np.float32)
    truth[:, 0] /= BATCH * truth[:, 0].mean()
    centre = (CUE_STEP * cues[:100_000].mean(axis=0)).astype(np.float32)
    spread = np.where(np.arange(cues.shape[1]) < cell_cues, *CUE_NOISE)
    noise = (spread * rng.standard_normal((10 * BATCH, len(spread))) - centre).astype(np.float32)
    sizes = zip((cues.shape[1], *hidden), (*hidden, OUTPUTS), (1, 1, 0.1), strict=True)
    layers = [np.float32(gain * rng.standard_normal((rows + 1, columns)) / rows**0.5) for rows, columns, gain in sizes]
    momenta = [np.zeros_like(layer) for layer in layers]
    squares = [np.zeros_like(layer) for layer in layers]
    for step in range(steps):
        start = rng.integers(len(cues) - BATCH)
        inputs = [cues[start : start + BATCH] * np.float32(CUE_STEP) + noise[rng.integers(9 * BATCH) :][:BATCH]]
        for layer in layers[:-1]:
            inputs.append(np.maximum(inputs[-1] @ layer[:-1] + layer[-1], 0))
        back = _gradient(inputs[-1] @ layers[-1][:-1] + layers[-1][-1], truth[start : start + BATCH])
        rate = LEARNING_RATE * min(step / 200, 1 - step / steps)
        for layer, given, momentum, square in reversed(list(zip(layers, inputs, momenta, squares, strict=True))):
            gradient = np.vstack([given.T @ back, np.ones(BATCH, np.float32) @ back])
            if layer is not layers[0]:
                back = (back @ layer[:-1].T) * (given > 0)
            # The tiny terms keep an unused unit's numbers from becoming subnormal, which is slow.
            momentum += 0.1 * (gradient + 1e-20 - momentum)
            square += 0.01 * (gradient**2 + 1e-16 - square)
            layer -= rate * (momentum / np.sqrt(square) + WEIGHT_DECAY * layer)
    first, second, last = layers
    first[-1] -= centre @ first[:-1]
    return Network(first[:cell_cues], first[cell_cues:], second, last)


def log_loss(network: Network, examples: Examples) -> float:
    """Of the verdict."""
    of_cells = examples.of_cells[:, : len(network.of_cells)] @ network.of_cells
    hidden = CUE_STEP * (of_cells + examples.of_dates @ network.of_dates[:-1]) + network.of_dates[-1]
    for layer in (network.second, network.last):
        hidden = np.maximum(hidden, 0) @ layer[:-1] + layer[-1]
    weight, spoilt = examples.truth[:, :2].astype(float).T
    return float(np.average(np.logaddexp(0, hidden[:, 0]) - spoilt * hidden[:, 0], weights=weight))


def _gradient(outputs: NDArray, truth: NDArray) -> NDArray:
    """Of the verdict's log loss plus the Gaussian loss of the spoilt cells' shifts, as [cell, output]."""
    weight, spoilt, shift = truth[:, :3].T
    terms = truth[:, 3:] / SHIFT_UNIT
    precision = np.exp(-2 * outputs[:, 1].clip(*LOG_SD_RANGE))
    error = outputs[:, 2] + np.vecdot(outputs[:, 3:], terms) - shift / SHIFT_UNIT
    gradient = np.empty_like(outputs)
    gradient[:, 0] = expit(outputs[:, 0]) - spoilt
    gradient[:, 1] = SHIFT_WEIGHT * spoilt * (1 - error**2 * precision).clip(-20, 1)
    gradient[:, 2] = SHIFT_WEIGHT * spoilt * (error * precision).clip(-8, 8)
    gradient[:, 3:] = gradient[:, 2:3] * terms
    return gradient * weight[:, None]
