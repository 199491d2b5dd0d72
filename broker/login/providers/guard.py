"""Keeps the requests that a user's domain can cause on HTTPS, and off private networks."""

import errno
import re
import socket
import ssl
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import aiohttp
from aiohttp.abc import AbstractResolver
from yarl import URL

Address = IPv4Address | IPv6Address
AddressTest = Callable[[Address], bool]

_RESERVED_NAMES = (
    *("test", "invalid", "localhost", "example", "example.com", "example.net", "example.org"),
    *("local", "internal", "arpa", "onion", "alt"),
)
# Browsers and inet_aton read a name that ends in a number as an address.
_HOST_NAME = re.compile(r"([a-z0-9_-]{1,63}\.){1,126}[a-z][a-z0-9-]{0,62}\.?")
_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# `is_global` admits these in some or all Python versions.
_SPECIAL_NETWORKS = tuple(
    ip_network(network)
    for network in (
        "168.63.129.16/32",  # Azure's host agent
        "192.0.0.0/24",  # protocol assignments
        "192.88.99.0/24",  # 6to4 relays
        "224.0.0.0/4",  # multicast
        "2001::/23",  # protocol assignments, Teredo among them
        "2002::/16",  # 6to4, which can wrap any IPv4 address
        "3fff::/20",  # documentation
    )
)


def is_public(address: Address) -> bool:
    if address in _NAT64:
        # An IPv6-only host reaches the IPv4 internet this way, so the address inside decides.
        return is_public(IPv4Address(address.packed[-4:]))
    if address.version == 6 and address not in _GLOBAL_UNICAST:
        return False
    return address.is_global and not any(address in network for network in _SPECIAL_NETWORKS)


def is_reserved(name: str) -> bool:
    """Whether a host name cannot be on the internet. A bare label would find a local host."""
    name = name.lower().rstrip(".")
    return "." not in name or any(f".{name}".endswith(f".{each}") for each in _RESERVED_NAMES)


def is_web_url(url: URL) -> bool:
    return url.scheme in ("https", "http") and bool(url.raw_host)


def is_loopback_url(url: URL) -> bool:
    literal = _literal(url)
    return is_web_url(url) and (literal.is_loopback if literal else url.raw_host == "localhost")


def is_public_url(url: URL, public: AddressTest = is_public) -> bool:
    """What can be told without a lookup. `guarded_connector` checks where a name leads."""
    if url.scheme != "https" or not url.raw_host or "@" in url.raw_authority:
        return False
    if literal := _literal(url):
        return public(literal)
    return bool(_HOST_NAME.fullmatch(url.raw_host)) and not is_reserved(url.raw_host)


def guarded_connector(
    resolver: AbstractResolver, tls: ssl.SSLContext | bool, public: AddressTest
) -> aiohttp.TCPConnector:
    """Judges the very address that each socket is made for.

    A check in the resolver would miss IP literals, and a check before the request would miss a
    name whose answer changes.
    """

    def open_socket(target: aiohttp.AddrInfoType) -> socket.socket:
        family, kind, protocol, _, (host, *_) = target
        if not public(ip_address(host)):
            raise OSError(errno.EACCES, "the address is not public")
        return socket.socket(family, kind, protocol)

    return aiohttp.TCPConnector(
        resolver=resolver,
        ssl=tls,
        socket_factory=open_socket,
        # Anyone can name any number of hosts, so nothing is kept for one.
        use_dns_cache=False,
        force_close=True,
        # The caches bound the requests in flight. Queueing here would blame the wrong domain.
        limit=0,
    )


def _literal(url: URL) -> Address | None:
    try:
        return ip_address(url.raw_host or "")
    except ValueError:
        return None
