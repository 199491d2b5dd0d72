"""The store's operations on Redis, repeated until their outcome is known or time is up."""

import asyncio
import time
from contextlib import AbstractContextManager, suppress
from typing import Any, Self

from broker.store.base import Count, StoreUnavailable
from broker.store.batcher import DEADLINE
from broker.store.redis import script
from broker.store.redis.link import REPLY_TIMEOUT, Command, InDoubt, NotRun
from broker.store.redis.master import Unconfirmed
from broker.store.redis.subscription import Subscription
from broker.store.redis.topology import Topology
from broker.store.redis.url import RedisUrl, parse_url
from broker.store.watchers import Watchers

PATIENCE = 1.0
"""How long a missing server is tried. A write in doubt, or a wait for a replica, gets DEADLINE."""
RETRY_PAUSE = 0.1


class RedisStore:
    def __init__(self, url: RedisUrl, topology: Topology) -> None:
        self._topology = topology
        self._watchers = Watchers()
        self._subscription = Subscription(url, topology, self._watchers)
        self._chores = [
            asyncio.create_task(topology.follow()),
            asyncio.create_task(self._subscription.keep()),
        ]

    @classmethod
    async def open(cls, redis_url: str) -> Self:
        url = await asyncio.to_thread(parse_url, redis_url)
        topology = Topology(url)
        try:
            await topology.refresh()
            name = script.redis_key("ping")
            await topology.master_for(name).send((b"GET", name), DEADLINE)
        except BaseException:
            await topology.close()
            raise
        return cls(url, topology)

    async def get(self, key: str) -> bytes | None:
        name = script.redis_key(key)
        value: bytes | None = await self._send(name, (b"GET", name), writes=False)
        return value

    async def put(self, key: str, value: bytes, ttl: float | None) -> None:
        await self._write(key, b"put", ttl, value)

    async def take(self, key: str) -> bytes | None:
        return await self._write(key, b"take", None)

    async def swap(self, key: str, old: bytes | None, new: bytes, ttl: float | None) -> bool:
        expected = () if old is None else (old,)
        return await self._write(key, b"swap", ttl, new, *expected) is not None

    async def count(self, key: str, ttl: float, *, step: int = 1, extend: bool = False) -> Count:
        result = await self._write(key, b"count", ttl, step, int(extend))
        value, left = map(int, (result or b"0 0").split())
        return Count(value, left / 1000)

    async def sync(self) -> None:
        """With `appendfsync always`, which `doctor` asks for, Redis syncs before it answers."""

    async def signal(self, key: str) -> None:
        self._watchers.wake(key)
        channel = self._subscription.channel.encode()
        command = (b"PUBLISH", channel, key.encode())
        with suppress(StoreUnavailable):
            await self._topology.master_for(channel).send(command, REPLY_TIMEOUT)

    def watch(self, key: str) -> AbstractContextManager[asyncio.Event]:
        return self._watchers.watch(key)

    async def close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        await asyncio.wait(self._chores)
        await self._topology.close()

    async def _write(
        self, key: str, operation: bytes, ttl: float | None, *arguments: bytes | int
    ) -> bytes | None:
        name = script.redis_key(key)
        command = script.call(name, operation, ttl, *arguments)
        return script.result(await self._send(name, command, writes=True))

    async def _send(self, name: bytes, command: Command, *, writes: bool) -> Any:
        started = time.monotonic()
        patience, tried = PATIENCE, False
        while True:
            left = started + DEADLINE - time.monotonic()
            try:
                return await self._topology.master_for(name).send(command, left)
            except (NotRun, InDoubt) as error:
                self._topology.doubt()
                if isinstance(error, InDoubt if writes else Unconfirmed):
                    patience = DEADLINE - RETRY_PAUSE
                    command = script.repeat(command) if writes else command
                # One repeat is always made: a connection may have died unnoticed while idle.
                if tried and time.monotonic() - started > patience:
                    raise StoreUnavailable(str(error)) from error
            await asyncio.sleep(RETRY_PAUSE if tried else 0)
            tried = True
