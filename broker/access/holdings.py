"""What an owner has made at a site: their shares, or their tokens.

The owner's list is one record, and the only authority. So whatever works is listed, and taking
something back is one atomic step.
"""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Generic, TypeVar

import msgspec

from broker.access.memo import Memo
from broker.access.paths import Path, Scope
from broker.access.policy import DAY, Site
from broker.address import domain_of
from broker.clock import Clock
from broker.config import Settings
from broker.keys import LastingTable, Secrets, new_secret
from broker.login import Proof, Revocations
from broker.store import Store
from broker.web import Refusal, bad_request

_CACHED_SCOPES = 4096
_ID_LENGTH = 22


class Holding(msgspec.Struct, frozen=True):
    id: str
    owner: str
    revocations: int
    """The owner's count when they made it. A revocation raises that, and so ends this."""
    path: str
    write: bool
    created_at: float
    expires_at: float

    @property
    def scope(self) -> Scope:
        return _scope(self.path, self.write)

    def url(self, site: Site) -> str:
        return site.origin + self.path

    def ends_at(self, site: Site) -> float:
        """A lowered `max_days` shortens what exists."""
        return min(self.expires_at, self.created_at + site.max_days * DAY)


H = TypeVar("H", bound=Holding)


class _List(msgspec.Struct, Generic[H], frozen=True):
    entries: dict[str, H]


@dataclass(frozen=True, slots=True)
class State:
    """All that the stored side of access needs, in a server or in a command."""

    settings: Settings
    store: Store
    secrets: Secrets
    clock: Clock
    revocations: Revocations

    def blocks(self, address: str) -> bool:
        """It only suspends what the address has, so that stays listed, to be seen and ended."""
        return self.settings.blocks_domain(domain_of(address))

    async def is_unrevoked(
        self, address: str, revocations: int, memo: Memo, *, as_guest: bool = False
    ) -> bool:
        """Whether the address has not been revoked since it had this count."""
        record = await memo.recall(("revoked", address), lambda: self.revocations.record(address))
        return revocations == (record.by_operator if as_guest else record.generation.revocations)

    def new_holding(self, site: Site, owner: Proof, scope: Scope, days: int) -> Holding:
        if not 0 < days <= site.max_days:
            raise bad_request(f"days must be from 1 to {site.max_days}")
        # The proof's count and not the store's, so that a revocation which races with this wins.
        count, now = owner.generation.revocations if owner.generation else 0, self.clock()
        id = new_secret()[:_ID_LENGTH]
        return Holding(
            id, owner.address, count, str(scope.path), scope.write, now, now + days * DAY
        )


def over_limit(problem: str, detail: str) -> Refusal:
    return Refusal(problem, detail, status=409)


class Holdings(Generic[H]):
    def __init__(self, state: State, name: str, type: type[H], limit: int) -> None:
        self._state = state
        self._name = name
        self._limit = limit
        self._table: LastingTable[_List[H]] = LastingTable(
            state.store,
            state.secrets,
            name,
            _List[type],  # type: ignore[valid-type]
        )

    def list_id(self, site: Site, owner: str) -> str:
        """Names the owner's list without giving their address away."""
        return self._state.secrets.digest(self._name, site.name, owner)

    async def add(
        self, site: Site, new: H, replaces: Callable[[H], bool] = lambda _: False
    ) -> None:
        """Raises a Refusal if the list is full."""

        def change(entries: list[H]) -> list[H]:
            # Counts only rise, so an entry with a lower one was revoked.
            kept = [e for e in entries if e.revocations >= new.revocations and not replaces(e)]
            if len(kept) >= self._limit:
                detail = f"an owner may have {self._limit} {self._name} at a site; revoke some"
                raise over_limit(f"too_many_{self._name}", detail)
            return [*kept, new]

        await self._revise(site, new.owner, change)

    async def remove(self, site: Site, owner: str, ids: Collection[str] | None) -> list[H]:
        """Remove those entries, or with None all, and return what was removed."""
        removed: list[H] = []

        def change(entries: list[H]) -> list[H]:
            removed[:] = [each for each in entries if ids is None or each.id in ids]
            return [each for each in entries if ids is not None and each.id not in ids]

        await self._revise(site, owner, change)
        return removed

    async def of(self, site: Site, owner: str, memo: Memo) -> list[H]:
        """The owner's entries that have not ended, the oldest first."""
        entries = await self._entries(self.list_id(site, owner), memo)
        return [each for each in entries.values() if await self._lasts(site, each, memo)]

    async def find(self, site: Site, list_id: str, id: str, memo: Memo) -> H | None:
        """The entry, unless it has ended or its owner's domain is blocked."""
        found = (await self._entries(list_id, memo)).get(id)
        if found is None or list_id != self.list_id(site, found.owner):
            return None
        if self._state.blocks(found.owner):
            return None
        return found if await self._lasts(site, found, memo) else None

    async def has(self, list_id: str, id: str, memo: Memo) -> bool:
        """Whether the entry is listed, even if it does not count now."""
        return id in await self._entries(list_id, memo)

    async def _entries(self, list_id: str, memo: Memo) -> dict[str, H]:
        record = await memo.recall((self._name, list_id), lambda: self._table.get(list_id))
        return record.entries if record else {}

    async def _lasts(self, site: Site, entry: H, memo: Memo) -> bool:
        if self._state.clock() >= entry.ends_at(site):
            return False
        return await self._state.is_unrevoked(entry.owner, entry.revocations, memo)

    async def _revise(self, site: Site, owner: str, change: Callable[[list[H]], list[H]]) -> None:
        now = self._state.clock()

        def revised(record: _List[H] | None) -> _List[H] | None:
            before = record.entries.values() if record else ()
            after = change([each for each in before if now < each.ends_at(site)])
            return _List({each.id: each for each in after}) if after else None

        def ttl(record: _List[H]) -> float:
            return max(each.expires_at for each in record.entries.values()) - now

        await self._table.revise(self.list_id(site, owner), revised, ttl)


@functools.lru_cache(_CACHED_SCOPES)
def _scope(path: str, write: bool) -> Scope:
    return Scope(Path.read(path), write)
