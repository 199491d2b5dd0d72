"""grant_type=authorization_code (RFC 6749, 4.1), with PKCE (RFC 7636)."""

import hashlib
from dataclasses import dataclass
from typing import Any

from broker.keys import base64url, same_secret
from broker.oidc.clients.credentials import Call
from broker.oidc.clients.redirects import normal_url
from broker.oidc.grants.records import CodeReused, Grant, GrantRecords
from broker.oidc.grants.resources import Resources
from broker.oidc.grants.tokens import ClientTokens
from broker.oidc.grants.validity import Validity
from broker.oidc.refusals import invalid_grant
from broker.web import Params, required

_UNKNOWN = "the code is unknown, used or expired"


@dataclass(frozen=True, slots=True)
class AuthorizationCode:
    _records: GrantRecords
    _validity: Validity
    _resources: Resources
    _tokens: ClientTokens

    async def exchange(self, call: Call) -> dict[str, Any]:
        code = required(call.params, "code")
        grant = await self._records.get(code)
        if grant is None:
            raise invalid_grant(_UNKNOWN)
        # These come before the code is spent: who merely saw it can neither use nor spoil it.
        await call.check_is_from(grant.client_id)
        _check_redirect_uri(call.params, grant)
        _check_code_verifier(call.params, grant)
        self._resources.check_unchanged(call.params, grant)
        await self._validity.check(grant)
        # So does the app, so that a store that fails here costs nobody their code.
        app = await self._tokens.begin_app(grant) if grant.redeemed_at is None else None
        app_id = app.id if app else None
        if not await self._spend(code, app_id):
            await self._tokens.end_app(grant, app_id, "unclaimed")
            raise invalid_grant(_UNKNOWN)
        return self._tokens.for_app(grant, app) if app else self._tokens.for_code(grant, code)

    async def _spend(self, code: str, app_id: str | None) -> bool:
        """A second try revokes what the first one got (RFC 6749, 4.1.2)."""
        try:
            return await self._records.spend(code, app_id) is not None
        except CodeReused as reused:
            await self._tokens.end_app(reused.grant, reused.grant.app_id, "code_reused")
            await self._records.remove(code)
            return False


def _check_redirect_uri(params: Params, grant: Grant) -> None:
    try:
        matches = normal_url(required(params, "redirect_uri")) == grant.redirect_uri
    except ValueError:
        matches = False
    if not matches:
        raise invalid_grant("redirect_uri differs from the one in the authorization request")


def _check_code_verifier(params: Params, grant: Grant) -> None:
    verifier = params.get("code_verifier")
    if grant.code_challenge is None:
        # Someone took the challenge out of the client's request (RFC 9700, 4.8.2).
        if verifier is not None:
            raise invalid_grant("the authorization request had no code_challenge")
        return
    digest = base64url(hashlib.sha256((verifier or "").encode()).digest())
    if verifier is None or not same_secret(digest, grant.code_challenge):
        raise invalid_grant("code_verifier is wrong or missing")
