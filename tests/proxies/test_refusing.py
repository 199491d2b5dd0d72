"""What must never reach the app, under each proxy."""

import asyncio
from contextlib import closing

import pytest
from yarl import URL

from tests.support.gate import ALICE, OPENING
from tests.support.reverse_proxies import only

FORGED = ["Remote-User", "remote-groups", "Remote_User", "Remote.Email", "Remote-JWT"]


@pytest.mark.parametrize(
    ("proxy_kind", "directive"),
    [
        ("caddy", ""),
        ("nginx", ""),
        ("nginx", "underscores_in_headers on; ignore_invalid_headers off;"),
    ],
)
async def test_a_visitors_own_remote_header_never_reaches_the_app(start_world, echo, directive):
    world = await start_world(
        edit=lambda text: text.replace("upstream b", directive + "upstream b")
    )
    alice = await world.proxy.sign_in(ALICE, world.wiki)

    for name in FORGED:
        for path, visitor in (("/public/a", None), ("/a", alice)):
            # A proxy drops the headers that Connection names, perhaps only on the way to the gate.
            for more in ({}, {"Connection": name}):
                headers = {name: "mallory", **more}
                page = await world.proxy.send(world.wiki, path, headers, visitor=visitor)
                assert page.status in (200, 400)

    assert "mallory" not in str(echo.seen)
    assert (await alice.get(world.wiki, headers={"Remote-User": "mallory"})).status == 400


async def test_the_real_request_is_judged_whatever_the_visitor_says_of_it(world, alice, echo):
    echo.seen.clear()
    claims = [
        {"X-Forwarded-Uri": "/public/a"},
        {"X-Forwarded-Uri": "/public/a", "Connection": "X-Forwarded-Uri"},
        {"X_Forwarded_Uri": "/public/a"},
        {"X-Forwarded-Host": URL(world.shop).host_port_subcomponent},
    ]

    for headers in claims:
        assert (await world.proxy.send(world.wiki, "/a", headers)).status == 401
        assert (await world.proxy.send(world.wiki, "/admin", headers, visitor=alice)).status == 403
    foreign = {"X-Forwarded-Method": "GET", "Origin": "https://other.test"}
    assert (await alice.post(world.wiki, headers=foreign)).status == 401
    rewriting = {"X-Original-URL": "/admin"}
    assert (await world.proxy.send(world.wiki, "/public/a", rewriting)).status == 400
    assert (await world.proxy.send(world.wiki, f"{world.wiki}/admin", visitor=alice)).status == 403
    assert echo.seen == []


async def test_what_only_looks_public_is_not(world, echo):
    for uri in ("/public/..%2Fadmin", "/admin?x=/public/", "/publicity", "/public/../a", "/Public"):
        assert (await world.proxy.send(world.wiki, uri)).status == 401, uri
    for uri in ("/%zz", "/public/%zz", "/a?%zz\udcff"):
        assert (await world.proxy.send(world.wiki, uri)).status in (400, 401), uri
    assert echo.seen == []


async def test_a_garbled_cookie_or_another_sites_is_no_credential(world, alice):
    name = "__Host-broker-gate-wiki"
    good = alice.jar.filter_cookies(URL(world.wiki))[name].value

    async def status(site, cookie):
        return (await world.proxy.send(site, "/", {"Cookie": cookie})).status

    assert await status(world.wiki, f'a="; \udcff; {name}={good}') == 200
    for garbled in (good[:-3], good[::-1], "", '"', "\udcff%zz"):
        assert await status(world.wiki, f"{name}={garbled}") == 401
    assert await status(world.shop, f"{name}={good}; __Host-broker-gate-shop={good}") == 401


async def test_a_handover_code_is_worthless_at_another_site(world, alice):
    page = await alice.get(world.shop, headers=OPENING)
    callback = (await alice.get(page.headers["Location"])).headers["Location"]

    page = await world.proxy.open(alice, callback.replace(world.shop, world.wiki))

    assert page.url == f"{world.broker.issuer}/gate/wiki/problem?why=expired"
    assert (await alice.get(world.shop)).status == 401


async def test_only_a_page_is_redirected_and_a_program_gets_one_challenge(world):
    for mode, destination in (("cors", "empty"), ("no-cors", "image")):
        headers = {"Sec-Fetch-Mode": mode, "Sec-Fetch-Dest": destination}
        assert (await world.proxy.send(world.wiki, "/", headers)).status == 401

    for method in ("GET", "HEAD", "DELETE", "PROPFIND", "PURGE-ALL"):
        page = await world.proxy.send(
            world.wiki, "/", OPENING | {"Sec-Fetch-Mode": "cors"}, method=method
        )
        assert page.status == 401
        assert page.headers.get_all("WWW-Authenticate") == ['Bearer realm="wiki"']
    assert (await world.proxy.send(world.wiki, "/", OPENING, method="POST")).status == 401
    assert (await world.proxy.send(world.wiki, "/")).json["error"] == "unauthorized"


async def test_the_brokers_paths_never_reach_the_app(world, alice, echo):
    echo.seen.clear()

    for path in ("/.broker/check", "/.broker/refuse", "/.broker/x", "/.broker", "/%2Ebroker/x"):
        assert (await world.proxy.send(world.wiki, path, visitor=alice)).status == 404

    assert echo.seen == []


async def test_a_refused_upload_is_not_waited_for(world):
    announced = {"Content-Length": 1 << 40}

    assert (await world.proxy.send(world.wiki, "/", announced, method="PUT")).status == 401


@only("nginx")
async def test_nginx_keeps_no_refused_upload_of_unknown_length(world):
    head = f"PUT / HTTP/1.1\r\nHost: wiki.test\r\nTransfer-Encoding: chunked\r\n\r\n{1 << 40:x}\r\n"

    page = await world.proxy.exchange(world.wiki, head + "x" * 20_000)

    assert page.status == 401


@only("nginx")
async def test_a_location_that_the_operator_adds_is_guarded_too(start_world, echo):
    added = f"location /api/ {{ proxy_pass {echo.url}; }}\n    location ^~"
    world = await start_world(edit=lambda text: text.replace("location ^~", added))

    assert (await world.proxy.send(world.wiki, "/api/a")).status == 401


async def test_a_client_that_asks_first_is_not_told_to_send_a_refused_upload(world):
    url, head = URL(world.wiki), "Expect: 100-continue\r\nContent-Length: 1000000"
    reader, writer = await asyncio.open_connection(
        "127.0.0.1", url.port, ssl=world.proxy.tls, server_hostname=url.host
    )

    with closing(writer):
        writer.write(f"PUT / HTTP/1.1\r\nHost: {url.host}\r\n{head}\r\n\r\n".encode())

        assert (await reader.readline()).split()[1] == b"401"
