"""The passkeys of an address."""

from collections.abc import Collection
from datetime import datetime

import msgspec

from broker.account.sections.base import Section, moment
from broker.login import Passkeys


class PasskeyRow(msgspec.Struct, frozen=True):
    id: str
    name: str
    added_at: datetime
    last_used_at: datetime | None
    needs_proof: bool


class HeldPasskeys(Section):
    """Also while passkeys are turned off: with the setting, they would come back."""

    name = "passkeys"

    async def rows(self, address: str) -> list[PasskeyRow]:
        passkeys = self._passkeys()
        return [
            PasskeyRow(
                id=each.id,
                name=each.name,
                added_at=moment(each.added_at),
                last_used_at=None if each.used_at is None else moment(each.used_at),
                needs_proof=passkeys.is_due(each),
            )
            for each in await passkeys.of(address)
        ]

    async def revoke(self, address: str, ids: Collection[str] | None) -> list[str]:
        return await self._passkeys().remove(address, ids)

    def _passkeys(self) -> Passkeys:
        state = self.access.state
        return Passkeys(state.settings, state.store, state.secrets, state.clock)
