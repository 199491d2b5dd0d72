"""An app on listening sockets: `connections` has the deadlines and caps, `heads` the limits on a
request's head, `exchanges` the way to a handler and back, and `turnaway` the answers that are given
without the app."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import web, web_app

from broker.server.http.connections import Connections, Patience
from broker.server.http.exchanges import Routes
from broker.server.sockets import BACKLOG
from broker.telemetry import Metrics

_ARRIVAL_SECONDS = 2

SwitchApp = Callable[[web.Application], Awaitable[None]]


@asynccontextmanager
async def serving(
    app: web.Application,
    sockets: list[socket.socket],
    metrics: Metrics,
    capacity: int,
    drain: float,
    patience: Patience = Patience(),  # noqa: B008
) -> AsyncIterator[SwitchApp]:
    """Serve the app meanwhile; at the end, let what is in flight finish.

    It yields a function that puts another app in its place, on the same connections.
    """

    async def switch(successor: web.Application) -> None:
        nonlocal app
        await _set_up(successor)
        connections.routes = Routes(successor)
        app, retired = successor, app
        await retired.shutdown()
        # This cache would keep every app that ever served, with its settings.
        web_app._cached_build_middleware.cache_clear()

    server = await _set_up(app)
    connections = Connections(server, Routes(app), metrics, capacity, patience)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(server.shutdown, drain)
        stack.push_async_callback(lambda: app.shutdown())
        stack.callback(server.pre_shutdown)
        stack.callback(asyncio.create_task(_keep_sweeping(connections)).cancel)
        stack.push_async_callback(connections.drain, _ARRIVAL_SECONDS)
        for each in sockets:
            listener = await asyncio.get_running_loop().create_server(
                connections, sock=each, backlog=BACKLOG
            )
            stack.callback(listener.close)
        yield switch


async def _set_up(app: web.Application) -> web.Server:
    runner = web.AppRunner(app)
    await runner.setup()
    assert runner.server is not None  # noqa: S101
    return runner.server


async def _keep_sweeping(connections: Connections) -> None:
    while True:
        await asyncio.sleep(connections.patience.head / 10)
        connections.sweep()
