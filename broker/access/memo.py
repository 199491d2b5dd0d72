"""Stored facts that are kept for a moment, so that not every question reads the store."""

import hashlib
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from broker.store import Store, noting_reads

T = TypeVar("T")

KEEP_SECONDS = 2
MAX_WEIGHT = 50_000

_LIFE_SECONDS = 600


class Memo:
    """What one question has read so far. A new one knows nothing."""

    __slots__ = ("_facts",)

    def __init__(self) -> None:
        self._facts: dict[Hashable, Any] = {}

    async def recall(self, key: Hashable, read: Callable[[], Awaitable[T]]) -> T:
        if key not in self._facts:
            self._facts[key] = await read()
        fact: T = self._facts[key]
        return fact


@dataclass(slots=True, weakref_slot=True, eq=False)
class _Source:
    """The store held a value with this digest at `seen_at`, or later."""

    key: str
    digest: bytes
    seen_at: float


@dataclass(slots=True)
class _Fact:
    value: Any
    weight: int
    sources: list[_Source]
    derived_at: float
    seen_at: float
    """The earliest of its sources'."""


class Recent:
    """Facts that were derived from the store, each with all the values that it was derived from.

    A fact counts while each of those was seen in the store within KEEP_SECONDS. After that they
    are read again. If no byte has changed, nothing need be unsealed or verified a second time.
    So a fact must hold its own end, if it has one: the caller compares that with the clock.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._facts: OrderedDict[Hashable, _Fact] = OrderedDict()
        self._weight = 0
        # Shared, so that an owner's long list is read once for all of their guests.
        self._sources: WeakValueDictionary[tuple[str, bytes], _Source] = WeakValueDictionary()

    async def recall(
        self,
        key: Hashable,
        now: float,
        derive: Callable[[], Awaitable[tuple[T, int] | None]],
        *,
        afresh: bool = False,
    ) -> T | None:
        """`derive` gives the fact and its weight, in about KiB of memory. None is never kept."""
        fact = None if afresh else self._facts.get(key)
        if fact and (0 <= now - fact.seen_at < KEEP_SECONDS or await self._unchanged(fact, now)):
            value: T = fact.value
            return value
        self._forget(key)
        with noting_reads() as reads:
            derived = await derive()
        if derived is None:
            return None
        if sources := [self._source(name, stored, now) for name, stored in dict.fromkeys(reads)]:
            self._keep(key, _Fact(*derived, sources, now, now))
        return derived[0]

    async def _unchanged(self, fact: _Fact, now: float) -> bool:
        if not 0 <= now - fact.derived_at < _LIFE_SECONDS:
            return False
        stale, oldest = [], now
        for source in fact.sources:
            if 0 <= now - source.seen_at < KEEP_SECONDS:
                oldest = min(oldest, source.seen_at)
            else:
                stale.append(source)
        values = await self._store.get_many([source.key for source in stale]) if stale else ()
        for source, stored in zip(stale, values, strict=True):
            if _digest(stored) != source.digest:
                return False
            source.seen_at = now
        fact.seen_at = oldest
        return True

    def _source(self, key: str, stored: bytes | None, now: float) -> _Source:
        digest = _digest(stored)
        source = self._sources.setdefault((key, digest), _Source(key, digest, now))
        source.seen_at = now
        return source

    def _keep(self, key: Hashable, fact: _Fact) -> None:
        self._forget(key)  # Another request may have derived it meanwhile.
        self._facts[key] = fact
        self._weight += fact.weight
        while self._facts:
            first, oldest = next(iter(self._facts.items()))
            if self._weight <= MAX_WEIGHT and fact.derived_at - oldest.derived_at < _LIFE_SECONDS:
                break
            self._forget(first)

    def _forget(self, key: Hashable) -> None:
        if fact := self._facts.pop(key, None):
            self._weight -= fact.weight


def _digest(stored: bytes | None) -> bytes:
    return b"" if stored is None else hashlib.sha256(stored).digest()
