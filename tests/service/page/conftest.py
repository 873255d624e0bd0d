import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.services import PATIENCE_SECONDS
from tests.support.visitor import Visitor

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Not for the whole session: while Playwright runs, no other test can start an event loop.
@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "these tests need chromium on PATH"
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=QUIET) as browser,
    ):
        yield browser


@pytest.fixture(scope="module")
def desktop(browser):
    """Its tabs share a cache, which saves compiling plotly each time. The page's own storage is per tab."""
    viewport = {"width": 1400, "height": 900}
    with browser.new_context(viewport=viewport, permissions=["clipboard-read", "clipboard-write"]) as context:
        yield context


@pytest.fixture
def visit(browser, desktop):
    """Opens the page. At the end, the console must hold no error, and no other host may have been asked."""
    visitors = []

    def open_page(url, refusals=(), **device):
        page = browser.new_page(**device) if device else desktop.new_page()
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        visitors.append(Visitor(page, url, refusals))
        return visitors[-1]

    yield open_page
    for visitor in visitors:
        visitor.page.close()
    assert [complaint for visitor in visitors for complaint in visitor.complaints] == []


@pytest.fixture
def visitor(visit, service):
    return visit(f"{service.url}/")
