"""The dates and the places at which a run's own intervals are widest."""

import numpy as np

from qmgp_cli.pages.tables import Findings
from qmgp_cli.pages.time_axis import TimeAxis, find_breaks
from qmgp_cli.validation.residuals import RasterSummary
from qmgp_cli.workflow.assess.verdicts import date_names
from qmgp_cli.workflow.run import Run

STANDS_OUT = 2
"""An expected error of over so many times the median is named."""


def time_axis(run: Run, raster: RasterSummary) -> TimeAxis:
    frame = run.frame
    breaks = find_breaks(frame.days, raster.gaps.value < 1, frame.year_days) if frame.dated else []
    return TimeAxis(frame.days, date_names(frame), breaks)


def least_sure(run: Run, raster: RasterSummary, unit: str) -> Findings | None:
    """Of the first outcome. None if no gap has been filled, or if the cells have no dates and places in common."""
    by_date = np.sqrt(raster.gap_variance.value)
    if run.domain.is_scattered or np.isnan(by_date).all():
        return None
    axis = time_axis(run, raster)
    usual = np.nanmedian(by_date)
    dates = [date for date in np.argsort(-by_date) if by_date[date] > STANDS_OUT * usual]
    longest_first = sorted(axis.breaks, key=lambda ends: axis.days[ends[0]] - axis.days[ends[1]])
    return {
        "unit": unit,
        "usual_sd": usual,
        "dates": [{"date": axis.names[date], "sd": by_date[date]} for date in dates],
        "breaks": [{"from": axis.names[before], "to": axis.names[after]} for before, after in longest_first],
        "never_observed": raster.never_observed if len(axis.days) > 1 else 0,
        "places": _places(run, raster),
    }


def _places(run: Run, raster: RasterSummary) -> Findings | None:
    sd = np.sqrt(raster.variance_map.value)
    filled = sd[sd > 0]
    if not filled.size or not (count := np.count_nonzero(filled > STANDS_OUT * np.median(filled))):
        return None
    row, column = (raster.stride * int(index) for index in np.unravel_index(np.nanargmax(sd), sd.shape))
    name = run.domain.name_pixel(row, column)
    worst = name[0].lower() + name[1:]
    if run.domain.has_images and run.frame.grid.is_on_earth:
        longitude, latitude = run.frame.grid.degrees([row], [column]).ravel()
        worst += f" (longitude {longitude:.5f}, latitude {latitude:.5f})"
    return {"share": count / np.isfinite(sd).sum(), "worst": worst}
