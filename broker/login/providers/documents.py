"""Discovery documents and key sets, fetched once and kept for as long as their headers say."""

import time
from collections.abc import Callable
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
from broker.login.providers.upstream import Upstream
from broker.telemetry import Metrics

T = TypeVar("T")

MAX_LIFETIME = 24 * 3600
REFETCH_PAUSE = 60
_MAX_DOCUMENTS = 512


class _Published(msgspec.Struct):
    authorization_endpoint: str
    jwks_uri: str
    # Portier's protocol does not ask for an issuer.
    issuer: str | None = None
    token_endpoint: str | None = None
    userinfo_endpoint: str | None = None
    response_modes_supported: tuple[str, ...] = ("fragment",)
    id_token_signing_alg_values_supported: tuple[str, ...] = ("RS256",)
    token_endpoint_auth_methods_supported: tuple[str, ...] = ("client_secret_basic",)
    authorization_response_iss_parameter_supported: bool = False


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


class Documents:
    """Each Fetcher has its own, so users' domains can neither read nor evict the operator's."""

    def __init__(
        self,
        fetcher: Fetcher,
        settings: Settings,
        clock: Clock,
        metrics: Metrics,
        *,
        failure_ttl: float,
    ) -> None:
        self.fetcher = fetcher
        self._metadata = _Shelf(
            fetcher,
            clock,
            read=self._read_metadata,
            observe=metrics.auth_oidc_fetch_config_duration.observe,
            timeout=settings.oidc_config_timeout,
            least_ttl=settings.cache_ttl,
            failure_ttl=failure_ttl,
        )
        self._keys = _Shelf(
            fetcher,
            clock,
            read=lambda reply, _: signing_keys(reply.parse(KeySet, "the key set")),
            observe=metrics.auth_oidc_fetch_jwks_duration.observe,
            timeout=settings.oidc_jwks_timeout,
            least_ttl=settings.cache_ttl,
            failure_ttl=failure_ttl,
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
        # Only the values we know are kept, so that a stranger's document stays small.
        return Metadata(
            issuer=published.issuer and published.issuer[:2048],
            authorization_endpoint=checked(published.authorization_endpoint),
            jwks_uri=checked(published.jwks_uri),
            token_endpoint=checked(token) if token else None,
            userinfo_endpoint=checked(userinfo) if userinfo else None,
            response_modes=frozenset(published.response_modes_supported)
            & {"form_post", "fragment"},
            algorithms=ALGORITHMS.intersection(published.id_token_signing_alg_values_supported),
            takes_basic_auth="client_secret_basic"
            in published.token_endpoint_auth_methods_supported,
            names_itself_in_callback=published.authorization_response_iss_parameter_supported,
        )


class _Shelf(Generic[T]):
    """Documents of one kind, by URL."""

    def __init__(
        self,
        fetcher: Fetcher,
        clock: Clock,
        *,
        read: Callable[[Reply, str], T],
        observe: Callable[[float], None],
        timeout: float,
        least_ttl: float,
        failure_ttl: float,
    ) -> None:
        self._fetcher, self._clock, self._read, self._observe = fetcher, clock, read, observe
        self._timeout, self._least_ttl, self._failure_ttl = timeout, least_ttl, failure_ttl
        self._documents = Memory[T](clock, _MAX_DOCUMENTS)
        self._failures = Memory[str](clock, _MAX_DOCUMENTS)
        self._refetched = Memory[bool](clock, _MAX_DOCUMENTS)
        self._flights = Flights[T]()

    async def get(self, url: str) -> T:
        if (document := self._documents.get(url)) is not None:
            return document
        if failure := self._failures.get(url):
            raise Fault("unavailable", failure)
        return await self._flights.join(url, partial(self._fetch, url))

    async def refetch(self, url: str) -> T:
        if url not in self._flights:
            if self._refetched.get(url):
                return await self.get(url)
            self._refetched.put(url, True, REFETCH_PAUSE)
        return await self._flights.join(url, partial(self._fetch, url))

    async def close(self) -> None:
        await self._flights.close()

    async def _fetch(self, url: str) -> T:
        began = time.monotonic()
        try:
            reply = await self._fetcher.get(url, self._timeout)
            document = self._read(reply, url)
        except Fault as fault:
            self._failures.put(url, str(fault), self._failure_ttl)
            raise
        finally:
            self._observe(time.monotonic() - began)
        self._documents.put(url, document, lifetime(reply, self._clock(), self._least_ttl))
        return document
