"""Opening a page in headless Chromium. `make test-browser` runs these tests, and `make test` leaves them out."""

import re
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import sync_playwright

from tests.browser.tabs import WIDE, watched_tab
from tests.jobs import REPOSITORY

SCREENSHOTS = REPOSITORY / "screenshots"


@pytest.fixture(scope="session")
def browser():
    """The Chromium on PATH, or else the one that `playwright install chromium` fetched."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def open_page(browser):
    """`open_page(path, screen)` gives Playwright's page. An error in its console, or a request, fails the test."""
    with ExitStack() as tabs:
        yield lambda path, screen=WIDE, fragment="": tabs.enter_context(watched_tab(browser, path, screen, fragment))


@pytest.fixture
def screenshot(request):
    """`screenshot(page, name)` saves the whole page in screenshots/, to be looked at. Nothing compares them."""

    def save(page, name=""):
        stem = re.sub(r"\W+", "-", f"{request.path.stem} {request.node.name} {name}").strip("-")
        page.screenshot(path=SCREENSHOTS / f"{stem}.png", full_page=True)

    return save
