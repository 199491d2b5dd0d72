"""What a client can do with a token that it has: /userinfo, /introspect and /revoke."""

from dataclasses import dataclass

from aiohttp import web

from broker.oidc.clients.credentials import Calls
from broker.oidc.grants.claims import Claims
from broker.oidc.grants.tokens import ClientToken, ClientTokens
from broker.oidc.grants.validity import Validity
from broker.oidc.refusals import invalid_client, with_challenge
from broker.web import (
    Context,
    Refusal,
    authorization,
    json_reply,
    open_to_sites,
    read_params,
    required,
    spell_refusals,
)


@dataclass(frozen=True, slots=True)
class IssuedTokens:
    _context: Context
    _calls: Calls
    _tokens: ClientTokens
    _validity: Validity
    _claims: Claims

    async def userinfo(self, request: web.Request) -> web.Response:
        spell_refusals(request, with_challenge)
        open_to_sites(request, self._context.settings)
        text = authorization(request, "Bearer")
        if text is None and request.method == "POST":
            text = (await read_params(request)).get("access_token")
        if text is None:
            raise Refusal("invalid_token", "send the access token as a Bearer token", status=401)
        token = await self._tokens.find_access_token(text)
        if token is None or not await self._is_active(token):
            detail = "the access token is unknown, revoked or expired"
            raise Refusal("invalid_token", detail, status=401, code="invalid_token")
        return json_reply(self._claims.userinfo(token.grant))

    async def introspect(self, request: web.Request) -> web.Response:
        """RFC 7662. Another client's token is as good as unknown."""
        call = await self._calls.read(request)
        service = await call.service()
        if service is None or not service.is_confidential:
            raise invalid_client("only a service with a secret or assertion_keys may introspect")
        token = await self._tokens.find(required(call.params, "token"))
        if not (token and token.grant.client_id == service.name and await self._is_active(token)):
            return json_reply({"active": False})
        grant = token.grant
        facts = {
            "active": True,
            "iss": self._context.settings.public_url,
            "client_id": grant.client_id,
            "scope": " ".join(grant.scopes),
            "exp": int(token.expires_at),
            # By this an API can refuse a refresh token that is shown in an access token's place.
            "token_type": "Bearer" if token.number is None else "N_A",
        }
        if not grant.resource:
            facts |= {"aud": grant.client_id, "username": grant.proof.address}
            facts |= self._claims.userinfo(grant)
        return json_reply(facts)

    async def revoke(self, request: web.Request) -> web.Response:
        """RFC 7009. A token that the settings only suspend is ended too."""
        call = await self._calls.read(request)
        if token := await self._tokens.find(required(call.params, "token")):
            await call.check_is_from(token.grant.client_id)
            await self._tokens.revoke(token)
        else:
            await call.service()
            # An earlier try may have removed it, and then failed to reach the disk.
            await self._context.store.sync()
        return json_reply({})

    async def _is_active(self, token: ClientToken) -> bool:
        replaced = token.app and token.number is not None and token.number < token.app.newest
        lasts = self._context.clock() < token.expires_at
        return lasts and not replaced and await self._validity.holds(token.grant)
