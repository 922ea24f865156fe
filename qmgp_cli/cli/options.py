"""Arguments and options that several commands take."""

import json
import re
from collections.abc import Callable
from typing import Any

import click

from qmgp_cli.cli import console
from qmgp_cli.cli.console import stop_on_signals as stop_on_signals

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

ORDERS = click.Choice(["input", "tyx"])
_SHORTHANDS = "qmgp.shorthands"


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _shorthand(flag: str, key: str, help: str, **attributes: Any) -> Decorator:
    """An option that stands for `--set KEY=VALUE`. It is eager, so that it is known before `--set` gathers them."""

    def remember(context: click.Context, _: click.Parameter, value: str | bool | None) -> None:
        if value is not None:
            context.meta.setdefault(_SHORTHANDS, []).append(f"{key}={json.dumps(value, ensure_ascii=False)}")

    help = f"{help} Sets {key}."
    return click.option(flag, expose_value=False, is_eager=True, callback=remember, help=help, **attributes)


def _with_shorthands(context: click.Context, _: click.Parameter, overrides: tuple[str, ...]) -> tuple[str, ...]:
    return (*overrides, *context.meta.get(_SHORTHANDS, ()))


def _parse_share(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text)):
        raise click.BadParameter("expected I/N, such as 3/10.")
    return int(match[1]), int(match[2])


quiet = click.option(
    "--quiet",
    "-q",
    is_flag=True,
    expose_value=False,
    callback=lambda _, __, quiet: console.log_to_stderr(quiet),
    help="Print only warnings and errors.",
)
source = _together(
    click.argument("sources", metavar="SOURCE", nargs=-1, required=True),
    click.option(
        "--set",
        "overrides",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_with_shorthands,
        help="Override a setting. Repeatable.",
    ),
    _shorthand("--bbox", "input.bbox", metavar="W,S,E,N", help="Read only this box, in degrees or the data's CRS."),
    _shorthand("--area", "input.area", metavar="FILE", help="Read only the pixels inside these polygons."),
    _shorthand("--period", "input.period", metavar="START/END", help="Read only these dates; either end may be open."),
)
auxiliary = click.option(
    "--auxiliary",
    metavar="PATH",
    multiple=True,
    help="Another sensor's series, such as radar. Repeatable. Adds to input.auxiliary.",
)
clean = _shorthand("--clean/--no-clean", "model.clean", default=None, help="Replace the cloud that the mask missed.")
clean_override = click.option("--clean/--no-clean", default=None, help="Overrides the fit's model.clean.")
order = _shorthand("--order", "output.order", type=ORDERS, help="`tyx` writes (time, y, x), which GDAL needs.")
overwrite = click.option("--overwrite", is_flag=True, help="Discard the earlier fit.")
update = click.option("--update", is_flag=True, help="Take in new or changed dates, and keep the old.")
tile = click.option("--tile", metavar="I/N", callback=_parse_share, help="Be job I of an array of N, from 1.")
sharing = _together(tile, click.option("--scheduler", metavar="ADDRESS", help="Use Dask's workers, or `local` ones."))
prediction = _together(
    click.option(
        "--output", "-o", metavar="OUT", required=True, help="The result: .nc, .zarr or .tif; .csv for tables."
    ),
    click.option("--level", default=0.95, show_default=True, help="Probability of the intervals."),
    click.option("--draws", default=0, metavar="N", help="Add N joint realisations."),
    click.option("--dates", metavar="DATES", help="Other dates: a step (10D), START/END/STEP, a list or a file."),
    click.option("--at", metavar="POINTS.csv", help="Predict at these rows instead."),
    click.option("--grid", metavar="RASTER", help="Predict on this raster's grid instead."),
    click.option("--signal", is_flag=True, help="Add the signal without noise, and its interval."),
    click.option("--pack", is_flag=True, help="Store values as int16, at half the size."),
)
