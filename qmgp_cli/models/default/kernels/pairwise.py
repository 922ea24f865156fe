"""The spatial covariance between the pairs of each family of cells, and the sums over pairs that its slopes need.

`lags`, `distances` and `overlaps` are [family, pair], over a lower triangle. `rough` and `smooth` are κ₁ and κ₂.
"""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.simd import load, store

ONE = np.float32(1)


@kernel
def write_covariances(
    lags: NDArray, distances: NDArray, overlaps: NDArray, rough: float, smooth: float, mixture: NDArray, out: NDArray
) -> None:
    """`out` is [pair, family]. `mixture` [lag, 3] holds the plain, the rough and the smooth part."""
    for family in range(len(lags)):
        for pair in range(lags.shape[1]):
            lag = np.uint32(lags[family, pair])
            distance = distances[family, pair]
            faded = mixture[lag, 1] / (ONE + rough * distance) + mixture[lag, 2] / (ONE + smooth * distance * distance)
            out[pair, family] = overlaps[family, pair] * (mixture[lag, 0] + faded)


@kernel
def sum_slopes(
    lags: NDArray,
    distances: NDArray,
    overlaps: NDArray,
    rough: float,
    smooth: float,
    by_lag: NDArray,
    vectors: NDArray,
    sums: NDArray,
) -> None:
    """Σᵢⱼ uᵢ vⱼ overlapᵢⱼ fadeᵢⱼ by_lag[lagᵢⱼ], where u is the first of `vectors` [2, family, member] and v is each.

    The rows of `sums` run over v, the family, and five fades: none, the rough, the smooth, and their slopes in log κ.
    """
    for row in range(2 * len(lags)):
        which, family = divmod(row, len(lags))
        plain = np.float32(0)
        of_rough = np.float32(0)
        of_smooth = np.float32(0)
        rough_slope = np.float32(0)
        smooth_slope = np.float32(0)
        pair = 0
        for i in range(vectors.shape[2]):
            for j in range(i + 1):
                weight = vectors[0, family, i] * vectors[which, family, j]
                weight += vectors[0, family, j] * vectors[which, family, i] if j < i else np.float32(0)
                terms = weight * overlaps[family, pair] * load(by_lag, lags[family, pair])
                distance = distances[family, pair]
                rough_fade = ONE / (ONE + rough * distance)
                smooth_fade = ONE / (ONE + smooth * distance * distance)
                plain += terms
                of_rough += rough_fade * terms
                of_smooth += smooth_fade * terms
                rough_slope += rough_fade * (rough_fade - ONE) * terms
                smooth_slope += smooth_fade * (smooth_fade - ONE) * terms
                pair += 1
        store(sums, 5 * row, plain)
        store(sums, 5 * row + 1, of_rough)
        store(sums, 5 * row + 2, of_smooth)
        store(sums, 5 * row + 3, rough_slope)
        store(sums, 5 * row + 4, smooth_slope)
