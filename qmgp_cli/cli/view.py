"""`qmgp view`."""

from typing import Any

import click

from qmgp_cli.cli import console, options


@click.command("view")
@click.argument("run", metavar="RUN.zarr")
@click.option("--output", "-o", metavar="PAGE.html", required=True, help="The page.")
@click.option("--zones", metavar="FILE", help="Draw these polygons, or this raster's labels, each with its curve.")
@click.option("--id", metavar="COLUMN", help="The column that names the polygons. They are numbered without it.")
@click.option("--marks/--no-marks", default=True, help="Mark seasons and events, which is most of the work.")
@click.option("--level", default=0.95, show_default=True, help="Probability of the intervals.")
@options.clean_override
@options.quiet
def command(run: str, output: str, **choices: Any) -> None:
    """Write a web page for looking through a fill. It needs no server."""
    with console.starting():
        from qmgp_cli.workflow.api import view

    click.echo(view(run, output, **choices))
