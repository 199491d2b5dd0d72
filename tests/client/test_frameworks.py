"""The guard makes the same promises in every framework."""

import re
import subprocess
import sys
import time
from asyncio import sleep
from contextlib import AsyncExitStack

import aiohttp
import pytest

from broker.client import Guard
from broker.macaroons import CaveatError, Expiry, Ticket, bind, expires, mint
from tests.support import frameworks
from tests.support.tools import ROOT

KEY = b"k" * 32
TICKET = Ticket("https://tp.test", b"ticket", b"d" * 32)
READER = mint(KEY, "id", "role = reader")
# RFC 6750, 3.
CHALLENGE = re.compile(r'Bearer error="(\w+)", error_description="[ !#-\[\]-~]+"')
WITH_SOCKETS = ["aiohttp_app", "fastapi_dependency", "fastapi_middleware"]
PREFLIGHT = {"Origin": "https://app.test", "Access-Control-Request-Method": "PUT"}

everywhere = pytest.mark.parametrize(
    "framework", [*WITH_SOCKETS, "flask_app", "django_wsgi", "django_asgi"]
)


def bearer(token):
    return {"Authorization": f"Bearer {token.serialize()}"}


def as_reader(_request, verified):
    verified.clear(Expiry(time.time()), "role = reader")
    return "a reader"


@pytest.fixture
async def start(framework):
    async def start(**options):
        app = getattr(frameworks, framework)(Guard(KEY, clear=as_reader, **options))
        url = await stack.enter_async_context(app)
        return await stack.enter_async_context(aiohttp.ClientSession(url))

    async with AsyncExitStack() as stack:
        yield start


@everywhere
async def test_a_bundle_admits_by_header_or_query(start):
    http, root = await start(), READER.attenuate(TICKET)
    bundle = bind(root, mint(TICKET.key, TICKET.id, expires(time.time() + 600)))

    by_header = await http.get("/who", headers=bearer(bundle))

    assert await by_header.text() == "a reader"
    assert "Referrer-Policy" not in by_header.headers
    for scheme in ("", "Bearer%20", "bearer+"):
        by_query = await http.get(f"/who?authz={scheme}{bundle.serialize()}")
        assert await by_query.text() == "a reader"
        assert by_query.headers["Referrer-Policy"] == "no-referrer"
        assert by_query.headers["Cache-Control"] == "private"


@pytest.mark.parametrize("framework", ["aiohttp_app", "fastapi_dependency"])
async def test_a_redirect_does_not_spread_a_url_that_holds_a_token(start):
    query = {"authz": READER.serialize()}

    moved = await (await start()).get("/moved", params=query, allow_redirects=False)

    assert (moved.status, moved.headers.get("Referrer-Policy")) == (302, "no-referrer")


async def test_a_caveat_error_that_leaves_a_wsgi_application_is_a_refusal():
    def app(environ, start_response):
        raise CaveatError("the handler wants more")

    server = frameworks.wsgi_server(Guard(KEY, clear=as_reader).wsgi(app))
    async with server as url, aiohttp.request("GET", url, headers=bearer(READER)) as response:
        assert (response.status, await response.json()) == (
            403,
            {"error": "the handler wants more"},
        )


@everywhere
async def test_each_refusal_has_its_status_and_challenge(start):
    http = await start()
    twice = [*bearer(READER).items(), *bearer(READER.attenuate("a")).items()]

    for path, headers, status, code, reason in [
        ("/hello", {"Authorization": "Bearer é!"}, 401, "invalid_token", "base64"),
        ("/hello", bearer(mint(b"other", "id", "a")), 401, "invalid_token", "signature"),
        ("/hello", bearer(READER.attenuate(TICKET)), 401, "invalid_token", "missing"),
        ("/hello", bearer(READER.attenuate(expires(1))), 403, "invalid_token", "expired"),
        ("/hello", bearer(READER.attenuate('"é\\\r\n')), 403, "insufficient_scope", "satisfied"),
        ("/hello?authz=other", bearer(READER), 400, "invalid_request", "one token"),
        ("/hello", twice, 400, "invalid_request", "one token"),
    ]:
        response = await http.get(path, headers=headers)
        assert response.status == status, reason
        assert CHALLENGE.fullmatch(response.headers["WWW-Authenticate"])[1] == code
        (said,) = (await response.json()).values()
        assert reason in said
    for headers in ({}, {"Authorization": "Basic YTpi"}):
        response = await http.get("/hello", headers=headers)
        assert response.status == 401
        assert response.headers["WWW-Authenticate"] == 'Bearer realm="macaroons"'


@everywhere
async def test_a_revoked_macaroon_takes_along_only_what_came_from_it(start):
    lent, sibling = (READER.attenuate(expires(time.time() + left)) for left in (600, 700))
    http = await start(revoked=lambda ids: lent.revocation_id in ids)

    for token, status in [
        (READER.serialize(), 200),
        (sibling.serialize(), 200),
        (lent.serialize(), 401),
        (lent.serialize("v1"), 401),
        (lent.attenuate("role = reader").serialize(), 401),
    ]:
        assert (await http.get("/hello", params={"authz": token})).status == status


@everywhere
async def test_a_preflight_passes_only_when_asked_for_and_nothing_else_does(start):
    closed = await start()
    assert (await closed.options("/hello", headers=PREFLIGHT)).status == 401

    http = await start(pass_preflights=True)

    assert await (await http.options("/hello", headers=PREFLIGHT)).text() == "hello"
    assert (await http.options("/hello", headers={"Origin": "https://app.test"})).status == 401
    assert (await http.get("/hello", headers=PREFLIGHT)).status == 401


@everywhere
async def test_a_handler_that_wants_more_is_a_refusal(start):
    response = await (await start()).get("/more", headers=bearer(READER))

    assert response.status == 403
    assert "wants more" in response.headers["WWW-Authenticate"]


@pytest.mark.parametrize("framework", WITH_SOCKETS)
async def test_a_websocket_needs_a_macaroon_too(start):
    http = await start()

    for how in ({"headers": bearer(READER)}, {"params": {"authz": READER.serialize()}}):
        async with http.ws_connect("/socket", **how) as channel:
            assert await channel.receive_str() == "a reader"
    for headers, status in [({}, 401), (bearer(READER.attenuate("a")), 403)]:
        with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
            await http.ws_connect("/socket", headers=headers)
        assert refusal.value.status == status


async def test_a_server_that_cannot_answer_a_handshake_closes_it():
    sent = []

    async def receive():
        return {"type": "websocket.connect"}

    async def send(message):
        sent.append(message)

    await Guard(KEY).asgi(pytest.fail)({"type": "websocket", "headers": []}, receive, send)

    assert sent == [{"type": "websocket.close", "code": 1008}]


@pytest.mark.parametrize(
    ("framework", "revoked"), [("aiohttp_app", lambda ids: None), ("flask_app", lambda _: sleep(0))]
)
async def test_a_revocation_check_that_gives_no_answer_admits_nobody(start, revoked):
    assert (await (await start(revoked=revoked)).get("/who", headers=bearer(READER))).status == 500


@pytest.mark.filterwarnings("ignore:Duplicate Operation ID")
@pytest.mark.parametrize("framework", ["fastapi_dependency"])
async def test_the_dependency_shows_in_the_openapi_document(start):
    document = await (await (await start()).get("/openapi.json")).json()

    assert document["components"]["securitySchemes"]["Macaroon"]["scheme"] == "bearer"


def test_a_wsgi_guard_loads_no_framework_and_nothing_of_the_server():
    script = (
        "import sys; from broker.client import Guard;"
        "app = Guard('k' * 32, clear=lambda *_: True).wsgi(lambda *_: [b'admitted']);"
        "environ = {'REQUEST_METHOD': 'GET', 'HTTP_AUTHORIZATION': sys.argv[1]};"
        "print(*app(environ, None), *sys.modules)"
    )
    command = [sys.executable, "-c", script, bind(READER).authorization()]

    answer, *loaded = subprocess.check_output(command, cwd=ROOT, text=True).split()

    assert answer == "b'admitted'"
    assert not {"aiohttp", "asyncio", "fastapi", "httpx", "requests", "redis"} & set(loaded)
    ours = {name.split(".")[1] for name in loaded if name.startswith("broker.")}
    assert ours == {"client", "macaroons"}
