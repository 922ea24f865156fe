"""`qmgp diagnose`."""

import json
import sys
from typing import Any

import click

from qmgp_cli.cli import options

NOT_CONVERGED = 3


@click.command("diagnose")
@click.argument("run", metavar="RUN.zarr")
@click.option("--output", "-o", metavar="REPORT.html", help="Also write a page with maps and plots.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--strict", is_flag=True, help="Exit 3 unless the run is finished and can be trusted.")
@options.quiet
def command(run: str, output: str | None, as_json: bool, strict: bool) -> None:
    """Say whether a run can be trusted, and what to do if not.

    The fit may still be running.
    """
    from qmgp_cli.workflow.api import diagnose

    findings = diagnose(run, output)
    click.echo(json.dumps(findings, indent=2, allow_nan=False) if as_json else _as_text(findings))
    for warning in findings["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    if strict and not findings["converged"]:
        sys.exit(NOT_CONVERGED)


def _as_text(findings: dict[str, Any]) -> str:
    from qmgp_cli.pages import accuracy, tables

    verdict = findings["verdict"]
    validation = findings["validation"]
    headline = click.style(f"{verdict['headline']}.", fg="green" if findings["converged"] else "red", bold=True)
    opening = [
        f"{headline} {verdict['reason']}",
        verdict["advice"],
        *accuracy.in_a_line(findings["held_out"]),
        *map(tables.gain_in_words, findings["auxiliaries"]),
    ]
    opening.append(validation and tables.wrap(validation["summary"]))
    makers = tables.convergence, tables.replaced, tables.fit, tables.edges, tables.layers, tables.sampled, tables.fixed
    parts = (make(findings) for make in (*makers, tables.effects, tables.study))
    paragraphs = ["\n".join(filter(None, opening)), *(table.as_text() for table in parts if table.rows)]
    return "\n\n".join(paragraphs + [f"{step['purpose']}:\n  {step['command']}" for step in findings["next"]])
