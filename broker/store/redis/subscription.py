"""The one subscription through which a process hears every signal."""

import asyncio
from contextlib import suppress

from broker.store.base import StoreUnavailable
from broker.store.redis.link import Link
from broker.store.redis.topology import Topology
from broker.store.redis.url import RedisUrl
from broker.store.watchers import Watchers

HEARTBEAT = 1.5
RETRY_PAUSE = 0.2


class Subscription:
    def __init__(self, url: RedisUrl, topology: Topology, watchers: Watchers) -> None:
        # Channels are common to all of a server's databases.
        self.channel = f"broker:signals:{url.db}"
        self._url = url
        self._topology = topology
        self._watchers = watchers

    async def keep(self) -> None:
        while True:
            with suppress(StoreUnavailable):
                await self._listen()
            await asyncio.sleep(RETRY_PAUSE)

    async def _listen(self) -> None:
        """Relay signals until the server falls silent or is no longer the master."""
        name = self.channel.encode()
        link = Link(self._topology.address_for(name), self._url.credentials, self._url.tls)
        try:
            await link.ask("SUBSCRIBE", self.channel)
            self._watchers.wake_all()
            pinged = False
            while link.address == self._topology.address_for(name):
                match await link.receive(HEARTBEAT):
                    case None if pinged:
                        return
                    case None:
                        await link.send("PING")
                        pinged = True
                        continue
                    case [b"message", _, bytes(key)]:
                        self._watchers.wake(key.decode(errors="replace"))
                pinged = False
        finally:
            await link.close()
