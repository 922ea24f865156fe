"""What a fit measured on the observations that it hid from itself, in words."""

from qmgp_cli.pages.tables import Findings

WHERE = {"clouds": "in gaps", "whole_dates": "on empty dates"}
"""What each kind of hidden cell stands for."""


def in_a_line(held_out: Findings) -> list[str]:
    """A sentence for each outcome of the findings' `held_out`."""
    lines = []
    for name, kinds in held_out.items():
        errors = (
            f"{amount(found['rmse'], found['unit'])} {WHERE[kind]}"
            + (f" (a straight line: {amount(found['line_rmse'])})" if found["line_rmse"] is not None else "")
            for kind, found in kinds.items()
        )
        held = " and ".join(f"{found['coverage']:.0%}" for found in kinds.values())
        lines.append(f"On hidden values, {name} erred by {' and '.join(errors)}; its 95% intervals held {held}.")
    return lines


def amount(value: float, unit: str = "") -> str:
    """To two significant figures, which is as well as an error is known."""
    rounded = float(f"{value:.2g}")
    figure = f"{rounded:,.0f}" if 10 <= rounded < 1e12 else f"{rounded:#.2g}"
    return f"{figure} {unit}".strip()
