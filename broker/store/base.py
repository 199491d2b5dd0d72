"""What every store promises."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

PAGE_SIZE = 256


class StoreUnavailable(Exception):
    """The store gave no answer in time. The operation may or may not have happened."""


class Count(NamedTuple):
    value: int
    expires_in: float


class Step(NamedTuple):
    """The arguments of one `count`."""

    key: str
    ttl: float
    step: int = 1
    extend: bool = False


class Listed(NamedTuple):
    key: str
    value: bytes
    ttl: float | None


class Store(Protocol):
    """Atomic operations on expiring keys, shared by every process.

    Each operation touches one key and takes effect at most once, even if a reply is lost.
    A `ttl` is in seconds; None keeps the key. A key is either a value or a counter, never both.
    Every awaitable method has a deadline, and raises StoreUnavailable for any failure.
    """

    async def get(self, key: str) -> bytes | None:
        """`noting_reads` learns of each call."""

    async def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """A `get` of each of a few hundred keys at most, in one wait. It is no snapshot."""

    async def put(self, key: str, value: bytes, ttl: float | None) -> None: ...

    async def take(self, key: str) -> bytes | None:
        """Remove and return the value; only one caller gets it."""

    async def swap(self, key: str, old: bytes | None, new: bytes, ttl: float | None) -> bool:
        """Store `new` only if the key holds `old` (None: nothing), and say whether it did."""

    async def count(self, key: str, ttl: float, *, step: int = 1, extend: bool = False) -> Count:
        """Add `step` to a counter, which never falls below zero, and return the result.

        A new counter lives for `ttl`; with `extend`, every positive step renews that.
        A step of zero or less creates nothing.
        """

    async def count_many(self, steps: Sequence[Step]) -> list[Count]:
        """A `count` for each, in one wait. If it raises, any of them may have happened."""

    async def sync(self) -> None:
        """Return once every write that has been answered would survive a loss of power."""

    def pages(self, prefix: str = "") -> AsyncGenerator[list[Listed]]:
        """Every key that begins with `prefix`, a few hundred at a time. Never used to serve.

        It is no snapshot. A key that is there throughout comes at least once; others may come.
        """

    async def signal(self, key: str) -> None:
        """Wake the key's watchers in every process. It may be lost, and never raises."""

    def watch(self, key: str) -> AbstractContextManager[asyncio.Event]:
        """An event that is set on each signal for the key, and whenever one may have been missed.

        Clear it, read the key, then wait with a timeout: a signal only ever speeds things up.
        """

    async def close(self) -> None: ...
