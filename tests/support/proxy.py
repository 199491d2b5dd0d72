"""A TCP proxy on loopback that loses replies on request."""

import asyncio
from contextlib import suppress


class Relay:
    """Listens on `port` within `async with`, and gives each connection to `_relay`."""

    async def __aenter__(self):
        self._tasks = set()
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, client_in, client_out):
        task = asyncio.current_task()
        self._tasks.add(task)
        try:
            with suppress(OSError, asyncio.CancelledError):
                await self._relay(client_in, client_out)
        finally:
            client_out.close()
            self._tasks.discard(task)


class LossyProxy(Relay):
    """Passes everything on to `port`, except the reply to a request for which `loses` is true.

    The server has then done the work. The proxy hangs up, or with `silent` just says no more.
    """

    def __init__(self, port):
        self._upstream = port
        self.loses = lambda request: False
        self.silent = False
        self.lost = 0

    def lose_next(self, marker):
        target = self.lost + 1
        self.loses = lambda request: marker in request and self.lost < target

    async def _relay(self, client_in, client_out):
        server_in, server_out = await asyncio.open_connection("127.0.0.1", self._upstream)
        doomed = False

        async def requests():
            nonlocal doomed
            with suppress(OSError):
                while data := await client_in.read(65536):
                    if not doomed and self.loses(data):
                        doomed = True
                        self.lost += 1
                    server_out.write(data)
            server_out.close()

        forwarding = asyncio.create_task(requests())
        try:
            while data := await server_in.read(65536):
                if not doomed:
                    client_out.write(data)
                elif not self.silent:
                    break
        finally:
            forwarding.cancel()
            server_out.close()
