"""Keeps track of the masters, and finds the one for a key."""

import asyncio
import logging
import time
from bisect import bisect_left
from contextlib import suppress

from redis.crc import key_slot

from broker.store.base import StoreUnavailable
from broker.store.redis.discovery import Shards, discovery_for
from broker.store.redis.link import NotRun
from broker.store.redis.master import Master
from broker.store.redis.url import Address, RedisUrl

REFRESH_INTERVAL = 0.5
MIN_REFRESH_INTERVAL = 0.1
VOTE_INTERVAL = 1.5
"""Also the pause after a change, during which the majority may not have heard of it yet."""

log = logging.getLogger(__name__)


class Topology:
    def __init__(self, url: RedisUrl) -> None:
        self._url = url
        self._discovery = discovery_for(url)
        self.shards: Shards = ()
        self._masters: dict[Address, Master] = {}
        self._visited: set[Address] = set()
        self._settled_at = time.monotonic()
        self._retiring: set[asyncio.Task[None]] = set()
        self._doubted = asyncio.Event()

    def master_for(self, name: bytes) -> Master:
        return self._masters[self.address_for(name)]

    def visit(self, address: Address) -> Master:
        """A master to which another redirects, and which the shards may not name yet."""
        self._visited.add(address)
        return self._master_at(address)

    def addresses(self) -> list[Address]:
        return list(dict.fromkeys(shard.master for shard in self.shards))

    def address_for(self, name: bytes) -> Address:
        slot = key_slot(name)
        index = bisect_left(self.shards, slot, key=lambda shard: shard.last_slot)
        if index == len(self.shards) or self.shards[index].first_slot > slot:
            raise NotRun("no Redis master serves the key's slot")
        return self.shards[index].master

    def doubt(self) -> None:
        """Something failed, so look again soon."""
        self._doubted.set()

    async def discover(self) -> None:
        await self._discovery.hold_vote()
        self._settled_at = time.monotonic()
        await self.refresh()

    async def refresh(self) -> None:
        shards, before = await self._discovery.shards(), self.addresses()
        if shards != self.shards:
            self.shards, self._settled_at = shards, time.monotonic()
        current = self.addresses()
        for address in current:
            self._master_at(address)
        for address in set(before).difference(current):
            log.warning("Redis at %s is no longer a master", address)
        visited, self._visited = self._visited, set()
        for address in self._masters.keys() - {*current, *visited}:
            retiring = asyncio.create_task(self._masters.pop(address).close())
            self._retiring.add(retiring)
            retiring.add_done_callback(self._retiring.discard)

    async def follow(self) -> None:
        """Refresh for ever. A deposed master may go on answering, so failures are not enough."""
        while True:
            await asyncio.sleep(MIN_REFRESH_INTERVAL)
            with suppress(TimeoutError):
                async with asyncio.timeout(REFRESH_INTERVAL - MIN_REFRESH_INTERVAL):
                    await self._doubted.wait()
            stuck = self._doubted.is_set() and time.monotonic() - self._settled_at > VOTE_INTERVAL
            self._doubted.clear()
            # While nobody can say, the masters that we know are the best guess.
            with suppress(StoreUnavailable):
                await (self.discover() if stuck else self.refresh())

    async def close(self) -> None:
        await asyncio.gather(*(each.close() for each in self._masters.values()), *self._retiring)
        await self._discovery.close()

    def _master_at(self, address: Address) -> Master:
        if address not in self._masters:
            self._masters[address] = Master(address, self._url)
        return self._masters[address]
