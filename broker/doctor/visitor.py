"""Reaching the broker and its sites as a visitor's browser does."""

import socket

from aiohttp import ThreadedResolver
from aiohttp.abc import ResolveResult


class BrowserResolver(ThreadedResolver):
    """Browsers take NAME.localhost for this machine (RFC 6761), though many systems do not."""

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        if not host.endswith(".localhost"):
            return await super().resolve(host, port, family)
        found = await super().resolve("localhost", port, family)
        return [each | {"hostname": host} for each in found]
