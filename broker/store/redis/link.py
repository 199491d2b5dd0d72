"""One connection to one server.

Only redis-py's connections are used. Its clients replay commands by themselves, run out of
pooled connections, and cannot send WAIT down the connection that wrote.
"""

import asyncio
import ssl
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, cast

import hiredis
from redis import exceptions
from redis.asyncio.connection import AbstractConnection, Connection, UnixDomainSocketConnection

from broker.store.base import StoreUnavailable
from broker.store.redis.url import Address, Credentials

REPLY_TIMEOUT = 1.5

Command = tuple[str | bytes | int, ...]

# redis-py's own packing wraps this, at several times its cost.
_pack = cast(Callable[[Command], bytes], hiredis.pack_command)


class NotRun(StoreUnavailable):
    """The command did not run, and may succeed if sent again."""


class InDoubt(StoreUnavailable):
    """The command may have run."""


class Refused(StoreUnavailable):
    """The server answered with an error."""


class Link:
    """Serves one caller at a time. Any failure closes it, so a late reply is never misread."""

    def __init__(
        self, address: Address, credentials: Credentials, tls: ssl.SSLContext | None, db: int = 0
    ) -> None:
        self.address = address
        options: dict[str, Any] = {
            "db": db,
            "username": credentials.username,
            "password": credentials.password,
            "protocol": 2,
            "socket_timeout": None,
            "driver_info": None,
        }
        self._connection: AbstractConnection = (
            UnixDomainSocketConnection(path=address.host, **options)
            if address.port is None
            else _TcpConnection(tls, host=address.host, port=address.port, **options)
        )

    @property
    def is_open(self) -> bool:
        return bool(self._connection.is_connected)

    async def open(self, timeout: float = REPLY_TIMEOUT) -> None:
        async with self._failing_as(NotRun, timeout):
            await self._connection.connect()  # type: ignore[no-untyped-call]

    async def exchange(
        self, commands: Sequence[Command], timeout: float = REPLY_TIMEOUT
    ) -> list[Any]:
        """Send the commands together. An error reply is returned in its place, not raised."""
        connection = self._connection
        replies = []
        async with self._failing_as(InDoubt, timeout):
            await connection.send_packed_command(b"".join(map(_pack, commands)))
            for _ in commands:
                try:
                    replies.append(await connection.read_response())
                except exceptions.ResponseError as error:
                    replies.append(error)
        return replies

    async def ask(self, *command: str | bytes | int, timeout: float = REPLY_TIMEOUT) -> Any:
        """Send one command that changes no key, connecting first if need be."""
        try:
            if not self.is_open:
                await self.open(timeout)
            (reply,) = await self.exchange([command], timeout)
        except InDoubt as error:
            raise NotRun(str(error)) from error
        if isinstance(reply, exceptions.ResponseError):
            raise Refused(self.describe(reply))
        return reply

    async def replication(self, timeout: float = REPLY_TIMEOUT) -> bytes:
        """A master's report on its replicas. Any other server is hung up on."""
        report: bytes = await self.ask("INFO", "replication", timeout=timeout)
        if b"role:slave" in report:
            # Even reading is wrong here: a replica may still hold what has been taken.
            await self.close()
            raise NotRun(self.describe("it is a replica, not a master"))
        return report

    async def send(self, *command: str) -> None:
        async with self._failing_as(InDoubt, REPLY_TIMEOUT):
            await self._connection.send_command(*command)

    async def receive(self, timeout: float) -> Any:
        """The next message of a subscription, or None if none comes in time."""
        async with self._failing_as(InDoubt, None):
            return await self._connection.read_response(timeout=timeout)

    async def close(self) -> None:
        await self._connection.disconnect(nowait=True)

    def neighbour(self, host: str | None, port: int) -> Address:
        """A server that this one names. No host means its own."""
        return Address(host or self.address.host, port)

    def describe(self, problem: object) -> str:
        # Redis quotes the arguments of a command that it does not know.
        return f"Redis at {self.address}: {str(problem).partition(', with args')[0].rstrip('.')}"

    @asynccontextmanager
    async def _failing_as(
        self, failure: type[StoreUnavailable], timeout: float | None
    ) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(timeout):
                yield
        except (exceptions.RedisError, OSError) as error:
            await self.close()
            if isinstance(error, exceptions.AuthenticationError):
                failure = StoreUnavailable
            raise failure(self.describe(str(error) or "no answer in time")) from error


@asynccontextmanager
async def visiting(
    address: Address, credentials: Credentials, tls: ssl.SSLContext | None, db: int = 0
) -> AsyncIterator[Link]:
    link = Link(address, credentials, tls, db)
    try:
        yield link
    finally:
        await link.close()


class _TcpConnection(Connection):
    """Takes a ready TLS context; SSLConnection would read certificates on the event loop."""

    def __init__(self, tls: ssl.SSLContext | None, **options: Any) -> None:
        super().__init__(**options)
        self._tls = tls

    def _connection_arguments(self) -> Mapping[str, Any]:
        return {**super()._connection_arguments(), "ssl": self._tls}
