"""One process that serves."""

import asyncio
import gc
import signal
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import web

from broker.app import open_app
from broker.config import Settings
from broker.server.connections import Connections, Patience
from broker.server.errors import StartError
from broker.server.sockets import BACKLOG, connection_capacity
from broker.store import StoreUnavailable
from broker.telemetry import Metrics

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_ARRIVAL_SECONDS = 2
_YOUNG_OBJECTS = 10_000


def drain_seconds(settings: Settings) -> float:
    """Time enough for the slowest request: a lookup, a mail, and the store before and after."""
    return settings.discovery_timeout + settings.send_email_timeout + 10


def work(
    settings: Settings,
    sockets: list[socket.socket],
    metrics: Metrics,
    on_ready: Callable[[], None],
    on_stopping: Callable[[], None] = lambda: None,
) -> None:
    async def serve() -> None:
        stop = asyncio.Event()
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with AsyncExitStack() as stack:
            try:
                app = await stack.enter_async_context(open_app(settings, metrics=metrics))
                await stack.enter_async_context(
                    serving(app, sockets, metrics, connection_capacity(), drain_seconds(settings))
                )
            except StoreUnavailable as error:
                raise StartError(
                    f"cannot use the store: {error}; `broker doctor` tells more"
                ) from None
            # What start-up built lives for good, so the collector need not walk it again.
            gc.freeze()
            # By default it would walk the objects of the requests in flight, again and again.
            gc.set_threshold(_YOUNG_OBJECTS)
            on_ready()
            await stop.wait()
            on_stopping()

    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(serve())


@asynccontextmanager
async def serving(
    app: web.Application,
    sockets: list[socket.socket],
    metrics: Metrics,
    capacity: int,
    drain: float,
    patience: Patience = Patience(),  # noqa: B008
) -> AsyncIterator[None]:
    """Serve the app meanwhile; at the end, let what is in flight finish."""
    runner = web.AppRunner(app, shutdown_timeout=drain)
    await runner.setup()
    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        assert runner.server is not None  # noqa: S101
        connections = Connections(runner.server, metrics, capacity, patience)
        stack.callback(asyncio.create_task(_keep_sweeping(connections)).cancel)
        stack.push_async_callback(connections.drain, _ARRIVAL_SECONDS)
        for each in sockets:
            listener = await asyncio.get_running_loop().create_server(
                connections, sock=each, backlog=BACKLOG
            )
            stack.callback(listener.close)
        yield


async def _keep_sweeping(connections: Connections) -> None:
    while True:
        await asyncio.sleep(connections.patience.head / 10)
        connections.sweep()


def new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
