"""Real Chromium. A script's error, a breach of the security policy or an outside request fails a test."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.patience import PATIENCE_S
from tests.support import program

PATIENCE_MS = 1000 * PATIENCE_S


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=flags)
        yield browser
        browser.close()


@pytest.fixture
def timed_page(browser):
    page, faults = browser.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: "Security Policy" in message.text and faults.append(message.text))
    page.on("request", lambda r: re.match(r"(blob:)?http://127\.0\.0\.1:", r.url) or faults.append(r.url))
    yield page
    page.close()
    assert not faults


@pytest.fixture
def page(timed_page):
    """With its clock stopped, it does not give up on a daemon that is only slow."""
    stop = "const now = Date.now(); Date.now = () => now; AbortSignal.timeout = () => undefined;"
    timed_page.add_init_script(f"{{ {stop} }}")
    return timed_page
