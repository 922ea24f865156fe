"""The report's pictures. They are drawn without pyplot, so they need no display and leave no state."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from qmgp_cli.pages.exhibits import Exhibits, View, colour_limits
from qmgp_cli.pages.tables import Findings
from qmgp_cli.pages.time_axis import TimeAxis

WIDTH = 10.0
DATE_WIDTH = 0.9
"""In inches: of a picture, and of a date on its axis."""
DPI = 150
CROWDED_SERIES = 150
"""A series of more points than this gets smaller markers."""
DRAWN_AS_A_CURVE = "filled", "lower", "upper"
BLUE = "#1f6fb2"
ORANGE = "#d9730d"
GREEN = "#2a9d6f"
PURPLE = "#8e5bb5"
INK = "#22292f"
GAP = "#dfe3e6"
BREAK = "#f1f3f5"
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949c",
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, PURPLE]})",
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a name is only that
    "text.usetex": False,
}

Drawing = Callable[[Findings, Exhibits], Figure]


def to_png(draw: Drawing, findings: Findings, exhibits: Exhibits) -> bytes:
    """One of the drawings below, in the report's style."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        buffer = io.BytesIO()
        draw(findings, exhibits).savefig(buffer, format="png", dpi=DPI)
    return buffer.getvalue()


def maps(_: Findings, exhibits: Exhibits) -> Figure:
    """For each clouded date: the input, the fill and the interval's width."""
    figure, axes = _map_grid(len(exhibits.maps), exhibits)
    for (clouded, filled, spread), (title, view) in zip(axes, exhibits.maps.items(), strict=True):
        limits = colour_limits(view.filled)
        widths = np.where(view.estimated, view.upper - view.lower, np.nan)
        _map(clouded, title, view.observed, "viridis", limits)
        _key(_map(filled, "Filled", view.filled, "viridis", limits))
        _key(_map(spread, "Width of the 95% interval", widths, "magma_r", (0, colour_limits(widths)[1])))
    return figure


def cleaned(_: Findings, exhibits: Exhibits) -> Figure:
    """For each date that --clean changed much: the input, the result and the probability of cloud."""
    figure, axes = _map_grid(len(exhibits.cleaned), exhibits)
    for (before, after, chance), (title, view) in zip(axes, exhibits.cleaned.items(), strict=True):
        limits = colour_limits(np.stack([view.observed, view.filled]))
        _map(before, title, view.observed, "viridis", limits)
        _key(_map(after, "Cleaned and filled", view.filled, "viridis", limits))
        _key(_map(chance, "Probability of cloud", view.cloud, "Oranges", (0, 1)))
    return figure


def effects(_: Findings, exhibits: Exhibits) -> Figure:
    """For each varying effect, a row of maps over time, and below it where the effect is credibly not zero."""
    columns = max(len(effect.dates) for effect in exhibits.effects)
    height, width = exhibits.effects[0].mean.shape[1:]
    row_height = float(np.clip(0.85 * WIDTH / columns * height / width, 1, 3)) + 0.3
    figure, axes = _grid(2 * len(exhibits.effects), columns, row_height)
    for axis in axes.flat:
        axis.set_axis_off()
    for (covariate, dates, means, directions), above, below in zip(
        exhibits.effects, axes[::2], axes[1::2], strict=True
    ):
        reach = colour_limits(np.abs(means))[1]
        for top, bottom, date, mean, direction in zip(above, below, dates, means, directions, strict=False):
            image = _map(top, date, mean, "RdBu_r", (-reach, reach))
            share = np.sum(np.abs(direction) == 1) / max(np.isfinite(direction).sum(), 1)
            _map(bottom, f"Not zero at {share:.0%}", direction, "RdBu_r", (-1.4, 1.4))
        _key(image, f"Per unit of {covariate}")
    return figure


def profiles(_: Findings, exhibits: Exhibits) -> Figure:
    """A few pixels' series, with their intervals."""
    figure, axes = _grid(len(exhibits.profiles), 1, 1.6, sharex=True)
    for axis, (title, view, along) in zip(axes.flat, exhibits.profiles, strict=True):
        if along:
            label, positions = along
            joined = np.ones(len(positions) - 1, bool)
            axis.set_xlabel(label)
        else:
            positions = _date_axis(axis, exhibits.time)
            joined = exhibits.time.joined
            near = exhibits.time.near(np.isfinite(view.observed))
            view = view._replace(**{name: np.where(near, getattr(view, name), np.nan) for name in DRAWN_AS_A_CURVE})
        gaps = view.estimated
        size = 4 if len(positions) < CROWDED_SERIES else 1.5
        _curve(axis, positions, view, joined)
        axis.plot(positions[~gaps], view.observed[~gaps], "o", color=INK, ms=0.8 * size, label="observed")
        if any(profile.view.replaced.any() for profile in exhibits.profiles):
            spoilt = view.replaced
            axis.plot(positions[spoilt], view.observed[spoilt], "x", color=ORANGE, ms=1.2 * size, label="replaced")
        axis.plot(positions[gaps], view.filled[gaps], "o", color=BLUE, mfc="white", ms=size, label="filled")
        axis.set_title(title)
        axis.label_outer()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=5)
    return figure


def expected_errors(findings: Findings, exhibits: Exhibits) -> Figure:
    """The fill's own standard deviation, by date and by place."""
    figure = Figure((WIDTH, 2.7), layout="constrained")
    axes = figure.subplot_mosaic("d" if exhibits.sd_map is None else "dddm")
    named = np.isin(exhibits.time.names, [date["date"] for date in findings["least_sure"]["dates"]])
    positions = _date_axis(axes["d"], exhibits.time)
    for dates, colour in ((~named, BLUE), (named, ORANGE)):
        axes["d"].plot(positions[dates], exhibits.gap_sd[dates], "o", color=colour, ms=3)
    axes["d"].set(title="Expected error in each date's gaps", ylim=(0, None))
    if exhibits.sd_map is not None:
        _key(_map(axes["m"], "And in each pixel's series", exhibits.sd_map, "magma_r", colour_limits(exhibits.sd_map)))
    return figure


def traces(_: Findings, exhibits: Exhibits) -> Figure:
    """The draws of a few quantities, a line for each chain."""
    count = len(exhibits.traces)
    columns = 2 if count == 4 else min(count, 3)
    figure, axes = _grid(-(-count // columns), columns, 1.8)
    for axis, (name, draws) in zip(axes.flat, exhibits.traces.items(), strict=False):
        axis.plot(draws.T, lw=0.6, alpha=0.85)
        axis.set(title=name, xlabel="Draw")
    for axis in axes.flat[count:]:
        axis.remove()
    return figure


def residuals(findings: Findings, exhibits: Exhibits) -> Figure:
    """The residuals by date, as a map and as a variogram."""
    found = findings["residuals"]
    if exhibits.residual_map is None:
        figure, by_date = _grid(1, 1, 2.7)
        _residuals_by_date(by_date[0, 0], findings, exhibits)
        return figure
    has_dates = len(exhibits.time.days) > 1
    figure = Figure((WIDTH, 5.4 if has_dates else 3), layout="constrained")
    axes = figure.subplot_mosaic("dd;mv" if has_dates else "mv")
    if has_dates:
        _residuals_by_date(axes["d"], findings, exhibits)

    reach = colour_limits(np.abs(exhibits.residual_map))[1]
    if exhibits.points is None:
        _key(_map(axes["m"], "Mean over dates", exhibits.residual_map, "RdBu_r", (-reach, reach)))
    else:
        y, x, values = exhibits.points
        reach = colour_limits(np.abs(values))[1]
        figure.colorbar(axes["m"].scatter(x, y, 9, values, cmap="RdBu_r", vmin=-reach, vmax=reach))
        axes["m"].set(title="At the observations", aspect="equal", xticks=[], yticks=[])

    variogram = found["variogram"]
    axes["v"].axhline(found["rmse"] ** 2 - found["mean"] ** 2, color=INK, ls=":", label="if uncorrelated")
    axes["v"].plot(variogram["distance"], variogram["semivariance"], "o-", ms=3)
    axes["v"].set(title="Variogram", xlabel=f"Distance ({variogram['unit']})", ylim=(0, None))
    axes["v"].legend(loc="lower right")
    return figure


def graph(findings: Findings, _: Exhibits) -> Figure:
    """The outcomes on a circle, with the edges between them."""
    names = findings["outcomes"]
    figure = Figure((WIDTH, 4.5), layout="constrained")
    axis = figure.subplots()
    angles = 2 * np.pi * np.arange(len(names)) / len(names)
    place = dict(zip(names, np.stack([np.sin(angles), np.cos(angles)], axis=1), strict=True))
    for edge in findings["edges"]:
        chance = edge["probability"]
        colour = BLUE if (edge["correlation"] or 0) > 0 else ORANGE
        ends = np.transpose([place[name] for name in edge["between"]])
        axis.plot(*ends, color=colour, lw=4 * chance, alpha=chance**0.5)
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": INK}
    for name, (x, y) in place.items():
        axis.text(x, y, name, ha="center", va="center", bbox=box)
    axis.set(aspect="equal", xlim=(-1.3, 1.3), ylim=(-1.15, 1.15))
    axis.axis("off")
    return figure


def covariances(_: Findings, exhibits: Exhibits) -> Figure:
    """Each layer's covariance against distance, and against time."""
    figure, axes = _grid(1, len(exhibits.covariances), 2.6)
    names = dict.fromkeys(layer for curves in exhibits.covariances for layer in curves.layers)
    colours = {layer: f"C{number}" for number, layer in enumerate(names)}
    for axis, (label, lags, layers) in zip(axes.flat, exhibits.covariances, strict=True):
        for layer, curve in layers.items():
            axis.plot(lags, curve, color=colours[layer], label=layer)
        axis.set(xlabel=label, ylabel="Covariance", ylim=(0, None))
        axis.legend()
    return figure


def _residuals_by_date(axis: Axes, findings: Findings, exhibits: Exhibits) -> None:
    by_date = findings["residuals"]["by_date"]
    days = _date_axis(axis, exhibits.time)
    mean, rmse = (np.array([date[key] for date in by_date], float) for key in ("mean", "rmse"))
    hazy = np.isin([date["date"] for date in by_date], [date["date"] for date in findings["hazy_dates"]])
    axis.axhline(0, color=GAP)
    axis.plot(days, rmse, "o", color=BLUE, ms=3, label="RMSE")
    axis.plot(days, mean, "o", color=INK, ms=3, label="mean")
    if hazy.any():
        axis.plot(days[hazy], rmse[hazy], "o", color=ORANGE, mfc="none", ms=8, label="looks hazy")
    axis.set_title("By date")
    axis.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)


def _date_axis(axis: Axes, time: TimeAxis) -> NDArray:
    """Name some of the dates and shade the breaks. Returns where each date lies."""
    positions = time.positions
    ticks = time.ticks(room=round(axis.get_position().width * WIDTH / DATE_WIDTH))
    axis.set_xticks(positions[ticks], [time.names[date].partition("T")[0] for date in ticks])
    for number, ends in enumerate(time.breaks):
        axis.axvspan(*positions[list(ends)], color=BREAK, lw=0, zorder=0, label="_" * bool(number) + "no data")
    return positions


def _curve(axis: Axes, positions: NDArray, view: View, joined: NDArray[np.bool_]) -> None:
    """The fill and its band, in pieces. A date that is joined to no other has a bar for its interval."""
    pieces = np.split(np.arange(len(positions)), np.flatnonzero(~joined) + 1)
    for number, piece in enumerate(pieces):
        band = positions[piece], view.lower[piece], view.upper[piece]
        label = "_" * bool(number) + "95% interval"
        if len(piece) == 1:
            axis.vlines(*band, color=BLUE, alpha=0.2, lw=3, label=label)
        else:
            axis.fill_between(*band, color=BLUE, alpha=0.2, lw=0, label=label)
            axis.plot(positions[piece], view.filled[piece], color=BLUE, lw=0.7)


def _grid(rows: int, columns: int, row_height: float, **sharing: Any) -> tuple[Figure, NDArray]:
    figure = Figure((WIDTH, rows * row_height + 0.2), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def _map_grid(rows: int, exhibits: Exhibits) -> tuple[Figure, NDArray]:
    """Three maps to a row, as tall as the scene's shape needs, within reason, and with room for titles."""
    assert exhibits.residual_map is not None, "only a raster has maps"
    height, width = exhibits.residual_map.shape
    return _grid(rows, 3, float(np.clip(2.7 * height / width, 1, 3.6)) + 0.35)


def _map(axis: Axes, title: str, image: NDArray, colours: str, limits: tuple[float, float]) -> AxesImage:
    axis.set_title(title)
    axis.set_axis_off()
    palette = mpl.colormaps[colours].with_extremes(bad=GAP)
    return axis.imshow(image, palette, vmin=limits[0], vmax=limits[1], interpolation="nearest")


def _key(image: AxesImage, label: str = "") -> None:
    key = image.axes.figure.colorbar(image, cax=image.axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
    key.outline.set_visible(False)
