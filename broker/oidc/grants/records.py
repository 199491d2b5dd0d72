"""A grant, and its record: the one that a code names, and then the code's access token."""

from collections.abc import Set

import msgspec
from msgspec.structs import replace

from broker.access import App, Resource
from broker.access.apps import AGENT_SCOPE
from broker.config import Service
from broker.keys import Table, new_secret
from broker.login import Person, Proof
from broker.web import Context

OFFLINE = "offline_access"
SCOPES = ("openid", "email", "profile", "groups", OFFLINE)


class Grant(msgspec.Struct, frozen=True):
    client_id: str
    redirect_uri: str
    """In normal form; empty for a device."""
    proof: Proof
    granted_at: float
    with_profile: bool
    nonce: str | None
    code_challenge: str | None
    algorithm: str
    redeemed_at: float | None = None
    with_groups: bool = False
    offline: bool = False
    proven_at: float | None = None
    """When the broker accepted the proof, if that was before the grant."""
    id_token_claims: tuple[str, ...] = ()
    userinfo_claims: tuple[str, ...] = ()
    """These two were asked for by name, beside the scopes."""
    resource: Resource | None = None
    """Set for an agent, which gets a site token and learns nothing about the person."""
    declared_name: str = ""
    app_id: str | None = None
    """The app that redeeming the code began."""

    @property
    def person(self) -> Person:
        return Person(self.proof, self.proven_at or self.granted_at)

    @property
    def scopes(self) -> list[str]:
        if self.resource:
            return [AGENT_SCOPE, OFFLINE]
        optional = {"profile": self.with_profile, "groups": self.with_groups, OFFLINE: self.offline}
        return [scope for scope in SCOPES if optional.get(scope, True)]

    def narrowed_to(self, scopes: Set[str]) -> "Grant":
        return replace(
            self,
            with_profile=self.with_profile and "profile" in scopes,
            with_groups=self.with_groups and "groups" in scopes,
        )


def grant_of(app: App) -> Grant:
    return msgspec.msgpack.decode(app.grant, type=Grant)


def known_scopes(scope: str, service: Service | None) -> frozenset[str]:
    """The others are ignored. Groups are the operator's own business, and no stranger's."""
    return frozenset(scope.split()).intersection(SCOPES) - (set() if service else {"groups"})


class CodeReused(Exception):
    def __init__(self, grant: Grant) -> None:
        self.grant = grant


class GrantRecords:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = Table(context.store, context.secrets, "grant", Grant)

    async def add(self, grant: Grant) -> str:
        """Return its code."""
        code = new_secret()
        await self._table.put(code, grant, self._remaining(grant))
        return code

    async def get(self, code: str) -> Grant | None:
        grant = await self._table.get(code)
        return grant if grant and self._remaining(grant) > 0 else None

    async def spend(self, code: str, app_id: str | None) -> Grant | None:
        """Only one caller gets the grant. For the others it raises CodeReused."""

        def spent(grant: Grant) -> Grant:
            if grant.redeemed_at is not None:
                raise CodeReused(grant)
            return replace(grant, redeemed_at=self._context.clock(), app_id=app_id)

        return await self._table.update(code, spent, self._remaining)

    async def remove(self, code: str) -> None:
        await self._table.take(code)

    def end_of(self, grant: Grant) -> float:
        settings = self._context.settings
        if grant.redeemed_at is None:
            return grant.granted_at + settings.auth_code_ttl
        return grant.redeemed_at + settings.token_ttl

    def _remaining(self, grant: Grant) -> float:
        return self.end_of(grant) - self._context.clock()
