"""The shares that an address gave."""

from collections.abc import Collection, Sequence
from datetime import datetime

import msgspec

from broker.access import Access, Share, Site
from broker.account.sections.base import Section, moment


class ShareRow(msgspec.Struct, frozen=True):
    id: str
    site: str
    title: str
    owner: str
    guest: str
    path: str
    url: str
    write: bool
    ends_at: datetime
    last_used_at: datetime | None


def share_row(site: Site, share: Share, used_at: float | None = None) -> ShareRow:
    return ShareRow(
        id=share.id,
        site=site.name,
        title=site.title,
        owner=share.owner,
        guest=share.guest,
        path=share.scope.path.shown,
        url=share.url(site),
        write=share.write,
        ends_at=moment(share.ends_at(site)),
        last_used_at=moment(used_at) if used_at else None,
    )


async def share_rows(access: Access, site: Site, shares: Sequence[Share]) -> list[ShareRow]:
    used = await access.last_used.of(shares)
    return [share_row(site, each, used.get(each.id)) for each in shares]


class GivenShares(Section):
    """Also where the owner may no longer share: with that right, the shares would come back."""

    name = "shares"

    async def rows(self, address: str) -> list[ShareRow]:
        access, rows = self.access, []
        for site in access.policy.sites.values():
            rows += await share_rows(access, site, await access.shares.given(site, address))
        return rows

    async def revoke(self, address: str, ids: Collection[str] | None) -> list[str]:
        sites, shares = self.access.policy.sites.values(), self.access.shares
        return [each.id for site in sites for each in await shares.revoke(site, address, ids)]
