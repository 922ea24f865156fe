"""`qmgp predict`."""

from typing import Any

import click

from qmgp_cli.cli import console, options


@click.command("predict")
@click.argument("run", metavar="RUN.zarr")
@options.prediction
@click.option("--order", type=options.ORDERS, help="Overrides the fit's output.order.")
@options.clean_override
@options.sharing
@options.quiet
def command(run: str, output: str, **choices: Any) -> None:
    """Write the filled cube and its intervals from a run store."""
    with console.starting():
        from qmgp_cli.workflow.api import predict

    for path in predict(run, output, **choices):
        click.echo(path)
