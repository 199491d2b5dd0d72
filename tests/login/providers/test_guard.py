"""Requests that a user's domain causes reach only public addresses, over HTTPS.

Addresses outside loopback appear only as arguments of pure functions.
"""

import asyncio
import socket
from contextlib import suppress
from ipaddress import IPv6Address, ip_address

import ada_url
import dns.asyncresolver
import dns.message
import dns.rrset
import pytest
from hypothesis import given
from hypothesis import strategies as st
from yarl import URL

from broker.config import PORTIER_REL
from broker.login.providers.attempt import Fault
from broker.login.providers.fetch import Fetcher
from broker.login.providers.guard import is_public, is_public_url
from broker.login.providers.resolver import DefaultResolver
from broker.login.providers.upstream import native
from tests.support.providers import DISCOVERY, WEBFINGER, begin, fails, log_in, redirect

ALICE = "alice@wonder.land"
PRIVATE = "127.0.0.2"


def test_special_addresses_are_not_public():
    special = """
        0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 169.254.1.1 172.16.0.1 192.0.0.9 192.0.2.1
        192.88.99.1 192.168.0.1 198.18.0.1 224.0.0.1 239.1.1.1 240.0.0.1 255.255.255.255
        :: ::1 fe80::1 fe80::1%1 fc00::1 fec0::1 ff0e::1 2001::1 2001:db8::1 3fff::1 64:ff9b:1::1
    """
    assert [each for each in special.split() if is_public(ip_address(each))] == []


def test_ordinary_addresses_are_public():
    ordinary = ["11.0.0.1", "172.32.0.1", "2a00::1", "64:ff9b::11.0.0.1"]

    assert all(is_public(ip_address(each)) for each in ordinary)


@given(st.ip_addresses(v=4), st.sampled_from(["::", "::ffff:", "::ffff:0:", "64:ff9b::"]))
def test_wrapping_makes_no_private_address_public(inner, prefix):
    assert is_public(inner) or not is_public(ip_address(f"{prefix}{inner}"))
    assert not is_public(IPv6Address(b"\x20\x02" + inner.packed + bytes(10)))


def test_only_plain_https_urls_of_public_hosts_pass():
    refused = """
        http://wonder.land ftp://wonder.land https://user@wonder.land https://intranet /path
        https://127.0.0.1 https://[::1] https://[::ffff:127.0.0.1] https://2130706433
        https://LOCALHOST. https://a.localhost https://a.test. https://www.example.org
        https://a.internal https://a.local https://127.1 https://0x7f.0x1
    """
    assert [each for each in refused.split() if is_public_url(URL(each))] == []
    assert is_public_url(URL("https://notexample.com:8443/a"))


URL_PIECES = st.sampled_from(
    ["wonder.land", "é", "::1", "99999", "xn--", "\ud800", "\r\n", " ", *"[]:@/\\?#%.0"]
)


@given(st.lists(URL_PIECES, max_size=6).map("".join))
def test_url_that_passes_means_the_same_host_to_a_browser(rest):
    with suppress(Fault):
        url = Fetcher(None, is_public_url).check(f"https://{rest}")
        assert ada_url.URL(str(url)).hostname == url.raw_host
        assert native(str(url), trusted=False).title == url.raw_host


@pytest.fixture
async def private_server():
    """Counts the connections that reach a private address."""
    connections = []

    def accept(reader, writer):
        connections.append(writer.close())

    async with await asyncio.start_server(accept, PRIVATE, 0) as server:
        yield server.sockets[0].getsockname()[1], connections


@pytest.fixture(params=["name", "literal", "mapped literal", "short literal", "plain http"])
def forbidden(request, net, private_server):
    """A URL that must not be reached. The test fails if anything connects to it."""
    port, connections = private_server
    net.host("inside.wonder.land", PRIVATE)
    yield {
        "name": f"https://inside.wonder.land:{port}",
        "literal": f"https://{PRIVATE}:{port}",
        "mapped literal": f"https://[::ffff:{PRIVATE}]:{port}",
        "short literal": f"https://127.2:{port}",
        "plain http": "http://plain.wonder.land",
    }[request.param]
    assert connections == []
    assert "plain.wonder.land" not in net.lookups


def appoint(net, href):
    net.host("wonder.land").paths[WEBFINGER] = {"links": [{"rel": PORTIER_REL, "href": href}]}


async def test_webfinger_redirect_is_guarded(net, forbidden):
    net.host("wonder.land").paths[WEBFINGER] = redirect(forbidden)

    assert await begin(await net.providers(), ALICE) is None


async def test_link_is_guarded(net, forbidden):
    appoint(net, forbidden)
    providers = await net.providers()

    if "inside" in forbidden:
        with fails("unavailable", "not public"):
            await begin(providers, ALICE)
    else:
        assert await begin(providers, ALICE) is None


@pytest.mark.parametrize("step", [DISCOVERY, "jwks_uri", "/keys"])
async def test_all_that_follows_a_link_is_guarded(net, forbidden, step):
    idp = net.idp("id.wonder.land")
    appoint(net, idp.issuer)
    if step == "jwks_uri":
        idp.metadata[step] = forbidden
    else:
        idp.host.paths[step] = redirect(forbidden)

    with fails("unavailable", "not public"):
        await log_in(await net.providers(), idp, ALICE)


async def test_name_that_turns_private_is_judged_again(net):
    idp = net.idp("id.wonder.land")
    appoint(net, idp.issuer)
    providers = await net.providers()
    url, attempt = await begin(providers, ALICE)

    idp.host.address = PRIVATE

    with fails("unavailable", "the address is not public"):
        await providers.complete(attempt, idp.authorize(url), typed=ALICE)


async def test_by_default_loopback_is_not_connected_to(net):
    appoint(net, net.idp("id.wonder.land").issuer)
    providers = await net.providers(seams={"tls": net.client_tls})

    assert await begin(providers, ALICE) is None
    assert (net.lookups, net.connections) == (["wonder.land"], 0)


async def test_link_to_the_operators_provider_borrows_none_of_its_trust(net):
    idp = net.idp("id.wonder.land")
    appoint(net, idp.issuer)
    overrides = {"corp.test": [{"rel": PORTIER_REL, "href": idp.issuer}]}
    providers = await net.providers(domain_overrides=overrides)
    await log_in(providers, idp, "alice@corp.test")

    idp.host.address = PRIVATE

    with fails("unavailable", "the address is not public"):
        await begin(providers, ALICE)


async def test_reserved_names_are_never_looked_up(net):
    providers = await net.providers()
    names = "a.test a.invalid a.localhost a.example example.com a.example.net example.org"

    for name in names.split():
        assert await begin(providers, f"alice@{name}") is None
    assert net.lookups == []


async def test_redirects_end_and_carry_no_cookies(net):
    domain = net.host("wonder.land")
    domain.paths[WEBFINGER] = redirect(WEBFINGER, headers={"Set-Cookie": "seen=1"})

    assert await begin(await net.providers(), ALICE) is None
    assert [dict(request.cookies) for request in domain.requests] == [{}] * 4


class NameServer(asyncio.DatagramProtocol):
    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, sender):
        reply = dns.message.make_response(dns.message.from_wire(data))
        if reply.question[0].to_text() == "wonder.land. IN A":
            reply.answer.append(dns.rrset.from_text("wonder.land.", 60, "IN", "A", PRIVATE))
        self.transport.sendto(reply.to_wire(), sender)


async def test_default_resolver_asks_dns_alone(monkeypatch):
    loop = asyncio.get_running_loop()
    server, _ = await loop.create_datagram_endpoint(NameServer, local_addr=("127.0.0.1", 0))
    client = dns.asyncresolver.Resolver(configure=False)
    client.port = server.get_extra_info("sockname")[1]
    client.nameservers = ["127.0.0.1"]
    monkeypatch.setattr("dns.asyncresolver.Resolver", lambda: client)
    resolver = DefaultResolver()

    [found] = await resolver.resolve("wonder.land", 443, socket.AF_UNSPEC)
    with pytest.raises(socket.gaierror):
        await resolver.resolve("localhost", 443, socket.AF_UNSPEC)
    server.close()

    assert (found["host"], found["port"], found["family"]) == (PRIVATE, 443, socket.AF_INET)
