import shutil
from pathlib import Path

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")


# Not for the whole session: while Playwright is open, no other event loop can run in this thread.
@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        found = next(filter(None, map(shutil.which, _NAMES)), own)
        if not Path(found).exists():
            pytest.skip("there is no Chromium; install it, or run `playwright install chromium`")
        launched = playwright.chromium.launch(executable_path=found)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails if a page logs an error, or makes an outside request."""
    context = browser.new_context(viewport={"width": 1200, "height": 700})
    context.set_default_timeout(90_000)
    troubles = []

    def open_page(url):
        own = (url.partition("?")[0], "data:", "blob:")
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("request", lambda sent: sent.url.startswith(own) or troubles.append(sent.url))
        page.goto(url)
        return page

    yield open_page
    context.close()
    assert troubles == []
