"""Client ID metadata documents: a client_id that is the URL of what the client says of itself."""

import logging
import re

from aiohttp import web

from broker.login import Logins, Usage
from broker.login.providers import Fault, Fetcher, Flights, Memory
from broker.oidc.clients.declared import MAX_METADATA, Declaration
from broker.oidc.refusals import site_refused
from broker.web import Context

log = logging.getLogger(__name__)

_MAX_DOCUMENTS = 256
# Long enough for one login to need one fetch; short enough for a client to withdraw a URI.
_LEAST_TTL, _MOST_TTL = 300, 3600
_AMBIGUOUS = re.compile(r"[^!-~]|[#\\]|/(?:\.|%2e){1,2}(?:[/?]|$)", re.IGNORECASE)


class _Document(Declaration, frozen=True):
    client_id: str = ""
    token_endpoint_auth_method: str | None = None


class ClientDocuments:
    def __init__(self, context: Context, logins: Logins, guarded: Fetcher) -> None:
        self._context = context
        self._limits = logins.limits
        self._guarded = guarded
        self._known = Memory[Declaration](context.clock, _MAX_DOCUMENTS)
        self._flights = Flights[Declaration]()

    async def read(self, request: web.Request, url: str) -> Declaration:
        if _AMBIGUOUS.search(url):
            raise site_refused("client_id must be an ASCII URL with no fragment or dot segment")
        if known := self._known.get(url):
            return known
        await self._limits.admit(Usage.of(self._context.host.client_ip(request)))
        try:
            return await self._flights.join(url, lambda: self._fetch(url))
        except Fault as fault:
            # The cause would tell a stranger which names lead into our own network.
            log.info("A client's metadata document is unusable: %s", fault)
            raise site_refused(
                "client_id must serve its metadata as JSON of at most 16 KiB, from a public "
                "https address, with no redirect"
            ) from None

    async def _fetch(self, url: str) -> Declaration:
        # Not `get`: whoever has an open redirect must not get to speak for its host.
        reply = await self._guarded.call(url, {}, None)
        if len(reply.body) > MAX_METADATA:
            raise Fault("unavailable", "it is over 16 KiB")
        document = reply.parse(_Document, "it")
        if document.client_id != url:
            raise site_refused("the metadata document's client_id is not its own URL")
        if document.token_endpoint_auth_method not in (None, "none"):
            raise site_refused("the metadata document's token_endpoint_auth_method must be none")
        ttl = min(max(reply.freshness(self._context.clock()), _LEAST_TTL), _MOST_TTL)
        self._known.put(url, document, ttl)
        return document
