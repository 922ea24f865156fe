"""The `qmgp` command.

Each command has a module that parses, calls `workflow.api` and prints; start with `fill`. It imports what is heavy only
when it runs. `options` holds the options that commands share, and `console` their logging and signals.
"""

import atexit
import gc
import sys
from typing import Any, NoReturn

import click

from qmgp_cli.cli import diagnose, fill, fit, init, inspect, predict, simulate, summarise, validate, view
from qmgp_cli.errors import InputError, Stopped

FAILED = 1
BAD_INPUT = 2
OTHER_SPELLINGS = {"summarize": "summarise"}


class _Commands(click.Group):
    """Lists the commands in the order of use, and turns expected failures into a message and an exit code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, OTHER_SPELLINGS.get(cmd_name, cmd_name))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _exit(BAD_INPUT, f"Error: {error}")
        except Stopped as error:
            _exit(Stopped.EXIT_CODE, str(error))
        except MemoryError:
            _exit(FAILED, "Error: out of memory. Set run.memory lower, with --overwrite, to work in tiles.")
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = str(error) if str(error).endswith((".", "?")) else f"{error}."
            _exit(FAILED, f"Error: {cause} What was saved is intact; mend this and run the same command again.")


def _exit(code: int, message: str) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(code)


@click.group(
    cls=_Commands,
    commands=[
        module.command for module in (fill, fit, predict, summarise, view, diagnose, validate, inspect, simulate, init)
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="qmgp")
def main() -> None:
    """Fill cloud gaps in raster time series, and say how sure the fill is.

    \b
    Start with:  qmgp fill download/ -o filled.nc --clean
    """
    # The libraries make many objects that last, so searching them for garbage is wasted time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
