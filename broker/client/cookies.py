"""One person's cookies, kept apart by the third party's location."""

import time
from collections.abc import Callable, Iterable
from email.utils import mktime_tz, parsedate_tz
from typing import Literal, Self, TypeVar

import msgspec

from broker.client.errors import ThirdPartyError

_MAX_LOCATIONS = 100
_MAX_COOKIES = 32
_MAX_COOKIE_LENGTH = 4096
# Servers commonly refuse a header line longer than 8 KiB.
_MAX_HEADER_LENGTH = 8000
_MAX_LIFE = 400 * 86400

T = TypeVar("T")


class _Cookie(msgspec.Struct, frozen=True):
    value: str
    expires: float | None


class _Saved(msgspec.Struct, frozen=True):
    version: Literal[1]
    locations: dict[str, dict[str, _Cookie]]


class Cookies:
    """What third parties remember a person by. Never share one between people.

    A cookie returns only to the location that set it. Browsers' rules are too wide for this:
    they would share it across ports, paths and subdomains.
    """

    def __init__(self, *, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._locations: dict[str, dict[str, _Cookie]] = {}

    @classmethod
    def loads(cls, saved: bytes, *, clock: Callable[[], float] = time.time) -> Self:
        """Read what `dumps` wrote."""
        cookies = cls(clock=clock)
        try:
            cookies._locations = msgspec.json.decode(saved, type=_Saved).locations
        except (ValueError, RecursionError):
            raise ThirdPartyError("the saved cookies are unreadable") from None
        return cookies

    def dumps(self) -> bytes:
        """The cookies that are still alive. They are as secret as a password."""
        alive = {location: self._alive(location) for location in self._locations}
        return msgspec.json.encode(_Saved(1, {at: jar for at, jar in alive.items() if jar}))

    def _header(self, location: str) -> str:
        pairs = [f"{name}={cookie.value}" for name, cookie in self._alive(location).items()]
        while len(header := "; ".join(pairs)) > _MAX_HEADER_LENGTH:
            del pairs[0]
        return header

    def _keep(self, location: str, set_cookie_headers: Iterable[str]) -> None:
        for header in set_cookie_headers:
            pair, *attributes = header.split(";")
            name, equals, value = (part.strip() for part in pair.partition("="))
            sendable = pair.isascii() and pair.isprintable() and len(pair) <= _MAX_COOKIE_LENGTH
            if name and equals and sendable:
                jar = self._alive(location)
                _put_newest(jar, name, _Cookie(value, self._expiry(attributes)), _MAX_COOKIES)
                _put_newest(self._locations, location, jar, _MAX_LOCATIONS)

    def _alive(self, location: str) -> dict[str, _Cookie]:
        now = self._clock()
        return {
            name: cookie
            for name, cookie in self._locations.get(location, {}).items()
            if cookie.expires is None or now < cookie.expires
        }

    def _expiry(self, attributes: list[str]) -> float | None:
        parts = (attribute.partition("=") for attribute in attributes)
        named = {name.strip().lower(): value.strip() for name, _, value in parts}
        try:
            if "max-age" in named:
                return self._clock() + min(int(named["max-age"]), _MAX_LIFE)
            if date := parsedate_tz(named.get("expires")):
                return mktime_tz(date)
        except (ValueError, OverflowError):
            pass  # RFC 6265, 5.2: an unreadable attribute is ignored.
        return None


def _put_newest(entries: dict[str, T], key: str, value: T, limit: int) -> None:
    entries.pop(key, None)
    entries[key] = value
    if len(entries) > limit:
        del entries[next(iter(entries))]
