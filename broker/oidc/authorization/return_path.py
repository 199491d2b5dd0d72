"""The first check of an authorization request: whether there is a way back to the client."""

from dataclasses import dataclass

import jwt
from aiohttp import web

from broker.config import Settings
from broker.oidc.clients.declared import (
    Registrations,
    check_declared_client,
    is_declared,
    is_document_url,
)
from broker.oidc.clients.documents import ClientDocuments
from broker.oidc.clients.redirects import MAX_VALUE, Client, check_client
from broker.oidc.grants.resources import Resources
from broker.oidc.refusals import site_refused
from broker.web import Params

RESPONSE_MODES = ("query", "fragment", "form_post")


@dataclass(frozen=True, slots=True)
class ReturnPath:
    """How an answer, good or bad, reaches the site."""

    client: Client
    mode: str
    state: str | None
    takes_errors: bool
    locales: str


@dataclass(frozen=True, slots=True)
class ReturnPaths:
    _settings: Settings
    _resources: Resources
    _registrations: Registrations
    _documents: ClientDocuments

    async def check(self, request: web.Request, params: Params, *, posted: bool) -> ReturnPath:
        for name in ("client_id", "redirect_uri"):
            if name not in params:
                raise site_refused(f"the parameter {name} is missing")
        params = _from_request_object(params) | params
        if len(params.get("state", "").encode()) > MAX_VALUE:
            raise site_refused(f"state is over {MAX_VALUE} bytes")
        if params.get("response_errors", "true") not in ("true", "false"):
            raise site_refused("response_errors must be true or false")
        client = await self._client(request, params)
        mode = params.get("response_mode")
        if mode not in RESPONSE_MODES or (mode == "form_post" and client.has_private_scheme):
            mode = _default_mode(params, posted)
        takes_errors = params.get("response_errors") != "false"
        locales = params.get("ui_locales", "")[:100]
        return ReturnPath(client, mode, params.get("state"), takes_errors, locales)

    async def _client(self, request: web.Request, params: Params) -> Client:
        client_id, redirect_uri = params["client_id"], params["redirect_uri"]
        if not is_declared(client_id):
            return check_client(self._settings, client_id, redirect_uri)
        if self._resources.site(params) is None:
            raise site_refused(
                "client_id must be the origin of redirect_uri or a service's name, "
                "unless resource is at a site that has tokens"
            )
        if is_document_url(client_id):
            declaration = await self._documents.read(request, client_id)
        else:
            declaration = self._registrations.read(client_id)
        return check_declared_client(self._settings, client_id, declaration, redirect_uri)


def is_draft_request(params: Params, posted: bool) -> bool:
    """Portier's draft protocol, which has no nonce and always answers by form post."""
    return (
        posted
        and params["client_id"].endswith("/")
        and params.get("response_type") == "id_token"
        and params.keys().isdisjoint(("nonce", "response_mode"))
    )


def _default_mode(params: Params, posted: bool) -> str:
    if is_draft_request(params, posted):
        return "form_post"
    return "fragment" if "token" in params.get("response_type", "") else "query"


def _from_request_object(params: Params) -> Params:
    """We refuse request objects, but in the way that they ask to be answered."""
    if "request" not in params:
        return {}
    try:
        claims = jwt.decode(params["request"], options={"verify_signature": False})
    except (jwt.PyJWTError, ValueError, RecursionError):
        return {}
    inside = {name: claims.get(name) for name in ("response_mode", "state")}
    return {name: each for name, each in inside.items() if isinstance(each, str) and each.isascii()}
