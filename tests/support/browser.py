"""The Chromium on PATH, driven by Playwright, and kept off the network."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.programs import require

DESKTOP, PHONE = {"width": 1360, "height": 900}, {"width": 375, "height": 740}
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_PATIENCE = 60_000


@contextmanager
def chromium():
    path = require("chromium")
    expect.set_options(timeout=_PATIENCE)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_FLAGS) as browser:
        yield browser


@contextmanager
def visiting(browser, url, viewport=DESKTOP, **options):
    """A fresh page at `url`. Its `complaints` are console errors, uncaught exceptions and requests to anywhere else."""
    with browser.new_context(viewport=viewport, base_url=url, **options) as context:
        context.set_default_timeout(_PATIENCE)
        page = context.new_page()
        page.complaints = complaints = []
        page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack or error.message))
        page.on("request", lambda request: request.url.startswith(url) or complaints.append(f"asked for {request.url}"))
        page.goto(url)
        yield page


def settle(page):
    """Wait until the page has all that it asked for."""
    expect(page.get_by_role("heading", level=1)).to_be_visible()
    expect(page.locator("[aria-busy=true], .panel.old")).to_have_count(0)


def overflows(page):
    """Whether the page is wider than its window."""
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
