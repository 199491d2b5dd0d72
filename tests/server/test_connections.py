"""The server's care of connections, around a small app, on the event loop of production."""

import asyncio
import functools
import socket
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
from aiohttp import web

from broker.server.http import serving
from broker.server.http.connections import Patience
from broker.server.worker import new_loop
from broker.telemetry import Metrics, logging_to

GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"
HOLD = b"GET /hold HTTP/1.1\r\nHost: x\r\n\r\n"
HALF_A_POST = b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 10\r\n\r\n12345"


def on_production_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(asyncio.wait_for(test(**fixtures), 60))

    return run


@asynccontextmanager
async def running(capacity=100, **patience):
    release, holding, clients = asyncio.Event(), asyncio.Semaphore(0), []

    async def echo(request):
        with suppress(ConnectionError):
            return web.Response(body=await request.read())
        return web.Response(status=400)

    async def hold(request):
        holding.release()
        await release.wait()
        return web.Response(status=202)

    async def large(request):
        return web.Response(body=bytes(16 << 20))

    async def let_go(app):
        release.set()

    async def send(data):
        reader, writer = await asyncio.open_connection(*address)
        writer.write(data)
        clients.append(writer)
        if data == HOLD:
            await holding.acquire()
        return reader, writer

    app = web.Application()
    app.add_routes([web.route("*", "/", echo), web.get("/hold", hold), web.get("/large", large)])
    app.on_shutdown.append(let_go)
    listener, metrics = socket.create_server(("127.0.0.1", 0)), Metrics()
    address = listener.getsockname()
    async with serving(app, [listener], metrics, capacity, 30, Patience(**patience)):
        yield SimpleNamespace(send=send, release=release, metrics=metrics, clients=clients)


async def head(reader):
    return (await reader.readuntil(b"\r\n\r\n")).decode()


async def status(reader):
    return int((await head(reader)).split()[1])


async def until_metric(server, line):
    while f"\n{line}\n".encode() not in server.metrics.render():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


@on_production_loop
async def test_a_head_that_trickles_in_is_cut_off():
    async with running(head=0.3) as server:
        reader, writer = await server.send(b"GET / HTTP/1.1\r\nX: ")
        while not writer.is_closing() and not reader.at_eof():
            writer.write(b"x")
            with suppress(TimeoutError, ConnectionError):
                await asyncio.wait_for(reader.read(1000), 0.02)

        await until_metric(server, 'broker_shed_connections_total{reason="slow"} 1')


@pytest.mark.parametrize("sent", [b"GET / HT", HALF_A_POST])
@on_production_loop
async def test_a_request_that_stops_halfway_gets_408(sent):
    async with running(head=0.3, body=0.3) as server:
        reader, _ = await server.send(sent)

        assert (await reader.read()).startswith(b"HTTP/1.1 408")


@on_production_loop
async def test_silent_and_idle_connections_are_closed_but_a_held_poll_is_not():
    async with running(head=0.5, body=0.5, idle=0.6) as server:
        held, _ = await server.send(HOLD)
        idle, _ = await server.send(GET)
        silent, _ = await server.send(b"")

        assert await status(idle) == 200
        assert await idle.read() == await silent.read() == b""
        server.release.set()
        assert await status(held) == 202


@on_production_loop
async def test_a_client_that_does_not_read_is_dropped():
    async with running(head=0.5, idle=0.3) as server:
        reader, _ = await server.send(b"GET /large HTTP/1.1\r\nHost: x\r\n\r\n")
        assert await status(reader) == 200

        await until_metric(server, "broker_open_connections 0")

        with suppress(ConnectionError):
            assert len(await reader.read()) < 16 << 20


@on_production_loop
async def test_a_large_body_that_was_refused_unread_gets_no_second_answer():
    async with running(head=0.5) as server:
        post = b"POST /large HTTP/1.1\r\nHost: x\r\nContent-Length: 640000\r\n\r\n"
        reader, writer = await server.send(post)
        assert await status(reader) == 405
        writer.write(bytes(640_000))
        silent, _ = await server.send(b"")
        await silent.read()

        writer.write(GET)

        assert (await head(reader)).partition("HTTP/1.1 ")[2].startswith("200")


@on_production_loop
async def test_a_full_server_says_503_and_recovers():
    async with running(capacity=2, crowded=0) as server:
        held = [await server.send(HOLD) for _ in range(2)]

        answer = await head((await server.send(GET))[0])
        server.release.set()

        assert answer.startswith("HTTP/1.1 503")
        assert "Retry-After: 5" in answer
        assert [await status(reader) for reader, _ in held] == [202, 202]
        assert await status((await server.send(GET))[0]) == 200


@on_production_loop
async def test_slow_clients_make_room_for_a_prompt_one():
    async with running(capacity=3, crowded=0) as server:
        held, _ = await server.send(HOLD)
        for _ in range(10):
            await server.send(HALF_A_POST)

        assert await status((await server.send(GET))[0]) == 200
        server.release.set()
        assert await status(held) == 202
        for client in server.clients:
            client.close()


@on_production_loop
async def test_stopping_finishes_what_has_begun_and_closes_the_rest():
    async with running() as server:
        idle, _ = await server.send(GET)
        await status(idle)
        held, _ = await server.send(HOLD)
        posting, poster = await server.send(HALF_A_POST)
        await until_metric(server, "broker_open_connections 3")
        asyncio.get_running_loop().call_later(0.1, poster.write, b"67890")

    assert await status(held) == 202
    assert "Connection: close" in await head(posting)
    assert await posting.read() == b"1234567890"
    assert await idle.read() == b""


@on_production_loop
async def test_stopping_answers_the_next_request_of_a_connection_that_is_in_use():
    async with running() as server:
        reader, writer = await server.send(GET)
        await status(reader)
        asyncio.get_running_loop().call_later(0.1, writer.write, GET)

    answer = await head(reader)
    assert answer.startswith("HTTP/1.1 200") and "Connection: close" in answer


@pytest.mark.parametrize(("size", "expected"), [(3 * 3 * 4096 + 4096, 200), (50_000, 400)])
@on_production_loop
async def test_a_request_line_may_hold_three_full_parameters_and_no_more(size, expected):
    async with running() as server:
        reader, _ = await server.send(b"GET /?%b HTTP/1.1\r\nHost: x\r\n\r\n" % (b"x" * size))

        assert await status(reader) == expected


@on_production_loop
async def test_headers_that_never_end_are_cut_off_by_size():
    async with running(head=5) as server:
        reader, _ = await server.send(b"GET / HTTP/1.1\r\n" + b"X: %b\r\n" % (b"x" * 8000) * 20)

        assert await status(reader) == 431


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"GET /confirm?code=sesame oops HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: x\r\nCookie: sesame\x00\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: x\r\nCookie: sesame%b\r\n\r\n" % (b"x" * 20_000),
    ],
    ids=["line", "header", "long"],
)
@on_production_loop
async def test_a_malformed_request_is_neither_logged_nor_echoed(request_bytes, tmp_path):
    with (tmp_path / "log").open("wb") as log, logging_to(log.fileno(), "text", "debug"):
        async with running() as server:
            answer = await (await server.send(request_bytes))[0].read()

    assert b" 400 " in answer
    assert b"sesame" not in answer
    assert (tmp_path / "log").read_text() == ""


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        (b"GET / HTTP/1.1\r\nExpect: sesame", 417),
        (b"GET / HTTP/1.1\r\nExpect: \xff", 417),
        (b"POST / HTTP/1.1\r\nContent-Length: " + b"0" * 5000, 400),
        (b"GET http://[]@/ HTTP/1.1", 400),
        (b"GET http://xn--/ HTTP/1.1", 200),
        (b"GET / HTTP/1.1" + b"\r\nX: %b" % (b"x" * 8000) * 20, 431),
    ],
    ids=["expectation", "bytes", "length", "brackets", "punycode", "size"],
)
@on_production_loop
async def test_a_head_that_aiohttp_stumbles_on_gets_a_plain_answer(start, expected, tmp_path):
    with (tmp_path / "log").open("wb") as log, logging_to(log.fileno(), "text", "debug"):
        async with running() as server:
            reader, _ = await server.send(start + b"\r\nHost: x\r\nConnection: close\r\n\r\n")
            answer = await reader.read()

    assert answer.startswith(b"HTTP/1.1 %d" % expected)
    assert b"sesame" not in answer
    assert (tmp_path / "log").read_text() == ""


@on_production_loop
async def test_a_client_that_expects_100_continue_is_told_to_go_on():
    async with running() as server:
        post = b"POST / HTTP/1.1\r\nHost: x\r\nExpect: 100-Continue\r\nContent-Length: 1\r\n\r\n"
        reader, writer = await server.send(post)
        assert await status(reader) == 100
        writer.write(b"x")
        assert await status(reader) == 200


@pytest.mark.parametrize(("headers", "answered"), [(1, 4), (90, 0)])
@on_production_loop
async def test_only_so_much_is_kept_of_what_is_sent_behind_a_held_poll(headers, answered):
    request = b"GET / HTTP/1.1\r\nHost: x\r\n%b\r\n" % (b"X: %b\r\n" % (b"x" * 16_000) * headers)
    async with running() as server:
        reader, writer = await server.send(HOLD)
        writer.write(request * 4)
        await writer.drain()
        # The other connection's answer shows that the server has had a turn to read.
        await status((await server.send(GET))[0])
        server.release.set()

        answer = await head(reader)

        assert answer.startswith("HTTP/1.1 202")
        assert ("Connection: close" in answer) == (not answered)
        assert [await status(reader) for _ in range(answered)] == [200] * answered
        writer.close()
