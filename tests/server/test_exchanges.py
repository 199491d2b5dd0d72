"""Our short way from a request to its answer says what aiohttp's own server says."""

import asyncio
import re
import socket
from contextlib import asynccontextmanager

import pytest
from aiohttp import web

from broker.server.http import serving
from broker.telemetry import Metrics

LAST = b"GET /text HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"


def with_cookie():
    response = web.Response(text="hello")
    response.set_cookie("name", "value")
    return response


def closing():
    response = web.Response(text="goodbye")
    response.force_close()
    return response


def failing():
    raise ValueError


ANSWERS = {
    "empty": lambda: web.Response(headers={"Remote-User": "zoë@example.com"}),
    "text": lambda: web.Response(text="héllo", status=201),
    "bytes": lambda: web.Response(body=b"\0\1"),
    "large": lambda: web.Response(body=bytes(1 << 20)),
    "204": lambda: web.Response(status=204),
    "304": lambda: web.Response(status=304, body=b"unsent"),
    "cookie": with_cookie,
    "closing": closing,
    "failing": failing,
    "split": lambda: web.Response(headers={"Location": "/\r\nSet-Cookie: a=b"}),
}


def new_app():
    @web.middleware
    async def marking(request, handler):
        response = await handler(request)
        response.headers["Seen"] = f"{request.match_info.route.method} {len(request.app.router)}"
        return response

    async def answer(request):
        return ANSWERS[request.path.rpartition("/")[2]]()

    app = web.Application(middlewares=[marking])
    for name in ANSWERS:
        app.add_routes([web.get(f"/{name}", answer), web.post(f"/{name}", answer)])
    app.add_routes([web.get("/any/{name}", answer)])
    return app


@asynccontextmanager
async def aiohttps_own(app, listener):
    runner = web.AppRunner(app)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    yield
    await runner.cleanup()


def ours(app, listener):
    return serving(app, [listener], Metrics(), capacity=10, drain=1)


async def conversation(server, parts):
    """Each part but the last is sent once the one before has an answer."""
    listener, heard = socket.create_server(("127.0.0.1", 0)), b""
    async with server(new_app(), listener), asyncio.timeout(30):
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        for part in parts[:-1]:
            writer.write(part)
            heard += await reader.readuntil(b"\r\n\r\n")
        writer.write(parts[-1] if parts == CONVERSATIONS["old"] else parts[-1] + LAST)
        heard += await reader.read()
        writer.close()
    return re.sub(rb"Date: .*", b"Date", heard)


def request(line, rest=b"\r\n"):
    return line.encode() + b"\r\nHost: x\r\n" + rest


CONVERSATIONS = {
    **{name: [request(f"GET /{name} HTTP/1.1")] for name in ANSWERS},
    "head": [request("HEAD /text HTTP/1.1")],
    "variable path": [request("GET /any/text HTTP/1.1")],
    "escaped path": [request("GET /%74ext?query HTTP/1.1")],
    "no such path": [request("GET /text/ HTTP/1.1")],
    "no such method": [request("PUT /text HTTP/1.1")],
    "old": [request("GET /text HTTP/1.0")],
    "old, kept alive": [request("GET /text HTTP/1.0", b"Connection: keep-alive\r\n\r\n")],
    "upgrade": [
        request("GET /text HTTP/1.1", b"Connection: upgrade\r\nUpgrade: websocket\r\n\r\n")
    ],
    "more than the queue holds": [request("GET /text HTTP/1.1") * 100],
    "late body": [request("POST /text HTTP/1.1", b"Content-Length: 4\r\n\r\n"), b"body"],
    "expect": [
        request("POST /text HTTP/1.1", b"Expect: 100-continue\r\nContent-Length: 4\r\n\r\n"),
        b"body",
    ],
}


@pytest.mark.parametrize("name", CONVERSATIONS)
async def test_the_same_bytes_are_sent(name):
    expected = await conversation(aiohttps_own, CONVERSATIONS[name])

    assert await conversation(ours, CONVERSATIONS[name]) == expected
    assert expected.startswith(b"HTTP/1.") is (name != "split")
