"""openid-client as an app, and the recipes of docs/apps.md as they are printed."""

import asyncio
import json
import os
import re
import shlex

import pytest
from aiohttp import web
from yarl import URL

from tests.support.oauth import AS_FILES, with_files
from tests.support.tools import INTEROP, ROOT, free_port, node_modules, oauth2_proxy, program
from tests.support.websites import log_in_at, running, serving

BOB, SECRET = "bob@example.com", AS_FILES["client_secret"]


def recipe(beginning):
    return re.search(rf"```sh\n({beginning}.*?)```", (ROOT / "docs/apps.md").read_text(), re.S)[1]


async def approve(broker, url, user_code):
    bob = broker.visitor()
    page = await bob.submit(await bob.submit(await bob.get(url), user_code=user_code), email=BOB)
    question = await bob.submit(page, code=(await broker.smtp.next_mail()).code)
    await bob.submit(question, decision="approve")


async def first_page(visitor, url, fits):
    async with asyncio.timeout(60):
        while True:
            if fits(page := await visitor.get(url)):
                return page
            await asyncio.sleep(0.2)


@pytest.mark.parametrize("authentication", ["ClientSecretBasic", "ClientSecretJwt"])
async def test_openid_client_uses_every_endpoint_for_apps(start_broker, authentication):
    await asyncio.to_thread(node_modules)
    broker = await start_broker(path="/id", groups={"ops": [BOB]}, **with_files(device=True))
    options = {"issuer": broker.issuer, "secret": SECRET, "authentication": authentication}

    async with running(program("node"), INTEROP / "openid_app.js", json.dumps(options)) as line:
        codes = json.loads(await line())
        await approve(broker, codes["verification_uri_complete"], codes["user_code"])
        saw = json.loads(await line())

    assert saw["claims"]["groups"] == saw["userinfo"]["groups"] == ["ops"]
    assert (saw["before"]["active"], saw["before"]["sub"]) == (True, BOB)
    assert (saw["after"], saw["refusal"]) == ({"active": False}, "invalid_grant")


async def test_the_shell_recipe_logs_a_device_in(start_broker):
    program("curl"), program("jq")
    broker = await start_broker(services={"cli": {"device": True}})
    script = recipe("ISSUER=").replace("https://login.example.com", broker.issuer)

    async with running(program("sh"), "-c", script.replace("sleep 5", "sleep 0.5")) as line:
        await approve(broker, *re.fullmatch(r"Open (\S+) and type (\S+)", await line()).groups())
        tokens = json.loads(await line())

    assert (await broker.claims(tokens["id_token"], "cli"))["sub"] == BOB
    assert "refresh_token" in tokens


@pytest.mark.timeout(1200)  # The first build.
async def test_oauth2_proxy_admits_a_group_and_notices_who_leaves(start_broker, aiohttp_server):
    async def whoami(request):
        return web.Response(text=request.headers["X-Forwarded-Email"])

    app = web.Application()
    app.router.add_get("/", whoami)
    upstream, built = await aiohttp_server(app), await asyncio.to_thread(oauth2_proxy)
    port = free_port()
    site = f"http://127.0.0.1:{port}"
    dashboard = {"secret": SECRET, "redirect_uris": [f"{site}/oauth2/callback"]}
    broker = await start_broker(services={"dashboard": dashboard}, groups={"ops": [BOB]})
    flags = recipe("oauth2-proxy").replace("\\\n", "")
    for printed, here in {
        "https://login.example.com": broker.issuer,
        "https://dashboard.example.com": site,
        "http://127.0.0.1:8080": str(upstream.make_url("/")),
        "$CLIENT_SECRET": SECRET,
        "$COOKIE_SECRET": os.urandom(16).hex(),
        "refresh=5m": "refresh=1s",
    }.items():
        flags = flags.replace(printed, here)
    local = [f"--http-address=127.0.0.1:{port}", "--cookie-secure=false"]
    bob, eve = broker.visitor(), broker.visitor()

    async with serving([built, *shlex.split(flags)[1:], *local], port):
        assert (await log_in_at(broker, bob, f"{site}/oauth2/start")).body == BOB
        assert (await log_in_at(broker, eve, f"{site}/oauth2/start", "eve@a.test")).status == 403

        refreshed = await first_page(bob, site, lambda page: "Set-Cookie" in page.headers)
        assert refreshed.body == BOB

        changed = await start_broker(beside=broker, groups={"ops": ["alice@example.com"]})
        await broker.runner.cleanup()
        await web.TCPSite(changed.runner, "127.0.0.1", URL(broker.url).port).start()
        assert (await first_page(bob, site, lambda page: page.status != 200)).status == 403
