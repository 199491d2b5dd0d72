import asyncio
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner
from playwright.async_api import expect

from examples.demo import main
from tests.support.browser import PHONE, assert_accessible, complaints
from tests.support.tools import ROOT, free_port, program


@pytest.fixture
def options():
    return []


@pytest.fixture
def demo(tmp_path, options):
    if "--gate" in options:
        program("caddy")
    port, broker_port = free_port(), free_port()
    environ = {
        "DEMO_PORT": str(port),
        "DEMO_BROKER_PORT": str(broker_port),
        "TMPDIR": str(tmp_path),
    }
    with subprocess.Popen(
        [sys.executable, "-m", "examples.demo", *options],
        cwd=ROOT,
        env=os.environ | environ,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            process.ports = port, broker_port
            process.urls = []
            for line in process.stdout:
                process.urls += [word for word in line.split() if word.startswith("http:")]
                if "Ctrl-C stops the demo" in line:
                    break
            assert process.poll() is None
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


async def sees(page, heading):
    await expect(page.get_by_role("heading", level=1)).to_contain_text(heading)
    await page.wait_for_load_state()
    await assert_accessible(page)
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def press(page, name, role="button"):
    await page.get_by_role(role, name=name).click()


async def enter_code(page, inbox, address):
    await sees(page, "Check your email")
    await inbox.reload()
    mail = inbox.locator("article").filter(has_text=address).first
    await page.locator("[name=code]").fill(await mail.locator("code").inner_text())
    await page.keyboard.press("Enter")


def stop(demo, tmp_path):
    os.killpg(demo.pid, signal.SIGINT)  # Ctrl-C
    assert demo.wait(60) == 0
    for port in demo.ports:
        socket.create_server(("127.0.0.1", port)).close()
    assert not list(tmp_path.glob("broker-demo-*"))


async def test_a_newcomer_shares_a_folder_and_the_guest_gets_in(demo, browser, tmp_path):
    home, inbox_url = demo.urls[-2:]
    alice = await browser.new_page(viewport=PHONE)
    bob = await browser.new_page(viewport=PHONE, color_scheme="dark")
    inbox = await browser.new_page()
    heard = [complaints(alice), complaints(bob)]
    await inbox.goto(inbox_url)

    await alice.goto(home.replace("localhost", "127.0.0.1"))
    await sees(alice, "Share a folder")
    await expect(alice.get_by_role("link", name="demo inbox")).to_have_attribute("href", inbox_url)
    await alice.get_by_label("Your email address").fill("alice@example.com")
    await press(alice, "Sign in")
    await enter_code(alice, inbox, "alice@example.com")
    await sees(alice, "My files")
    await press(alice, "Holiday", "link")

    await alice.get_by_text("Upload a file").click()
    photo = {"name": "Café.txt", "mimeType": "text/plain", "buffer": b"Two espressos"}
    await alice.get_by_label("File to upload").set_input_files(photo)
    await alice.get_by_role("button", name="Upload", exact=True).click()
    await expect(alice.get_by_role("link", name="Café.txt")).to_be_visible()
    await alice.get_by_text("from a terminal").click()
    await sees(alice, "Holiday")
    await press(alice, "Get a macaroon")
    await sees(alice, "Your macaroon")
    await press(alice, "Back to the folder", "link")
    await alice.get_by_label("Share this folder with").fill("bob@example.com")
    await press(alice, "Make a link")
    await sees(alice, "Your link is ready")

    await bob.goto(await alice.get_by_label("Share link").input_value())
    await sees(bob, "Sign in")
    await expect(bob.get_by_text("to continue to Example Files")).to_be_visible()
    await bob.locator("[name=email]").fill("bob@example.com")
    await bob.keyboard.press("Enter")
    await enter_code(bob, inbox, "bob@example.com")
    await sees(bob, "Approve this request?")
    await press(bob, "Approve")
    await sees(bob, "Holiday")
    async with bob.expect_download() as started:
        await press(bob, "Café.txt", "link")
    assert Path(await (await started.value).path()).read_bytes() == b"Two espressos"
    await bob.goto(f"{home}/files/")
    await sees(bob, "You are not signed in")
    await assert_accessible(inbox)
    assert heard == [[], []]
    stop(demo, tmp_path)


@pytest.mark.parametrize("options", [["--gate"]])
async def test_alice_shares_part_of_a_static_site_with_bob_and_takes_it_back(
    demo, browser, tmp_path
):
    home, inbox_url = demo.urls[-2:]
    alice = await browser.new_page(viewport=PHONE)
    bob = await browser.new_page(viewport=PHONE, color_scheme="dark")
    inbox = await browser.new_page()
    heard = [complaints(alice), complaints(bob)]
    await inbox.goto(inbox_url)

    async def sign_in(page, url, address):
        await page.goto(url)
        await page.get_by_label("Email address").fill(address)
        await press(page, "Continue")
        await enter_code(page, inbox, address)

    await sign_in(alice, home, "alice@example.com")
    await sees(alice, "Welcome")
    await press(alice, "Share", "link")
    await alice.get_by_label("Guest’s email address").fill("bob@example.org")
    await alice.get_by_label("Page or folder").first.fill(f"{home}/plans/")
    await press(alice, "Share")
    await expect(alice.get_by_role("status")).to_contain_text("We sent bob@example.org")
    await sees(alice, "Team wiki")

    await inbox.reload()
    link = await inbox.locator("article").first.get_by_role("link").get_attribute("href")
    await sign_in(bob, link, "bob@example.org")
    await sees(bob, "Plans")
    await expect(bob.get_by_text("You are bob@example.org, by share.")).to_be_visible()
    await expect(bob.get_by_text("choose Share")).to_have_count(0)
    await bob.goto(f"{home}/handbook/")
    await sees(bob, "You do not have access")
    await press(bob, "/plans", "link")
    await sees(bob, "Plans")

    await alice.reload()
    await expect(alice.get_by_role("status")).to_have_count(0)
    await expect(alice.get_by_text("Last used")).to_be_visible()
    await press(alice, "Revoke")
    await expect(alice.get_by_role("status")).to_contain_text("Revoked")
    async with asyncio.timeout(60):
        while (await bob.reload()).status != 403:  # noqa: ASYNC110
            await asyncio.sleep(0.3)
    assert heard == [[], []]
    stop(demo, tmp_path)


def test_the_gate_demo_says_how_to_get_caddy(tmp_path):
    result = CliRunner(env={"PATH": str(tmp_path)}).invoke(main, ["--gate"])

    assert result.exit_code == 1
    assert "install caddy" in result.stderr


def test_a_taken_port_is_named_with_the_way_out():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]

        result = CliRunner().invoke(main, ["--broker-port", str(port)])

    assert result.exit_code == 1
    assert f"cannot use port {port}" in result.stderr
    assert "DEMO_BROKER_PORT=" in result.stderr
