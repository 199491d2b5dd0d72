"""HTTP toward providers: bounded in time, size and redirects, with every URL checked."""

import asyncio
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import TypeVar

import aiohttp
import msgspec
from yarl import URL

from broker.login.providers.attempt import Fault
from broker.outbound.sessions import cause_of

T = TypeVar("T")

DEADLINE = 5
MAX_REPLY = 256 * 1024
_MAX_URL = 2048
_MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_MAX_AGE = re.compile(r'(?:^|[\s,])max-age="?([0-9]{1,10})')


@dataclass(frozen=True, slots=True, repr=False)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes

    def parse(self, shape: type[T], what: str) -> T:
        if self.status != 200:
            raise Fault("unavailable", f"{what} came with HTTP status {self.status}")
        try:
            return msgspec.json.decode(self.body, type=shape)
        except (ValueError, RecursionError) as error:
            raise Fault("unavailable", f"{what} is malformed: {error}") from None

    @property
    def media_type(self) -> str:
        return self.headers.get("Content-Type", "").partition(";")[0].strip().lower()

    def freshness(self, now: float) -> float:
        """For how many more seconds the headers allow the reply to be used (RFC 9111, 4.2)."""
        control = self.headers.get("Cache-Control", "").lower()
        if "no-store" in control or "no-cache" in control:
            return 0
        if max_age := _MAX_AGE.search(control):
            lifetime = float(max_age[1])
        else:
            lifetime = self._date("Expires", 0) - self._date("Date", now)
        age = self.headers.get("Age", "")
        return max(0, lifetime - (int(age) if re.fullmatch("[0-9]{1,10}", age) else 0))

    def _date(self, header: str, default: float) -> float:
        try:
            parts = parsedate_tz(self.headers.get(header, ""))
            return float(mktime_tz(parts)) if parts else default
        except (ValueError, OverflowError):
            return default


class Fetcher:
    """Every failure is a Fault whose message names the host, and no more of the request."""

    def __init__(self, session: aiohttp.ClientSession, allows: Callable[[URL], bool]) -> None:
        self._session = session
        self._allows = allows

    def check(self, text: str, base: URL | None = None) -> URL:
        """The URL, if it may be followed from `base`. Nothing leads from HTTPS to plain HTTP."""
        try:
            url = URL(text) if base is None else base.join(URL(text))
            downgrade = base is not None and base.scheme == "https" and url.scheme != "https"
            if len(text) <= _MAX_URL and not downgrade and self._allows(url):
                return url
        except (ValueError, IndexError):  # yarl raises the latter for `https://[]@`.
            pass
        raise Fault("unavailable", "a URL is malformed, not HTTPS or not public")

    async def get(self, location: str, timeout: float = DEADLINE) -> Reply:
        """Fetch a public document, following redirects."""
        url = self.check(location)
        deadline = asyncio.get_running_loop().time() + timeout
        for _ in range(1 + _MAX_REDIRECTS):
            reply = await self._send(url, deadline, {}, None)
            if reply.status not in _REDIRECTS or "Location" not in reply.headers:
                return reply
            url = self.check(reply.headers["Location"], url)
        raise Fault("unavailable", f"{url.raw_host} redirects too often")

    async def call(self, location: str, headers: Mapping[str, str], form: str | None) -> Reply:
        """Send a request that holds credentials. They never follow a redirect."""
        deadline = asyncio.get_running_loop().time() + DEADLINE
        if form is not None:
            headers = {**headers, "Content-Type": "application/x-www-form-urlencoded"}
        return await self._send(self.check(location), deadline, headers, form)

    async def _send(
        self, url: URL, deadline: float, headers: Mapping[str, str], form: str | None
    ) -> Reply:
        method = "GET" if form is None else "POST"
        try:
            async with (
                asyncio.timeout_at(deadline),
                self._session.request(
                    method, url, headers=headers, data=form, allow_redirects=False
                ) as response,
            ):
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY:
                        raise Fault("unavailable", f"{url.raw_host} sent more than 256 KiB")
                return Reply(response.status, response.headers, bytes(body))
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Fault("unavailable", f"{url.raw_host}: {cause_of(error)}") from None
