"""Which domains may log in: the operator's lists, and whether DNS says that mail can arrive."""

import asyncio
import socket
from collections.abc import Sequence
from ipaddress import ip_address
from typing import TYPE_CHECKING, Any, Literal

from broker.config import Settings
from broker.login import libraries
from broker.login.providers.guard import is_public, is_reserved
from broker.telemetry import Metrics

if TYPE_CHECKING:  # dnspython takes 3 MiB, so it is loaded by the first check.
    import dns.name

CHECK_TIMEOUT = 5.0  # For all the queries about one domain together.
RESEND_AFTER = 1.5
MAX_MAIL_SERVERS = 10  # The domain's owner writes the MX list, and each entry costs us queries.
MAX_CHECKS_AT_ONCE = 256

Problem = Literal["blocked_domain", "unknown_domain"]


class DomainRefused(Exception):
    """Addresses at this domain cannot log in. `problem` names the text that says so."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem


class ResolverUnavailable(Exception):
    """DNS gave no verdict on the domain. Trying again later may work."""


class DomainPolicy:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._settings = settings
        self._refusals = metrics.domain_validation_error
        self._room = asyncio.Semaphore(MAX_CHECKS_AT_ONCE)

    def blocks(self, domain: str) -> bool:
        """Whether the operator's lists keep the normalised domain out."""
        return self._settings.blocks_domain(domain)

    async def check(self, domain: str) -> None:
        """Raise DomainRefused or ResolverUnavailable unless the normalised domain may log in."""
        settings = self._settings
        if self.blocks(domain):
            self._refusals.labels("blocked").inc()
            raise DomainRefused("blocked_domain")
        if domain not in settings.allowed_domains and (endpoint := settings.resolver_endpoint):
            await self._check_in_dns(domain, *endpoint)

    async def _check_in_dns(self, domain: str, host: str, port: int) -> None:
        await libraries.load(libraries.DNSPYTHON)
        if self._room.locked():
            raise ResolverUnavailable("too many DNS checks are waiting")
        try:
            async with self._room, asyncio.timeout(CHECK_TIMEOUT):
                await self._check_mail_servers(await _Resolver.at(host, port), domain)
        except (TimeoutError, socket.gaierror) as error:
            raise ResolverUnavailable("verify_with_resolver does not answer") from error

    async def _check_mail_servers(self, resolver: "_Resolver", domain: str) -> None:
        import dns.name

        name = dns.name.from_text(domain)
        records = sorted(await resolver.lookup(name, "MX"), key=lambda mx: mx.preference)
        servers = [mx.exchange for mx in records if mx.exchange != dns.name.root]
        if records and not servers:  # A null MX: the domain takes no mail (RFC 7505).
            self._refusals.labels("null_mx").inc()
            raise DomainRefused("unknown_domain")
        if servers and not self._settings.verify_public_ip:
            return
        # With no MX record, mail goes to the domain's own address (RFC 5321, 5.1).
        await self._check_addresses(resolver, servers[:MAX_MAIL_SERVERS] or [name])

    async def _check_addresses(
        self, resolver: "_Resolver", servers: Sequence["dns.name.Name"]
    ) -> None:
        """Return as soon as one server has an acceptable address."""
        failure = None
        has_private_address = False
        for server in servers:
            for kind in ("A", "AAAA"):
                try:
                    records = await resolver.lookup(server, kind)
                except ResolverUnavailable as error:
                    failure = error
                    continue
                for record in records:
                    if not self._settings.verify_public_ip or is_public(ip_address(record.address)):
                        return
                    has_private_address = True
        if failure:
            raise failure
        if has_private_address:
            self._refusals.labels("no_public_ips").inc()
        else:
            self._refusals.labels("no_servers").inc()
        raise DomainRefused("unknown_domain")


class _Resolver:
    """The operator's DNS server, and no other: no hosts file, search list or cache."""

    def __init__(self, addresses: Sequence[str], port: int) -> None:
        import dns.asyncresolver

        self._is_outside = any(is_public(ip_address(address)) for address in addresses)
        self._client = dns.asyncresolver.Resolver(configure=False)
        self._client.port = port
        self._client.nameservers = addresses
        self._client.timeout = RESEND_AFTER
        self._client.lifetime = CHECK_TIMEOUT

    @classmethod
    async def at(cls, host: str, port: int) -> "_Resolver":
        try:
            return cls([str(ip_address(host))], port)
        except ValueError:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            return cls([str(entry[4][0]) for entry in found], port)

    async def lookup(self, name: "dns.name.Name", kind: str) -> list[Any]:
        """Return the records, or none if the server says that there are none."""
        import dns.exception
        import dns.resolver

        # Only the operator's own network can give a reserved name a meaning.
        if self._is_outside and is_reserved(name.to_text()):
            return []
        try:
            return list(await self._client.resolve(name, kind, search=False))
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            return []
        except (dns.exception.DNSException, OSError) as error:
            raise ResolverUnavailable("verify_with_resolver gave no usable answer") from error
