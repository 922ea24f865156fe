"""A small farm with all that the page of `view` can show."""

import numpy as np
import shapely
import xarray as xr

import qmgp_cli
from tests.cubes import labelled
from tests.sensors import coarsened
from tests.workflow.summarise.fields import write_polygons

SHAPE = (37, 24, 32)
FORMULA = '=SUM(A1);+1,"é"<img src=x>'
"""The name of the crop's field."""
MEADOW = "007"
CUTS = ("2020-05-25", "2020-08-23")
HAZY_DATE = 21
LAKE = np.s_[20:, :6]
"""Masked. The first image saw its eastern half all the same."""


def field(top, left, bottom, right):
    """The polygon round these rows and columns of `labelled`."""
    return shapely.box(499_995 + 10 * left, 5_000_005 - 10 * bottom, 499_995 + 10 * right, 5_000_005 - 10 * top)


FIELDS = [
    ("elsewhere", field(100, 100, 110, 110)),
    (FORMULA, field(2, 2, 18, 14)),
    (MEADOW, field(2, 18, 18, 30)),
    ("plot", field(4, 4, 7, 7)),
]


def fit_farm(folder, tile=None):
    """A year of a crop in the west and a meadow in the east, stored from the south up.

    It has gaps, a masked lake, a patch of haze, and a second sensor with pixels twice as wide. Returns the run, the
    file of its fields, and that sensor's values.
    """
    rng = np.random.default_rng(0)
    days = 10 * np.arange(SHAPE[0])
    _, rows, columns = np.indices(SHAPE)
    day = days[:, None, None]
    crop = 0.2 + 0.6 * np.exp(-(((day - 150 - 2 * rows) / 60) ** 2))
    meadow = 0.8 - sum(0.45 * (day > cut) * np.exp(-np.abs(day - cut - 5) / 25) for cut in (145, 235))
    truth = np.where(columns < 16, crop, meadow) + rng.normal(0, 0.03, SHAPE[1:])
    seen = truth + rng.normal(0, 0.01, SHAPE)
    seen[HAZY_DATE] -= (0.9 * np.exp(-((rows - 10) ** 2 + (columns - 9) ** 2) / 40))[HAZY_DATE]
    seen[3::5, 6:16, 10:24] = np.nan
    seen[10] = np.nan
    seen[1:, *LAKE] = np.nan
    seen[0, LAKE[0], :3] = np.nan
    cube = labelled(seen, days)
    lake = xr.zeros_like(cube[0]).drop_vars("time")
    lake[LAKE] = 1
    data = xr.Dataset({"ndvi": cube, "lake": lake}, attrs=cube.attrs).isel(y=slice(None, None, -1))
    sensor = coarsened(labelled(100 * truth, days + 3)[::2], 2).rename("green").assign_attrs(units="%")
    settings = {"input.variable": "ndvi", "input.mask": "lake", "model.clean": True, "run.tile": tile}
    run = qmgp_cli.fit(data, folder / "farm.run.zarr", settings, auxiliary=sensor)
    return run, write_polygons(folder / "fields.geojson", FIELDS), sensor
