"""The store's operations on Redis, repeated until their outcome is known or time is up."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import AbstractContextManager, aclosing, suppress
from typing import Any, Self

from broker.store.base import Count, Listed, Step, StoreUnavailable
from broker.store.batcher import DEADLINE
from broker.store.reads import noted
from broker.store.redis import script
from broker.store.redis.link import REPLY_TIMEOUT, Command, InDoubt, NotRun
from broker.store.redis.listing import list_master
from broker.store.redis.master import Master, Redirected, Unconfirmed
from broker.store.redis.subscription import Subscription
from broker.store.redis.topology import Topology
from broker.store.redis.url import RedisUrl, parse_url
from broker.store.watchers import Watchers

PATIENCE = 1.0
"""How long a missing server is tried. A write in doubt, or a wait for a replica, gets DEADLINE."""
RETRY_PAUSE = 0.1
MAX_REDIRECTS = 2


class RedisStore:
    def __init__(self, url: RedisUrl, topology: Topology) -> None:
        self._url = url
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
            await topology.discover()
            name = script.redis_key("ping")
            with suppress(Redirected):
                await topology.master_for(name).send((b"GET", name), DEADLINE)
        except BaseException:
            await topology.close()
            raise
        return cls(url, topology)

    async def get(self, key: str) -> bytes | None:
        name = script.redis_key(key)
        return noted(key, await self._send(name, (b"GET", name), time.monotonic(), writes=False))

    async def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        names = list(map(script.redis_key, keys))
        values = await self._send_many(names, [(b"GET", name) for name in names], writes=False)
        return list(map(noted, keys, values))

    async def put(self, key: str, value: bytes, ttl: float | None) -> None:
        await self._write(key, b"put", ttl, value)

    async def take(self, key: str) -> bytes | None:
        return await self._write(key, b"take", None)

    async def swap(self, key: str, old: bytes | None, new: bytes, ttl: float | None) -> bool:
        expected = () if old is None else (old,)
        return await self._write(key, b"swap", ttl, new, *expected) is not None

    async def count(self, key: str, ttl: float, *, step: int = 1, extend: bool = False) -> Count:
        return _as_count(await self._write(key, b"count", ttl, step, int(extend)))

    async def count_many(self, steps: Sequence[Step]) -> list[Count]:
        names = [script.redis_key(each.key) for each in steps]
        commands = [
            script.call(name, b"count", each.ttl, each.step, int(each.extend))
            for name, each in zip(names, steps, strict=True)
        ]
        outcomes = await self._send_many(names, commands, writes=True)
        return [_as_count(script.result(outcome)) for outcome in outcomes]

    async def sync(self) -> None:
        """With `appendfsync always`, which `doctor` asks for, Redis syncs before it answers."""

    async def pages(self, prefix: str = "") -> AsyncGenerator[list[Listed]]:
        before = self._topology.shards
        for address in self._topology.addresses():
            async with aclosing(list_master(address, self._url, prefix)) as pages:
                async for page in pages:
                    yield page
        if self._topology.shards != before:
            raise StoreUnavailable("Redis moved keys between masters while they were listed")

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
        return script.result(await self._send(name, command, time.monotonic(), writes=True))

    async def _send_many(
        self, names: list[bytes], commands: list[Command], *, writes: bool
    ) -> list[Any]:
        """As one job if there is one master, and all goes well. A task for each costs far more."""
        started = time.monotonic()
        if names and len(self._topology.shards) == 1:
            with suppress(NotRun, InDoubt):
                return await self._topology.master_for(names[0]).send_all(commands, DEADLINE)
            commands = list(map(script.repeat, commands)) if writes else commands
        calls = zip(names, commands, strict=True)
        return await asyncio.gather(*(self._send(*each, started, writes=writes) for each in calls))

    async def _send(self, name: bytes, command: Command, started: float, *, writes: bool) -> Any:
        patience, tried = PATIENCE, False
        while True:
            try:
                return await self._attempt(name, command, started + DEADLINE, writes=writes)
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

    async def _attempt(
        self, name: bytes, command: Command, deadline: float, *, writes: bool
    ) -> Any:
        """Send the command to the key's master, and on to where a cluster redirects it."""
        master, asking, onward = self._topology.master_for(name), False, command
        for _ in range(MAX_REDIRECTS + 1):
            try:
                return await master.send(onward, deadline - time.monotonic(), asking=asking)
            except Redirected as error:
                redirect = error
            self._topology.doubt()
            asking, onward = redirect.midway, command
            if asking and writes:
                if await _still_holds(master, name, deadline):
                    break
                onward = script.for_moving_slot(command)
            master = self._topology.visit(redirect.address)
        raise redirect


def _as_count(result: bytes | None) -> Count:
    value, left = map(int, (result or b"0 0").split())
    return Count(value, left / 1000)


async def _still_holds(master: Master, name: bytes, deadline: float) -> bool:
    """Redis 6.2 answers a write with ASK even if only the receipt is missing."""
    try:
        await master.send((b"GET", name), deadline - time.monotonic())
    except Redirected:
        return False
    return True
