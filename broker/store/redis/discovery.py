"""Asks Sentinel or Cluster which master holds which keys."""

from typing import Any, NamedTuple, Protocol

from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from broker.store.base import StoreUnavailable
from broker.store.redis.link import Link, NotRun
from broker.store.redis.url import Address, Credentials, RedisUrl

ANSWER_TIMEOUT = 0.75


class Shard(NamedTuple):
    first_slot: int
    last_slot: int
    master: Address


class Discovery(Protocol):
    async def shards(self) -> list[Shard]: ...

    async def close(self) -> None: ...


def discovery_for(url: RedisUrl) -> Discovery:
    if url.mode == "sentinel":
        return _Sentinel(url)
    if url.mode == "cluster":
        return _Cluster(url)
    return _Standalone(url)


class _Standalone:
    def __init__(self, url: RedisUrl) -> None:
        self._address = url.addresses[0]

    async def shards(self) -> list[Shard]:
        return _everything_at(self._address)

    async def close(self) -> None:
        pass


class _Informants:
    """Servers that can each answer the question. The last one that did is asked first."""

    def __init__(self, url: RedisUrl, credentials: Credentials) -> None:
        self._url = url
        self._credentials = credentials
        self._candidates = list(url.addresses)
        self._link = Link(url.addresses[0], credentials, url.tls)

    async def close(self) -> None:
        await self._link.close()

    async def _ask(self, *command: str, if_empty: str) -> Any:
        problem = ""
        for address in list(self._candidates):
            if address != self._link.address:
                await self._link.close()
                self._link = Link(address, self._credentials, self._url.tls)
            try:
                if reply := await self._link.ask(*command, timeout=ANSWER_TIMEOUT):
                    return reply
                problem = self._link.describe(if_empty)
            except StoreUnavailable as error:
                problem = str(error)
            self._candidates.remove(address)
            self._candidates.append(address)
        raise NotRun(problem)


class _Sentinel(_Informants):
    def __init__(self, url: RedisUrl) -> None:
        super().__init__(url, url.sentinel_credentials)

    async def shards(self) -> list[Shard]:
        host, port = await self._ask(
            "SENTINEL",
            "GET-MASTER-ADDR-BY-NAME",
            self._url.master_name,
            if_empty="it knows no master by the name in redis_url",
        )
        return _everything_at(Address(host.decode(), int(port)))


class _Cluster(_Informants):
    def __init__(self, url: RedisUrl) -> None:
        super().__init__(url, url.credentials)

    async def shards(self) -> list[Shard]:
        ranges = await self._ask("CLUSTER", "SLOTS", if_empty="the cluster has no slots assigned")
        members = [self._member(node) for _, _, *nodes in ranges for node in nodes]
        # The URL's hosts may all be replaced in time, so the members are candidates too.
        self._candidates = list(dict.fromkeys([self._link.address, *members, *self._url.addresses]))
        return sorted(Shard(first, last, self._member(node)) for first, last, node, *_ in ranges)

    def _member(self, node: list[Any]) -> Address:
        host, port, *_ = node
        # No host means the one that answered.
        return Address(host.decode() if host else self._link.address.host, port)


def _everything_at(master: Address) -> list[Shard]:
    return [Shard(0, REDIS_CLUSTER_HASH_SLOTS - 1, master)]
