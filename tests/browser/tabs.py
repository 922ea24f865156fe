"""A browser's tab that holds a page to its promises: no error, and no need of any other file."""

from contextlib import contextmanager

WIDE = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True, "is_mobile": True}


@contextmanager
def watched_tab(browser, path, screen=WIDE, fragment=""):
    """The file `path`, open on a `screen`, which is any options of Playwright's `new_context`."""
    address = path.absolute().as_uri()
    faults = []

    def check_message(message):
        if message.type == "error":
            faults.append(f"console: {message.text}")

    def check_request(request):
        if not request.url.startswith((address, "blob:", "data:")):
            faults.append(f"request: {request.url}")

    with browser.new_context(offline=True, **screen) as context:
        page = context.new_page()
        page.on("console", check_message)
        page.on("pageerror", lambda error: faults.append(f"uncaught: {error.stack}"))
        page.on("request", check_request)
        page.goto(address + fragment)
        yield page
        page.evaluate("0")  # The events that are still on their way arrive before its answer.
    assert not faults, "\n".join(faults)


def overflows_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")
