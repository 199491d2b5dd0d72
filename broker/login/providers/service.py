"""What the login engine calls."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from functools import partial

import aiohttp
from aiohttp.abc import AbstractResolver

from broker.clock import Clock
from broker.config import Settings
from broker.keys import new_secret
from broker.login import libraries
from broker.login.proof import BY_MAIL, Proof
from broker.login.providers import guard
from broker.login.providers.attempt import Attempt, Fault, ProviderFailed
from broker.login.providers.choosing.directory import Directory
from broker.login.providers.choosing.webfinger import WebFinger
from broker.login.providers.fetch import Fetcher
from broker.login.providers.protocol import authority, exchange, tokens
from broker.login.providers.protocol.documents import Documents
from broker.login.providers.resolver import DefaultResolver
from broker.login.providers.upstream import Upstream
from broker.outbound.sessions import open_session
from broker.outbound.tls import system_context
from broker.telemetry import Metrics

_HEADERS = {
    "User-Agent": "macaroon-broker",
    "Accept": "application/json, application/jrd+json, */*;q=0.1",
    # Nothing is decompressed, so a reply's size limit also bounds the work.
    "Accept-Encoding": "identity",
}
_MAX_STRANGERS_HEADER = 16 * 1024


class Providers:
    """Addresses are given in normal form."""

    def __init__(
        self, settings: Settings, clock: Clock, metrics: Metrics, trusted: Fetcher, guarded: Fetcher
    ) -> None:
        self.guarded = guarded
        """For every URL that a stranger names."""
        self._clock = clock
        self._metrics = metrics
        self._uncounted = settings.uncounted_emails
        self._discovery_timeout = settings.discovery_timeout
        self._discovers = settings.webfinger and not settings.dev
        self._directory = Directory(settings, guarded)
        self._webfinger = WebFinger(guarded, self._directory.follow, settings, clock, metrics)
        self._trusted = Documents(trusted, settings, clock, metrics, trusted=True)
        self._guarded = Documents(guarded, settings, clock, metrics, trusted=False)

    def allows(self, address: str, method: str) -> bool:
        """Whether the settings let this method, BY_MAIL included, prove the address."""
        upstream = self._directory.configured_for(address)
        if upstream is not None:
            return method == upstream.method or (method == BY_MAIL and not upstream.required)
        if method == BY_MAIL:
            return True
        return self._may_discover(address) and self._directory.discoverable(method)

    async def begin(
        self,
        address: str,
        *,
        state: str,
        redirect_uri: str,
        max_age: int | None,
        counted: bool = True,
    ) -> tuple[str, Attempt] | None:
        """Where to send the browser and what to keep for `complete`, or None for mail.

        Raises ProviderFailed if the address has a provider that cannot be used now.
        """
        deadline = asyncio.get_running_loop().time() + self._discovery_timeout
        upstream = self._directory.configured_for(address)
        if self._may_discover(address):
            upstream = await self._webfinger.find(address)
        if upstream is None:
            return None

        with _blame(upstream.title):
            async with asyncio.timeout_at(deadline):
                metadata = await self._documents(upstream).metadata(upstream)
            exchange.check_usable(upstream, metadata)
        attempt = Attempt(
            provider=upstream.title,
            method=upstream.method,
            issuer=upstream.issuer,
            address=address,
            redirect_uri=redirect_uri,
            nonce=new_secret(),
            code_verifier=new_secret(),
            started=self._clock(),
            max_age=max_age,
        )
        if counted:
            rel = "portier" if upstream.kind == "native" else upstream.method
            self._metrics.auth_oidc_requests.labels(rel).inc()
        await libraries.load(libraries.AUTHLIB)
        return exchange.authorization_url(upstream, metadata, attempt, state), attempt

    async def complete(self, attempt: Attempt, params: Mapping[str, str], *, typed: str) -> Proof:
        """The proof that a callback's parameters amount to. Raises ProviderFailed if none.

        The caller sees to it that an attempt completes once, in the browser that began it.
        """
        with _blame(attempt.provider):
            exchange.check_no_error(params)
            upstream = self._upstream_of(attempt)
            documents = self._documents(upstream)
            fetcher, metadata = documents.fetcher, await documents.metadata(upstream)
            await libraries.load(libraries.AUTHLIB)
            given = await exchange.collect_tokens(
                params, upstream, metadata, fetcher, attempt, self._clock()
            )
            now = self._clock()
            claims = await tokens.verify(
                given.id_token, upstream, metadata, documents, attempt, now
            )
            claims = await exchange.with_userinfo(claims, given, upstream, metadata, documents)
            authority.check_vouches(upstream, claims, attempt.address)
            time = tokens.authenticated_at(claims, attempt, now)
        if attempt.address not in self._uncounted:
            self._metrics.auth_oidc_completed.inc()
        hosted_domain, dated = authority.hosted_domain(upstream, claims), "auth_time" in claims
        return Proof(attempt.address, upstream.method, time, typed, hosted_domain, dated)

    async def check(self) -> list[tuple[str, str | None]]:
        """Each configured provider's name and its fault. Only a login can try the credentials."""
        named = self._directory.by_name
        faults = await asyncio.gather(*map(self._fault_of, named.values()))
        return list(zip(named, faults, strict=True))

    async def close(self) -> None:
        await self._webfinger.close()
        await self._trusted.close()
        await self._guarded.close()

    def _may_discover(self, address: str) -> bool:
        return self._discovers and not self._directory.decides(address)

    def _documents(self, upstream: Upstream) -> Documents:
        return self._trusted if upstream.trusted else self._guarded

    def _upstream_of(self, attempt: Attempt) -> Upstream:
        """The present settings decide whom to believe, not those that the attempt began under."""
        upstream = self._directory.configured_for(attempt.address)
        if self._may_discover(attempt.address):
            upstream = self._directory.discovered(attempt.method, attempt.issuer)
        if not upstream or (upstream.method, upstream.issuer) != (attempt.method, attempt.issuer):
            raise Fault("refused", "it no longer serves the address")
        return upstream

    async def _fault_of(self, upstream: Upstream) -> str | None:
        try:
            metadata = await self._trusted.metadata(upstream)
            exchange.check_usable(upstream, metadata)
            keys = await self._trusted.keys(metadata)
        except Fault as fault:
            return str(fault)
        allowed = upstream.algorithms & metadata.algorithms
        if all(allowed.isdisjoint(key.algorithms) for key in keys):
            return "it publishes no usable signing key"
        return None


@asynccontextmanager
async def open_providers(
    settings: Settings,
    clock: Clock,
    metrics: Metrics,
    resolver: AbstractResolver | None = None,
    *,
    tls: ssl.SSLContext | None = None,
    is_public: guard.AddressTest = guard.is_public,
) -> AsyncIterator[Providers]:
    """Raises ConfigError for a provider that cannot work. No request is made until one is needed.

    `tls` and `is_public` let tests stand a loopback server in for the internet. No setting
    reaches them.
    """
    tls = tls or await asyncio.to_thread(system_context)
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        usual = await enter(
            await open_session(resolver=resolver, tls=tls, headers=_HEADERS, auto_decompress=False)
        )
        # Never through a proxy, which would choose the address where the guard cannot see it.
        direct = await enter(
            aiohttp.ClientSession(
                connector=guard.guarded_connector(resolver or DefaultResolver(), tls, is_public),
                cookie_jar=aiohttp.DummyCookieJar(),
                headers=_HEADERS,
                auto_decompress=False,
                max_field_size=_MAX_STRANGERS_HEADER,
            )
        )
        trusted = Fetcher(usual, guard.is_loopback_url if settings.dev else guard.is_web_url)
        guarded = Fetcher(direct, partial(guard.is_public_url, public=is_public))
        providers = Providers(settings, clock, metrics, trusted, guarded)
        stack.push_async_callback(providers.close)
        yield providers


@contextmanager
def _blame(provider: str) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise ProviderFailed(provider, fault.problem, str(fault)) from None
    except TimeoutError:
        raise ProviderFailed(provider, "unavailable", "no answer in time") from None
