import os
import shutil

import pytest

from streamer.web.guard import TOKEN_VARIABLE
from tests.support.service import PATIENCE_S

QUIET = ("--disable-gpu", "--disable-background-networking", "--disable-component-update")
NAMES = ("chromium", "chromium-browser", "google-chrome")


def _without_a_browser(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser(undisturbed):
    """The shared experiment is made first: Playwright keeps this thread's event loop running."""
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        _without_a_browser("needs Playwright, from the dev extra")
    expect.set_options(timeout=1000 * PATIENCE_S / 4)
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        if not (path := next(filter(None, map(shutil.which, (*NAMES, own))), None)):
            _without_a_browser("needs Chromium on PATH, or `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """A test fails if the page throws, or asks for anything beyond loopback."""
    problems = []
    with browser.new_context(viewport={"width": 1366, "height": 650}) as context:
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE_S / 4)
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("request", lambda asked: "//127.0.0.1:" in asked.url or problems.append(asked.url))
        yield page
    assert not problems


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def served(lab, undisturbed, start_watch, monkeypatch):
    """`serve` with a token, on a copy of the small series."""
    monkeypatch.setenv(TOKEN_VARIABLE, "the-token-of-these-tests")
    process = start_watch(lab.copy_of(undisturbed), serve=True)
    return lab, f"{process.addresses[2]}/?token=the-token-of-these-tests"
