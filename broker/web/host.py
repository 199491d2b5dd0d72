"""The broker as browsers see it: its URLs, its cookies, and who is calling."""

import functools
import re
import socket
from ipaddress import IPv4Address, IPv6Address
from urllib.parse import urlsplit

from aiohttp import web

from broker.config import Settings, origin_of
from broker.keys import new_secret
from broker.web.refusals import forged

IPAddress = IPv4Address | IPv6Address

# Room for a window of restored tabs, in a Cookie header that proxies still take.
MAX_TIES = 48
# Each costs a header, and a proxy's buffer for those is small.
_MAX_CLEARED = 8
_MAX_HOPS = 16
_CACHED_PEERS = 256
_SECRET = re.compile(r"[A-Za-z0-9_-]{43}")
_TIES = "ties"
_NEW_TIES: web.RequestKey[str] = web.RequestKey("ties")
_TIE = re.compile(r"[a-z]{1,16}-[A-Za-z0-9_-]{1,16}")


class Host:
    def __init__(self, settings: Settings) -> None:
        self._public_url = settings.public_url
        self._trusted_proxies = settings.trusted_proxies
        self._peer = functools.lru_cache(_CACHED_PEERS)(self._read_peer)
        self.origin = origin_of(settings.public_url)
        self.path = urlsplit(settings.public_url).path
        self._secure = self.origin.startswith("https:")
        # Both prefixes keep plain HTTP from planting a cookie of ours. `__Host-` keeps sibling
        # hosts from it too, but allows no path.
        prefix = ("__Secure-" if self.path else "__Host-") if self._secure else ""
        self._cookie_prefix = f"{prefix}broker-"

    def url(self, path: str) -> str:
        return self._public_url + path

    def cookie(self, request: web.Request, name: str) -> str:
        """The cookie's value, or the empty string."""
        if "Cookie" not in request.headers:
            return ""
        return request.cookies.get(self._cookie_prefix + name, "")

    def set_cookie(
        self,
        response: web.StreamResponse,
        name: str,
        value: str,
        max_age: float,
        *,
        cross_site: bool = False,
    ) -> None:
        """Name and value are URL-safe text. `cross_site` takes effect only over HTTPS."""
        same_site = "None" if cross_site and self._secure else "Lax"
        response.headers.add(
            "Set-Cookie",
            f"{self._cookie_prefix}{name}={value}; Max-Age={int(max_age)}; Path={self.path or '/'}"
            f"; HttpOnly; SameSite={same_site}{'; Secure' if self._secure else ''}",
        )

    def clear_cookie(self, response: web.StreamResponse, name: str) -> None:
        self.set_cookie(response, name, "", 0)

    def tie(
        self, request: web.Request, response: web.StreamResponse, name: str, value: str, ttl: float
    ) -> None:
        """Set one of many cookies named KIND-ID, and clear the oldest beyond MAX_TIES.

        One more cookie lists them in order. Unlike them, it comes with a cross-site post too.
        """
        kind, listed = f"{self._cookie_prefix}{name.partition('-')[0]}-", self._ties(request)
        # Tabs that race overwrite each other's list, so some cookies may be missing from it.
        sent = (each for each in request.cookies if each.startswith(kind))
        known = [*(each.removeprefix(self._cookie_prefix) for each in sent), *listed]
        ties = [each for each in known if _TIE.fullmatch(each)] + [name]
        newest_first = list(dict.fromkeys(reversed(ties)))
        for old in newest_first[MAX_TIES:][-_MAX_CLEARED:]:
            self.clear_cookie(response, old)
        self.set_cookie(response, name, value, ttl)
        request[_NEW_TIES] = kept = ".".join(reversed(newest_first[:MAX_TIES]))
        self.set_cookie(response, _TIES, kept, ttl, cross_site=True)

    def tied_secret(self, request: web.Request, name: str) -> str:
        """The secret to `tie`: the cookie's if it has one, so that a second tab keeps the first."""
        known = self.cookie(request, name)
        return known if _SECRET.fullmatch(known) else new_secret()

    def untie(self, request: web.Request, response: web.StreamResponse, name: str) -> None:
        self.clear_cookie(response, name)
        if self._ties(request) == [name]:
            self.clear_cookie(response, _TIES)

    def _ties(self, request: web.Request) -> list[str]:
        return (request.get(_NEW_TIES) or self.cookie(request, _TIES)).split(".")[-MAX_TIES:]

    def is_own_form(self, request: web.Request) -> bool:
        """False for a post that the browser says came from elsewhere."""
        return (
            request.method == "POST"
            and request.headers.get("Sec-Fetch-Site", "same-origin") in ("same-origin", "none")
            # Our pages send no referrer, which makes their own Origin "null".
            and request.headers.get("Origin", "null") in ("null", self.origin)
        )

    def check_own_form(self, request: web.Request) -> None:
        """A second line of defence: a form that grants something also carries a secret."""
        if not self.is_own_form(request):
            raise forged()

    def is_steered(self, request: web.Request, origin: str) -> bool:
        """Whether a browser sent this without naming our own form or `origin` as its source."""
        headers = request.headers
        if "Sec-Fetch-Site" not in headers or self.is_own_form(request):
            return False
        referer = headers.get("Referer", "")
        return headers.get("Origin") != origin and not referer.startswith(f"{origin}/")

    def client_ip(self, request: web.Request) -> str:
        """The nearest address that is not a trusted proxy, in its canonical spelling."""
        client = self._client(request)
        # `str` spells an IPv4 address the same way, several times slower.
        return socket.inet_ntoa(client.packed) if client.version == 4 else str(client)

    def _client(self, request: web.Request) -> IPAddress:
        client, is_proxy = self._peer(request.remote)
        if not is_proxy:
            return client
        hops = ",".join(request.headers.getall("X-Forwarded-For", ())).split(",")[-_MAX_HOPS:]
        while hops and (earlier := _parse_ip(hops.pop())):
            client = earlier
            if hops and not self._is_proxy(client):
                break
        return client

    def _read_peer(self, remote: str | None) -> tuple[IPAddress, bool]:
        # A Unix socket has no peer address; its peer is on this machine.
        peer = _parse_ip(remote or "") or IPv4Address("127.0.0.1")
        return peer, self._is_proxy(peer)

    def _is_proxy(self, address: IPAddress) -> bool:
        return any(address in network for network in self._trusted_proxies)


def read_ip(text: str) -> IPAddress:
    """As `ipaddress.ip_address`, several times faster."""
    try:
        if ":" in text:
            return IPv6Address(socket.inet_pton(socket.AF_INET6, text))
        return IPv4Address(socket.inet_pton(socket.AF_INET, text))
    except OSError:
        raise ValueError("not an IP address") from None


def _parse_ip(text: str) -> IPAddress | None:
    text = text.strip()
    # Some proxies add the client's port.
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = read_ip(text.partition("%")[0])
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
