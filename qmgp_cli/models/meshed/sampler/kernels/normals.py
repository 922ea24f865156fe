"""Normal variates that depend only on a key and their position, so that threads and restarts change nothing."""

import numpy as np
from numba import prange
from numpy.typing import NDArray

from qmgp_cli.models.meshed.sampler.kernels.vectors import SPAN, flat, span, spans
from qmgp_cli.numerics.compiler.jit import kernel
from qmgp_cli.numerics.compiler.parallel import parallel_kernel

f32 = np.float32


def fill_normal(out: NDArray[np.float32], rng: np.random.Generator) -> NDArray[np.float32]:
    """Fill `out` with standard normals, keyed by one number taken from `rng`."""
    _fill(flat(out), rng.integers(2**64, dtype=np.uint64))
    return out


@parallel_kernel
def _fill(out: NDArray, key: np.uint64) -> None:
    for index in prange(spans(out)):
        fill_span(span(out, index), key, np.uint64(index * SPAN))


@kernel
def fill_span(out: NDArray, key: np.uint64, first: np.uint64) -> None:
    """Box-Muller. The logarithm and the sine are series, because library calls would keep the loop scalar."""
    half = len(out) // 2
    cosines = out[:half]
    sines = out[half:]
    for i in range(half):
        cosines[i], sines[i] = _pair(_hash(key, first + np.uint64(i)))
    if len(out) % 2:
        out[-1] = _pair(_hash(key, first + np.uint64(half)))[0]


@kernel
def _hash(key: np.uint64, counter: np.uint64) -> np.uint64:
    """The SplitMix64 generator (Steele, Lea and Flood 2014), at any position of its sequence."""
    z = key + counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _pair(bits: np.uint64) -> tuple[np.float32, np.float32]:
    uniform = (f32(np.int32(bits >> np.uint64(33))) + f32(0.5)) * f32(2.0**-31)
    radius = np.sqrt(abs(f32(2) * _log(uniform)))
    half_angle = f32(np.int32(bits)) * f32(np.pi * 2.0**-32)
    sine = _sine(half_angle)
    cosine = _sine(f32(np.pi / 2) - abs(half_angle))
    return radius * (cosine * cosine - sine * sine), radius * f32(2) * sine * cosine


@kernel
def _log(x: np.float32) -> np.float32:
    """log x = k log 2 + 2 atanh((m - 1) / (m + 1)), for x = 2ᵏ m with m in [√½, √2)."""
    bits = f32(x).view(np.int32)
    exponent = np.int32((bits - f32(0.5**0.5).view(np.int32)) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    s2 = s * s
    return f32(exponent) * f32(np.log(2)) + s * (f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * f32(2 / 7))))


@kernel
def _sine(x: np.float32) -> np.float32:
    """Taylor's series, good to single precision on [-π/2, π/2]."""
    series = f32(1)
    for divisor in (110, 72, 42, 20, 6):
        series = f32(1) - x * x * f32(1 / divisor) * series
    return x * series
