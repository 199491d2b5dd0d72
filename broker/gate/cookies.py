"""The gate's cookies on a site's own host."""

import re

from aiohttp import web

from broker.access import Site
from broker.gate.forwarded import Headers


class SiteCookie:
    """Host-only, and named for its site, since a host's ports share their cookies."""

    def __init__(self, site: Site, purpose: str) -> None:
        secure = site.origin.startswith("https:")
        # The prefix keeps sibling hosts and plain HTTP from planting one.
        self._name = f"{'__Host-' if secure else ''}broker-{purpose}-{site.name}"
        self._attributes = f"Path=/; HttpOnly; SameSite=Lax{'; Secure' if secure else ''}"
        # Not aiohttp's parser: the site's own cookies are many, and may be malformed.
        self._pattern = re.compile(
            rf"; *{re.escape(self._name)}=([A-Za-z0-9_-]{{1,2048}}) *(?:;|$)"
        )

    def read(self, headers: Headers) -> str:
        """Its value, or the empty string."""
        for header in headers.getall("Cookie", ()):
            if found := self._pattern.search(";" + header):
                return found[1]
        return ""

    def set(self, response: web.StreamResponse, value: str, max_age: float) -> None:
        cookie = f"{self._name}={value}; Max-Age={int(max_age)}; {self._attributes}"
        response.headers.add("Set-Cookie", cookie)

    def clear(self, response: web.StreamResponse) -> None:
        self.set(response, "", 0)
