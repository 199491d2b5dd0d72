"""/token: it finds the grant type, which does the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from aiohttp import web

from broker.oidc.clients.credentials import Call, Calls
from broker.web import Refusal, json_reply, required


class GrantType(Protocol):
    async def exchange(self, call: Call) -> dict[str, Any]:
        """The answer's body: tokens, or an `error` that only tells the client to wait."""


@dataclass(frozen=True, slots=True)
class TokenEndpoint:
    _calls: Calls
    _grant_types: Mapping[str, GrantType]

    async def handle(self, request: web.Request) -> web.Response:
        call = await self._calls.read(request)
        grant_type = self._grant_types.get(required(call.params, "grant_type"))
        if grant_type is None:
            detail = f"grant_type must be one of {', '.join(self._grant_types)}"
            raise Refusal("bad_request", detail, code="unsupported_grant_type")
        body = await grant_type.exchange(call)
        status = 400 if "error" in body else 200
        return json_reply(body, status=status, headers={"Pragma": "no-cache"})
