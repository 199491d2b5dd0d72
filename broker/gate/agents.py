"""A site that has `tokens` is an OAuth protected resource, and tells agents so (RFC 9728)."""

from dataclasses import dataclass

from aiohttp import web

from broker.access import Path, Site
from broker.access.apps import AGENT_SCOPE
from broker.gate.forwarded import Forwarded
from broker.web import Context, Refusal, bad_request, json_reply, read_params, with_query

_WELL_KNOWN = "/.well-known/oauth-protected-resource"
# A proxy has little room for the headers of our answer.
_MAX_PATH = 512


@dataclass(frozen=True, slots=True)
class ProtectedResource:
    _context: Context
    _site: Site

    def challenge_parameters(self, asked: Forwarded) -> str:
        """The URL is the broker's: forward auth cannot serve a document on the site's origin,
        and the official SDKs follow no redirect that leaves it."""
        url = self._metadata_url(asked.uri.partition("?")[0])
        return f', scope="{AGENT_SCOPE}", resource_metadata="{url}"' if url else ""

    def moved_to(self, asked: Forwarded) -> str | None:
        """Where the metadata is, if a client looks for it without having read the challenge."""
        before, found, path = asked.uri.partition("?")[0].partition(_WELL_KNOWN)
        return self._metadata_url(path) if found and not before else None

    async def metadata(self, request: web.Request) -> web.Response:
        path = (await read_params(request)).get("path", "")
        if not self._has_tokens():
            raise Refusal("not_found", "this site has no tokens", status=404, code="not_found")
        if not _is_resource(path):
            raise bad_request("path must be a plain path of the site")
        document = {
            "resource": self._site.origin + path,
            "resource_name": self._site.title,
            "authorization_servers": [self._context.settings.public_url],
            "scopes_supported": [AGENT_SCOPE],
            "bearer_methods_supported": ["header"],
        }
        return json_reply(document, headers={"Access-Control-Allow-Origin": "*"})

    def _metadata_url(self, path: str) -> str | None:
        if not (self._has_tokens() and _is_resource(path)):
            return None
        url = self._context.host.url(f"/gate/{self._site.name}/resource")
        return with_query(url, {"path": path} if path else {})

    def _has_tokens(self) -> bool:
        return bool(self._context.settings.services[self._site.name].tokens)


def _is_resource(path: str) -> bool:
    plain = len(path) <= _MAX_PATH and path.isascii() and "?" not in path
    return plain and not Path.read(path or "/").ambiguous
