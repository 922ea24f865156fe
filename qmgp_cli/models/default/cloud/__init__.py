"""The detector of cloud, haze and shadow that the mask missed.

Read `detector` first. It learns each band's `quantity`, puts it on a common `scale`, and runs a few `passes`. Each
gathers the `evidence` of other dates (`history`, `regression`, `fields`), turns it into the `cues` of cells, with
means over `windows`, and of whole `dates`, and weighs those with a small `network`. `haze` makes up cloud for trials.
docs/method/cleaning.md gives the reasons.
"""

from qmgp_cli.models.default.cloud.detector import (
    Cloud,
    estimate_cloud_scene,
    find_cloud,
    is_screened,
    knows_direction,
    suspect_dates,
)
from qmgp_cli.models.default.cloud.quantity import Band, Quantity, choose_quantity

__all__ = [
    "Band",
    "Cloud",
    "Quantity",
    "choose_quantity",
    "estimate_cloud_scene",
    "find_cloud",
    "is_screened",
    "knows_direction",
    "suspect_dates",
]
