"""Asking a domain which provider speaks for an address (RFC 7033)."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Literal
from urllib.parse import quote, urlencode

import msgspec

from broker.address import domain_of
from broker.clock import Clock
from broker.config import GOOGLE_REL, PORTIER_REL, Settings
from broker.login.providers.attempt import Fault
from broker.login.providers.cache import Busy, Flights, Memory
from broker.login.providers.fetch import Fetcher, Reply
from broker.login.providers.guard import is_reserved
from broker.login.providers.protocol.documents import MAX_LIFETIME, lifetime
from broker.login.providers.upstream import Upstream
from broker.telemetry import Metrics

log = logging.getLogger(__name__)

FAILURE_TTL = 300
_MAX_ENTRIES = 10_000
_MAX_LINKS = 32


class _Descriptor(msgspec.Struct):
    links: list[dict[str, Any]] = []


class WebFinger:
    """An answer is about one address. The lack of a WebFinger service is about the domain."""

    def __init__(
        self,
        fetcher: Fetcher,
        follow: Callable[[str, str], Upstream | None],
        settings: Settings,
        clock: Clock,
        metrics: Metrics,
    ) -> None:
        self._fetcher = fetcher
        self._follow = follow
        self._clock = clock
        self._timeout = min(settings.webfinger_timeout, settings.discovery_timeout)
        self._least_ttl = settings.cache_ttl
        self._duration = metrics.auth_webfinger_duration
        self._answers = Memory[Upstream | Literal[False]](clock, _MAX_ENTRIES)
        self._domains_without = Memory[bool](clock, _MAX_ENTRIES)
        self._domains_with = Memory[bool](clock, _MAX_ENTRIES)
        self._flights = Flights[Upstream | None]()

    async def find(self, address: str) -> Upstream | None:
        domain = domain_of(address)
        if is_reserved(domain):
            return None
        if (answer := self._answers.get(address)) is not None:
            return answer or None
        if self._domains_without.get(domain):
            return None
        try:
            return await self._flights.join(address, partial(self._look_up, address, domain))
        except Busy:
            return None

    async def close(self) -> None:
        await self._flights.close()

    async def _look_up(self, address: str, domain: str) -> Upstream | None:
        resource = f"acct:{address}"
        query = [("resource", resource), ("rel", PORTIER_REL), ("rel", GOOGLE_REL)]
        url = f"https://{domain}/.well-known/webfinger?{urlencode(query, quote_via=quote)}"
        began = time.monotonic()
        try:
            reply = await self._fetcher.get(url, self._timeout)
        except Fault as fault:
            log.debug("No WebFinger answer from %s", fault)
            self._domains_without.put(domain, True, FAILURE_TTL)
            return None
        finally:
            self._duration.observe(time.monotonic() - began)
        return self._remember(reply, address, domain)

    def _remember(self, reply: Reply, address: str, domain: str) -> Upstream | None:
        passing = reply.status >= 500 or reply.status == 429
        ttl = FAILURE_TTL if passing else lifetime(reply, self._clock(), self._least_ttl)
        try:
            links = reply.parse(_Descriptor, "the descriptor").links
        except Fault:
            # A service says 404 for an account that it does not know. One mistyped address must
            # not take the provider away from everyone else at the domain.
            if self._domains_with.get(domain) or _is_from_webfinger_service(reply):
                self._answers.put(address, False, ttl)
            else:
                self._domains_without.put(domain, True, ttl)
            return None
        upstream = self._first_usable(links)
        self._answers.put(address, upstream or False, ttl)
        if upstream:
            self._domains_with.put(domain, True, MAX_LIFETIME)
        return upstream

    def _first_usable(self, links: list[dict[str, Any]]) -> Upstream | None:
        for link in links[:_MAX_LINKS]:
            match link:
                case {"rel": str(rel), "href": str(href)} if upstream := self._follow(rel, href):
                    return upstream
        return None


def _is_from_webfinger_service(reply: Reply) -> bool:
    """RFC 7033, 5 has a service send this header, which an ordinary 404 page lacks."""
    return reply.status == 404 and "Access-Control-Allow-Origin" in reply.headers
