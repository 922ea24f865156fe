"""What a band measures, as its name and units say, and so which way cloud moves it."""

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.default.cloud.windows import window_sums

LOWERS = -1
UNKNOWN = 0
RAISES = 1
EFFECTS = {"lowers": LOWERS, "raises": RAISES, "none": UNKNOWN}
"""The directions that `model.cloud_effect` names."""
FEWEST_RIM_CELLS = 30
FEWEST_RIMMED_DATES = 5
RIM_SCORE = 4.0
"""How many standard errors the rims' mean step must be from zero to show a direction."""


class Band(NamedTuple):
    """One quantity that the sensor measured."""

    name: str
    units: str | None
    values: NDArray
    """[time, y, x] in those units, with NaN in gaps."""
    is_outcome: bool = True
    """Otherwise it only helps to find cloud, as blue does, and gets no shift."""


class Quantity(IntEnum):
    """The kinds of band that cloud and shadow treat differently."""

    INDEX = 0
    """Of vegetation. Thick cloud reads about zero."""
    LEAF_AREA = 1
    """Or the absorbed or covered fraction: a retrieval, far noisier than an index."""
    TEMPERATURE = 2
    VISIBLE = 3
    """Reflectance in which the ground is dark, so that cloud stands out."""
    INFRARED = 4
    """Reflectance in which the ground is bright, so that shadow stands out."""
    REFLECTANCE = 5
    """At a wavelength that the name does not tell."""
    LOWERED = 6
    """Of this and the next, only the direction is known."""
    RAISED = 7
    OTHER = 8
    """It can be judged only beside a band that tells more."""

    @property
    def is_reflectance(self) -> bool:
        return self in (Quantity.VISIBLE, Quantity.INFRARED, Quantity.REFLECTANCE)

    @property
    def direction(self) -> int:
        """−1 if cloud lowers it, +1 if cloud raises it, and 0 if that is unknown."""
        if self.is_reflectance or self is Quantity.RAISED:
            return RAISES
        return UNKNOWN if self is Quantity.OTHER else LOWERS


# Cloud draws water and moisture indices towards zero from either side, so they are not listed.
_WORDS = {
    Quantity.INDEX: r"k?ndvi|gndvi|evi|[mo]?savi|ndre|nirv|arvi|wdrvi|nbr|vegetation index|burn ratio",
    Quantity.LEAF_AREA: r"lai|fa?par|fcover|fvc|leaf area",
    Quantity.TEMPERATURE: r"lst|sst|bt|st b|(surface|skin|brightness) temperature|^temperature$",
    Quantity.INFRARED: r"nir|swir|red ?edge|infrared",
    Quantity.VISIBLE: r"coastal|blue|green|red",
    Quantity.REFLECTANCE: r"reflectance|refl|albedo|sr b",
}
_NUMBERED_BAND = re.compile(r"b(0\d|1[12]|8a)")
_UNITS = {"reflectance": Quantity.REFLECTANCE, "m2/m2": Quantity.LEAF_AREA, "m2 m-2": Quantity.LEAF_AREA}


def named_quantity(name: str, units: str | None) -> Quantity:
    """The quantity that the name, or else the units, speak of."""
    words = " ".join(re.findall("[a-z]+", name.lower()))
    for quantity, pattern in _WORDS.items():
        if re.search(rf"\b({pattern})\b", words):
            return quantity
    if _NUMBERED_BAND.fullmatch(name.lower()):
        return Quantity.REFLECTANCE
    return _UNITS.get((units or "").lower().replace("^", ""), Quantity.OTHER)


def choose_quantity(band: Band, effect: str | None = None, has_neighbours: bool = True) -> Quantity:
    """What the band is taken for. `model.cloud_effect` sets the direction, else the name does, else the gaps' rims."""
    named = named_quantity(band.name, band.units)
    if effect:
        direction = EFFECTS[effect]
    else:
        direction = named.direction or (direction_of_rims(band.values) if has_neighbours else UNKNOWN)
    if direction == named.direction:
        return named
    return {LOWERS: Quantity.LOWERED, RAISES: Quantity.RAISED, UNKNOWN: Quantity.OTHER}[direction]


def direction_of_rims(values: NDArray) -> int:
    """For a quantity whose name tells nothing: the way in which the cells beside gaps differ from those near them.

    `values` are [time, y, x]. It is 0 unless the dates plainly agree.
    """
    seen = np.isfinite(values)
    ever_seen = seen.any(axis=0)
    usual = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    steps = []
    for image, known in zip(values, seen, strict=True):
        beside, near = window_sums((ever_seen & ~known)[None].astype(np.float32))[:2, 0] > 0
        rim, inside = ((image - usual)[known & ring] for ring in (beside, near & ~beside))
        if min(rim.size, inside.size) >= FEWEST_RIM_CELLS and inside.std() > 0:
            steps.append(np.tanh((rim.mean() - inside.mean()) / inside.std()))
    if len(steps) < FEWEST_RIMMED_DATES or abs(np.mean(steps)) <= RIM_SCORE * np.std(steps) / np.sqrt(len(steps) - 1):
        return UNKNOWN
    return RAISES if np.mean(steps) > 0 else LOWERS
