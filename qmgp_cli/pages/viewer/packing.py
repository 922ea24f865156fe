"""Packing a run's numbers as small integers, which `scripts/data/numbers.js` unpacks."""

import math
import zlib
from base64 import b64encode
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.pages.exhibits import View, colour_limits

MASKED, OBSERVED, DOUBTED, FILLED, REPLACED = range(5)
"""The codes of the `status` layer, as in `scripts/data/cube.js`."""
DOUBTED_FROM = 0.04
"""The least chance of cloud that the default model heeds, and for which `--clean` gives an observation an interval."""
USUAL_STEPS = 5000
"""The most steps across the usual range of the values: finer than any screen shows, and yet they compress."""
SENSOR_STEPS = 500
"""Likewise for another sensor, which has only a chart. Radar's speckle does not compress."""
MOST_STEPS = 65_000
"""Across their whole range, to fit in 16 bits."""
OFF_THE_AXIS = 0.0005
"""The share of the values at either end that a chart's fixed axis leaves out, so that a stray one cannot flatten it."""
OFF_THE_COLOURS = 0.02
"""Likewise for the colours, but of each image. One date of cloud or snow would not move a whole cube's quantiles."""


class ZoneCurves(NamedTuple):
    """One outcome's means, as `[zone, date]`."""

    value: NDArray
    lower: NDArray
    upper: NDArray
    observed: NDArray
    """The share of the zone."""


def pack(values: NDArray, exponent: int = 0) -> dict[str, Any]:
    """Numbers, rounded to 10^`exponent`, as codes: 0 for NaN, and else a number's steps above `base`.

    The codes are stored as all their lowest bytes, then the next, which compresses better; deflated, and in base 64.
    """
    steps = _steps(values, exponent).ravel()
    is_known = np.isfinite(steps)
    base = int(steps[is_known].min()) - 1 if is_known.any() else 0
    codes = np.where(is_known, steps - base, 0)
    kind = np.min_scalar_type(int(codes.max(initial=0))).newbyteorder("<")
    planes = codes.astype(kind).reshape(-1, 1).view(np.uint8).T
    text = b64encode(zlib.compress(planes.tobytes(), level=4)).decode()
    return {"base": base, "exponent": exponent, "bytes": kind.itemsize, "codes": text}


def usual_exponent(values: NDArray, steps: int = USUAL_STEPS) -> int:
    """The power of ten that cuts the usual range of the values into at most so many steps."""
    finite = values[np.isfinite(values)]
    low, high = colour_limits(finite)
    whole = float(np.ptp(finite)) if finite.size else 0
    return math.ceil(math.log10(max((high - low or abs(high) or 1) / steps, whole / MOST_STEPS)))


def pack_outcome(view: View, zones: ZoneCurves | None = None) -> dict[str, Any]:
    """One outcome's layers, and the limits of its colours and of its chart.

    The interval is stored as its reach `below` and `above` the value, which is mostly zero, and so takes no room.
    """
    exponent = usual_exponent(view.filled)
    is_doubted = (view.cloud >= DOUBTED_FROM) | (view.upper > view.lower)
    is_known = np.isfinite(view.filled)
    cases = {REPLACED: view.replaced, FILLED: view.estimated, DOUBTED: is_known & is_doubted, OBSERVED: is_known}
    status = np.select(list(cases.values()), list(cases), MASKED).astype(np.uint8)
    value = _steps(view.filled, exponent)
    layers = {
        "status": pack(status),
        "value": pack(view.filled, exponent),
        "below": pack(value - _steps(view.lower, exponent)),
        "above": pack(_steps(view.upper, exponent) - value),
    }
    if view.replaced.any():
        layers["original"] = pack(np.where(view.replaced, view.observed, np.nan), exponent)
    if np.isfinite(view.cloud).any():
        layers["cloudPercent"] = pack(100 * view.cloud)
    # The fill stands in the input's gaps, so that a few stray observations do not count as a whole image.
    uncleaned = np.where(view.replaced, view.observed, view.filled)
    return {
        "colourLimits": _span([*view.filled, *uncleaned], OFF_THE_COLOURS),
        "widest": colour_limits((view.upper - view.lower)[view.estimated])[1],
        "axisLimits": _span([view.lower, view.upper, view.observed], OFF_THE_AXIS),
        "layers": layers,
        "zones": zones and _pack_zones(zones, exponent),
    }


def pack_sensor(values: NDArray, zone_means: NDArray) -> dict[str, Any]:
    """Another sensor's `[image, y, x]` and `[zone, image]`."""
    exponent = usual_exponent(values, SENSOR_STEPS)
    return {
        "width": values.shape[2],
        "axisLimits": _span([values], OFF_THE_AXIS),
        "values": pack(values, exponent),
        "zones": pack(zone_means, exponent),
    }


def _pack_zones(zones: ZoneCurves, exponent: int) -> dict[str, Any]:
    return {
        "value": pack(zones.value, exponent),
        "lower": pack(zones.lower, exponent),
        "upper": pack(zones.upper, exponent),
        "observedPercent": pack(100 * zones.observed),
    }


def _steps(values: NDArray, exponent: int) -> NDArray[np.float64]:
    return np.rint(values / np.float64(10.0**exponent))


def _span(parts: Iterable[NDArray], cut: float) -> list[float]:
    """The least range that holds each part, without the share `cut` of its values at either end."""
    finite = (part[np.isfinite(part)] for part in parts)
    ends = [np.quantile(values, [cut, 1 - cut]) for values in finite if values.size]
    return [float(np.min(ends)), float(np.max(ends))] if ends else [0, 1]
