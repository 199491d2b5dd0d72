"""Discovery documents and key sets, fetched once and kept for as long as their headers say."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import msgspec
from yarl import URL

from broker.clock import Clock
from broker.config import Settings
from broker.keys.public import ALGORITHMS, KeySet, PublicKey, signing_keys
from broker.login.providers.attempt import Fault
from broker.login.providers.cache import Flights, Memory
from broker.login.providers.fetch import Fetcher, Reply
from broker.login.providers.upstream import Upstream, is_true
from broker.telemetry import Metrics

logger = logging.getLogger(__name__)

T = TypeVar("T")

MAX_LIFETIME = 24 * 3600
REFETCH_PAUSE = 60
_GRACE = 6 * 3600
_WAIT_FOR_FRESH = 2
_RETRY_PAUSES = (0, 2, 4, 8, 15, 30, 60)
_FAILURE_MEMORY = 600
_MAX_DOCUMENTS = 512
_MAX_STRANGERS_KEYS = 100


class _Published(msgspec.Struct):
    authorization_endpoint: str
    jwks_uri: str
    # Portier's protocol does not ask for an issuer.
    issuer: str | None = None
    token_endpoint: str | None = None
    userinfo_endpoint: str | None = None
    response_modes_supported: object = None
    id_token_signing_alg_values_supported: object = None
    token_endpoint_auth_methods_supported: object = None
    authorization_response_iss_parameter_supported: object = None


@dataclass(frozen=True, slots=True)
class Metadata:
    """What we use of a discovery document. Its URLs have been checked."""

    issuer: str | None
    authorization_endpoint: str
    jwks_uri: str
    token_endpoint: str | None
    userinfo_endpoint: str | None
    response_modes: frozenset[str]
    algorithms: frozenset[str]
    takes_basic_auth: bool
    names_itself_in_callback: bool


def lifetime(reply: Reply, now: float, least: float) -> float:
    return max(least, min(reply.freshness(now), MAX_LIFETIME))


def _names(listed: object, default: str) -> frozenset[str]:
    """Reads an optional list. Some providers publish null for it, or its entries as text."""
    if isinstance(listed, str):
        listed = listed.replace(",", " ").split()
    if not isinstance(listed, list):
        return frozenset({default})
    return frozenset(name for name in listed if isinstance(name, str))


class Documents:
    """Each Fetcher has its own, so users' domains can neither read nor evict the operator's."""

    def __init__(
        self,
        fetcher: Fetcher,
        settings: Settings,
        clock: Clock,
        metrics: Metrics,
        *,
        trusted: bool,
    ) -> None:
        self.fetcher = fetcher
        most_keys = None if trusted else _MAX_STRANGERS_KEYS
        self._metadata = _Shelf(
            fetcher,
            clock,
            read=self._read_metadata,
            observe=metrics.auth_oidc_fetch_config_duration.observe,
            timeout=settings.oidc_config_timeout,
            least_ttl=settings.cache_ttl,
            trusted=trusted,
        )
        self._keys = _Shelf(
            fetcher,
            clock,
            read=lambda reply, _: signing_keys(reply.parse(KeySet, "the key set"), most_keys),
            observe=metrics.auth_oidc_fetch_jwks_duration.observe,
            timeout=settings.oidc_jwks_timeout,
            least_ttl=settings.cache_ttl,
            trusted=trusted,
        )

    async def metadata(self, upstream: Upstream) -> Metadata:
        metadata = await self._metadata.get(upstream.discovery_url)
        if not upstream.may_publish(metadata.issuer):
            named = f"{metadata.issuer!r:.200}"
            raise Fault("unavailable", f"its discovery document names another issuer, {named}")
        return metadata

    async def keys(self, metadata: Metadata) -> tuple[PublicKey, ...]:
        return await self._keys.get(metadata.jwks_uri)

    async def newer_keys(self, metadata: Metadata) -> tuple[PublicKey, ...]:
        """For a token whose key is unknown. Anyone can send one, so the rate is bounded."""
        return await self._keys.refetch(metadata.jwks_uri)

    async def close(self) -> None:
        await self._metadata.close()
        await self._keys.close()

    def _read_metadata(self, reply: Reply, location: str) -> Metadata:
        published = reply.parse(_Published, "the discovery document")

        def checked(url: str) -> str:
            return str(self.fetcher.check(url, URL(location)))

        token, userinfo = published.token_endpoint, published.userinfo_endpoint
        modes = _names(published.response_modes_supported, "fragment")
        algorithms = _names(published.id_token_signing_alg_values_supported, "RS256")
        methods = _names(published.token_endpoint_auth_methods_supported, "client_secret_basic")
        names_itself = is_true(published.authorization_response_iss_parameter_supported)
        # Only the values we know are kept, so that a stranger's document stays small.
        return Metadata(
            issuer=published.issuer and published.issuer[:2048],
            authorization_endpoint=checked(published.authorization_endpoint),
            jwks_uri=checked(published.jwks_uri),
            token_endpoint=checked(token) if token else None,
            userinfo_endpoint=checked(userinfo) if userinfo else None,
            response_modes=modes & {"form_post", "fragment"},
            algorithms=algorithms & ALGORITHMS,
            takes_basic_auth="client_secret_basic" in methods,
            names_itself_in_callback=names_itself,
        )


@dataclass(frozen=True, slots=True)
class _Kept(Generic[T]):
    document: T
    fresh_until: float


@dataclass(frozen=True, slots=True)
class _Failure:
    message: str
    in_a_row: int
    retry_at: float


class _Shelf(Generic[T]):
    """Documents of one kind, by URL. One that cannot be fetched again serves for a while longer."""

    def __init__(
        self,
        fetcher: Fetcher,
        clock: Clock,
        *,
        read: Callable[[Reply, str], T],
        observe: Callable[[float], None],
        timeout: float,
        least_ttl: float,
        trusted: bool,
    ) -> None:
        self._fetcher, self._clock, self._read, self._observe = fetcher, clock, read, observe
        self._timeout, self._least_ttl, self._trusted = timeout, least_ttl, trusted
        self._documents = Memory[_Kept[T]](clock, _MAX_DOCUMENTS)
        self._failures = Memory[_Failure](clock, _MAX_DOCUMENTS)
        self._refetched = Memory[bool](clock, _MAX_DOCUMENTS)
        self._flights = Flights[T]()

    async def get(self, url: str) -> T:
        kept = self._documents.get(url)
        if kept is None:
            # The operator's provider is tried again at once: people may have no other way in.
            if not self._trusted:
                self._check_may_retry(url)
            return await self._join(url)
        if kept.fresh_until <= self._clock():
            with suppress(Fault, TimeoutError):
                self._check_may_retry(url)
                async with asyncio.timeout(_WAIT_FOR_FRESH):
                    return await self._join(url)
        return kept.document

    async def refetch(self, url: str) -> T:
        if url not in self._flights:
            if self._refetched.get(url):
                return await self.get(url)
            self._check_may_retry(url)
        document = await self._join(url)
        self._refetched.put(url, True, REFETCH_PAUSE)
        return document

    async def close(self) -> None:
        await self._flights.close()

    def _check_may_retry(self, url: str) -> None:
        failure = self._failures.get(url)
        if failure and self._clock() < failure.retry_at:
            raise Fault("unavailable", failure.message)

    async def _join(self, url: str) -> T:
        return await self._flights.join(url, partial(self._fetch, url))

    async def _fetch(self, url: str) -> T:
        began = time.monotonic()
        try:
            reply = await self._fetcher.get(url, self._timeout)
            document = self._read(reply, url)
        except Fault as fault:
            self._note_failure(url, fault)
            raise
        finally:
            self._observe(time.monotonic() - began)
        now = self._clock()
        fresh = lifetime(reply, now, self._least_ttl)
        self._documents.put(url, _Kept(document, now + fresh), fresh + _GRACE)
        self._failures.forget(url)
        return document

    def _note_failure(self, url: str, fault: Fault) -> None:
        earlier = self._failures.get(url)
        in_a_row = earlier.in_a_row + 1 if earlier else 1
        pause = _RETRY_PAUSES[min(in_a_row, len(_RETRY_PAUSES)) - 1]
        failure = _Failure(str(fault), in_a_row, self._clock() + pause)
        self._failures.put(url, failure, _FAILURE_MEMORY)
        # No login fails yet, so nothing else would tell the operator.
        if self._trusted and self._documents.get(url):
            logger.warning("%s cannot be fetched again, so the last copy serves: %s", url, fault)
