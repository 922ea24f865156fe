"""The units of a model's parameters, in the user's terms."""

from collections.abc import Mapping
from typing import NamedTuple


class UnitNames(NamedTuple):
    """The units of the data, of distance, of time and of each covariate."""

    data: str | None
    distance: str
    time: str
    covariates: Mapping[str, str | None]


def unit_of(name: str, names: UnitNames) -> str:
    """A parameter's unit: empty for a pure number, and for a kind of parameter that is not known here."""
    data = "" if names.data in (None, "1") else str(names.data)
    if per := names.covariates.get(name.removeprefix("beta[").removesuffix("]").rpartition(": ")[2]):
        return f"{data} per {per}".strip()
    squared = data and (f"{data}²" if data.isalpha() else f"({data})²")
    units = {
        **dict.fromkeys(("range", "shift_rows", "shift_columns", "shift_y", "shift_x"), names.distance),
        "time_range": names.time,
        "error": data,
        "variance": squared,
        "noise": squared,
    }
    return data if name == "beta[intercept]" else units.get(name.partition("[")[0], "")
