"""What the app gets from an admitted request, under each proxy."""

import asyncio
import io
from http.cookies import SimpleCookie

import jwt
import pytest
from aiohttp import WSServerHandshakeError
from yarl import URL

from broker.access.paths import MAX_URI_BYTES
from tests.support.gate import ALICE, BOB, owner, site
from tests.support.proxy import LossyProxy
from tests.support.reverse_proxies import only, origin


def identity(page):
    """The app's Remote-* headers that say anything."""
    headers = page.json["headers"].items()
    return {name.title(): value for name, value in headers if "remote" in name.lower() and value}


async def test_one_code_opens_both_sites_and_the_app_learns_who_came(world):
    alice = await world.proxy.sign_in(ALICE, world.wiki + "/a%20b?c=d&e=%2F")

    assert alice.last.json["uri"] == "/a%20b?c=d&e=%2F"
    assert identity(alice.last) == {
        "Remote-User": ALICE,
        "Remote-Email": ALICE,
        "Remote-Groups": "staff",
        "Remote-Via": "login",
    }
    assert identity(await world.proxy.open(alice, world.shop))["Remote-User"] == ALICE
    assert identity(await alice.get(world.wiki + "/public/a")) == {"Remote-Via": "public"}


@pytest.mark.parametrize("path", ["", "/login"])
async def test_a_uri_of_8_kib_survives_the_login(start_world, path):
    world = await start_world(path=path)
    uri = "/a?b=".ljust(MAX_URI_BYTES, "c")

    alice = await world.proxy.sign_in(ALICE, world.wiki + uri)

    assert alice.last.json["uri"] == uri
    assert (await world.proxy.send(world.wiki, uri + "c", visitor=alice)).status == 414


async def test_twenty_tabs_that_were_sent_off_at_once_all_finish(world):
    proxy, alice = world.proxy, world.proxy.visitor()
    pages = await asyncio.gather(*(proxy.open(alice, f"{world.wiki}/{n}") for n in range(20)))

    await proxy.sign_in(ALICE, world.wiki, alice)

    for number, page in enumerate(pages):
        assert (await proxy.open(alice, page.url)).json["uri"] == f"/{number}"
    assert len(alice.jar.filter_cookies(URL(world.wiki))) == 2


async def test_the_way_back_from_the_login_stays_on_the_site(world, alice):
    for uri in ("//other.example/", "/\\other.example", "/@other.example", "/a@b"):
        alice.jar.clear_domain("shop.test")
        sent_off = await world.proxy.send(world.shop, uri, {"Accept": "text/html"})
        alice.jar.update_cookies(SimpleCookie(sent_off.headers["Set-Cookie"]), URL(world.shop))

        page = await world.proxy.open(alice, sent_off.headers["Location"])

        assert page.url.startswith(world.shop + "/")
        assert identity(page)["Remote-User"] == ALICE


async def test_the_sites_own_credentials_and_refusals_are_untouched(world, alice):
    headers = {"Authorization": "Bearer the-apps-own", "Echo-Status": "401"}

    page = await alice.get(world.wiki, headers=headers)

    assert (page.status, page.json["headers"]["Authorization"]) == (401, "Bearer the-apps-own")


async def test_the_app_gets_a_signed_header_that_the_published_keys_verify(start_world):
    world = await start_world(signed_header=True)
    alice = await world.proxy.sign_in(ALICE, world.wiki)

    token = identity(alice.last)["Remote-Jwt"]
    keys = jwt.PyJWKSet.from_dict((await alice.get(f"{world.broker.issuer}/keys.json")).json)
    key = keys[jwt.get_unverified_header(token)["kid"]]

    assert jwt.decode(token, key, audience=f"{world.broker.issuer}/gate/wiki")["sub"] == ALICE
    assert "Remote-Jwt" not in identity(await world.proxy.open(alice, world.shop))


async def test_the_app_and_the_broker_get_the_clients_real_address(world, caplog):
    caplog.set_level("INFO")
    visitor = world.proxy.visitor(source="127.0.0.7")
    visitor.http.headers.update({"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Host": "a.test"})

    assert (await visitor.get(world.wiki)).status == 401
    await world.proxy.sign_in(ALICE, world.wiki, visitor)

    got, authority = visitor.last.json["headers"], world.wiki.removeprefix("https://")
    assert (got["X-Forwarded-For"], got["X-Forwarded-Proto"]) == ("127.0.0.7", "https")
    assert got["Host"] == got["X-Forwarded-Host"] == authority
    audited = {(each.event, each.fields["ip"]) for each in caplog.records if "event" in vars(each)}
    assert audited == {("refusal", "127.0.0.7"), ("proof", "127.0.0.7")}


async def test_a_websocket_works_until_the_session_ends(world, alice):
    for _ in range(2):
        async with alice.http.ws_connect(world.wiki + "/talk", origin=world.wiki) as channel:
            await channel.send_str("hello")
            assert await channel.receive_str() == f"{ALICE}: hello"
        assert (await alice.get(world.wiki)).status == 200

    world.broker.clock.advance(world.broker.settings.services["wiki"].login_ttl)

    with pytest.raises(WSServerHandshakeError) as refused:
        await alice.http.ws_connect(world.wiki + "/talk", origin=world.wiki)
    assert refused.value.status == 401


async def test_a_token_and_a_share_work_at_their_own_site_only(start_world):
    world = await start_world(tokens=[ALICE], share=[ALICE])
    async with owner(world.broker) as alices:
        headers = {"Authorization": f"Bearer {await alices.token()}"}
        await alices.share(BOB)
    program, bob = world.proxy.visitor(), await world.proxy.sign_in(BOB, world.wiki)

    assert identity(await program.get(world.wiki, headers=headers))["Remote-Via"] == "token"
    assert (await program.post(world.wiki, headers=headers)).status == 403
    assert (await program.get(world.shop, headers=headers)).status == 401
    assert identity(bob.last)["Remote-Via"] == "share"
    assert (await world.proxy.open(bob, world.shop)).status == 403


async def test_a_large_upload_reaches_the_app_and_no_body_reaches_the_broker(
    start_broker, start_proxy, echo
):
    wiki, body, heard = origin("wiki.test"), b"x" * (8 << 20), bytearray()
    broker = await start_broker(services={"wiki": site(wiki)})
    port = URL(broker.url).port

    async def chunks():
        yield body

    async with LossyProxy(port) as tap:
        tap.loses = heard.extend
        proxy = await start_proxy(
            broker, wiki=echo.url, edit=lambda text: text.replace(f":{port}", f":{tap.port}")
        )
        alice = await proxy.sign_in(ALICE, wiki)
        for sent in ({"data": io.BytesIO(body), "expect100": True}, {"data": chunks()}):
            assert (await alice.request("PUT", wiki, **sent)).json["size"] == len(body)
        assert (await proxy.visitor().post(wiki, b"x" * 4000)).status == 401

    assert b"X-Forwarded-Method: POST" in heard
    assert b"xxxxxxxx" not in heard


@only("nginx")
async def test_nginx_keeps_its_connection_to_the_broker(world, alice):
    before = world.broker.runner.server.connections

    for _ in range(5):
        assert (await alice.get(world.wiki)).status == 200

    assert world.broker.runner.server.connections == before != []


async def test_a_site_without_an_app_is_guarded_all_the_same(start_world):
    world = await start_world(upstream=None)

    assert (await world.proxy.visitor().get(world.wiki)).status == 401
    alice = await world.proxy.sign_in(ALICE, world.wiki)
    assert alice.last.status == (503 if world.proxy.kind == "traefik" else 502)


async def test_a_visitor_can_at_most_hide_a_header_from_the_app(world, alice):
    page = await world.proxy.send(world.wiki, "/", {"Connection": "Remote-Via"}, visitor=alice)

    assert identity(page).get("Remote-Via") == (None if world.proxy.kind == "caddy" else "login")
