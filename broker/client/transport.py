"""HTTP to one third party. Its location comes from a macaroon, so nothing it says is trusted."""

from dataclasses import dataclass
from typing import TypeVar

import aiohttp
import msgspec
from yarl import URL

from broker.client.cookies import Cookies
from broker.client.errors import Refused, ThirdPartyError, Unavailable
from broker.outbound.proxies import proxy_for
from broker.outbound.sessions import cause_of

_MAX_REPLY = 512 * 1024
_MAX_QUOTE = 300
# A poll may be held for 30 s.
_TIMEOUT = aiohttp.ClientTimeout(total=45, sock_connect=10)
_TRY_LATER = frozenset({429, 502, 503, 504})

T = TypeVar("T")


class _Complaint(msgspec.Struct):
    error: str = ""
    error_description: str = ""


@dataclass(frozen=True, slots=True)
class Reply:
    location: str
    status: int
    body: bytes
    retry_after: str

    def read(self, kind: type[T]) -> T:
        """The body of a successful reply. Content-Type is ignored: Fly's server sends none."""
        complaint = self._parse(_Complaint) or _Complaint()
        reason = quote(complaint.error_description or complaint.error)
        if self.status in _TRY_LATER:
            raise Unavailable(
                f"{self.location} cannot answer now: {reason or f'status {self.status}'}",
                retry_after=_seconds(self.retry_after),
            )
        if reason:
            raise Refused(f"{self.location} refused: {reason}", status=self.status)
        if not 200 <= self.status < 300:
            raise ThirdPartyError(f"{self.location} answered with status {self.status}")
        if (value := self._parse(kind)) is None:
            raise ThirdPartyError(f"{self.location} sent a reply that is not the JSON expected")
        return value

    def _parse(self, kind: type[T]) -> T | None:
        try:
            return msgspec.json.decode(self.body, type=kind)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return None


class Transport:
    def __init__(
        self,
        location: str,
        http: aiohttp.ClientSession,
        authorization: str | None,
        cookies: Cookies,
    ) -> None:
        if not isinstance(http.cookie_jar, aiohttp.DummyCookieJar):
            # Its jar would hand one person's principal cookie to the next.
            raise ValueError("make the session with cookie_jar=aiohttp.DummyCookieJar()")
        self.location = canonical(location)
        self._http = http
        self._authorization = authorization
        self._cookies = cookies

    def url(self, path: str) -> URL:
        return URL(self.location + path)

    def resolve(self, base: URL, reference: str) -> URL:
        """A URL that the third party named. It is going to be fetched, or opened in a browser."""
        url = _web_url(reference, base)
        if url is None or (base.scheme, url.scheme) == ("https", "http"):
            raise ThirdPartyError(f"{self.location} named a URL that is not safe to follow")
        return url

    async def send(self, method: str, url: URL, json: dict[str, str] | None = None) -> Reply:
        own = _origin(url) == _origin(URL(self.location))
        headers = {"Accept": "application/json"} | (self._credentials() if own else {})
        try:
            async with self._http.request(
                method,
                url,
                json=json,
                headers=headers,
                allow_redirects=False,
                raise_for_status=False,
                timeout=_TIMEOUT,
                proxy=None if _has_own_proxy(self._http) else proxy_for(url),
            ) as response:
                body = await self._read(response)
        except TimeoutError:
            raise Unavailable(f"{self.location} did not answer in time") from None
        except aiohttp.ClientConnectorError as error:
            raise Unavailable(f"cannot reach {self.location}: {cause_of(error)}") from None
        except aiohttp.ClientError as error:
            # Its message may hold the poll URL, which is a secret.
            raise Unavailable(f"the request to {self.location} failed: {cause_of(error)}") from None
        if own:
            self._cookies._keep(self.location, response.headers.getall("Set-Cookie", ()))
        return Reply(self.location, response.status, body, response.headers.get("Retry-After", ""))

    def _credentials(self) -> dict[str, str]:
        both = {
            "Authorization": self._authorization,
            "Cookie": self._cookies._header(self.location),
        }
        return {name: value for name, value in both.items() if value}

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        body = bytearray()
        async for chunk in response.content.iter_chunked(64 * 1024):
            body += chunk
            if len(body) > _MAX_REPLY:
                raise ThirdPartyError(f"{self.location} sent more than {_MAX_REPLY} bytes")
        return bytes(body)


def canonical(location: str) -> str:
    """One spelling for each location, since credentials and cookies are filed under it."""
    url = _web_url(location, URL())
    if url is None or url.query_string or url.fragment:
        raise ThirdPartyError(f"the location {quote(location)!r} is not a plain HTTP(S) URL")
    return str(url.origin()) + url.raw_path.rstrip("/")


def quote(text: str) -> str:
    """A stranger's words, made fit for a terminal or a log line."""
    return "".join(c if c.isprintable() else " " for c in text[:_MAX_QUOTE]).strip()


def _web_url(reference: str, base: URL) -> URL | None:
    if not reference.isprintable():
        return None
    try:
        url = base.join(URL(reference))
        usable = url.scheme in ("http", "https") and url.host and url.port
        # Name servers take no empty or overlong label.
        (url.raw_host or "").encode("idna")
    except (ValueError, IndexError):
        return None
    return url if usable and "@" not in url.raw_authority else None


def _has_own_proxy(http: aiohttp.ClientSession) -> bool:
    return http.trust_env or http._default_proxy is not None


def _origin(url: URL) -> tuple[str, str | None, int | None]:
    return url.scheme, url.raw_host, url.port


def _seconds(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None
