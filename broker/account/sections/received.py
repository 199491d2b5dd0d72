"""The shares that an address was given, and that work now."""

from broker.access import shares_in_force
from broker.account.sections.base import Section
from broker.account.sections.shares import ShareRow, share_rows


class Received(Section):
    name = "received"

    async def rows(self, address: str) -> list[ShareRow]:
        access, rows = self.access, []
        for site in access.policy.sites.values():
            received = await access.shares.received(site, address)
            in_force = shares_in_force(site, received, access.state.clock())
            rows += await share_rows(access, site, in_force[::-1])
        return rows
