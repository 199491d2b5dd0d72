"""One process that serves."""

import asyncio
import gc
import logging
import socket
from contextlib import AsyncExitStack
from dataclasses import dataclass

from aiohttp import web

from broker.app import Parts, build_app, open_parts
from broker.config import ConfigError, Settings
from broker.server.channel import Adopt, Channel, Heartbeat, Message, Offer, Serving, Verdict
from broker.server.errors import SettingsError, StartError
from broker.server.http import SwitchApp, serving
from broker.server.plans import Plan
from broker.server.signals import STOP_SIGNALS
from broker.server.sockets import connection_capacity
from broker.store import StoreUnavailable
from broker.telemetry import Metrics

_HEARTBEAT_SECONDS = 0.5
_YOUNG_OBJECTS = 10_000

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Worker:
    channel: Channel
    metrics: Metrics

    def run(self, plan: Plan, edition: int, sockets: list[socket.socket]) -> None:
        """Serve until SIGTERM or SIGINT. Raise StartError if that cannot begin."""
        try:
            with asyncio.Runner(loop_factory=new_loop) as runner:
                runner.run(self._serve(plan.unpack(), edition, sockets, plan.drain_seconds))
        except ConfigError as error:
            raise SettingsError(str(error)) from None
        except StoreUnavailable as error:
            raise StartError(f"cannot use the store: {error}; `broker doctor` tells more") from None

    async def _serve(
        self, settings: Settings, edition: int, sockets: list[socket.socket], drain: float
    ) -> None:
        orders: asyncio.Queue[Message | None] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, orders.put_nowait, None)
        loop.add_reader(self.channel.fileno(), self._hear, orders)
        self._beat()
        async with AsyncExitStack() as stack:
            parts = await stack.enter_async_context(open_parts(settings, metrics=self.metrics))
            app = build_app(parts, settings)
            switch = await stack.enter_async_context(
                serving(app, sockets, self.metrics, connection_capacity(), drain)
            )
            # What start-up built lives for good, so the collector need not walk it again.
            gc.freeze()
            # By default it would walk the objects of the requests in flight, again and again.
            gc.set_threshold(_YOUNG_OBJECTS)
            self.channel.send(Serving(edition))
            await self._obey(orders, parts, switch)

    async def _obey(
        self, orders: asyncio.Queue[Message | None], parts: Parts, switch: SwitchApp
    ) -> None:
        edition, offered = 0, None
        while order := await orders.get():
            match order:
                case Offer():
                    edition, offered = order.edition, self._try(order, parts)
                case Adopt() if offered is not None:
                    await switch(offered)
                    self.channel.send(Serving(edition))
                    gc.collect()  # An idle worker would keep retired apps for a long time.
                case Adopt():
                    raise StartError("it could not follow a reload that another worker could")

    def _try(self, offer: Offer, parts: Parts) -> web.Application | None:
        app, fault = None, None
        try:
            app = build_app(parts, offer.plan.unpack())
        except ConfigError as error:
            fault = str(error)
        except Exception:
            log.exception("no app could be built from the new settings")
            fault = "the broker failed"
        self.channel.send(Verdict(offer.edition, fault))
        return app

    def _hear(self, orders: asyncio.Queue[Message | None]) -> None:
        for message in self.channel.receive():
            orders.put_nowait(message)
        if self.channel.ended:
            asyncio.get_running_loop().remove_reader(self.channel.fileno())

    def _beat(self) -> None:
        if self.channel.has_unsent:
            self.channel.flush()
        else:
            self.channel.send(Heartbeat())
        asyncio.get_running_loop().call_later(_HEARTBEAT_SECONDS, self._beat)


def new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
