"""Chromium proves addresses at providers that others wrote, each on a site of its own."""

import json
import subprocess
from urllib.parse import parse_qsl

import pytest
from aiohttp import web
from oidc_provider_mock import User, run_server_in_thread
from playwright.async_api import expect
from yarl import URL

from broker.config import PORTIER_REL
from tests.support.browser import complaints
from tests.support.providers import CLIENT, PATIENT, Holder, Host, Idp
from tests.support.tools import INTEROP, free_port, node_modules, program

# oidc-provider-mock uses parts of authlib that are on their way out.
pytestmark = pytest.mark.filterwarnings("ignore:get_jwt_config:DeprecationWarning")

ALICE = "alice@corp.test"


class Peer:
    def __init__(self, issuer, client):
        section = {"issuer": issuer, "domains": ["corp.test"], **client}
        self.settings = {"providers": {"corp": section}, **PATIENT}


class Mock(Peer):
    async def log_in(self, page, address):
        await page.fill("input[name=sub]", address)
        await page.get_by_role("button", name="Authorize").click()

    async def cancel(self, page):
        await page.get_by_role("button", name="Deny").click()


class Npm(Peer):
    async def log_in(self, page, address):
        await page.fill("input[name=login]", address)
        await page.fill("input[name=password]", "any")
        await page.get_by_role("button", name="Sign-in").click()
        await page.get_by_role("button", name="Continue").click()

    async def cancel(self, page):
        await page.get_by_role("link", name="Cancel").click()


@pytest.fixture(scope="module")
def mock():
    users = [User(sub=ALICE, claims={"email": ALICE, "email_verified": True})]
    with (
        pytest.MonkeyPatch.context() as patch,
        run_server_in_thread(require_nonce=True, user_claims=users) as server,
    ):
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
        yield Mock(f"http://localhost:{server.server_port}", CLIENT)


@pytest.fixture(scope="module")
def npm():
    node_modules()
    command = [program("node"), INTEROP / "provider.js", json.dumps(CLIENT)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as node:
        yield Npm(next(line for line in node.stdout if line.startswith("http")).strip(), CLIENT)


@pytest.fixture(params=["mock", "npm"])
def peer(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
async def site(aiohttp_raw_server):
    async def landing(request):
        return web.Response(text="Welcome")

    return f"http://site.test:{(await aiohttp_raw_server(landing)).port}"


def login_url(broker, site, **params):
    return broker.auth_url(
        client_id=site, redirect_uri=f"{site}/in", response_mode="fragment", **params
    )


async def arrives(page, broker, site):
    await page.wait_for_url(f"{site}/in#*")
    return await broker.claims(dict(parse_qsl(URL(page.url).fragment))["id_token"], site)


async def enter(page, name, value):
    await page.fill(f"input[name={name}]", value)
    await page.press(f"input[name={name}]", "Enter")


async def test_website_login(start_broker, peer, page, site):
    broker, heard = await start_broker(**peer.settings), complaints(page)

    await page.goto(login_url(broker, site))
    await enter(page, "email", ALICE)
    await peer.log_in(page, ALICE)

    claims = await arrives(page, broker, site)
    assert (claims["email"], claims["amr"]) == (ALICE, ["corp"])
    assert (heard, broker.smtp.take_mail()) == ([], None)


async def test_discharge(start_broker, peer, page):
    broker, heard = await start_broker(**peer.settings), complaints(page)
    holder = Holder(broker)

    await page.goto(await holder.ask(f"user={ALICE}"))
    await enter(page, "email", ALICE)
    await peer.log_in(page, ALICE)
    approve = page.locator("button[name=decision][value=approve]")
    await expect(approve).to_be_visible()
    assert not await holder.is_discharged()
    async with page.expect_navigation():
        await approve.click()

    assert await holder.is_discharged()
    assert (heard, broker.smtp.take_mail()) == ([], None)


async def test_cancelling_at_the_provider_leads_to_mail(start_broker, peer, page, site):
    broker = await start_broker(**peer.settings)

    await page.goto(login_url(broker, site, login_hint=ALICE), referer=f"{site}/")
    await peer.cancel(page)
    await expect(page.get_by_text("was cancelled")).to_be_visible()
    await page.get_by_role("button", name="Email me a code").click()
    await enter(page, "code", (await broker.smtp.next_mail(ALICE)).code)

    assert (await arrives(page, broker, site))["amr"] == ["email"]


async def test_prompt_login_makes_the_provider_ask_again(start_broker, npm, page, site):
    broker = await start_broker(**npm.settings)
    await page.goto(login_url(broker, site, login_hint=ALICE), referer=f"{site}/")
    await npm.log_in(page, ALICE)
    await arrives(page, broker, site)

    await page.goto(login_url(broker, site, login_hint=ALICE, prompt="login"), referer=f"{site}/")
    await npm.log_in(page, "bob@corp.test")

    await expect(page.get_by_text("with a different address")).to_be_visible()


async def test_another_broker_answers_by_a_form_post_across_sites(start_broker, page, site):
    port = free_port()
    home = await start_broker(public_url=f"http://localhost:{port}")
    await web.TCPSite(home.runner, "127.0.0.1", port).start()
    overrides = {"corp.test": [{"rel": PORTIER_REL, "href": home.issuer}]}
    broker, heard = await start_broker(domain_overrides=overrides, **PATIENT), complaints(page)

    await page.goto(login_url(broker, site, login_hint=ALICE), referer=f"{site}/")
    assert page.url.startswith(home.issuer)
    await enter(page, "code", (await home.smtp.next_mail(ALICE)).code)

    claims = await arrives(page, broker, site)
    assert (claims["email"], claims["amr"], heard) == (ALICE, ["native"], [])


async def test_native_provider_answers_in_the_fragment(
    start_broker, net, aiohttp_raw_server, page, site
):
    async def authorize(request):
        fragment = URL.build(query=idp.authorize(request.url)).raw_query_string
        raise web.HTTPSeeOther(f"{request.query['redirect_uri']}#{fragment}")

    host = Host("localhost", "127.0.0.1")
    host.url = f"http://localhost:{(await aiohttp_raw_server(host.handle)).port}"
    host.paths["/authorize"] = authorize
    idp = Idp(net, host, response_modes_supported=["fragment"])
    overrides = {"corp.test": [{"rel": PORTIER_REL, "href": idp.issuer}]}
    broker = await start_broker(domain_overrides=overrides, **PATIENT)

    await page.goto(
        login_url(broker, site, login_hint=ALICE), referer=f"{site}/", wait_until="commit"
    )

    assert (await arrives(page, broker, site))["amr"] == ["native"]
