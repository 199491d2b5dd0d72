"""When each share or token was last used. It is a courtesy to its owner, and decides nothing."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from broker.access.holdings import Holding, State
from broker.access.policy import DAY, Site
from broker.keys import Table
from broker.store import StoreUnavailable

PRECISION_SECONDS = 300
_MAX_NOTED = 100_000


class _Use(msgspec.Struct, frozen=True):
    time: float


class LastUsed:
    """A record each, so that a busy guest never competes for the owner's list."""

    def __init__(self, state: State) -> None:
        self._table = Table(state.store, state.secrets, "used", _Use)
        self._noted: dict[str, float] = {}

    async def note(self, site: Site, id: str, now: float) -> None:
        if 0 <= now - self._noted.get(id, 0) < PRECISION_SECONDS:
            return
        if len(self._noted) >= _MAX_NOTED:
            self._noted.clear()
        self._noted[id] = now
        with suppress(StoreUnavailable):
            await self._table.put(id, _Use(now), site.max_days * DAY)

    async def of(self, holdings: Sequence[Holding]) -> dict[str, float]:
        """The time for each id, unless it was never used."""
        uses = await asyncio.gather(*(self._table.get(each.id) for each in holdings))
        return {each.id: use.time for each, use in zip(holdings, uses, strict=True) if use}
