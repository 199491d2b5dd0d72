"""Whole logins in Chromium. The broker and the sites are cross-site to each other."""

import asyncio
import html
import ssl
from urllib.parse import parse_qsl, urlsplit

import pytest
import trustme
from aiohttp import web
from playwright.async_api import expect
from yarl import URL

from tests.support.browser import complaints
from tests.support.oauth import PKCE, call
from tests.support.tools import free_port

BOB = "bob@example.com"
FETCH = """async ([url, form, headers]) => {
    const posting = form && {method: "POST", body: new URLSearchParams(form)};
    return (await fetch(url, {headers, ...posting})).json();
}"""


class Sites:
    """One server that answers as any `*.test` site, and records the answers that it is sent."""

    def __init__(self, broker):
        self.broker, self.posts, self.referers = broker, [], []
        self.app = web.Application()
        self.app.router.add_route("*", "/callback", self._callback)
        self.app.router.add_get("/form", self._form)
        self.app.router.add_get("/frame", self._frame)

    def origin(self, name="site"):
        return str(self.server.make_url("").with_host(f"{name}.test"))

    def auth_url(self, name="site", **params):
        site = {"client_id": self.origin(name), "redirect_uri": f"{self.origin(name)}/callback"}
        url = self.broker.auth_url(**site | params)
        return url.replace(self.broker.url, self.broker.issuer, 1)

    async def begin(self, page, address=BOB, **params):
        await page.goto(self.auth_url(login_hint=address, **params))
        return await self.broker.smtp.next_mail()

    async def log_in(self, page):
        await type_code(page, await self.begin(page))
        return await self.answer(page)

    async def post(self, page, url):
        """Send a URL's query as a form from the site's own page."""
        await page.goto(str(URL(f"{self.origin()}/form").with_query(to=url)))
        await page.get_by_role("button").click()

    async def answer(self, page, name="site"):
        await page.wait_for_url(lambda url: url.startswith(f"{self.origin(name)}/callback"))
        parts = urlsplit(page.url)
        return dict(parse_qsl(parts.query) + parse_qsl(parts.fragment)) or self.posts.pop()

    async def address(self, page, name="site"):
        token = (await self.answer(page, name))["id_token"]
        return (await self.broker.claims(token, self.origin(name)))["email"]

    async def _callback(self, request):
        self.referers += request.headers.getall("Referer", [])
        if request.method == "POST":
            self.posts.append(dict(await request.post()))
        return web.Response(text="back at the site")

    async def _form(self, request):
        to = URL(request.query["to"])
        inputs = "".join(
            f'<input name="{name}" value="{html.escape(value)}">'
            for name, value in to.query.items()
        )
        form = f'<form method="post" action="{to.with_query(None)}">{inputs}<button>Go</button>'
        return web.Response(text=form, content_type="text/html")

    async def _frame(self, request):
        frame = f'<iframe src="{html.escape(request.query["src"])}"></iframe>'
        return web.Response(text=frame, content_type="text/html")


@pytest.fixture
def start_sites(start_broker, aiohttp_server):
    async def start(scheme="http", path="", **settings):
        port, tls = free_port(), None
        if scheme == "https":
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            trustme.CA().issue_cert("broker.test", "site.test", "other.test").configure_cert(tls)
        broker = await start_broker(public_url=f"{scheme}://broker.test:{port}{path}", **settings)
        await web.TCPSite(broker.runner, "127.0.0.1", port, ssl_context=tls).start()
        sites = Sites(broker)
        sites.server = await aiohttp_server(sites.app, ssl=tls)
        return sites

    return start


@pytest.fixture
async def sites(start_sites):
    return await start_sites()


async def type_code(page, mail):
    await page.get_by_label("Code from the email").fill(mail.code)
    await page.keyboard.press("Enter")


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def test_the_code_form_leads_to_the_site_in_each_mode(sites, page):
    heard = complaints(page)

    for mode in "query", "fragment", "form_post":
        params = {"response_type": "code", "response_mode": mode, "state": 'a+b "<é>&'}
        await type_code(page, await sites.begin(page, prompt="login", **params))
        answer = await sites.answer(page)

        assert answer.keys() == {"code", "state", "iss"}
        assert answer["state"] == params["state"]
        assert ("?" in page.url, "#" in page.url) == (mode == "query", mode == "fragment")
    assert (heard, sites.referers) == ([], [])


async def test_a_login_needs_no_javascript(sites, browser):
    page = await browser.new_page(java_script_enabled=False)
    await page.goto(sites.auth_url(response_mode="form_post"))
    await page.get_by_label("Email address").fill(BOB)
    await page.keyboard.press("Enter")
    await type_code(page, await sites.broker.smtp.next_mail())

    await expect(page.get_by_role("heading")).to_have_text("One moment")
    await press(page, "Continue")

    assert await sites.address(page) == BOB


async def test_two_tabs_begun_by_cross_site_posts_both_finish_by_their_links(sites, browser):
    context, begun = await browser.new_context(), []
    for address in BOB, "ann@example.com":
        tab = await context.new_page()
        await sites.post(tab, sites.auth_url(login_hint=address))
        await expect(tab.get_by_role("heading")).to_have_text("Check your email")
        begun.append((tab, address, await sites.broker.smtp.next_mail()))

    for tab, address, mail in begun:
        await tab.goto(mail.link)
        assert await sites.address(tab) == address


async def test_the_link_in_another_browser_asks_and_leaves_the_first_usable(sites, page, browser):
    mail, phone = await sites.begin(page), await browser.new_page()

    await phone.goto(mail.link)
    await press(phone, "Continue here")

    assert await sites.address(phone) == BOB
    assert await phone.context.cookies() == []
    await type_code(page, mail)
    assert await sites.address(page) == BOB


async def test_a_new_site_takes_one_click_and_signing_out_forgets_the_person(sites, page):
    await sites.log_in(page)

    await page.goto(sites.auth_url("other"))
    await expect(page.get_by_role("main")).to_contain_text(sites.origin("other"))
    await press(page, "Continue")
    assert await sites.address(page, "other") == BOB

    await page.goto(sites.auth_url("other", prompt="consent"))
    await page.get_by_role("link", name="Sign out").click()
    await press(page, "Sign out")
    await expect(page.get_by_role("heading")).to_have_text("You are signed out")
    await page.goto(sites.auth_url(prompt="none"))
    assert (await sites.answer(page))["error"] == "login_required"
    assert len(sites.broker.smtp.mails) == 1


async def test_a_sites_script_logs_in_through_json_mode_and_the_code_flow(start_sites, page):
    sites = await start_sites(cors_ttl=60)
    issuer, callback = sites.broker.issuer, f"{sites.origin()}/callback"
    await page.goto(callback)

    async def fetch(url, form=None, **headers):
        return await page.evaluate(FETCH, [url, form, {"Accept": "application/json", **headers}])

    begun = await fetch(sites.auth_url(login_hint=BOB, response_type="code"))
    mail = await sites.broker.smtp.next_mail()
    done = await fetch(f"{issuer}/confirm", {"session": begun["session"], "code": mail.code})
    form = {"grant_type": "authorization_code", "code": done["code"], "redirect_uri": callback}
    tokens = await fetch(f"{issuer}/token", form)
    person = await fetch(f"{issuer}/userinfo", Authorization=f"Bearer {tokens['access_token']}")

    assert person["email"] == BOB


async def test_a_site_cannot_frame_a_page(sites, page):
    heard = complaints(page)

    await page.goto(str(URL(f"{sites.origin()}/frame").with_query(src=sites.auth_url())))

    async with asyncio.timeout(30):
        while not heard:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    assert "frame-ancestors 'none'" in heard[0]


async def test_a_sites_form_post_signs_the_person_out_although_it_carries_no_cookie(sites, page):
    fields = {
        "id_token_hint": (await sites.log_in(page))["id_token"],
        "post_logout_redirect_uri": f"{sites.origin()}/callback",
        "state": "bye",
    }

    await sites.post(page, str(URL(f"{sites.broker.issuer}/logout").with_query(fields)))

    assert await sites.answer(page) == {"state": "bye"}
    assert await page.context.cookies() == []


@pytest.mark.parametrize(("path", "prefix"), [("", "__Host-"), ("/id", "__Secure-")])
async def test_over_https_prefixed_cookies_carry_the_login_and_the_session(
    start_sites, browser, path, prefix
):
    sites = await start_sites("https", path)
    page = await browser.new_page(ignore_https_errors=True)
    mail = await sites.begin(page)
    waiting = await page.context.cookies()

    await page.goto(mail.link)
    assert await sites.address(page) == BOB
    signed_in = await page.context.cookies()
    await page.goto(sites.auth_url(prompt="consent"))
    await press(page, "Continue")
    assert await sites.address(page) == BOB
    await sites.post(page, sites.auth_url(prompt="none", response_mode="form_post"))

    assert await sites.address(page) == BOB
    assert waiting and signed_in
    for cookie in waiting + signed_in:
        assert cookie["name"].startswith(prefix)
        assert (cookie["secure"], cookie["httpOnly"], cookie["path"]) == (True, True, path or "/")


async def test_a_token_in_the_fragment_is_not_carried_on_to_a_stranger(sites, page):
    """A native provider sends its token to any URL of the broker's that someone names."""
    stranger = sites.origin("evil")
    leaving = {"client_id": stranger, "post_logout_redirect_uri": f"{stranger}/callback"}

    for url in (
        sites.auth_url("evil", response_type="code", prompt="none"),
        URL(f"{sites.broker.issuer}/logout").with_query(leaving),
    ):
        await page.goto(f"{url}#id_token=for-the-broker")
        assert page.url.startswith(stranger)
        assert await page.evaluate("location.hash") == ""


async def test_a_person_approves_a_device_and_an_agent(start_sites, page):
    wiki = {"gate": "https://wiki.test", "allow": [BOB], "tokens": [BOB]}
    sites = await start_sites(services={"tv": {"device": True}, "wiki": wiki})
    broker, heard = sites.broker, complaints(page)
    codes = (await call(broker, "/device_authorization", client_id="tv")).json

    await page.goto(codes["verification_uri_complete"])
    await press(page, "Continue")
    await page.get_by_label("Email address").fill(BOB)
    await page.keyboard.press("Enter")
    await type_code(page, await broker.smtp.next_mail())
    await press(page, "Approve")
    await expect(page.get_by_role("heading")).to_have_text("Request approved")

    await page.goto(sites.auth_url(response_type="code", resource="https://wiki.test/mcp", **PKCE))
    await press(page, "Approve")

    assert "code" in await sites.answer(page)
    assert heard == []


async def test_a_stock_sites_link_in_another_browser_takes_the_code_there(sites, page, browser):
    stock, phone = {"response_type": "code", "state": "s"}, await browser.new_page()
    mail = await sites.begin(page, **stock)
    await phone.goto(mail.link)

    await type_code(phone, mail)

    await phone.wait_for_url(f"{sites.origin()}/")
    await phone.goto(sites.auth_url(**stock))
    assert "code" in await sites.answer(phone)


async def test_back_after_a_login_offers_the_way_to_the_site(sites, page):
    await sites.log_in(page)

    await page.go_back()

    await expect(page.get_by_role("link")).to_have_attribute("href", sites.origin())
