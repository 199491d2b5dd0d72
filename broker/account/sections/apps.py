"""The apps that stay signed in as an address."""

from collections.abc import Collection
from datetime import datetime

import msgspec

from broker.access import App
from broker.account.sections.base import Section, moment


class AppRow(msgspec.Struct, frozen=True):
    id: str
    client_id: str
    title: str
    """The operator's name for it, if it is a service."""
    declared_name: str
    place: str
    resource: str
    """For an agent, the URL that it may use."""
    started_at: datetime
    refreshed_at: datetime
    ends_at: datetime


class SignedInApps(Section):
    name = "apps"

    async def rows(self, address: str) -> list[AppRow]:
        return [self._row(app) for app in await self.access.apps.of(address)]

    async def revoke(self, address: str, ids: Collection[str] | None) -> list[str]:
        apps = self.access.apps
        # One that is named but not listed may be hidden by the settings, or not yet off the disk.
        named = [app.id for app in await apps.of(address)] if ids is None else ids
        return [id for id in named if await apps.end(address, id, "revoked_by_person")]

    def _row(self, app: App) -> AppRow:
        service = self.access.state.settings.services.get(app.client_id)
        resource = ""
        if app.resource:
            site = self.access.policy.sites.get(app.resource.site)
            resource = (site.origin if site else app.resource.site) + app.resource.path
        return AppRow(
            id=app.id,
            client_id=app.client_id,
            title=service.title if service else "",
            declared_name=app.declared_name,
            place=app.place,
            resource=resource,
            started_at=moment(app.started_at),
            refreshed_at=moment(app.refreshed_at),
            ends_at=moment(self.access.apps.end_of(app)),
        )
