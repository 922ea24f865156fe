"""The watch on a tab sees each kind of fault."""

import pytest

from tests.browser.tabs import watched_tab


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ("<script>console.error('so wrong')</script>", "console: so wrong"),
        ("<script>missing()</script>", "uncaught: ReferenceError"),
        ("<link rel=stylesheet href=other.css>", "request: .*other.css"),
    ],
)
def test_a_faulty_page_fails(browser, tmp_path, html, fault):
    (tmp_path / "other.css").touch()
    path = tmp_path / "page.html"
    path.write_text(html)
    with pytest.raises(AssertionError, match=fault), watched_tab(browser, path):
        pass
