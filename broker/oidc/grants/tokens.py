"""The tokens that /token hands out, and the way back from one to its grant.

No token holds its grant. Each names a record, and so ends when that does: an app's tokens name the
app, and any other access token names the record of its code.
"""

import hmac
import re
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from broker.access import AgentTokens, App, Apps
from broker.keys import Seal, base64url, new_secret, same_secret
from broker.oidc.clients.redirects import place_of
from broker.oidc.grants.claims import Claims
from broker.oidc.grants.records import Grant, GrantRecords, grant_of
from broker.oidc.refusals import invalid_grant
from broker.web import Context

_REFRESH_TOKEN = re.compile(r"r1\.([\w-]{22})\.([0-9]{1,12})\.[\w-]{43}", re.ASCII)


class _AccessToken(msgspec.Struct, frozen=True, omit_defaults=True):
    code: str
    app_id: str = ""
    expires_at: float = 0
    scopes: frozenset[str] = frozenset()


class ClientToken(NamedTuple):
    """One of ours, which has neither expired nor been revoked. `Validity` judges the rest."""

    grant: Grant
    expires_at: float
    """Under the present settings. It has passed if a lowered lifetime cuts the app short."""
    code: str = ""
    app: App | None = None
    number: int | None = None
    """Set only for a refresh token, which may have been replaced since."""


class ClientTokens:
    def __init__(
        self,
        context: Context,
        records: GrantRecords,
        apps: Apps,
        agents: AgentTokens,
        claims: Claims,
    ) -> None:
        self._context = context
        self._records = records
        self._apps = apps
        self._agents = agents
        self._claims = claims
        self._seal = Seal(context.secrets, "access token", _AccessToken)

    async def begin_app(self, grant: Grant) -> App | None:
        """Keep the client signed in, if that was granted. Nobody has the app's tokens yet."""
        if not grant.offline:
            return None
        now, person = self._context.clock(), grant.person
        expires_at = person.since + self._apps.lifetime(grant.client_id, grant.resource)
        if expires_at <= now:
            raise invalid_grant("the person's proof is older than refresh_ttl")
        app = App(
            id=new_secret()[:22],
            client_id=grant.client_id,
            declared_name=grant.declared_name,
            place=place_of(grant.redirect_uri) if grant.redirect_uri else "",
            person=person,
            resource=grant.resource,
            # A refreshed id_token has no nonce (OpenID Connect Core, 12.2).
            grant=msgspec.msgpack.encode(replace(grant, nonce=None)),
            started_at=now,
            refreshed_at=now,
            expires_at=expires_at,
            key=new_secret(),
        )
        await self._apps.add(app)
        return app

    def for_code(self, grant: Grant, code: str) -> dict[str, Any]:
        access_token = self._seal.dumps(_AccessToken(code))
        return self._answer(grant, access_token, self._context.settings.token_ttl)

    def for_app(self, grant: Grant, app: App, number: int = 0) -> dict[str, Any]:
        now = self._context.clock()
        seconds = int(min(self._context.settings.token_ttl, self._apps.end_of(app) - now))
        if app.resource:
            token = self._agents.issue(app, now + seconds)
        else:
            token = self._seal.dumps(
                _AccessToken("", app.id, now + seconds, frozenset(grant.scopes))
            )
        answer = self._answer(grant, token, seconds)
        return answer | {"refresh_token": _refresh_token(app, number)}

    async def find(self, text: str) -> ClientToken | None:
        return (
            await self.find_refresh_token(text)
            or await self.find_access_token(text)
            or await self._find_agent_token(text)
        )

    async def find_access_token(self, text: str) -> ClientToken | None:
        token = self._seal.loads(text)
        if token is None:
            return None
        if token.code:
            grant = await self._records.get(token.code)
            return (
                ClientToken(grant, self._records.end_of(grant), code=token.code) if grant else None
            )
        app = await self._apps.stored(token.app_id)
        if app is None or token.expires_at <= self._context.clock():
            return None
        expires_at = min(token.expires_at, self._apps.end_of(app))
        return ClientToken(grant_of(app).narrowed_to(token.scopes), expires_at, app=app)

    async def find_refresh_token(self, text: str) -> ClientToken | None:
        match = _REFRESH_TOKEN.fullmatch(text)
        app = await self._apps.stored(match[1]) if match else None
        if not (match and app and same_secret(text, _refresh_token(app, int(match[2])))):
            return None
        return ClientToken(grant_of(app), self._apps.end_of(app), app=app, number=int(match[2]))

    async def end_app(self, grant: Grant, app_id: str | None, reason: str) -> None:
        if app_id:
            await self._apps.end(grant.proof.address, app_id, reason)

    async def revoke(self, token: ClientToken) -> None:
        """End it, and every other token of its grant (RFC 7009, 2.1)."""
        if token.app:
            await self.end_app(token.grant, token.app.id, "revoked")
        else:
            await self._records.remove(token.code)
            await self._context.store.sync()

    async def _find_agent_token(self, text: str) -> ClientToken | None:
        app, expires_at = await self._agents.as_issued(text) or (None, 0)
        if app is None or expires_at <= self._context.clock():
            return None
        return ClientToken(grant_of(app), min(expires_at, self._apps.end_of(app)), app=app)

    def _answer(self, grant: Grant, access_token: str, seconds: int) -> dict[str, Any]:
        answer = {
            "access_token": access_token,
            "token_type": "Bearer",
            "expires_in": seconds,
            "scope": " ".join(grant.scopes),
        }
        if not grant.resource:
            answer["id_token"] = self._claims.id_token(grant, access_token)
        return answer


def _refresh_token(app: App, number: int) -> str:
    """Numbered and signed, so that one record knows every token that its family ever had."""
    name = f"r1.{app.id}.{number}"
    return f"{name}.{base64url(hmac.digest(app.key.encode(), name.encode(), 'sha256'))}"
