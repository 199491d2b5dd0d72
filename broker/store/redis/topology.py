"""Keeps track of the masters, and finds the one for a key."""

import asyncio
import logging
from bisect import bisect_left
from contextlib import suppress

from redis.crc import key_slot

from broker.store.base import StoreUnavailable
from broker.store.redis.discovery import Shard, discovery_for
from broker.store.redis.link import NotRun
from broker.store.redis.master import Master
from broker.store.redis.url import Address, RedisUrl

REFRESH_INTERVAL = 0.5
MIN_REFRESH_INTERVAL = 0.1

log = logging.getLogger(__name__)


class Topology:
    def __init__(self, url: RedisUrl) -> None:
        self._url = url
        self._discovery = discovery_for(url)
        self._shards: list[Shard] = []
        self._masters: dict[Address, Master] = {}
        self._retiring: set[asyncio.Task[None]] = set()
        self._doubted = asyncio.Event()

    def master_for(self, name: bytes) -> Master:
        return self._masters[self.address_for(name)]

    def address_for(self, name: bytes) -> Address:
        slot = key_slot(name)
        index = bisect_left(self._shards, slot, key=lambda shard: shard.last_slot)
        if index == len(self._shards) or self._shards[index].first_slot > slot:
            raise NotRun("no Redis master serves the key's slot")
        return self._shards[index].master

    def doubt(self) -> None:
        """Something failed, so look again soon."""
        self._doubted.set()

    async def refresh(self) -> None:
        self._shards = await self._discovery.shards()
        current = {shard.master for shard in self._shards}
        for address in current - self._masters.keys():
            self._masters[address] = Master(address, self._url)
        for address in self._masters.keys() - current:
            log.warning("Redis at %s is no longer a master", address)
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
            self._doubted.clear()
            # While nobody can say, the masters that we know are the best guess.
            with suppress(StoreUnavailable):
                await self.refresh()

    async def close(self) -> None:
        await asyncio.gather(*(each.close() for each in self._masters.values()), *self._retiring)
        await self._discovery.close()
