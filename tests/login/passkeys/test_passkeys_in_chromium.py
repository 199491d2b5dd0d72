"""Passkeys in Chromium, with the virtual authenticator of its DevTools protocol."""

from urllib.parse import parse_qsl, urlsplit

import pytest
from aiohttp import web
from playwright.async_api import expect

from tests.support.browser import PHONE, assert_accessible, complaints
from tests.support.holder import BOB, CAROL
from tests.support.tools import free_port

NO_AUTOFILL = "PublicKeyCredential.isConditionalMediationAvailable = async () => false"


class Laptop:
    """A browser with an authenticator of its own, which consents to whatever it is asked."""

    def __init__(self, broker, page, devtools, authenticator):
        self.broker, self.page, self.devtools = broker, page, devtools
        self.id = {"authenticatorId": authenticator}

    async def tell(self, command, **params):
        return await self.devtools.send(f"WebAuthn.{command}", self.id | params)

    async def visit(self, **params):
        site = {"client_id": self.broker.site, "redirect_uri": f"{self.broker.site}/callback"}
        url = self.broker.auth_url(prompt="login", **site | params)
        await self.page.goto(url.replace(self.broker.url, self.broker.issuer), wait_until="commit")

    async def press(self, name):
        await self.page.get_by_role("button", name=name, exact=True).click()

    async def type_code(self, *, tick):
        await self.page.get_by_label("Code from").fill((await self.broker.smtp.next_mail()).code)
        if tick:
            await self.page.get_by_label("Add a passkey").check()
        await self.press("Continue")

    async def enrol(self, address=BOB):
        await self.visit(login_hint=address)
        await self.type_code(tick=True)
        assert await self.signed_in() == (address, ["email"])
        assert "passkey" in (await self.broker.smtp.next_mail()).subject

    async def signed_in(self):
        await self.page.wait_for_url(lambda url: url.startswith(self.broker.site))
        token = dict(parse_qsl(urlsplit(self.page.url).fragment))["id_token"]
        claims = await self.broker.claims(token, self.broker.site)
        return claims["sub"], claims["amr"]


@pytest.fixture
async def broker(start_broker, aiohttp_server):
    async def anything(request):
        return web.Response(text="<p>A site", content_type="text/html")

    port, app = free_port(), web.Application()
    app.router.add_get("/{path:.*}", anything)
    broker = await start_broker(public_url=f"http://login.localhost:{port}", passkeys=True)
    await web.TCPSite(broker.runner, "127.0.0.1", port).start()
    broker.site = f"http://log1n.localhost:{(await aiohttp_server(app)).port}"
    return broker


@pytest.fixture
def new_laptop(broker, browser):
    async def new(script="", **options):
        page = await browser.new_page(viewport=PHONE, **options)
        await page.add_init_script(script)
        devtools = await page.context.new_cdp_session(page)
        await devtools.send("WebAuthn.enable")
        kind = {"protocol": "ctap2", "transport": "internal", "hasResidentKey": True}
        kind |= {"hasUserVerification": True, "isUserVerified": True}
        added = await devtools.send("WebAuthn.addVirtualAuthenticator", {"options": kind})
        return Laptop(broker, page, devtools, added["authenticatorId"])

    return new


async def test_a_tick_adds_a_passkey_and_autofill_then_needs_no_mail(broker, new_laptop):
    laptop = await new_laptop()
    heard = complaints(laptop.page)
    await laptop.enrol()

    await laptop.visit()

    assert await laptop.signed_in() == (BOB, ["passkey"])
    assert (len(broker.smtp.mails), heard) == (2, [])


async def test_each_of_two_devices_signs_in_by_the_button(new_laptop):
    laptops = [await new_laptop(NO_AUTOFILL), await new_laptop(NO_AUTOFILL)]
    for laptop in laptops:
        await laptop.enrol()

    for laptop in laptops:
        await laptop.visit()
        await laptop.press("Sign in with a passkey")
        assert await laptop.signed_in() == (BOB, ["passkey"])


async def test_with_two_addresses_in_one_browser_the_hint_picks_the_passkey(broker, new_laptop):
    laptop = await new_laptop()
    await laptop.enrol(BOB)
    await laptop.enrol(CAROL)

    for address in BOB, CAROL:
        await laptop.visit(login_hint=address)
        await laptop.press("Sign in with a passkey")
        assert await laptop.signed_in() == (address, ["passkey"])
    assert len(broker.smtp.mails) == 4

    await laptop.visit(login_hint=BOB)
    await laptop.press("Email me a code")
    await laptop.type_code(tick=True)
    await expect(laptop.page.get_by_role("status")).to_contain_text("already has a passkey")


async def test_a_dialog_that_fails_leaves_the_mail_at_every_step(new_laptop):
    laptop = await new_laptop(NO_AUTOFILL)
    await laptop.tell("setUserVerified", isUserVerified=False)

    await laptop.visit()
    await laptop.press("Sign in with a passkey")
    await expect(laptop.page.get_by_role("status")).to_contain_text("No passkey was used")
    await assert_accessible(laptop.page)
    await laptop.page.get_by_label("Email address").fill(BOB)
    await laptop.press("Continue")
    await laptop.type_code(tick=True)
    await expect(laptop.page.get_by_role("status")).to_contain_text("No passkey was added")
    await laptop.page.reload()
    await laptop.press("Continue without adding one")

    assert await laptop.signed_in() == (BOB, ["email"])


@pytest.mark.parametrize(
    "lacking", [{"java_script_enabled": False}, {"script": "delete window.PublicKeyCredential"}]
)
async def test_a_browser_without_passkeys_sees_only_the_mail(new_laptop, lacking):
    laptop = await new_laptop(**lacking)

    await laptop.visit()
    await laptop.page.get_by_label("Email address").fill(BOB)
    await laptop.page.wait_for_load_state()
    assert "passkey" not in await laptop.page.inner_text("main")
    await laptop.press("Continue")
    await laptop.page.wait_for_selector("#code")
    await laptop.page.wait_for_load_state()
    assert "passkey" not in await laptop.page.inner_text("main")
    await laptop.type_code(tick=False)

    assert await laptop.signed_in() == (BOB, ["email"])


async def test_a_look_alike_origin_gets_nothing(broker, new_laptop):
    laptop = await new_laptop()
    await laptop.enrol()
    ask = """rpId => navigator.credentials.get({publicKey: {rpId, challenge: new Uint8Array(32)}})
        .then(() => "a signature", error => error.name)"""

    outcomes = [await laptop.page.evaluate(ask, f"{name}.localhost") for name in ("login", "log1n")]

    assert outcomes == ["SecurityError", "NotAllowedError"]
    (held,) = (await laptop.tell("getCredentials"))["credentials"]
    assert held["rpId"] == "login.localhost"


async def test_the_account_page_adds_and_removes_a_passkey(broker, new_laptop):
    laptop = await new_laptop(NO_AUTOFILL)
    await laptop.page.goto(f"{broker.issuer}/account")
    await laptop.page.get_by_label("Email address").fill(BOB)
    await laptop.press("Continue")
    await laptop.type_code(tick=False)

    await laptop.press("Add a passkey")
    await laptop.page.get_by_role("button", name="Revoke: Chrome").click()
    await expect(laptop.page.get_by_role("status")).to_contain_text("Revoked")

    await laptop.visit()
    await laptop.press("Sign in with a passkey")
    await expect(laptop.page.get_by_role("alert")).to_contain_text("removed or revoked")


async def test_the_page_that_refuses_a_removed_passkey_does_not_offer_it_again(broker, new_laptop):
    laptop = await new_laptop()
    await laptop.enrol()
    await laptop.page.goto(f"{broker.issuer}/account")
    await laptop.page.get_by_role("button", name="Revoke: Chrome").click()
    await expect(laptop.page.get_by_role("status")).to_contain_text("Revoked")

    await laptop.visit()

    await expect(laptop.page.get_by_role("alert")).to_contain_text("removed or revoked")
    field = laptop.page.get_by_label("Email address")
    await field.fill(BOB)
    await expect(field).to_have_attribute("autocomplete", "email")
    await laptop.press("Continue")
    await laptop.type_code(tick=False)
    assert await laptop.signed_in() == (BOB, ["email"])
