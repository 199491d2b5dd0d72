"""Shares: each lets a guest into part of a site for a time, on its owner's authority."""

import asyncio
from collections.abc import Callable, Collection
from contextlib import suppress

import msgspec
from msgspec.structs import astuple

from broker.access.holdings import Holding, Holdings, State, over_limit
from broker.access.memo import Memo
from broker.access.paths import Scope
from broker.access.policy import DAY, Site
from broker.keys import LastingTable
from broker.login import Proof
from broker.store import StoreUnavailable
from broker.web import Refusal

MAX_GIVEN = 1000
MAX_RECEIVED = 200
MAX_NEW_A_DAY = 100

_SETTLING_SECONDS = 60


class Share(Holding, frozen=True):
    guest: str
    guest_revocations: int
    link: str = ""
    """What the owner pasted after the site's origin. It grants nothing."""

    def url(self, site: Site) -> str:
        return site.origin + (self.link or self.path)


class _Pointer(msgspec.Struct, frozen=True):
    list_id: str
    id: str
    created_at: float
    expires_at: float


class _Index(msgspec.Struct, frozen=True):
    """Where a guest's shares at a site may be found. It grants nothing by itself."""

    pointers: tuple[_Pointer, ...]


class Shares:
    def __init__(self, state: State) -> None:
        self._state = state
        self._lists = Holdings(state, "shares", Share, MAX_GIVEN)
        self._indexes = LastingTable(state.store, state.secrets, "guests", _Index)

    async def give(
        self, site: Site, owner: Proof, guest: str, scope: Scope, days: int, link: str = ""
    ) -> Share:
        """A share of the same path with the same guest is replaced. Raises a Refusal at a limit."""
        if not site.may_share(owner.address):
            raise Refusal("not_allowed", "this address may not share here", status=403)
        holding = self._state.new_holding(site, owner, scope, days)
        generation = await self._state.revocations.generation(guest)
        share = Share(*astuple(holding), guest, generation.revocations, link)  # type: ignore[call-arg]
        await self._count_for_day(owner.address, 1)
        try:
            await self._store(site, share)
        except Refusal:
            await self._count_for_day(owner.address, -1)
            raise
        return share

    async def given(self, site: Site, owner: str) -> list[Share]:
        """The owner's shares, the oldest first."""
        memo = Memo()
        listed = await self._lists.of(site, owner, memo)
        standing = await asyncio.gather(*(self._guest_stands(each, memo) for each in listed))
        return [share for share, stands in zip(listed, standing, strict=True) if stands]

    async def received(self, site: Site, guest: str, memo: Memo | None = None) -> list[Share]:
        """The guest's shares. Whether their owners still have the right is `admit`'s to judge."""
        memo = memo or Memo()
        index = await self._indexes.get(_index_id(site, guest))
        shares = []
        for pointer in index.pointers if index else ():
            share = await self._lists.find(site, pointer.list_id, pointer.id, memo)
            if share and share.guest == guest and await self._guest_stands(share, memo):
                shares.append(share)
        return shares

    async def revoke(self, site: Site, owner: str, ids: Collection[str] | None) -> list[Share]:
        """End those of the owner's shares, or with None all, and return the ones that ended."""
        ended = await self._lists.remove(site, owner, ids)
        # Only tidying up: a pointer that stays leads to nothing.
        with suppress(StoreUnavailable):
            for share in ended:
                await self._drop_pointers(site, share.guest, {share.id})
        return ended

    async def _store(self, site: Site, new: Share) -> None:
        """The pointer goes first, so that a share which is listed can also be found."""
        received = await self.received(site, new.guest)
        staying = {each.id for each in received if not _same_subject(each, new)}
        own = _Pointer(self._lists.list_id(site, new.owner), new.id, new.created_at, new.expires_at)
        replaced = {each.id for each in received} - staying

        def point(pointers: list[_Pointer]) -> list[_Pointer]:
            # A young pointer that leads nowhere may be of a share that is being stored right now.
            young = new.created_at - _SETTLING_SECONDS
            kept = [p for p in pointers if p.id in staying | replaced or p.created_at > young]
            if sum(each.id not in replaced for each in kept) >= MAX_RECEIVED:
                detail = f"a guest may have {MAX_RECEIVED} shares at a site"
                raise over_limit("guest_has_too_many", detail)
            return [*kept, own]

        await self._revise_index(site, new.guest, point)
        try:
            await self._list(site, new)
        except Refusal:
            await self._drop_pointers(site, new.guest, {new.id})
            raise
        if replaced:
            with suppress(StoreUnavailable):
                await self._drop_pointers(site, new.guest, replaced)

    async def _list(self, site: Site, new: Share) -> None:
        listed, dead = await self._lists.of(site, new.owner, Memo()), set()
        if len(listed) >= MAX_GIVEN:
            # Shares of revoked guests are not shown, so the owner could not make room.
            dead = {each.id for each in listed} - {e.id for e in await self.given(site, new.owner)}
        await self._lists.add(site, new, lambda each: each.id in dead or _same_subject(each, new))

    async def _drop_pointers(self, site: Site, guest: str, ids: Collection[str]) -> None:
        def drop(pointers: list[_Pointer]) -> list[_Pointer]:
            return [each for each in pointers if each.id not in ids]

        await self._revise_index(site, guest, drop)

    async def _revise_index(
        self, site: Site, guest: str, change: Callable[[list[_Pointer]], list[_Pointer]]
    ) -> None:
        def revised(index: _Index | None) -> _Index | None:
            pointers = change(list(index.pointers) if index else [])
            return _Index(tuple(pointers)) if pointers else None

        def ttl(index: _Index) -> float:
            return max(each.expires_at for each in index.pointers) - self._state.clock()

        # The write to the owner's list syncs this one too.
        await self._indexes.revise(_index_id(site, guest), revised, ttl, sync=False)

    async def _guest_stands(self, share: Share, memo: Memo) -> bool:
        return await self._state.still_stands(share.guest, share.guest_revocations, memo)

    async def _count_for_day(self, owner: str, step: int) -> None:
        key = f"new-shares:{self._state.secrets.digest('new shares', owner)}"
        count = await self._state.store.count(key, DAY, step=step)
        if step > 0 and count.value > MAX_NEW_A_DAY:
            detail = f"an owner may make {MAX_NEW_A_DAY} shares a day"
            raise Refusal("too_many_today", detail, status=429, retry_after=count.expires_in)


def _same_subject(one: Share, other: Share) -> bool:
    return (one.owner, one.guest, one.path) == (other.owner, other.guest, other.path)


def _index_id(site: Site, guest: str) -> str:
    return f"{site.name} {guest}"
