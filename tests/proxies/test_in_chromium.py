"""A real browser, over HTTPS, with the broker and two sites on three unrelated domains."""

import asyncio
import json

import pytest
from playwright.async_api import expect

from tests.support.browser import complaints, open_own_browser
from tests.support.gate import ALICE
from tests.support.reverse_proxies import only

TALK = """() => new Promise(resolve => {
    const channel = new WebSocket(`wss://${location.host}/talk`);
    channel.onopen = () => channel.send("hello");
    channel.onmessage = event => { resolve(event.data); channel.close(); };
    channel.onerror = () => resolve("refused");
})"""
FETCH = "async method => (await fetch('/data', {method, redirect: 'error'})).status"
BLOCK = 2  # In Chromium's content settings.


@pytest.fixture
async def window(browser):
    return await browser.new_context(ignore_https_errors=True)


async def enter(tab, label, text):
    await tab.get_by_label(label).fill(text)
    await tab.keyboard.press("Enter")


async def ask_for_mail(world, tab):
    await enter(tab, "Email address", ALICE)
    return await world.broker.smtp.next_mail()


async def seen_by_app(tab, url):
    """What the app got, once the tab has arrived at `url`."""
    await tab.wait_for_url(lambda now: now == url, timeout=90_000)
    return json.loads(await tab.locator("pre").inner_text())


async def test_one_code_opens_both_sites_and_signing_out_ends_both(world, window):
    tab, link = await window.new_page(), world.wiki + "/a/b%20c?d=e&f=%2F"
    shown, heard = [], complaints(tab)
    tab.on("domcontentloaded", lambda _: shown.append(tab.url))

    await tab.goto(link)
    await enter(tab, "Code from the email", (await ask_for_mail(world, tab)).code)

    got = await seen_by_app(tab, link)
    assert (got["uri"], got["headers"]["Remote-User"]) == ("/a/b%20c?d=e&f=%2F", ALICE)
    assert await tab.evaluate(TALK) == f"{ALICE}: hello"
    assert await tab.evaluate(FETCH, "POST") == 200
    assert await tab.evaluate("document.cookie") == ""
    shop = await window.new_page()
    await shop.goto(world.shop + "/#part")
    assert (await seen_by_app(shop, world.shop + "/#part"))["headers"]["Remote-User"] == ALICE
    assert [url.startswith(world.broker.issuer) for url in shown] == [True, True, False]

    await tab.goto(world.wiki + "/.broker/logout")
    await tab.get_by_role("button", name="Sign out", exact=True).click()
    await expect(tab.get_by_role("heading", level=1)).to_contain_text("signed out")
    way_back = tab.get_by_role("link", name=f"Continue to {world.wiki}")
    await expect(way_back).to_have_attribute("href", world.wiki + "/")
    world.broker.clock.advance(2)

    assert await shop.evaluate(FETCH, "GET") == 401
    assert await shop.evaluate(TALK) == "refused"
    for url in (world.wiki, world.shop):
        await tab.goto(url)
        await expect(tab.get_by_label("Email address")).to_be_visible()
    assert heard == []


@only("nginx")  # It has the tighter limits on headers, and twenty tabs are slow.
async def test_twenty_restored_tabs_all_finish_with_one_mail(world, window):
    links = [f"{world.wiki}/page/{number}" for number in range(20)]
    tabs = [await window.new_page() for _ in links]
    window.set_default_timeout(120_000)

    await asyncio.gather(*(tab.goto(link) for tab, link in zip(tabs, links, strict=True)))
    await enter(tabs[0], "Code from the email", (await ask_for_mail(world, tabs[0])).code)
    await seen_by_app(tabs[0], links[0])
    await asyncio.gather(*(tab.reload() for tab in tabs[1:-1]))
    await enter(tabs[-1], "Email address", ALICE)

    for tab, link in zip(tabs, links, strict=True):
        assert (await seen_by_app(tab, link))["headers"]["Remote-User"] == ALICE
    assert len(await window.cookies(world.wiki)) == 2


async def test_the_mails_link_opened_in_another_browser_leads_to_the_page(world, window, browser):
    tab, link = await window.new_page(), world.wiki + "/a?b=c"
    phone = await browser.new_page(ignore_https_errors=True)
    await tab.goto(link)
    mail = await ask_for_mail(world, tab)

    await phone.goto(mail.link)
    await enter(phone, "Code from the email", mail.code)

    assert (await seen_by_app(phone, link))["headers"]["Remote-User"] == ALICE


@pytest.mark.parametrize(
    ("proxy_kind", "refusing"),
    [("caddy", "every host's"), ("caddy", "the site's"), ("nginx", "the site's")],
)
async def test_a_browser_that_refuses_cookies_is_told_so(world, tmp_path, refusing):
    blocked = {f"{world.wiki},*": {"setting": BLOCK}}
    preferences = (
        {"content_settings": {"exceptions": {"cookies": blocked}}}
        if refusing == "the site's"
        else {"default_content_setting_values": {"cookies": BLOCK}}
    )

    async with open_own_browser(tmp_path, {"profile": preferences}) as window:
        tab = await window.new_page()
        await tab.goto(world.wiki)
        await enter(tab, "Code from the email", (await ask_for_mail(world, tab)).code)

        await expect(tab.get_by_text("allow cookies for this site")).to_be_visible()
