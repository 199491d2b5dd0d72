"""The one subscription through which a process hears every signal."""

import asyncio
import logging

from broker.store.base import StoreUnavailable
from broker.store.redis.link import Link, Refused, visiting
from broker.store.redis.topology import Topology
from broker.store.redis.url import RedisUrl
from broker.store.watchers import Watchers

HEARTBEAT = 1.5
RETRY_PAUSE = 0.2
REFUSED_PAUSE = 3.0
CHANNEL_REMEDY = (
    "give the Redis user &broker:* +publish +subscribe, "
    "or a poll hears late of a decision made in another process"
)

log = logging.getLogger(__name__)


def channel_of(url: RedisUrl) -> str:
    """Channels are common to all of a server's databases."""
    return f"broker:signals:{url.db}"


async def subscribe(link: Link, channel: str) -> None:
    """Raise Refused if signals may not be sent, or not be heard."""
    await link.ask("PUBLISH", channel, "")
    await link.ask("SUBSCRIBE", channel)


class Subscription:
    def __init__(self, url: RedisUrl, topology: Topology, watchers: Watchers) -> None:
        self.channel = channel_of(url)
        self._url = url
        self._topology = topology
        self._watchers = watchers

    async def keep(self) -> None:
        warned = False
        while True:
            try:
                await self._listen()
            except Refused as error:
                if not warned:
                    log.warning("%s; %s", error, CHANNEL_REMEDY)
                warned = True
                await asyncio.sleep(REFUSED_PAUSE)
            except StoreUnavailable:
                pass
            await asyncio.sleep(RETRY_PAUSE)

    async def _listen(self) -> None:
        """Relay signals until the server falls silent or is no longer the master."""
        name = self.channel.encode()
        address = self._topology.address_for(name)
        async with visiting(address, self._url.credentials, self._url.tls) as link:
            await subscribe(link, self.channel)
            self._watchers.wake_all()
            pinged = False
            while address == self._topology.address_for(name):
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
