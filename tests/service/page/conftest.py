import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.visitor import Visitor
from verification.services import PATIENCE_SECONDS

PROGRAMS = ["chromium-headless-shell", "chromium", "chromium-browser"]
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
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    assert program, "these tests need chromium on PATH"
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=QUIET) as browser,
    ):
        yield browser


@pytest.fixture(scope="module")
def desktop(browser):
    viewport = {"width": 1400, "height": 900}
    with browser.new_context(viewport=viewport, permissions=["clipboard-read", "clipboard-write"]) as context:
        yield context


@pytest.fixture(scope="module")
def tab(desktop):
    """A tab that is used again need not compile plotly again, which takes longer than most tests."""
    return desktop.new_page()


@pytest.fixture
def visit(browser, desktop, tab):
    """Opens the page. At the end, the console must hold no error, and no other host may have been asked."""
    visitors = []

    def open_page(url, refusals=(), page=None, **device):
        page = page or (browser.new_page(**device) if device else desktop.new_page())
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        visitors.append(Visitor(page, url, refusals))
        return visitors[-1]

    yield open_page
    for visitor in visitors:
        visitor.leave()
        if visitor.page is not tab:
            visitor.page.close()
    assert [complaint for visitor in visitors for complaint in visitor.complaints] == []


@pytest.fixture
def visitor(visit, service, tab):
    return visit(f"{service.url}/", page=tab)
