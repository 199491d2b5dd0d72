"""Sends batches of commands to one master, and has its replicas confirm each."""

import math
import time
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

_NEEDS_NEW_CONNECTION = (exceptions.NoScriptError, exceptions.ReadOnlyError)
_PASSING = (
    *_NEEDS_NEW_CONNECTION,
    # Includes MOVED. A slot in migration is waited for: a key and its receipt move separately.
    exceptions.AskError,
    exceptions.TryAgainError,
    exceptions.ClusterDownError,
)


class Unconfirmed(InDoubt):
    """The master answered, but its replicas did not."""


class Master:
    def __init__(self, address: Address, url: RedisUrl) -> None:
        self._link = Link(address, url.credentials, url.tls, url.db)
        self._replicas = url.replicas
        self._batcher = Batcher(self._run)
        self._ready = False
        self._inspected_at = self._replica_missed_at = -math.inf
        self._has_replica = False

    async def send(self, command: Command, timeout: float) -> Any:
        reply = await self._batcher.submit(command, timeout)
        if isinstance(reply, exceptions.ResponseError):
            failure = NotRun if isinstance(reply, _PASSING) else StoreUnavailable
            raise failure(self._link.describe(reply))
        return reply

    async def close(self) -> None:
        await self._batcher.close()
        await self._link.close()

    async def _run(self, commands: list[Command]) -> list[Any]:
        await self._prepare()
        # For reads too: a deposed master would report that a new login does not exist.
        if required := self._required_replicas():
            commands.append(("WAIT", required, WAIT_MILLISECONDS))
        replies = await self._link.exchange(commands)
        if any(isinstance(reply, _NEEDS_NEW_CONNECTION) for reply in replies):
            await self._link.close()
        if required:
            confirmed = replies.pop()
            if not isinstance(confirmed, int):
                raise InDoubt(self._link.describe(confirmed))
            if confirmed < required:
                raise Unconfirmed(self._link.describe("too few replicas answer"))
        return replies

    async def _prepare(self) -> None:
        if not (self._ready and self._link.is_open):
            self._ready = False
            await self._link.ask("SCRIPT", "LOAD", script.SOURCE)
            await self._inspect()
            self._ready = True
        elif time.monotonic() - self._inspected_at > INSPECTION_INTERVAL:
            await self._inspect()

    async def _inspect(self) -> None:
        report: bytes = await self._link.ask("INFO", "replication")
        if b"role:slave" in report:
            # Even reading is wrong here: a replica may still hold what has been taken.
            await self._link.close()
            raise NotRun(self._link.describe("it is a replica, not a master"))
        self._inspected_at = time.monotonic()
        had_replica, self._has_replica = self._has_replica, b"state=online" in report
        if had_replica and not self._has_replica:
            self._replica_missed_at = self._inspected_at

    def _required_replicas(self) -> int:
        if self._replicas is not None:
            return self._replicas
        return int(self._has_replica or time.monotonic() - self._replica_missed_at < REPLICA_GRACE)
