"""The sites of which an address is a member."""

import msgspec

from broker.account.sections.base import Section


class SiteRow(msgspec.Struct, frozen=True):
    site: str
    title: str
    url: str
    may_share: bool
    may_hold_tokens: bool


class Sites(Section):
    name = "sites"

    async def rows(self, address: str) -> list[SiteRow]:
        return [
            SiteRow(
                site.name,
                site.title,
                f"{site.origin}/",
                site.may_share(address),
                site.may_hold_tokens(address),
            )
            for site in self.access.policy.sites.values()
            if address in site.members
        ]
