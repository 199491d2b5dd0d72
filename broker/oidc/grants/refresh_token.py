"""grant_type=refresh_token (RFC 6749, 6). Each use replaces the token (RFC 9700, 4.14.2)."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from broker.access import App, Apps
from broker.oidc.clients.credentials import Call
from broker.oidc.grants.records import Grant, known_scopes
from broker.oidc.grants.resources import Resources
from broker.oidc.grants.tokens import ClientTokens
from broker.oidc.grants.validity import Validity
from broker.oidc.refusals import invalid_grant
from broker.store import StoreUnavailable
from broker.web import Context, Params, Refusal, required

GRACE_SECONDS = 10

_MAX_IN_GRACE = 16
_NOT_HANDED_OUT = math.inf
_UNKNOWN = "the refresh token is unknown, revoked or expired"


class _Replayed(Exception):
    pass


@dataclass(frozen=True, slots=True)
class RefreshToken:
    _context: Context
    _apps: Apps
    _validity: Validity
    _resources: Resources
    _tokens: ClientTokens

    async def exchange(self, call: Call) -> dict[str, Any]:
        token = await self._tokens.find_refresh_token(required(call.params, "refresh_token"))
        if token is None or token.app is None or token.number is None:
            raise invalid_grant(_UNKNOWN)
        if token.expires_at <= self._context.clock():
            raise invalid_grant(_UNKNOWN)
        # Who lacks the client's secret can neither use the token nor end its family.
        await call.check_is_from(token.grant.client_id)
        self._resources.check_unchanged(call.params, token.grant)
        grant = self._narrowed(token.grant, call.params)
        await self._validity.check(grant)
        try:
            app = await self._replace(token.app.id, token.number)
        except _Replayed:
            # Two parties hold the family's tokens, and we cannot tell which is the thief.
            await self._tokens.end_app(grant, token.app.id, "refresh_token_reused")
            raise invalid_grant("the refresh token was used before; log in again") from None
        await self._begin_grace(app.id, token.number)
        return self._tokens.for_app(grant, app, token.number + 1)

    def _narrowed(self, grant: Grant, params: Params) -> Grant:
        if "scope" not in params or grant.resource:
            return grant
        scopes = known_scopes(params["scope"], self._context.settings.services.get(grant.client_id))
        if not scopes.issubset(grant.scopes):
            raise Refusal("bad_request", "scope has more than was granted", code="invalid_scope")
        return grant.narrowed_to(scopes)

    async def _replace(self, app_id: str, number: int) -> App:
        now = self._context.clock()

        def replaced(app: App | None) -> App | None:
            if app is None:
                return None
            # It can be above the newest only if the store has lost a write, as in a failover.
            if number >= app.newest:
                recent = [each for each in app.grace.items() if now < each[1] < _NOT_HANDED_OUT]
                grace = dict(recent[-_MAX_IN_GRACE:]) | {number: _NOT_HANDED_OUT}
                return replace(app, newest=number + 1, grace=grace, refreshed_at=now)
            if app.grace.get(number, 0) <= now:
                raise _Replayed
            return app

        if app := await self._apps.revise(app_id, replaced):
            return app
        raise invalid_grant(_UNKNOWN)

    async def _begin_grace(self, app_id: str, number: int) -> None:
        """Start the old token's last seconds, now that its successor is sure to be sent.

        Were this part of `_replace`, a store that took the write and then failed would turn the
        app's retry into a replay. If this fails, the old token ends when its successor is used.
        """
        until = self._context.clock() + GRACE_SECONDS

        def begun(app: App | None) -> App | None:
            if app and app.grace.get(number) == _NOT_HANDED_OUT:
                return replace(app, grace=app.grace | {number: until})
            return app

        with suppress(StoreUnavailable):
            await self._apps.revise(app_id, begun, sync=False)
