"""Choosing what the report shows of a run, and writing it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.io import Window
from qmgp_cli.pages.exhibits import CovarianceCurves, Exhibits, Profile, View
from qmgp_cli.pages.tables import Findings
from qmgp_cli.workflow.assess.diagnose import Diagnosis
from qmgp_cli.workflow.assess.effects import effect_maps
from qmgp_cli.workflow.assess.least_sure import time_axis
from qmgp_cli.workflow.assess.pages import check_page_path, write_page
from qmgp_cli.workflow.assess.rasters import read_view
from qmgp_cli.workflow.run import Run

MAPPED_GAP_SHARES = (0.35, 0.8)
"""The report maps the dates nearest to being so clouded: partly, and mostly."""
MAPPED_CLEANED_DATES = 2
PROFILE_QUANTILES = np.array([0.1, 0.5, 0.9])
"""The pixels whose series are shown have a low, a middling and a high value."""
MOST_POINTS = 20_000


def diagnose(run: Run, report: Path | None = None) -> Findings:
    """The run's findings, which are also written as a page if `report` names one."""
    if report is not None:
        check_page_path(report)
    diagnosis = Diagnosis(run)
    if report is not None:
        from qmgp_cli.pages.report.page import render  # loads matplotlib

        write_page(render(run.path.name, diagnosis.findings, _exhibits(diagnosis)), report)
    return diagnosis.findings


def _exhibits(diagnosis: Diagnosis) -> Exhibits:
    run = diagnosis.run
    raster = diagnosis.raster
    time = time_axis(run, raster)
    names = time.names
    gaps = raster.gaps.value
    clouded = [] if run.domain.is_scattered else _clouded_dates(gaps)
    cleaned = [date for date in np.argsort(-raster.replaced.totals) if raster.replaced.totals[date]]
    cleaned = cleaned[:MAPPED_CLEANED_DATES]
    stride = raster.stride
    images = _images(run, [*clouded, *cleaned], stride)
    shown = [*cleaned, *clouded]
    exhibits = Exhibits(
        maps={f"{names[date]}, {gaps[date]:.0%} missing": images[date] for date in clouded},
        cleaned={f"{names[date]}, {raster.replaced.value[date]:.0%} replaced": images[date] for date in cleaned},
        profiles=list(_profiles(run, images[shown[0]], stride)) if shown else [],
        traces=diagnosis.assessment.traces(),
        covariances=list(_covariances(run)),
        time=time,
        gap_sd=np.sqrt(raster.gap_variance.value),
        sd_map=np.sqrt(raster.variance_map.value),
        residual_map=raster.residual_map.value,
        points=_residual_points(run),
        effects=effect_maps(run, stride) if run.domain.has_neighbours else [],
    )
    if run.domain.has_neighbours:
        return exhibits
    return replace(exhibits, maps={}, cleaned={}, residual_map=None, sd_map=None)


def _clouded_dates(gaps: NDArray) -> list[int]:
    """A date without gaps is chosen only if there is no other."""
    if np.isnan(gaps).all():
        return []
    return list(dict.fromkeys(int(np.argmin(np.abs(gaps - share) + (gaps == 0))) for share in MAPPED_GAP_SHARES))


def _images(run: Run, dates: list[int], stride: int) -> dict[int, View]:
    if not dates:
        return {}
    view = read_view(run, np.array(dates), Window.whole(*run.layout.pixels), stride)
    return {date: View(*(layer[number] for layer in view)) for number, date in enumerate(dates)}


def _profiles(run: Run, image: View, stride: int) -> Iterator[Profile]:
    """The series of a few pixels that are estimated in this image; for a single image, the rows through them."""
    frame = run.frame
    shown = next((cells for cells in (image.replaced, image.estimated, np.isfinite(image.filled)) if cells.any()), None)
    if shown is None:
        return
    pixels = stride * np.argwhere(shown)[np.argsort(image.filled[shown])]
    for row, column in pixels[np.unique((PROFILE_QUANTILES * len(pixels)).astype(int))].tolist():
        is_series = frame.shape[0] > 1
        columns = slice(column, column + 1) if is_series else slice(0, frame.shape[2])
        view = View(*(layer.ravel() for layer in read_view(run, slice(None), Window(slice(row, row + 1), columns))))
        if is_series:
            yield Profile(run.domain.name_pixel(row, column), view)
        else:
            yield Profile(f"Row {row}", view, (f"Distance east ({frame.distance_unit})", frame.x_positions))


def _covariances(run: Run) -> Iterator[CovarianceCurves]:
    """The covariance in space and in time, of the middle one of the finished tiles."""
    results = [result for index in range(len(run.layout)) if (result := run.result(index)) and result.names]
    if not results:
        return
    result = results[len(results) // 2]
    axes = {"space": f"Distance ({run.domain.reference.distance_unit})"} if run.domain.has_neighbours else {}
    if run.extent.duration > 0:
        axes["time"] = f"{run.domain.time_unit.capitalize()} apart"
    for axis, label in axes.items():
        prefix = f"covariance:{axis}:"
        if layers := {name.removeprefix(prefix): result.read(name) for name in result.names if name.startswith(prefix)}:
            yield CovarianceCurves(label, result.read(f"lag:{axis}"), layers)


def _residual_points(run: Run) -> NDArray | None:
    if not ((sites := run.domain.sites) and (result := run.result(0))):
        return None
    return np.vstack([sites.flattened()[:, 1:].T, result.read("residual").ravel()])[:, :MOST_POINTS]
