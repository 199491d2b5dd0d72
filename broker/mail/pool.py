"""Open SMTP connections, and how many of them the server tolerates."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiosmtplib import SMTP

from broker.mail.refusals import Crowded

log = logging.getLogger(__name__)

# A firewall may forget a connection that idles longer, and the next mail would wait in vain.
_IDLE_SECONDS = 30
# All workers share the server's allowance, so none holds more of it than it uses.
_SPARE_IDLE_SECONDS = 2
_GROW_SECONDS = 10


class Pool:
    """It shrinks when the server refuses a connection as one too many, and slowly grows back."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._limit = size
        self._limit_set_at = 0.0
        self._busy = 0
        self._freed = asyncio.Event()
        self._idle: dict[SMTP, asyncio.TimerHandle] = {}

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """The right to use one connection, be it idle or new."""
        self._grow()
        while self._busy >= self._limit:
            await self._freed.wait()
        self._busy += 1
        try:
            yield
        except Crowded as refusal:
            self._shrink(refusal)
            raise
        finally:
            self._busy -= 1
            self._freed.set()
            self._freed.clear()

    def take(self) -> SMTP | None:
        """The connection that was used last, so that the spare ones time out."""
        if not self._idle:
            return None
        connection, timer = self._idle.popitem()
        timer.cancel()
        return connection

    def keep(self, connection: SMTP) -> None:
        spare = bool(self._idle) or self._limit < self._size
        seconds = _SPARE_IDLE_SECONDS if spare else _IDLE_SECONDS
        self._idle[connection] = asyncio.get_running_loop().call_later(
            seconds, self._hang_up, connection
        )

    def close(self) -> None:
        for connection in list(self._idle):
            self._hang_up(connection)

    def _shrink(self, refusal: Crowded) -> None:
        if self._limit == self._size:
            log.warning("%s; mail waits for fewer connections than smtp_connections", refusal)
        others = self._busy - 1 + len(self._idle)
        self._limit = max(1, min(self._limit, others))
        self._limit_set_at = time.monotonic()

    def _grow(self) -> None:
        if steps := int((time.monotonic() - self._limit_set_at) / _GROW_SECONDS):
            self._limit = min(self._size, self._limit + steps)
            self._limit_set_at = time.monotonic()

    def _hang_up(self, connection: SMTP) -> None:
        self._idle.pop(connection).cancel()
        if connection.protocol is not None and connection.is_connected:
            connection.protocol.write(b"QUIT\r\n")
        connection.close()
