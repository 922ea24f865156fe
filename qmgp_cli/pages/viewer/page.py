"""Putting a scene, the style and the scripts into one HTML file."""

import html
import json
from dataclasses import dataclass, field
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from qmgp_cli.pages.tables import to_plain

HERE = Path(__file__).parent
SCRIPTS = HERE / "scripts"
NOTEBOOK_HEIGHT = 820
"""In pixels: room for the maps, the chart and the options."""


@dataclass(frozen=True)
class NotebookPage:
    """A page that a notebook shows in a frame of its own."""

    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="qmgp view" sandbox="allow-scripts allow-downloads" srcdoc="{html.escape(self.html)}" '
            f'style="width: 100%; height: {NOTEBOOK_HEIGHT}px; border: 0"></iframe>'
        )


def render(scene: dict[str, Any]) -> str:
    """The HTML of the page. `scene` is what `scripts/data/scene.js` describes."""
    return Template((HERE / "page.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(scene["name"]),
        style=(HERE / "style.css").read_text(encoding="utf-8"),
        imports=_as_json({"imports": _modules()}),
        scene=_as_json(to_plain(scene)),
    )


def _modules() -> dict[str, str]:
    """Each script as an address that holds its text, by its path. So they import each other with no bundler."""
    modules = {}
    for path in sorted(SCRIPTS.rglob("*.js")):
        name = path.relative_to(SCRIPTS).as_posix()
        source = f"{path.read_text(encoding='utf-8')}//# sourceURL={name}"
        modules[name] = "data:text/javascript;charset=utf-8," + quote(source, safe=" !$&'()*+,/:;=@[]{}|")
    return modules


def _as_json(value: Any) -> str:
    """With no "<" in it, no name can end the element that holds it."""
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
