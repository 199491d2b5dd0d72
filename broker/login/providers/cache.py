"""Bounded memory of what providers and domains said."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from broker.clock import Clock
from broker.login.providers.attempt import Fault

T = TypeVar("T")

_MAX_IN_FLIGHT = 128


class Busy(Fault):
    """The broker's own limit was reached, which says nothing about the provider."""

    def __init__(self) -> None:
        super().__init__("unavailable", "too many lookups are under way")


class Memory(Generic[T]):
    """Values that expire. When it is full, the least recently used one goes."""

    def __init__(self, clock: Clock, size: int) -> None:
        self._clock = clock
        self._size = size
        self._entries: OrderedDict[str, tuple[T, float]] = OrderedDict()

    def get(self, key: str) -> T | None:
        entry = self._entries.get(key)
        if entry is None or entry[1] <= self._clock():
            return None
        self._entries.move_to_end(key)
        return entry[0]

    def put(self, key: str, value: T, ttl: float) -> None:
        self._entries[key] = (value, self._clock() + ttl)
        self._entries.move_to_end(key)
        if len(self._entries) > self._size:
            self._entries.popitem(last=False)

    def forget(self, key: str) -> None:
        self._entries.pop(key, None)


class Flights(Generic[T]):
    """Runs one lookup for a key, however many ask. It outlives a caller that gives up."""

    def __init__(self) -> None:
        self._tasks: dict[str, asyncio.Task[T]] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._tasks

    async def join(self, key: str, look_up: Callable[[], Coroutine[Any, Any, T]]) -> T:
        if key not in self._tasks:
            if len(self._tasks) >= _MAX_IN_FLIGHT:
                raise Busy
            self._tasks[key] = asyncio.create_task(look_up())
            self._tasks[key].add_done_callback(lambda _: self._land(key))
        return await asyncio.shield(self._tasks[key])

    async def close(self) -> None:
        tasks = list(self._tasks.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _land(self, key: str) -> None:
        task = self._tasks.pop(key)
        if not task.cancelled():
            # If every caller has left, asyncio would log the failure as forgotten.
            task.exception()
