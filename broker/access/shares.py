"""Shares: each lets a guest into part of a site for a time, on its owner's authority."""

import asyncio
from collections.abc import Collection

import msgspec
from msgspec.structs import astuple

from broker.access.holdings import Holding, Holdings, State, over_limit
from broker.access.memo import Memo
from broker.access.paths import Scope
from broker.access.policy import DAY, Site
from broker.keys import LastingTable
from broker.login import Proof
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
    """Where a guest's shares at a site may be found. It grants nothing by itself,
    so a pointer may outlast its share until the guest is given another."""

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
        revoked = await self._state.revocations.record(guest)
        share = Share(*astuple(holding), guest, revoked.by_operator, link)  # type: ignore[call-arg]
        await self._count_for_day(owner.address, 1)
        try:
            # The pointer goes first, so that a share which is listed can also be found.
            await self._point_to(site, share)
            await self._list(site, share)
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
        if self._state.blocks(guest):
            return []
        memo = memo or Memo()
        shares = []
        for pointer in await self._pointers(site, guest, memo):
            share = await self._lists.find(site, pointer.list_id, pointer.id, memo)
            if share and share.guest == guest and await self._guest_stands(share, memo):
                shares.append(share)
        return shares

    async def revoke(self, site: Site, owner: str, ids: Collection[str] | None) -> list[Share]:
        """End those of the owner's shares, or with None all, and return the ones that ended."""
        return await self._lists.remove(site, owner, ids)

    async def _point_to(self, site: Site, new: Share) -> None:
        """Add a pointer to the guest's index, and drop those that will never lead anywhere."""
        memo, now = Memo(), new.created_at
        received = await self.received(site, new.guest, memo)
        others = sum(not _same_subject(each, new) for each in received)
        # Not only those received: a share that the settings suspend may come back.
        listed = {
            each.id
            for each in await self._pointers(site, new.guest, memo)
            if now < each.expires_at and await self._lists.has(each.list_id, each.id, memo)
        }
        own = _Pointer(self._lists.list_id(site, new.owner), new.id, now, new.expires_at)

        def change(index: _Index | None) -> _Index:
            pointers = index.pointers if index else ()
            # A young pointer that leads nowhere may be of a share that is being stored right now.
            young = now - _SETTLING_SECONDS
            unsettled = [p for p in pointers if p.id not in listed and p.created_at > young]
            if others + len(unsettled) >= MAX_RECEIVED:
                detail = f"a guest may have {MAX_RECEIVED} shares at a site"
                raise over_limit("guest_has_too_many", detail)
            return _Index((*(p for p in pointers if p.id in listed), *unsettled, own))

        def ttl(index: _Index) -> float:
            return max(each.expires_at for each in index.pointers) - now

        # The write to the owner's list syncs this one too.
        await self._indexes.revise(_index_id(site, new.guest), change, ttl, sync=False)

    async def _list(self, site: Site, new: Share) -> None:
        listed, dead = await self._lists.of(site, new.owner, Memo()), set()
        if len(listed) >= MAX_GIVEN:
            # Shares of revoked guests are not shown, so the owner could not make room.
            dead = {each.id for each in listed} - {e.id for e in await self.given(site, new.owner)}
        await self._lists.add(site, new, lambda each: each.id in dead or _same_subject(each, new))

    async def _pointers(self, site: Site, guest: str, memo: Memo) -> tuple[_Pointer, ...]:
        id = _index_id(site, guest)
        index = await memo.recall(("guests", id), lambda: self._indexes.get(id))
        return index.pointers if index else ()

    async def _guest_stands(self, share: Share, memo: Memo) -> bool:
        return await self._state.is_unrevoked(
            share.guest, share.guest_revocations, memo, as_guest=True
        )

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
