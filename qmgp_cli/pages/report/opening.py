"""The sentences with which the report opens: how accurate the fill is, what was replaced, and what to distrust."""

from collections.abc import Iterator
from typing import NamedTuple

from qmgp_cli.pages.accuracy import WHERE, amount
from qmgp_cli.pages.tables import Findings, gain_in_words, list_some

FAIR_COVERAGE = 0.9
"""If the 95% intervals held less, the opening is coloured as a caution."""
METHOD = (
    "An error is a root mean square, in the data's units, at clear observations that the fit hid from itself under "
    "cloud shapes and on whole dates. No interval was scored on values that had calibrated it."
)
STERNER = " Validation hides more at once, and counts a sound fill beneath cloud that the mask missed as an error."


class Opening(NamedTuple):
    """The answer to "can I trust it?"."""

    tone: str
    """`measured`, `caution` or `bad`."""
    headline: str
    paragraphs: list[str]
    method: str = ""


def accuracy(findings: Findings) -> Opening:
    """A failing verdict comes first. One that passes says nothing of accuracy, so it is not the headline."""
    verdict = findings["verdict"]
    held_out = findings["held_out"]
    validation = findings["validation"]
    paragraphs = list(_measurements(held_out))
    paragraphs += map(gain_in_words, findings["auxiliaries"])
    if validation:
        of_the_fill = validation["summary"].removesuffix(cleaning(findings))
        paragraphs += f"Validation fitted it again. {of_the_fill}".splitlines()
    unhelped = " That test is made without the other sensors." * bool(findings["auxiliaries"])
    method = METHOD + unhelped + STERNER * bool(validation) if held_out else ""

    if not findings["converged"]:
        paragraphs.insert(0, f"{verdict['reason']} {verdict['advice'] or ''}".strip())
        return Opening("bad" if findings["finished"] else "caution", verdict["headline"], paragraphs, method)
    if not (held_out or validation):
        unknown = "The fit ended well, but that does not show how near the fill is to the ground."
        return Opening("caution", "Accuracy not measured", [unknown, *paragraphs])
    scores = [found for kinds in held_out.values() for found in kinds.values()]
    is_doubtful = any(found["coverage"] < FAIR_COVERAGE for found in scores) or (validation and validation["warnings"])
    return Opening("caution" if is_doubtful else "measured", _headline(findings), paragraphs, method)


def cleaning(findings: Findings) -> str:
    """The last paragraph of validation's summary, if that is on made-up haze. It is kept out of the opening."""
    validation = findings["validation"]
    return validation["summary"].splitlines()[-1] if validation and validation.get("cleaning") else ""


def replaced(findings: Findings) -> list[str]:
    """What became of the observations."""
    found = findings["replaced"]
    if found and found["count"]:
        dates = [date["date"] for date in sorted(found["by_date"], key=lambda date: -date["count"])]
        return [
            f"{found['count']:,} observations ({found['share']:.1%}) were replaced as cloud, haze or shadow: "
            f"{'most ' * (len(dates) > 3)}on {', '.join(dates[:3])}."
        ]
    return ["Nothing: every observation is kept as it was."] * findings["finished"]


def doubts(findings: Findings) -> Iterator[str]:
    """The warnings, and the dates and places at which the fill is least sure."""
    yield from findings["warnings"]
    yield from findings["validation"]["warnings"] if findings["validation"] else ()
    if not (found := findings["least_sure"]):
        return
    unit = found["unit"]
    of_variable = f" of {findings['variable']}" * (len(findings["outcomes"]) > 1)
    if dates := found["dates"]:
        names = [f"{date['date']} ({amount(date['sd'])})" for date in dates]
        yield (
            f"The expected error{of_variable} in a date's gaps is usually {amount(found['usual_sd'], unit)}. "
            f"It is over twice that on {list_some(names, 4)}."
        )
    if breaks := found["breaks"]:
        spans = [f"{each['from']} and {each['to']}" for each in breaks]
        more = f", nor in {len(spans) - 1} more long stretch{'es' * (len(spans) > 2)}" * (len(spans) > 1)
        yield f"Nothing was observed between {spans[0]}{more}. A value there is a guess."
    kind = "site" if findings["sites"] else "pixel"
    if never := found["never_observed"]:
        yield f"{never:,} {kind}{'s were' if never > 1 else ' was'} never observed, and filled from the others."
    if places := found["places"]:
        yield (
            f"At {100 * places['share']:.2g}% of the {kind}s, the expected error{of_variable} over the whole series "
            f"is more than twice the usual. The worst: {places['worst']}."
        )


def _headline(findings: Findings) -> str:
    name = findings["variable"]
    if kinds := findings["held_out"].get(name):
        errors = (f"{amount(found['rmse'], found['unit'])} {WHERE[kind]}" for kind, found in kinds.items())
        return f"{name} errs by about {', and '.join(errors)}"
    if validation := findings["validation"]:
        return f"{name} errs by about {amount(validation['overall']['qmgp']['rmse'])}"
    return f"Accuracy not measured for {name}"


def _measurements(held_out: Findings) -> Iterator[str]:
    for name, kinds in held_out.items():
        for kind, found in kinds.items():
            error = amount(found["rmse"], found["unit"])
            line = ""
            if found["line_rmse"] is not None:
                line = f", and a straight line through time by {amount(found['line_rmse'], found['unit'])}"
                line += ", which is no worse" * (found["line_rmse"] <= found["rmse"])
            yield (
                f"{WHERE[kind].capitalize()} the fill{f' of {name}' * (len(held_out) > 1)} erred by {error}{line}. "
                f"Its 95% intervals held {found['coverage']:.0%} of {found['count']:,} hidden values."
            )
