"""Apps that stay signed in: one record for each family of refresh tokens, and each person's list.

Neither is backed up: a restore would bring back tokens that have been replaced or revoked.
"""

import asyncio
import math
from collections.abc import Callable

import msgspec

from broker.access.holdings import State
from broker.access.policy import DAY
from broker.keys import LastingTable
from broker.login import Person
from broker.telemetry import audit

MAX_APPS = 200
AGENT_SCOPE = "site"
"""What an agent asks for. Its `resource` says the rest."""


class Resource(msgspec.Struct, frozen=True):
    """The part of a site that an agent may use."""

    site: str
    path: str


class App(msgspec.Struct, frozen=True):
    id: str
    client_id: str
    declared_name: str
    """What an agent calls itself. Anyone can write anything here."""
    place: str
    """The origin or scheme at which it got its code; empty for a device."""
    person: Person
    resource: Resource | None
    grant: bytes
    """What else was granted. It is the OpenID door's own, and is carried unopened."""
    started_at: float
    refreshed_at: float
    expires_at: float
    key: str
    """Signs its tokens. It derives from no secret of the broker's, so they outlive a change."""
    newest: int = 0
    """The number of its present refresh token."""
    grace: dict[int, float] = {}
    """Until when each refresh token that was just replaced may come again."""


class _Listing(msgspec.Struct, frozen=True):
    ends: dict[str, float]
    """When each app expires, by its id, the oldest app first."""


class Apps:
    """An app is listed before it exists and until it is gone, so none can hide from its person."""

    def __init__(self, state: State) -> None:
        store, secrets = state.store, state.secrets
        self._settings = state.settings
        self._clock = state.clock
        self._revocations = state.revocations
        self._apps = LastingTable(store, secrets, "app", App, backed_up=False)
        self._listings = LastingTable(store, secrets, "apps", _Listing, backed_up=False)

    def lifetime(self, client_id: str, resource: Resource | None) -> int:
        """For how long after the proof the present settings keep this app signed in."""
        services = self._settings.services
        client, site = services.get(client_id), services.get(resource.site) if resource else None
        chosen = [each.refresh_ttl for each in (client, site) if each and each.refresh_ttl]
        lifetime = min(chosen, default=self._settings.refresh_ttl)
        return min(lifetime, site.max_days * DAY) if site else lifetime

    def days(self, client_id: str, resource: Resource | None) -> int:
        return math.ceil(self.lifetime(client_id, resource) / DAY)

    def may_begin(self, person: Person, client_id: str, resource: Resource | None) -> bool:
        """False if the proof is so old that the app would end within half its lifetime."""
        return self._clock() - person.since < self.lifetime(client_id, resource) / 2

    def end_of(self, app: App) -> float:
        """A lowered lifetime shortens the apps that exist."""
        return min(app.expires_at, app.person.since + self.lifetime(app.client_id, app.resource))

    async def add(self, app: App) -> None:
        address = app.person.proof.address
        listed = await self._relist(address, lambda ends: ends | {app.id: app.expires_at})
        for oldest in listed[:-MAX_APPS]:
            await self.end(address, oldest, "too_many")
        await self.revise(app.id, lambda _: app)

    async def get(self, id: str) -> App | None:
        """The app, unless it has expired or was ended. Whether its proof holds is not judged."""
        app = await self._apps.get(id)
        return app if app and self._clock() < self.end_of(app) else None

    async def stored(self, id: str) -> App | None:
        """Also one that is past a lowered lifetime, and would come back with a longer one."""
        return await self._apps.get(id)

    async def of(self, address: str) -> list[App]:
        """The newest first. One that the settings only suspend is there, to be seen and ended."""
        listing, revoked = (
            await self._listings.get(address),
            await self._revocations.record(address),
        )
        apps = await asyncio.gather(*map(self.get, reversed(listing.ends if listing else ())))
        return [app for app in apps if app and not revoked.ends(app.person.proof, app.person.since)]

    async def revise(
        self, id: str, change: Callable[[App | None], App | None], *, sync: bool = True
    ) -> App | None:
        return await self._apps.revise(
            id, change, lambda app: app.expires_at - self._clock(), sync=sync
        )

    async def end(self, address: str, id: str, reason: str) -> bool:
        """End an app and all its tokens, unless it is someone else's. False if none ended now."""
        app = await self._apps.get(id)
        if app and app.person.proof.address != address:
            return False
        await self.revise(id, lambda _: None)
        if app:
            audit("app_ended", address=address, client=app.client_id, reason=reason)
        await self._relist(address, lambda ends: {each: ends[each] for each in ends if each != id})
        return app is not None

    async def _relist(
        self, address: str, change: Callable[[dict[str, float]], dict[str, float]]
    ) -> list[str]:
        now = self._clock()

        def revised(listing: _Listing | None) -> _Listing | None:
            ends = change(listing.ends if listing else {})
            live = {id: end for id, end in ends.items() if end > now}
            return _Listing(live) if live else None

        listing = await self._listings.revise(
            address, revised, lambda listing: max(listing.ends.values()) - now
        )
        return list(listing.ends) if listing else []
