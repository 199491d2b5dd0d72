"""The system's Chromium, driven by Playwright.

Each test has an event loop of its own, so one Chromium serves the whole test process and each
test connects to it. It resolves only loopback: `localhost`, `*.localhost` and `*.test`.

Use `async with open_browser() as browser`, or the fixtures `browser` and `page` (with this module
in `pytest_plugins`). `await browser.new_page()` is another person: it shares no cookies.
"""

import atexit
import functools
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.tools import node_modules, program

PHONE = {"width": 320, "height": 640}

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_START_SECONDS = 90
_FLAGS = [
    "--headless",
    "--remote-debugging-port=0",
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND,"
    " EXCLUDE localhost, EXCLUDE 127.0.0.1, EXCLUDE ::1",
    "--no-proxy-server",
    "--no-sandbox",  # Containers seldom allow the namespaces that it needs.
    "--no-first-run",
    "--no-startup-window",
    "--keep-alive-for-test",
    "--lang=en-US",
    "--hide-scrollbars",
    "--password-store=basic",
    "--disable-background-networking",
    "--disable-back-forward-cache",  # Playwright cannot follow a page that comes out of it.
    "--disable-component-update",
    "--disable-component-extensions-with-background-pages",
    "--disable-dev-shm-usage",
    "--disable-extensions",
    "--disable-field-trial-config",
    "--disable-gpu",
    "--disable-features=HttpsUpgrades,MediaRouter,OptimizationHints,PaintHolding,Translate",
]
_AUDIT = """async () => {
    const {violations} = await axe.run({resultTypes: ["violations"], preload: false});
    return violations.flatMap(rule => rule.nodes.map(
        node => `${rule.id}: ${node.html}: ${node.failureSummary}`));
}"""


@asynccontextmanager
async def open_browser():
    """A Playwright Browser; the pages and contexts that it opens are closed on the way out."""
    endpoint = _chromium()
    expect.set_options(timeout=30_000)
    async with async_playwright() as playwright:
        connection = await playwright.chromium.connect_over_cdp(endpoint, timeout=90_000)
        try:
            yield connection
        finally:
            await connection.close()


@asynccontextmanager
async def open_own_browser(profile, preferences):
    """A context in a Chromium of its own, for what only a profile can set. It skips TLS checks."""
    (profile / "Default").mkdir()
    (profile / "Default" / "Preferences").write_text(json.dumps(preferences))
    expect.set_options(timeout=30_000)
    flags = [flag for flag in _FLAGS if not re.match("--(remote|no-startup|keep-alive)", flag)]
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch_persistent_context(
            profile, executable_path=program(*_NAMES), args=flags, ignore_https_errors=True
        ) as context,
    ):
        yield context


@pytest.fixture
async def browser():
    async with open_browser() as connection:
        yield connection


@pytest.fixture
async def page(browser):
    return await browser.new_page()


async def assert_accessible(page):
    """Fail if axe-core finds a violation. The page needs JavaScript enabled."""
    # Code that the debugger evaluates is exempt from the page's content security policy.
    if not await page.evaluate("'axe' in window"):
        await page.evaluate(_axe() + ";0")
    violations = await page.evaluate(_AUDIT)
    assert not violations, "\n".join([f"axe-core objects to {page.url}:", *violations])


def complaints(page):
    """A list that fills with the page's script errors and content security policy violations."""
    heard = []

    def on_console(message):
        if "Content Security Policy" in message.text:
            heard.append(message.text)

    page.on("console", on_console)
    page.on("pageerror", lambda error: heard.append(str(error)))
    return heard


@functools.cache
def _axe():
    return (node_modules() / "axe-core" / "axe.min.js").read_text(encoding="utf-8")


@functools.cache
def _chromium():
    executable = program(*_NAMES)
    profile = Path(tempfile.mkdtemp(prefix="broker-chromium-"))
    log, announcement = profile / "log", profile / "DevToolsActivePort"
    with log.open("w") as output:
        process = subprocess.Popen(
            [executable, *_FLAGS, f"--user-data-dir={profile}"],
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    atexit.register(_stop, process, profile)
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if announcement.exists() and len(lines := announcement.read_text().split()) == 2:
            return f"ws://127.0.0.1:{lines[0]}{lines[1]}"
        time.sleep(0.05)
    return pytest.fail(f"Chromium did not start:\n{log.read_text()}")


def _stop(process, profile):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    shutil.rmtree(profile, ignore_errors=True)
