"""/register: dynamic client registration (RFC 7591) for agents. It stores nothing."""

from dataclasses import dataclass

import msgspec
from aiohttp import web

from broker.oidc.clients.declared import MAX_METADATA, Declaration, Registrations, checked_place
from broker.web import (
    Context,
    Refusal,
    json_reply,
    oauth_json,
    open_to_sites,
    read_body,
    spell_refusals,
)


@dataclass(frozen=True, slots=True)
class Registration:
    _context: Context
    _registrations: Registrations

    async def handle(self, request: web.Request) -> web.Response:
        spell_refusals(request, oauth_json)
        open_to_sites(request, self._context.settings)
        if not self._context.settings.serves_agents:
            detail = "only agents register, and no site of this broker has tokens"
            raise Refusal("not_found", detail, status=404)
        declaration = read_declaration(await read_body(request))
        # Whatever it asked for: a secret that anyone can have would prove nothing.
        registered = {
            "client_id": self._registrations.client_id(declaration),
            "client_id_issued_at": int(self._context.clock()),
            "redirect_uris": declaration.redirect_uris,
            "token_endpoint_auth_method": "none",
            "grant_types": ["authorization_code", "refresh_token"],
            "response_types": ["code"],
        }
        name = {"client_name": declaration.name} if declaration.name else {}
        return json_reply(registered | name, status=201)


def read_declaration(body: bytes) -> Declaration:
    if len(body) > MAX_METADATA:
        raise _invalid("client_metadata", "the metadata is over 16 KiB")
    try:
        declaration = msgspec.json.decode(body, type=Declaration)
    except (ValueError, RecursionError) as error:
        raise _invalid("client_metadata", f"the metadata is malformed: {error}") from None
    if not declaration.redirect_uris:
        raise _invalid("redirect_uri", "redirect_uris is empty")
    try:
        for uri in declaration.redirect_uris:
            checked_place(uri)
    except Refusal as refusal:
        raise _invalid("redirect_uri", refusal.detail) from None
    return declaration


def _invalid(what: str, detail: str) -> Refusal:
    return Refusal("bad_request", detail, code=f"invalid_{what}")
