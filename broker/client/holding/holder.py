"""A macaroon in use: the `auth=` of an HTTP client."""

import functools
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

from aiohttp import ClientMiddlewareType

from broker.client.cookies import Cookies
from broker.client.fetching import OnPending, as_bundle, fetcher
from broker.client.holding import for_aiohttp
from broker.client.holding.renewal import Renewal
from broker.macaroons import Bundle, Macaroon


class Holder:
    """Sends a macaroon to `origin` alone, with discharges that it fetches and renews as needed.

    One Holder acts for one person. It may serve any number of clients, threads and tasks at once.
    The other arguments are those of `fetch_discharges`, whose errors a request may then raise.
    """

    def __init__(
        self,
        token: Macaroon | Bundle | str,
        origin: str,
        *,
        on_pending: OnPending | None = None,
        credentials: Mapping[str, str] | None = None,
        cookies: Cookies | None = None,
        only: Collection[str] | None = None,
        timeout: float = 900,
        clock: Callable[[], float] = time.time,
    ) -> None:
        fetch = fetcher(on_pending, credentials, cookies or Cookies(clock=clock), only, timeout)
        self._renewal = Renewal(as_bundle(token), origin, fetch, timeout, clock)

    def for_httpx(self) -> Any:
        """The `auth=` of an `httpx.Client` or `httpx.AsyncClient`."""
        from broker.client.holding.for_httpx import Auth

        return Auth(self._renewal)

    def for_requests(self) -> Any:
        """The `auth=` of a `requests` session or call."""
        from broker.client.holding.for_requests import Auth

        return Auth(self._renewal)

    def for_aiohttp(self) -> ClientMiddlewareType:
        """One of the `middlewares=` of an `aiohttp.ClientSession`."""
        return functools.partial(for_aiohttp.send, self._renewal)
