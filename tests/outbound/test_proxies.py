import base64
import ssl
from contextlib import suppress

import aiohttp
import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestServer
from hypothesis import given
from hypothesis import strategies as st
from yarl import URL

from broker.client import ThirdParty, Unavailable, fetch_discharges
from broker.macaroons import mint
from broker.outbound.proxies import BadProxy, proxy_for
from broker.outbound.sessions import open_session
from tests.support.forward_proxy import ForwardProxy
from tests.support.third_party import BEGIN, ScriptedParty
from tests.support.tools import free_port


@pytest.fixture
async def party():
    async with ScriptedParty() as started:
        yield started


def token_for(party, **options):
    return mint(b"k" * 32, "id", party.ticket(**options))


@pytest.mark.parametrize(
    ("no_proxy", "url", "direct"),
    [
        ("", "https://idp.example", False),
        ("*", "https://idp.example", True),
        ("other.example, IDP.example", "https://idp.example", True),
        ("example", "https://idp.example.", True),
        (".corp.example", "https://corp.example", True),
        ("*.corp.example", "https://a.b.corp.example", True),
        ("corp.example", "https://notcorp.example", False),
        (".", "https://idp.example", False),
        ("idp.example:443", "https://idp.example", True),
        ("idp.example:8443", "https://idp.example", False),
        ("192.0.2.0/24", "https://192.0.2.7", True),
        ("192.0.2.7:8443", "https://192.0.2.7:8443", True),
        ("2.7,198.51.100.0/24,2001:db8::/32", "https://192.0.2.7", False),
        ("[2001:db8::1]", "https://[2001:db8::1]", True),
        ("[2001:db8::1]:443", "https://[2001:db8::1]", True),
        ("", "https://localhost:3333", True),
        ("", "https://127.0.0.1", True),
        ("", "https://[::1]", True),
        ("", "http://idp.example", True),
    ],
)
def test_the_variables_choose_the_way(monkeypatch, no_proxy, url, direct):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example:3128")
    monkeypatch.setenv("no_proxy", no_proxy)

    assert proxy_for(URL(url)) == (None if direct else URL("http://proxy.example:3128"))


@given(*[st.text("a1:/@,[]*.% ℀", max_size=12)] * 2)
def test_any_variables_give_a_way_or_name_the_mistake(monkeypatch, proxy, no_proxy):
    monkeypatch.setenv("HTTPS_PROXY", proxy)
    monkeypatch.setenv("NO_PROXY", no_proxy)

    for url in ("https://idp.example", "https://192.0.2.7"):
        with suppress(BadProxy):
            chosen = proxy_for(URL(url))
            assert chosen is None or chosen.host


def test_a_proxy_of_another_kind_is_not_passed_over(monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "socks5://me:hunter2@proxy.example")

    with pytest.raises(BadProxy, match="HTTPS_PROXY") as raised:
        proxy_for(URL("https://idp.example"))

    assert "hunter2" not in str(raised.value)


async def test_https_is_tunnelled_with_the_proxys_password(forward_proxy, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"http://me:hunter%402@{forward_proxy.address}")
    authority, serving = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(serving)
    authority.configure_trust(trusting := ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))

    async def echo(request):
        return web.json_response(list(request.headers))

    app = web.Application()
    app.router.add_get("/", echo)
    server = TestServer(app)
    await server.start_server(ssl=serving)
    async with (
        server,
        await open_session(tls=trusting) as http,
        http.get(server.make_url("/")) as r,
    ):
        assert not [name for name in await r.json() if "Authorization" in name]
        target = f"127.0.0.1:{server.port}"

    password = f"Basic {base64.b64encode(b'me:hunter@2').decode()}"
    assert forward_proxy.requests == [("CONNECT", target, password)]


async def test_the_client_obeys_the_variables_and_leaves_netrc_alone(
    forward_proxy, party, monkeypatch, tmp_path
):
    (tmp_path / "netrc").write_text("default login me password hunter2\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))

    await fetch_discharges(token_for(party))
    monkeypatch.setenv("NO_PROXY", "127.0.0.0/8")
    await fetch_discharges(token_for(party))

    assert forward_proxy.requests == [("POST", party.location + BEGIN, None)]
    assert [each.headers.get("Authorization") for each in party.requests] == [None, None]


async def test_a_callers_session_obeys_them_unless_it_has_its_own_proxy(forward_proxy, party):
    (caveat,) = token_for(party).third_party_caveats
    async with ForwardProxy() as own:
        for proxy in (None, own.url):
            jar = aiohttp.DummyCookieJar()
            async with aiohttp.ClientSession(cookie_jar=jar, proxy=proxy) as http:
                await ThirdParty(party.location, http).begin(caveat)

    assert (len(forward_proxy.requests), len(own.requests)) == (1, 1)


async def test_a_proxy_that_fails_is_named_without_its_password(forward_proxy, party, monkeypatch):
    token = token_for(party, at=party.location.replace("http:", "https:"))
    forward_proxy.refusal = 407
    for address, cause in (
        (forward_proxy.address, "the proxy answered with status 407"),
        (f"127.0.0.1:{free_port()}", "no connection to the proxy"),
    ):
        monkeypatch.setenv("HTTPS_PROXY", f"http://me:hunter2@{address}")
        with pytest.raises(Unavailable, match=cause) as raised:
            await fetch_discharges(token)
        assert "hunter2" not in str(raised.value)
