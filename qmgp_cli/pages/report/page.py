"""The page, built as a tree of elements so that a user's text can only ever be text."""

from base64 import b64encode
from collections.abc import Iterator
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from qmgp_cli.pages import tables
from qmgp_cli.pages.exhibits import Exhibits
from qmgp_cli.pages.report import figures, opening
from qmgp_cli.pages.tables import Findings, FindingsTable

CAPTIONS: dict[figures.Drawing, str] = {
    figures.maps: "What was seen, what was filled, and how sure the fill is. Grey has no value.",
    figures.cleaned: "The dates on which most was replaced: observations more likely than not to be spoilt.",
    figures.effects: "Above, the effect. Below, where its 95% interval lies over zero (red) or under it (blue).",
    figures.profiles: (
        "Observations, and fills with their intervals. A curve stops where its place has long had no data. "
        "Rows and columns count from the north-west."
    ),
    figures.expected_errors: "The fill's own standard deviation. Dates with over twice the usual are orange.",
    figures.traces: "The worst quantity of each group, a colour to a chain. Sound chains overlap and do not drift.",
    figures.residuals: "Residuals should show no pattern. A variogram that climbs means that structure was missed.",
    figures.graph: "A line is as heavy as its edge is likely: blue for outcomes that rise together, orange if opposed.",
    figures.covariances: "How alike each layer of the model is at two places, or on two dates.",
}


def render(name: str, findings: Findings, exhibits: Exhibits) -> str:
    """The HTML of the report on the run store called `name`."""
    answer = opening.accuracy(findings)
    head = _tag(
        "head",
        Element("meta", charset="utf-8"),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", f"{name}: {answer.headline}"),
        _tag("style", files(__package__).joinpath("style.css").read_text(encoding="utf-8")),
    )
    advice = _tag("div", *_advice(findings), id="advice")
    body = _tag("body", _header(name, findings), _answer(answer), advice, *_sections(findings, exhibits))
    return "<!DOCTYPE html>\n" + tostring(_tag("html", head, body, lang="en"), "unicode", method="html")


def _header(name: str, findings: Findings) -> Element:
    sampler = findings["sampler"]
    tiles = findings["tiles"]
    cells = " × ".join(f"{size:,}" for size in findings["shape"]) + " cells"
    facts = [
        ", ".join(findings["outcomes"]),
        f"{findings['rows']:,} rows" if findings["rows"] else cells + f" in {tiles} tiles" * (tiles > 1),
        f"{findings['preset']} preset",
        *([f"{sampler['chains']} × {sampler['draws']:,} draws"] if sampler["chains"] else []),
    ]
    return _tag("header", _tag("strong", name), _tag("span", " · ".join(facts)))


def _answer(answer: opening.Opening) -> Element:
    paragraphs = (_tag("p", paragraph) for paragraph in answer.paragraphs)
    box = _tag(
        "section", _tag("h1", answer.headline), *paragraphs, *[_tag("small", answer.method)] * bool(answer.method)
    )
    box.set("class", f"answer {answer.tone}")
    return box


def _advice(findings: Findings) -> Iterator[Element]:
    doubts = [_tag("li", doubt) for doubt in opening.doubts(findings)]
    none_found = [_tag("p", "No date or place stands out.")] * bool(findings["converged"] and findings["least_sure"])
    steps = [(_tag("p", f"{step['purpose']}:"), _tag("pre", step["command"])) for step in findings["next"]]
    return _titled(
        {
            "What was replaced": [_tag("p", sentence) for sentence in opening.replaced(findings)],
            "What to distrust": [_tag("ul", *doubts)] if doubts else none_found,
            "What to run next": [element for step in steps for element in step],
        }
    )


def _sections(findings: Findings, exhibits: Exhibits) -> Iterator[Element]:
    def figure(draw: figures.Drawing, wanted: object) -> list[Element]:
        if not wanted:
            return []
        source = "data:image/png;base64," + b64encode(figures.to_png(draw, findings, exhibits)).decode()
        return [_figure(Element("img", src=source, alt=CAPTIONS[draw]), CAPTIONS[draw])]

    verdict = findings["verdict"]
    has_dates = len(exhibits.time.days) > 1
    passed = [_tag("p", f"{verdict['headline']}. {verdict['reason']}")] * findings["converged"]
    validation = _tables(*tables.validation(findings["validation"])) if findings["validation"] else []
    cleaning = opening.cleaning(findings)
    sections = {
        "The fill": figure(figures.maps, exhibits.maps)
        + figure(figures.profiles, exhibits.profiles)
        + figure(figures.expected_errors, findings["least_sure"] and has_dates),
        "Replaced observations": figure(figures.cleaned, exhibits.cleaned) + _tables(tables.replaced(findings)),
        "Validation": validation + [_tag("p", cleaning)] * bool(cleaning),
        "The computation": passed + _tables(tables.convergence(findings)) + figure(figures.traces, exhibits.traces),
        "Residuals": figure(figures.residuals, findings["residuals"]["rmse"] is not None)
        + _tables(tables.fit(findings)),
        "Varying effects": figure(figures.effects, exhibits.effects) + _tables(tables.effects(findings)),
        "The graph": figure(figures.graph, findings["edges"]) + _tables(tables.edges(findings)),
        "The model": figure(figures.covariances, exhibits.covariances)
        + _tables(tables.layers(findings), tables.sampled(findings), tables.fixed(findings), tables.study(findings)),
    }
    return _titled(sections)


def _titled(sections: dict[str, list[Element]]) -> Iterator[Element]:
    """Those that are not empty."""
    return (_tag("section", _tag("h2", title), *parts) for title, parts in sections.items() if parts)


def _tables(*candidates: FindingsTable) -> list[Element]:
    return [_table(table) for table in candidates if table.rows]


def _table(table: FindingsTable) -> Element:
    header = _tag("tr", *(_tag("th", cell) for cell in table.header))
    rows = (_tag("tr", *(_tag("td", cell) for cell in row)) for row in table.rows)
    grid = _tag("table", _tag("caption", table.title), header, *rows)
    return _figure(grid, table.note)


def _figure(content: Element, caption: str) -> Element:
    """In a narrow window a table scrolls sideways, and the caption stays."""
    return _tag("figure", _tag("div", content), _tag("figcaption", caption))


def _tag(name: str, *content: Element | str, **attributes: str) -> Element:
    """An element, whose text comes before its children."""
    element = Element(name, attributes)
    element.text = "".join(part for part in content if isinstance(part, str))
    element.extend([part for part in content if not isinstance(part, str)])
    return element
