"""`qmgp fit`."""

from typing import Any

import click

from qmgp_cli.cli import console, options


@click.command("fit")
@options.source
@options.auxiliary
@click.option("--output", "-o", metavar="RUN.zarr", required=True, help="The run store.")
@options.tile
@options.clean
@options.update
@options.overwrite
@options.quiet
def command(sources: tuple[str, ...], overrides: tuple[str, ...], output: str, **choices: Any) -> None:
    """Fit SOURCE, a config or the data, into a run store, or resume its fit."""
    with console.starting():
        from qmgp_cli.config import load_config
        from qmgp_cli.workflow.api import fit

    click.echo(fit(load_config(sources, overrides), output, **choices))
