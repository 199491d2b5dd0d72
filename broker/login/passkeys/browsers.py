"""What we know of a browser: whose passkeys it has used, and what to call a new one."""

import re
from dataclasses import dataclass

from aiohttp import web

from broker.web import Context

_COOKIE = "passkeys"
_MARK = re.compile(r"[A-Za-z0-9_-]{1,64}")
_MAX_ADDRESSES = 8
_LIFETIME = 400 * 86_400  # The longest that browsers keep a cookie.

# In this order, since each claims to be the ones after it as well.
_BROWSERS = {
    "Edg": "Edge",
    "OPR/": "Opera",
    "SamsungBrowser/": "Samsung Internet",
    "Firefox/": "Firefox",
    "FxiOS/": "Firefox",
    "Chrome/": "Chrome",
    "CriOS/": "Chrome",
    "Safari/": "Safari",
}
_SYSTEMS = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android",
    "CrOS": "ChromeOS",
    "Windows": "Windows",
    "Macintosh": "macOS",
    "Linux": "Linux",
}


@dataclass(frozen=True, slots=True)
class KnownBrowsers:
    """A cookie of keyed hashes, which a stranger can neither read nor make for an address."""

    context: Context

    def has_used(self, request: web.Request, address: str) -> bool:
        return self._mark(address) in self._marks(request)

    def remember(self, request: web.Request, response: web.Response, address: str) -> None:
        marks = dict.fromkeys([self._mark(address), *self._marks(request)])
        value = ".".join(list(marks)[:_MAX_ADDRESSES])
        self.context.host.set_cookie(response, _COOKIE, value, _LIFETIME, cross_site=True)

    def _mark(self, address: str) -> str:
        return self.context.secrets.digest("passkey browser", address)

    def _marks(self, request: web.Request) -> list[str]:
        marks = self.context.host.cookie(request, _COOKIE).split(".")
        return [each for each in marks if _MARK.fullmatch(each)]


def device_name(request: web.Request) -> str:
    """Such as "Firefox, Windows". Only our own words, since it goes into a mail."""
    agent = request.headers.get("User-Agent", "")
    names = (
        next((name for sign, name in known.items() if sign in agent), None)
        for known in (_BROWSERS, _SYSTEMS)
    )
    return ", ".join(filter(None, names)) or "Passkey"
