"""Asks Sentinel or Cluster which master holds which keys."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, NamedTuple, Protocol

from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from broker.store.base import StoreUnavailable
from broker.store.redis.link import Link, NotRun, visiting
from broker.store.redis.url import Address, Credentials, RedisUrl

ANSWER_TIMEOUT = 0.75
MAX_VOTERS = 7


class Shard(NamedTuple):
    first_slot: int
    last_slot: int
    master: Address


Shards = tuple[Shard, ...]


class Discovery(Protocol):
    async def shards(self) -> Shards: ...

    async def hold_vote(self) -> None:
        """Let `shards` heed the majority: a server that is cut off repeats old news for ever."""

    async def close(self) -> None: ...


def discovery_for(url: RedisUrl) -> Discovery:
    if url.mode == "sentinel":
        return _Sentinel(url, url.sentinel_credentials)
    if url.mode == "cluster":
        return _Cluster(url, url.credentials)
    return _Standalone(url)


class _Standalone:
    def __init__(self, url: RedisUrl) -> None:
        self._address = url.addresses[0]

    async def shards(self) -> Shards:
        return _everything_at(self._address)

    async def hold_vote(self) -> None:
        pass

    async def close(self) -> None:
        pass


class _Informants(ABC):
    """Servers that can each answer the question. The first candidate is asked until it fails."""

    def __init__(self, url: RedisUrl, credentials: Credentials) -> None:
        self._url = url
        self._credentials = credentials
        self._candidates = list(dict.fromkeys(url.addresses))
        self._link = Link(url.addresses[0], credentials, url.tls)

    async def shards(self) -> Shards:
        problem = ""
        for address in list(self._candidates):
            if address != self._link.address:
                await self._link.close()
                self._link = Link(address, self._credentials, self._url.tls)
            try:
                return await self._ask(self._link)
            except StoreUnavailable as error:
                problem = str(error)
            self._candidates.remove(address)
            self._candidates.append(address)
        raise NotRun(problem)

    async def hold_vote(self) -> None:
        voters = self._candidates[:MAX_VOTERS]
        answers = await asyncio.gather(*map(self._answer_of, voters))
        votes = Counter(answer for answer in answers if answer)
        leading = [answer for answer, count in votes.items() if count == max(votes.values())]
        if len(leading) > 1:
            leading = [answer for answer in leading if await self._are_masters(answer)]
        if leading:
            self._candidates.insert(0, self._candidates.pop(answers.index(leading[0])))

    async def close(self) -> None:
        await self._link.close()

    @abstractmethod
    async def _ask(self, link: Link) -> Shards: ...

    async def _answer_of(self, address: Address) -> Shards | None:
        try:
            async with visiting(address, self._credentials, self._url.tls) as link:
                return await self._ask(link)
        except StoreUnavailable:
            return None

    async def _are_masters(self, shards: Shards) -> bool:
        async def is_master(address: Address) -> bool:
            try:
                async with visiting(address, self._url.credentials, self._url.tls) as link:
                    await link.replication(ANSWER_TIMEOUT)
            except StoreUnavailable:
                return False
            return True

        return all(await asyncio.gather(*map(is_master, {shard.master for shard in shards})))


class _Sentinel(_Informants):
    async def _ask(self, link: Link) -> Shards:
        question = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._url.master_name)
        if not (answer := await link.ask(*question, timeout=ANSWER_TIMEOUT)):
            raise NotRun(link.describe("it knows no master by the name in redis_url"))
        host, port = answer
        return _everything_at(Address(host.decode(), int(port)))


class _Cluster(_Informants):
    def __init__(self, url: RedisUrl, credentials: Credentials) -> None:
        super().__init__(url, credentials)
        self._members: list[Address] = []

    async def shards(self) -> Shards:
        shards = await super().shards()
        # The URL's hosts may all be replaced in time, so the members are candidates too.
        known = [self._link.address, *self._members, *self._url.addresses]
        self._candidates = list(dict.fromkeys(known))
        return shards

    async def _ask(self, link: Link) -> Shards:
        def member(node: list[Any]) -> Address:
            host, port, *_ = node
            return link.neighbour(host and host.decode(), port)

        if not (ranges := await link.ask("CLUSTER", "SLOTS", timeout=ANSWER_TIMEOUT)):
            raise NotRun(link.describe("the cluster has no slots assigned"))
        self._members = [member(node) for _, _, *nodes in ranges for node in nodes]
        return tuple(sorted(Shard(first, last, member(node)) for first, last, node, *_ in ranges))


def _everything_at(master: Address) -> Shards:
    return (Shard(0, REDIS_CLUSTER_HASH_SLOTS - 1, master),)
