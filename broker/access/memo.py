"""Stored facts that a worker keeps for a moment, so that not every request reads the store."""

from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

KEEP_SECONDS = 2
_MAX_FACTS = 100_000


class Memo:
    """What has been read since the memo was made. A new one knows nothing."""

    __slots__ = ("_facts",)

    def __init__(self) -> None:
        self._facts: dict[Hashable, Any] = {}

    async def recall(self, key: Hashable, read: Callable[[], Awaitable[T]]) -> T:
        fact: T
        if key in self._facts:
            fact = self._facts[key]
        else:
            fact = await read()
            if len(self._facts) < _MAX_FACTS:
                self._facts[key] = fact
        return fact


class Recent:
    """Hands out one memo at a time, and drops it whole.

    So a fact that was derived from others is never older than they may be.
    """

    def __init__(self) -> None:
        self._memo, self._since = Memo(), 0.0

    def memo(self, now: float) -> Memo:
        if not 0 <= now - self._since < KEEP_SECONDS:
            self._memo, self._since = Memo(), now
        return self._memo
