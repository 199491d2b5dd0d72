"""The pages as a browser shows and sends them."""

import asyncio

import pytest
from aiohttp import web
from playwright.async_api import expect

from broker.config import Settings
from broker.web.pages import Pages
from tests.support.browser import PHONE, assert_accessible, complaints, open_browser
from tests.support.samples import CODE, LINK, MAILS, PAGES, POSTS, gallery, render
from tests.support.tools import free_port

# One sample for each arrangement of elements; the others differ from these only in words.
LAYOUTS = [
    sample.name
    for sample in PAGES + MAILS
    if ":" not in sample.name
    or sample.name.endswith(
        (":wrong_code", ":too_many_guesses", ":resent", ":issued", ":unmailed", ":many")
    )
]
OVERFLOWS = "document.documentElement.scrollWidth > innerWidth"


class Site:
    def __init__(self, **settings):
        self.port = free_port()
        self.url = f"http://localhost:{self.port}"
        self.pages = Pages(Settings(public_url=self.url, dev=True, **settings))
        self.app = gallery(self.pages)

    def add(self, path, name, **changes):
        async def show(request):
            return render(self.pages, name, **changes)

        self.app.router.add_get(path, show)

    async def start(self, aiohttp_server):
        await aiohttp_server(self.app, port=self.port)
        return self

    async def next_post(self):
        async with asyncio.timeout(60):
            while not self.app[POSTS]:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        return self.app[POSTS].pop(0)


async def test_every_page_is_accessible_in_light_and_dark_and_fits_a_phone(aiohttp_server):
    site = await Site().start(aiohttp_server)
    async with open_browser() as browser:
        page = await browser.new_page(viewport=PHONE)
        heard = complaints(page)
        # Holds still the page that would post itself away.
        await page.route("**/forward.js?*", lambda route: route.abort())
        for name in LAYOUTS:
            # German has the longest words.
            await page.goto(f"{site.url}/show/{name}?language=de")
            for scheme in ("light", "dark"):
                await page.emulate_media(color_scheme=scheme)
                await assert_accessible(page)
            assert not await page.evaluate(OVERFLOWS), name
        assert heard == []

        await page.goto(f"{site.url}/show/address")
        await page.evaluate("document.querySelector('label').remove()")
        with pytest.raises(AssertionError, match="label"):
            await assert_accessible(page)


async def test_a_pale_brand_and_very_long_names_keep_a_page_usable(aiohttp_server, tmp_path):
    logo = tmp_path / "logo.svg"
    logo.write_text('<svg xmlns="http://www.w3.org/2000/svg" width="2000" height="100"/>')
    site = Site(brand_color="#ffe600", brand_logo=logo, brand_name="N" * 80)
    site.add("/long", "continue", title="https://" + "t" * 250, address="a" * 250 + "@x.test")
    await site.start(aiohttp_server)
    async with open_browser() as browser:
        page = await browser.new_page(viewport=PHONE)
        await page.goto(f"{site.url}/long")

        for scheme in ("light", "dark"):
            await page.emulate_media(color_scheme=scheme)
            await assert_accessible(page)
        assert await page.evaluate("document.images[0].naturalWidth") == 2000
        assert not await page.evaluate(OVERFLOWS)


async def test_forms_work_by_keyboard_without_javascript(aiohttp_server):
    site = await Site().start(aiohttp_server)
    state, session = ("state", "a+b"), ("session", "c2Vzc2lvbg")
    journeys = [
        ("address", "björn@göteborg.test", 0, "/echo", [state, ("email", "björn@göteborg.test")]),
        ("code", CODE, 0, "/confirm", [session, ("code", CODE)]),
        ("code", "", 2, "/confirm", [session, ("action", "resend")]),
        ("elsewhere", "", 1, "/confirm", [session, ("link", "bGluaw")]),
        ("provider_failed", "", 1, "/confirm", [session, ("action", "mail")]),
        ("continue", "", 1, "/echo", [state, ("decision", "approve")]),
        ("discharge/consent", "", 2, "/echo", [state, ("decision", "approve")]),
        ("discharge/consent", "", 3, "/echo", [state, ("decision", "deny")]),
        ("forward", "", 1, "/echo", [state]),
    ]
    async with open_browser() as browser:
        page = await browser.new_page(java_script_enabled=False)
        for name, typed, tabs, path, fields in journeys:
            await page.goto(f"{site.url}/show/{name}")
            if name in ("address", "code"):
                await expect(page.get_by_role("textbox")).to_be_focused()
            await page.keyboard.insert_text(typed)
            for key in ["Tab"] * tabs + ["Enter"]:
                await page.keyboard.press(key)

            assert await site.next_post() == (path, fields)

        await page.goto(f"{site.url}/show/fragment#id_token=x")
        assert "Turn it on" in await page.locator("main").inner_text()


async def test_scripts_forward_answers_and_send_nothing_twice_or_unasked(aiohttp_server):
    site = Site()
    site.add("/odd", "forward", fields={"submit": "1", "action": "2"})
    await site.start(aiohttp_server)
    async with open_browser() as browser:
        page = await browser.new_page()
        heard = complaints(page)

        await page.goto(f"{site.url}/odd", wait_until="commit")
        assert await site.next_post() == ("/echo", [("submit", "1"), ("action", "2")])

        await page.goto(f"{site.url}/show/fragment#id_token=a.b&state=x%2By", wait_until="commit")
        assert await site.next_post() == ("/echo", [("id_token", "a.b"), ("state", "x+y")])
        assert await page.evaluate("location.href") == f"{site.url}/show/fragment"

        await page.goto(f"{site.url}/show/fragment?again")
        await expect(page.get_by_role("alert")).to_contain_text("sign in again")

        await page.goto(f"{site.url}/show/elsewhere")
        assert site.app[POSTS] == []
        await page.get_by_role("button").click()
        await site.next_post()
        await page.get_by_role("button").click()
        await page.goto(f"{site.url}/show/index")
        assert site.app[POSTS] == []
        assert heard == []


async def test_a_form_may_lead_on_to_another_origin(aiohttp_server):
    site = Site()
    elsewhere = f"http://other.test:{site.port}/show/index"

    async def redirect(request):
        raise web.HTTPSeeOther(elsewhere)

    site.app.router.add_post("/confirm", redirect)
    site.add("/away", "forward", action=f"http://site.test:{site.port}/confirm")
    await site.start(aiohttp_server)
    async with open_browser() as browser:
        page = await browser.new_page()

        await page.goto(f"{site.url}/away", wait_until="commit")
        await page.wait_for_url(elsewhere)

        await page.goto(f"{site.url}/show/code")
        await page.get_by_label("Code from the email").fill(CODE)
        await page.get_by_role("button", name="Continue").click()
        await page.wait_for_url(elsewhere)
        assert await page.evaluate("document.referrer") == ""


async def test_the_inbox_copies_codes_and_links_to_the_broker(aiohttp_server):
    site = Site()
    site.pages = Pages(Settings(public_url="http://localhost:3333"))
    site.add("/inbox", "inbox")
    await site.start(aiohttp_server)
    async with open_browser() as browser:
        page = await browser.new_page(permissions=["clipboard-read", "clipboard-write"])
        await page.goto(f"{site.url}/inbox")

        await page.get_by_role("button", name="Copy").click()

        await expect(page.get_by_role("button")).to_have_text("Copied")
        assert await page.evaluate("navigator.clipboard.readText()") == CODE
        await expect(page.get_by_role("link", name=LINK)).to_have_attribute("href", LINK)
