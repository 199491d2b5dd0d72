"""An app that answers every request with what it got, and echoes on a WebSocket."""

import socket
from dataclasses import dataclass, field

import pytest
from aiohttp import web


@dataclass
class Echo:
    url: str
    seen: list = field(default_factory=list)

    async def answer(self, request):
        got = {"method": request.method, "uri": request.raw_path, "headers": dict(request.headers)}
        self.seen.append(got)
        connection = web.WebSocketResponse()
        if connection.can_prepare(request):
            await connection.prepare(request)
            async for message in connection:
                await connection.send_str(f"{request.headers['Remote-User']}: {message.data}")
            return connection
        got["size"] = sum([len(chunk) async for chunk in request.content.iter_any()])
        return web.json_response(got, status=int(request.headers.get("Echo-Status", 200)))


@pytest.fixture
async def echo():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        app = Echo(f"http://127.0.0.1:{listener.getsockname()[1]}")
        server = web.Server(app.answer, access_log=None, max_line_size=16 * 1024)
        runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        yield app
        await runner.cleanup()
