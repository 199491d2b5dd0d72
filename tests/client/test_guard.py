import time

import pytest
from aiohttp import web

from broker.client import Guard
from broker.macaroons import FLY, MACK, Activity, Ticket, bind, clear_dcache, expires, mint
from tests.support.schemes import SCHEME_OF

KEY = b"k" * 32
TICKET = Ticket("https://tp.test", b"ticket", b"d" * 32)
READER = mint(KEY, "id", "method = GET")


def bearer(macaroon):
    return {"Authorization": f"Bearer {macaroon.serialize()}"}


async def hello(_request):
    return web.Response(text="hello")


@pytest.fixture
def guarded(aiohttp_client):
    async def start(guard, handler=hello):
        app = web.Application(middlewares=[guard.middleware])
        app.router.add_route("*", "/{path:.*}", handler)
        return await aiohttp_client(app)

    return start


@pytest.fixture
async def http(guarded):
    return await guarded(Guard(KEY, lambda request: [f"method = {request.method}"]))


@pytest.mark.parametrize("format", ["v1", "v2", "fly", "mack"])
async def test_a_bundle_comes_in_the_header_or_the_query(guarded, format):
    http = await guarded(Guard(KEY, lambda request: ["method = GET"], scheme=SCHEME_OF[format]))
    bundle = bind(mint(KEY, "id", "method = GET", format=format))

    by_header = await http.get("/", headers={"Authorization": bundle.authorization()})
    by_query = await http.get(f"/?authz={bundle.serialize()}")

    assert (await by_header.text(), await by_query.text()) == ("hello", "hello")
    assert by_query.headers["Referrer-Policy"] == "no-referrer"


async def test_a_third_party_caveat_needs_its_discharge(http):
    root = READER.attenuate(TICKET)
    bundle = bind(root, mint(TICKET.key, TICKET.id, expires(time.time() + 600)))

    assert (await http.get("/", headers=bearer(root))).status == 401
    assert (await http.get("/", headers=bearer(bundle))).status == 200


@pytest.mark.parametrize(
    ("headers", "status", "reason"),
    [
        ({}, 401, "send a macaroon"),
        ({"Authorization": "Basic YTpi"}, 401, "send a macaroon"),
        ({"Authorization": "Bearer é!"}, 401, "base64"),
        (bearer(mint(b"other", "id", "method = GET")), 401, "signature"),
        (bearer(mint(KEY, "id", "method = GET", format="mack")), 401, "scheme"),
        (bearer(READER.attenuate("method = PUT")), 403, "method = PUT"),
        (bearer(READER.attenuate(expires(1))), 403, "expired"),
    ],
)
async def test_refusals_say_why(http, headers, status, reason):
    response = await http.get("/", headers=headers)

    assert response.status == status
    assert reason in (await response.json())["error"]
    assert response.headers["WWW-Authenticate"].startswith("Bearer")


async def test_two_different_tokens_are_refused(http):
    response = await http.get("/?authz=other", headers=bearer(READER))

    assert response.status == 400


async def test_keys_are_found_by_identifier(guarded):
    async def find(macaroon):
        return {b"known": KEY}.get(macaroon.identifier)

    http = await guarded(Guard(find))

    for name, status in [("known", 200), ("unknown", 401)]:
        macaroon = mint(KEY, name, expires(time.time() + 600))
        assert (await http.get("/", headers=bearer(macaroon))).status == status


async def test_the_decorator_guards_one_route(aiohttp_client):
    app = web.Application()
    app.add_routes([web.get("/open", hello), web.get("/shut", Guard(KEY).protect(hello))])
    http = await aiohttp_client(app)

    assert [(await http.get(path)).status for path in ("/open", "/shut")] == [200, 401]


async def test_a_handler_asks_its_grant_for_more(guarded):
    guard = Guard(KEY, clear=lambda request, verified: clear_dcache(verified, now=0, ip=None))

    async def download(request):
        place = guard.granted(request).authorize(request.path, [Activity.DOWNLOAD])
        return web.Response(text=str(place))

    http = await guarded(guard, download)
    headers = bearer(mint(KEY, "id", "iid:1", "id:1;1;bob", "root:/bob", "path:/a"))

    assert await (await http.get("/a/b", headers=headers)).text() == "/bob/a/b"
    assert (await http.get("/b", headers=headers)).status == 403


@pytest.mark.parametrize("answer", [None, False])
async def test_a_clearing_function_that_grants_nothing_admits_nobody(guarded, answer):
    http = await guarded(Guard(KEY, clear=lambda request, verified: answer))

    assert (await http.get("/", headers=bearer(READER))).status == 403


async def test_macks_scheme_is_read_from_a_standard_format(guarded):
    http = await guarded(Guard(KEY, scheme=MACK))
    token = mint(KEY, "id", expires(time.time() + 600), scheme=MACK)

    assert (await http.get("/", headers=bearer(token))).status == 200


async def test_the_services_own_token_is_picked_from_a_fly_header(guarded):
    http = await guarded(Guard(KEY, lambda request: ["a"], scheme=FLY, location="here"))
    theirs = mint(b"another key", "id", "a", location="there", format="fly").serialize()
    ours = mint(KEY, "id", "a", location="here", format="fly").serialize()

    assert (await http.get("/", headers={"Authorization": f"FlyV1 {theirs},{ours}"})).status == 200


async def test_a_bundle_of_9_kib_needs_a_larger_header_limit(aiohttp_client):
    headers = bearer(mint(KEY, "id", *["method = GET"] * 460))

    for limits, status in [({}, 400), ({"max_field_size": 65536}, 200)]:
        guard = Guard(KEY, lambda request: ["method = GET"])
        app = web.Application(middlewares=[guard.middleware], handler_args=limits)
        app.router.add_get("/", hello)
        assert (await (await aiohttp_client(app)).get("/", headers=headers)).status == status
