"""A TCP relay on loopback that stands for a network which can split."""

import asyncio
from contextlib import suppress

from tests.support.proxy import Relay

REQUESTS, REPLIES = "requests", "replies"


class Network(Relay):
    """Passes everything on to `port`, until a direction is stalled or dropped.

    What was stalled arrives late, even if its sender has long given up. Where bytes were dropped,
    that direction of that connection stays silent for good, and nobody is told.
    """

    def __init__(self, port):
        self._upstream = port
        self._healed = asyncio.Event()
        self.heal()

    def split(self, *directions, drop=False, spares=lambda first_request: False):
        self._directions, self._drops, self._spares = directions, drop, spares
        self._healed.clear()

    def heal(self):
        self.split()
        self._healed.set()

    async def _relay(self, client_in, client_out):
        first_request = await client_in.read(65536)

        async def carry(direction, reader, writer, data):
            while True:
                if direction in self._directions and not self._spares(first_request):
                    if self._drops:
                        return await _swallow(reader)
                    await self._healed.wait()
                if not data:
                    return writer.write_eof()
                writer.write(data)
                data = await _read(reader)

        async def replies():
            await carry(REPLIES, server_in, client_out, await _read(server_in))

        server_in, server_out = await asyncio.open_connection("127.0.0.1", self._upstream)
        try:
            requests = carry(REQUESTS, client_in, server_out, first_request)
            await asyncio.gather(requests, replies(), return_exceptions=True)
        finally:
            server_out.close()


async def _read(reader):
    with suppress(OSError):
        return await reader.read(65536)
    return b""


async def _swallow(reader):
    while await _read(reader):
        pass
