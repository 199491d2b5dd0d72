"""Sends batches of commands to one master, and has its replicas confirm each."""

import math
import re
import time
from itertools import islice
from typing import Any

from redis import exceptions

from broker.store.base import StoreUnavailable
from broker.store.batcher import Batcher
from broker.store.redis import script
from broker.store.redis.link import Command, InDoubt, Link, NotRun
from broker.store.redis.url import Address, RedisUrl

WAIT_MILLISECONDS = 300
INSPECTION_INTERVAL = 0.5
REPLICA_GRACE = 2.5
"""How long a replica is still required after we notice that it has left.

It may have left because it was promoted, and then whatever this master accepts is lost.
The time lets news of the failover arrive.
"""

WAIT_REMEDY = "where WAIT is forbidden, add replicas=0 to redis_url's options"

# One that is still loading its first copy is called online too, but has confirmed nothing.
_REPLICA_IN_STEP = re.compile(rb"state=online,offset=[1-9]")
_ASKING: Command = ("ASKING",)
_NEEDS_NEW_CONNECTION = (exceptions.NoScriptError, exceptions.ReadOnlyError)
_PASSING = (*_NEEDS_NEW_CONNECTION, exceptions.TryAgainError, exceptions.ClusterDownError)


class Unconfirmed(InDoubt):
    """The master answered, but its replicas did not."""


class Redirected(NotRun):
    """A cluster node says MOVED, or ASK: the slot is on its way, and a key of it is not here."""

    def __init__(self, link: Link, reply: exceptions.AskError) -> None:
        self.address = link.neighbour(reply.host, reply.port)
        self.midway = not isinstance(reply, exceptions.MovedError)
        super().__init__(link.describe(f"the key's slot is moving to {self.address}"))


class Master:
    def __init__(self, address: Address, url: RedisUrl) -> None:
        self._link = Link(address, url.credentials, url.tls, url.db)
        self._replicas = url.replicas
        self._batcher = Batcher(self._run)
        self._ready = False
        self._inspected_at = self._replica_missed_at = -math.inf
        self._has_replica = False

    async def send(self, command: Command, timeout: float, *, asking: bool = False) -> Any:
        """With `asking`, a cluster node serves a slot that it has not yet taken over."""
        replies = await self._batcher.submit([_ASKING, command] if asking else [command], timeout)
        return self._checked(replies[-1])

    async def send_all(self, commands: list[Command], timeout: float) -> list[Any]:
        """Whatever it raises, some of the commands may have run."""
        return list(map(self._checked, await self._batcher.submit(commands, timeout)))

    async def close(self) -> None:
        await self._batcher.close()
        await self._link.close()

    def _checked(self, reply: Any) -> Any:
        if not isinstance(reply, exceptions.ResponseError):
            return reply
        if isinstance(reply, exceptions.AskError):
            raise Redirected(self._link, reply)
        failure = NotRun if isinstance(reply, _PASSING) else StoreUnavailable
        raise failure(self._link.describe(reply))

    async def _run(self, jobs: list[list[Command]]) -> list[list[Any]]:
        await self._prepare()
        commands = [command for job in jobs for command in job]
        # For reads too: a deposed master would report that a new login does not exist.
        if required := self._required_replicas():
            commands.append(("WAIT", required, WAIT_MILLISECONDS))
        replies = await self._link.exchange(commands)
        if any(isinstance(reply, _NEEDS_NEW_CONNECTION) for reply in replies):
            await self._link.close()
        if required:
            confirmed = replies.pop()
            if not isinstance(confirmed, int):
                raise InDoubt(f"{self._link.describe(confirmed)}; {WAIT_REMEDY}")
            if confirmed < required:
                raise Unconfirmed(self._link.describe("too few replicas answer"))
        in_turn = iter(replies)
        return [list(islice(in_turn, len(job))) for job in jobs]

    async def _prepare(self) -> None:
        if not (self._ready and self._link.is_open):
            self._ready = False
            await self._link.ask("SCRIPT", "LOAD", script.SOURCE)
            await self._inspect()
            self._ready = True
        elif time.monotonic() - self._inspected_at > INSPECTION_INTERVAL:
            await self._inspect()

    async def _inspect(self) -> None:
        report = await self._link.replication()
        self._inspected_at = time.monotonic()
        had_replica, self._has_replica = self._has_replica, bool(_REPLICA_IN_STEP.search(report))
        if had_replica and not self._has_replica:
            self._replica_missed_at = self._inspected_at

    def _required_replicas(self) -> int:
        if self._replicas is not None:
            return self._replicas
        return int(self._has_replica or time.monotonic() - self._replica_missed_at < REPLICA_GRACE)
