"""The watchers of one process."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager


class Watchers:
    def __init__(self) -> None:
        self._events: dict[str, set[asyncio.Event]] = {}
        self.present = asyncio.Event()
        """Set while anything is watched."""

    @contextmanager
    def watch(self, key: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        events = self._events.setdefault(key, set())
        events.add(event)
        self.present.set()
        try:
            yield event
        finally:
            events.remove(event)
            if not events:
                del self._events[key]
            if not self._events:
                self.present.clear()

    def wake(self, key: str) -> None:
        for event in self._events.get(key, ()):
            event.set()

    def wake_all(self) -> None:
        for key in self._events:
            self.wake(key)
