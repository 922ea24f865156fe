"""Findings as plain data and as tables, the same on the terminal and in the report."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

Findings = dict[str, Any]
"""What `diagnose --json` or `validate --json` prints."""

MOST_ROWS = 12
NOTE_WIDTH = 96
UNLIKELY_EDGE = 0.05
"""An edge of a learnt graph that is less likely than this is not listed."""
MANY_UNRELIABLE = 0.1
"""If more of WAIC's terms than this are unreliable, the table says so."""
BASELINES = {"linear": "linear interpolation", "whittaker": "a Whittaker smoother", "climatology": "climatology"}


class FindingsTable(NamedTuple):
    """Rows of text under a title. The first column is a label, and the others are aligned to the right."""

    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    note: str = ""

    def shortened(self) -> "FindingsTable":
        """With its first rows only, and a note of that."""
        if len(self.rows) <= MOST_ROWS:
            return self
        note = (
            f"Only the first {MOST_ROWS} of {len(self.rows):,} rows are shown; `diagnose --json` has all. {self.note}"
        )
        return self._replace(rows=self.rows[:MOST_ROWS], note=note.strip())

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for first, *rest in (self.header, *self.rows)
        ]
        return "\n  ".join([self.title, *lines, *textwrap.wrap(self.note, NOTE_WIDTH)])


def to_plain(value: Any) -> Any:
    """The value as strict JSON can hold it: NumPy's types become Python's, and what is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float | None, form: str | None = None) -> str:
    """Three significant figures, or a whole number, unless `form` says otherwise. A dash for none."""
    if value is None:
        return "-"
    return format(value, form or (",.0f" if 100 <= abs(value) < 1e12 else ".3g"))


def with_range(scores: Findings, key: str, form: str | None = None) -> str:
    """A score, with its interval in brackets if it has one."""
    value = number(scores.get(key), form)
    interval = scores.get("intervals", {}).get(key)
    if not interval or interval[0] == interval[1]:
        return value
    return "{} ({} to {})".format(value, *(number(end, form) for end in interval))


def wrap(text: str) -> str:
    """The text, which has a paragraph on each line, in lines that suit a terminal."""
    return "\n\n".join(textwrap.fill(line, NOTE_WIDTH, break_on_hyphens=False) for line in text.splitlines())


def list_some(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def gain_in_words(auxiliary: Findings) -> str:
    """A sentence on what an auxiliary source gained."""
    source = auxiliary["source"]
    gains = auxiliary["gains"]
    if auxiliary["gain"] is None:
        return f"{source} has not been tried yet."
    if not any(gains.values()):
        return f"{source} proved nothing on hidden dates, and is not used."
    shares = [f"{gain:.0%}" + f" for {outcome}" * (len(gains) > 1) for outcome, gain in gains.items()]
    return f"{source} lowered the error on hidden dates by {' and '.join(shares)}."


def convergence(findings: Findings) -> FindingsTable:
    """A row for each group of quantities."""
    rows = [
        (
            name,
            f"{group['count']:,}",
            *(number(group[key], ".3f") for key in ("rhat", "worst_rhat")),
            *(number(group[key], ",.0f") for key in ("ess_bulk", "ess_tail")),
            "ok" if group["passes"] else "FAILS",
        )
        for name, group in findings["groups"].items()
    ]
    note = "R-hat near 1 means that the chains agree; ESS counts effective draws, of which 100 are needed."
    if findings["sd_error"] is not None:
        note += f" The Monte Carlo error of the intervals' width is {findings['sd_error']:.1%}."
    if findings["acceptance_rate"] is not None:
        note += f" {findings['acceptance_rate']:.0%} of moves were accepted."
    return FindingsTable("Convergence", ("", "Checked", "R-hat", "Worst", "Bulk ESS", "Tail ESS", ""), rows, note)


def sampled(findings: Findings) -> FindingsTable:
    """The parameters that have a posterior. Those of Markov chains also have diagnostics."""
    parameters = findings["parameters"]
    header = ("", "Mean", "95% interval", *(("MC error", "R-hat", "Bulk ESS") if findings["groups"] else ()))

    def row(name: str, each: Findings) -> tuple[str, ...]:
        rhat = "constant" if each.get("constant") else number(each.get("rhat"), ".3f")
        interval = f"{number(each['lower'])} to {number(each['upper'])}"
        diagnostics = number(each.get("mcse_mean"), ".2g"), rhat, number(each.get("ess_bulk"), ",.0f")
        return (_with_unit(name, each), number(each["mean"]), interval, *diagnostics)[: len(header)]

    rows = [row(name, each) for name, each in parameters.items()]
    return FindingsTable("Sampled parameters", header, rows).shortened()


def effects(findings: Findings) -> FindingsTable:
    """Where each varying effect is credibly not zero."""
    rows = [
        (name, *(number(shares[side], ".1%") for side in ("positive", "negative")))
        for name, shares in findings["effects"].items()
    ]
    note = "Shares of the cells at which the effect's 95% interval lies wholly on that side of zero."
    return FindingsTable("Varying effects", ("", "Positive", "Negative"), rows, note)


def study(findings: Findings) -> FindingsTable:
    """The run as table 2 of Peruzzi et al. (2022) reports theirs."""
    table = FindingsTable("In the terms of the paper's table 2", ("", "Value", "95% interval"), [])
    if not (found := findings["study"]):
        return table
    counts = {
        "n all": math.prod(findings["shape"]) * len(findings["outcomes"]),
        "n observed": findings["criteria"]["observations"],
        "M, blocks": found["blocks"],
        "q, components": found["components"],
    }
    scores = findings["validation"]["overall"]["qmgp"] if findings["validation"] else {}
    rows = [
        *((label, f"{count:,}", "") for label, count in counts.items()),
        *(
            (_with_unit(name, each), f"{each['mean']:.5g}", f"{each['lower']:.5g} to {each['upper']:.5g}")
            for name, each in found["parameters"].items()
        ),
        ("95% coverage", number(scores.get("coverage"), ".2%"), ""),
        ("RMSE", number(scores.get("rmse")), ""),
        ("Seconds an iteration", number(found["seconds"] / found["iterations"]), ""),
        (f"Minutes for {found['iterations']:,} iterations", number(found["seconds"] / 60), ""),
    ]
    return table._replace(rows=rows, note="" if scores else "`qmgp validate SOURCE --run RUN.zarr` adds the scores.")


def edges(findings: Findings) -> FindingsTable:
    """The graph between the outcomes."""
    rows = [
        (
            " and ".join(edge["between"]),
            number(edge["probability"], ".0%"),
            number(edge["correlation"], ".2f"),
            "added" * edge["added"],
        )
        for edge in findings["edges"]
        if edge["probability"] >= UNLIKELY_EDGE
    ]
    note = "Outcomes with no edge are independent given the others. An added edge makes the graph decomposable."
    if unlikely := len(findings["edges"]) - len(rows):
        note += f" Edges less likely than {UNLIKELY_EDGE:.0%} are not shown: {unlikely} of {len(findings['edges'])}."
    return FindingsTable("The graph", ("Edge", "Probability", "Correlation", ""), rows, note)


def layers(findings: Findings) -> FindingsTable:
    """What each layer of the model explains."""
    rows = [(layer, number(share, ".1%")) for layer, share in findings["variance_shares"].items()]
    return FindingsTable("Shares of the variance", ("Layer", "Share"), rows)


def fixed(findings: Findings) -> FindingsTable:
    """The parameters that were estimated and not sampled."""
    rows = [
        (_with_unit(name, each), number(each["value"]))
        for name, each in findings["fixed"].items()
        if not name.startswith(("share[", "auxiliary_gain["))
    ]
    note = "Estimated once and then held."
    return FindingsTable(
        "Fixed parameters", ("", "Value"), rows, note + " Medians over tiles." * (findings["tiles"] > 1)
    )


def fit(findings: Findings) -> FindingsTable:
    """The information criteria and the residuals."""
    rows: list[tuple[str, ...]] = []
    residuals = findings["residuals"]
    note = ""
    if criteria := findings["criteria"]:
        note = "WAIC and LPML compare runs of the paper preset on one cube."
        for key, label in (("waic", "WAIC (lower is better)"), ("lpml", "LPML (higher is better)")):
            if findings[key] is not None:
                error = criteria[f"{key}_sampling_se"]
                rows.append((label, number(findings[key]) + (f" ± {number(error)}" if error else "")))
        if criteria["scored"] < criteria["observations"]:
            note += f" Scaled up from {criteria['scored']:,} of {criteria['observations']:,} observations, ± one SE."
        if (criteria["unreliable_share"] or 0) > MANY_UNRELIABLE:
            note += f" Both are rough: {criteria['unreliable_share']:.0%} of their terms vary widely between draws."
    if residuals["rmse"] is not None:
        rows += [("Residual RMSE", number(residuals["rmse"])), ("Residual mean", number(residuals["mean"]))]
        note = f"Residuals are at observations that the fit saw, so they are not its accuracy. {note}".strip()
    return FindingsTable("Fit to the observations", ("", "Value"), rows, note)


def replaced(findings: Findings) -> FindingsTable:
    """The dates on which --clean replaced most."""
    found = findings["replaced"] or {"count": 0, "share": 0, "by_date": []}
    dates = sorted(found["by_date"], key=lambda date: -date["count"])
    rows = [(date["date"], f"{date['count']:,}", number(date["share"], ".1%")) for date in dates]
    note = f"In all {found['count']:,} observations, or {found['share']:.1%}, on {len(dates)} dates."
    header = "Date", "Observations", "Of the date's"
    return FindingsTable("Replaced as cloud, haze or shadow", header, rows, note).shortened()


def validation(scores: Findings) -> list[FindingsTable]:
    """The tables of `validate`. Scores that an earlier version kept have fewer baselines, and no intervals."""
    overall = scores["overall"]
    baselines = {key: label for key, label in BASELINES.items() if key in overall}
    alone = {"alone": "qmgp without the auxiliaries"} if "alone" in overall else {}
    baselines = alone | baselines
    parts = scores["by_distance"] | {"all clouds": scores["clouds"], "whole dates": scores["whole_dates"]}

    def method(label: str, each: Findings) -> tuple[str, ...]:
        errors = (number(each[key]) for key in ("mae", "bias", "crps"))
        return label, with_range(each, "rmse"), *errors, with_range(each, "coverage", ".1%"), number(each["width"])

    def part(label: str, each: Findings) -> tuple[str, ...]:
        own = each["qmgp"]
        figures = with_range(own, "rmse"), with_range(own, "coverage", ".1%"), number(own["width"])
        return label, f"{each['count']:,}", *figures, *(number(each[key]["rmse"]) for key in baselines)

    tables = [
        FindingsTable(
            f"Errors at {overall['count']:,} hidden observations",
            ("", "RMSE", "MAE", "Bias", "CRPS", "Coverage", "Width"),
            [method(label.removeprefix("a "), overall[key]) for key, label in ({"qmgp": "qmgp"} | baselines).items()],
            "Coverage and width are those of the fill's 95% intervals. The JSON has an interval for every score.",
        ),
        FindingsTable(
            "By distance into the gap",
            ("", "Cells", "RMSE", "Coverage", "Width", *(key.capitalize() for key in baselines)),
            [part(label, each) for label, each in parts.items() if each],
            "The last columns are the baselines' RMSE.",
        ),
    ]
    return tables + ([_cleaning(scores["cleaning"])] if scores.get("cleaning") else [])


def _cleaning(cleaning: Findings) -> FindingsTable:
    methods = {"input": "left as it is", "qmgp": "qmgp --clean", "envelope": "envelope smoother"}
    columns = {"found": ".0%", "rmse": None, "coverage": ".0%", "harm": None}
    rows = [
        (label, *(with_range(cleaning[method], key, form) for key, form in columns.items()))
        for method, label in methods.items()
    ]
    note = (
        "The error left and the coverage are at the hazed cells. Harm is the RMSE of what was done to all other "
        "observations; it includes any real cloud that was rightly removed."
    )
    title = f"Made-up haze over {cleaning['count']:,} observations"
    return FindingsTable(title, ("", "Found", "Error left", "Coverage", "Harm"), rows, note)


def _with_unit(name: str, entry: Findings) -> str:
    return f"{name} ({entry['unit']})" if entry["unit"] else name
