"""Looks up the hosts of users' domains."""

import asyncio
import socket
from typing import TYPE_CHECKING

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from broker.login import libraries

if TYPE_CHECKING:
    import dns.asyncresolver

_DEADLINE = 5
_MAX_ADDRESSES = 4
_RECORD_TYPES = {socket.AF_INET: "A", socket.AF_INET6: "AAAA"}


class DnsResolver(AbstractResolver):
    """Asks DNS alone: no hosts file, no search domains, and no thread.

    getaddrinfo cannot be cancelled, so a few domains with silent name servers would take every
    thread that the process has.
    """

    def __init__(self, resolver: "dns.asyncresolver.Resolver") -> None:
        self._resolver = resolver

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        families = [each for each in _RECORD_TYPES if family in (each, socket.AF_UNSPEC)]
        answers = await asyncio.gather(*(self._addresses(host, each) for each in families))
        flags = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        found = [
            ResolveResult(hostname=host, host=address, port=port, family=each, proto=0, flags=flags)
            for each, addresses in zip(families, answers, strict=True)
            for address in addresses
        ]
        if not found:
            raise socket.gaierror(socket.EAI_NONAME, "the name has no address")
        return found

    async def close(self) -> None:
        """Each query has its own socket, so nothing stays open."""

    async def _addresses(self, host: str, family: socket.AddressFamily) -> list[str]:
        import dns.exception

        try:
            answer = await self._resolver.resolve(
                host, _RECORD_TYPES[family], search=False, lifetime=_DEADLINE
            )
        except dns.exception.DNSException:
            return []
        return [record.to_text() for record in answer][:_MAX_ADDRESSES]


class DefaultResolver(AbstractResolver):
    """The system's name servers. dnspython takes 3 MiB, so it is loaded by the first lookup."""

    _chosen: AbstractResolver | None = None

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        await libraries.load(libraries.DNSPYTHON)
        self._chosen = self._chosen or _choose()
        return await self._chosen.resolve(host, port, family)

    async def close(self) -> None:
        """Neither kind keeps anything open."""


def _choose() -> AbstractResolver:
    import dns.asyncresolver
    import dns.resolver

    try:
        return DnsResolver(dns.asyncresolver.Resolver())
    except dns.resolver.NoResolverConfiguration:
        return aiohttp.ThreadedResolver()
