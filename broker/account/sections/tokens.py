"""The site tokens that act for an address."""

from collections.abc import Collection, Sequence
from datetime import datetime

import msgspec

from broker.access import Access, Site, Token
from broker.account.sections.base import Section, moment


class TokenRow(msgspec.Struct, frozen=True):
    id: str
    site: str
    title: str
    label: str
    path: str
    write: bool
    ends_at: datetime
    last_used_at: datetime | None


async def token_rows(access: Access, site: Site, tokens: Sequence[Token]) -> list[TokenRow]:
    used = await access.last_used.of(tokens)
    return [
        TokenRow(
            id=each.id,
            site=site.name,
            title=site.title,
            label=each.label,
            path=each.scope.path.shown,
            write=each.write,
            ends_at=moment(each.ends_at(site)),
            last_used_at=moment(used[each.id]) if each.id in used else None,
        )
        for each in tokens
    ]


class HeldTokens(Section):
    name = "tokens"

    async def rows(self, address: str) -> list[TokenRow]:
        access, rows = self.access, []
        for site in access.policy.sites.values():
            rows += await token_rows(access, site, await access.tokens.held(site, address))
        return rows

    async def revoke(self, address: str, ids: Collection[str] | None) -> list[str]:
        sites, tokens = self.access.policy.sites.values(), self.access.tokens
        return [each.id for site in sites for each in await tokens.revoke(site, address, ids)]
