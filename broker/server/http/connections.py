"""Keeps slow and surplus clients from holding the server.

aiohttp has no deadline for a request's head or body, and no cap on connections. Here every
connection is either being served or *waiting* for its client. Only waiting ones have a deadline,
so a held poll has none, and only waiting ones make room for a newcomer.
"""

import asyncio
import math
import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import cast

from aiohttp import StreamReader, web
from aiohttp.http import HttpProcessingError
from aiohttp.http_exceptions import LineTooLong

from broker.server.http import heads
from broker.server.http.exchanges import Exchanges, Routes
from broker.server.http.turnaway import HEAD_TOO_LARGE, MALFORMED, TOO_SLOW, Turnaway
from broker.telemetry import Metrics
from broker.web import CUT_SHORT

_READ_BUFFER = 64 * 1024
_MAX_TURNAWAYS = 64
_IN_USE_SECONDS = 1


@dataclass(frozen=True, slots=True)
class Patience:
    """Seconds that a client may take."""

    head: float = 10
    body: float = 10
    # Longer than the 60 s of common proxies, so that they close first and lose no request.
    idle: float = 75
    # A newcomer never displaces a client that has waited less.
    crowded: float = 1


class Connection(Exchanges):
    __slots__ = (
        "_connections",
        "allowance",
        "bytes_ahead",
        "head_bytes",
        "in_hand",
        "last_body",
        "since",
        "wire",
    )

    def __init__(self, connections: "Connections", server: web.Server) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]  # Paths and queries hold secrets.
            max_line_size=heads.MAX_REQUEST_LINE,
            max_field_size=heads.MAX_HEADER,
            max_headers=heads.MAX_HEADERS,
            keepalive_timeout=0,  # `Connections` has the deadlines.
            read_bufsize=_READ_BUFFER,
            auto_decompress=False,
        )
        self._connections = connections
        self.in_hand: web.BaseRequest | None = None
        self.last_body: StreamReader | None = None
        self.head_bytes = self.bytes_ahead = 0
        self.since = self.allowance = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # aiohttp forgets its transport on closing, though unsent bytes may keep that open.
        self.wire = cast(asyncio.Transport, transport)
        if self._connections.admit(self):
            super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        # The rest of a body that was refused unread is not the head of the next request.
        if data and self.in_hand is None and (self.last_body is None or self.last_body.is_eof()):
            if not self.head_bytes:
                self._connections.expect(self, self._connections.patience.head)
            self.head_bytes += len(data)
        elif data and self.has_whole_request():
            # aiohttp would keep 32 further requests of any size for as long as a poll is held.
            self.bytes_ahead += len(data)
            if self.bytes_ahead > heads.MAX_HEAD:
                self.close()
        try:
            super().data_received(data)
        except IndexError:  # yarl raises it for `http://[]@/`, and the parser lets it through.
            self._connections.end(self, MALFORMED)

    def connection_lost(self, exc: BaseException | None) -> None:
        self._connections.forget(self)
        super().connection_lost(exc)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        # aiohttp's own message quotes the request.
        if isinstance(exc, LineTooLong):
            message = "The URL or a header is too long.\n"
        elif isinstance(exc, HttpProcessingError):
            message = "The request is not well-formed HTTP.\n"
        return super().handle_error(request, status, exc, message)

    def has_whole_request(self) -> bool:
        return self.in_hand is not None and self.in_hand.content.is_eof()

    def is_arriving(self) -> bool:
        """Whether a request has begun to come, or the connection is new and so one is due."""
        if self.in_hand is not None:
            return not self.has_whole_request()
        return self.head_bytes > 0 or self.last_body is None


class Connections:
    """The protocol factory of a listening socket. Call `sweep` about once a second."""

    def __init__(
        self,
        server: web.Server,
        routes: Routes,
        metrics: Metrics,
        capacity: int,
        patience: Patience,
    ) -> None:
        self.patience = patience
        self._server = server
        self._metrics = metrics
        self._capacity = capacity
        self._open: set[Connection] = set()
        self._waiting: OrderedDict[Connection, None] = OrderedDict()
        self._turnaways: set[Turnaway] = set()
        self._draining = False
        self._last_answer = -math.inf
        self.routes = routes
        server.request_handler = self._serve  # type: ignore[assignment]
        make = server.request_factory
        server.request_factory = lambda message, *rest: make(heads.without_host(message), *rest)

    def __call__(self) -> Connection:
        return Connection(self, self._server)

    def admit(self, connection: Connection) -> bool:
        self._metrics.http_connections.inc()
        if len(self._open) >= self._capacity and not self._make_room():
            self._metrics.shed_connections.labels("overload").inc()
            if len(self._turnaways) < _MAX_TURNAWAYS:
                Turnaway(connection.wire, self._turnaways)
            else:
                connection.wire.abort()
            return False
        self._open.add(connection)
        self._metrics.open_connections.set(len(self._open))
        self.expect(connection, self.patience.head)
        return True

    def expect(self, connection: Connection, seconds: float) -> None:
        connection.since, connection.allowance = time.monotonic(), seconds
        self._waiting[connection] = None
        self._waiting.move_to_end(connection)

    def forget(self, connection: Connection) -> None:
        self._open.discard(connection)
        self._waiting.pop(connection, None)
        self._metrics.open_connections.set(len(self._open))

    def end(self, connection: Connection, answer: bytes) -> None:
        self.forget(connection)
        began = connection.in_hand is not None or connection.head_bytes
        if began and not connection.wire.is_closing():
            if answer is TOO_SLOW:
                self._metrics.shed_connections.labels("slow").inc()
            connection.wire.write(answer)
        # Closing would wait for a client that does not read.
        asyncio.get_running_loop().call_soon(connection.wire.abort)
        connection.wire.close()

    def sweep(self) -> None:
        now = time.monotonic()
        for connection in list(self._waiting):
            if connection.has_whole_request():
                del self._waiting[connection]
            elif connection.in_hand is None and connection.head_bytes > heads.MAX_HEAD:
                self.end(connection, HEAD_TOO_LARGE)
            elif now - connection.since > connection.allowance:
                self.end(connection, TOO_SLOW)

    async def drain(self, seconds: float) -> None:
        """Give requests that are on their way time to arrive: aiohttp's shutdown stops reading.

        Closing a connection that is in use would race with its next request. So that request is
        awaited, and its answer tells the client to close.
        """
        self._draining = True
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            await asyncio.sleep(0.02)
            # A proxy whose busy connections close turns to its idle ones, so these count too.
            in_use = self._waiting and time.monotonic() - self._last_answer < _IN_USE_SECONDS
            if not in_use and not any(each.is_arriving() for each in self._waiting):
                break
        for connection in list(self._waiting):
            if connection.is_arriving():
                self.end(connection, TOO_SLOW)

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        connection = cast(Connection, request.protocol)
        connection.in_hand, connection.last_body = request, request.content
        connection.bytes_ahead = 0
        if request.content.is_eof():
            self._waiting.pop(connection, None)
        elif connection in self._open:
            self.expect(connection, self.patience.body)
        try:
            response: web.StreamResponse | None = heads.objection(request)
            if response is None:
                routes = self.routes
                response = await routes.handler_for(request)(request)
                while routes is not self.routes and CUT_SHORT in request:
                    routes = self.routes
                    response = await routes.handler_for(request)(_afresh(request))
            # Requests that came together are handled first and answered together. Switching
            # between handlers and the kernel, and waking the client each time, costs far more.
            await asyncio.sleep(0)
        finally:
            connection.in_hand, connection.head_bytes = None, 0
            if connection in self._open:
                # This also bounds a client that does not read its answer.
                self.expect(connection, self.patience.idle)
                self._last_answer = connection.since
        if self._draining or connection.bytes_ahead > heads.MAX_HEAD:
            response.force_close()
        return response

    def _make_room(self) -> bool:
        while self._waiting:
            oldest = next(iter(self._waiting))
            if oldest.has_whole_request():
                del self._waiting[oldest]
            elif time.monotonic() - oldest.since < self.patience.crowded:
                break
            else:
                self.end(oldest, TOO_SLOW)
                return True
        return False


def _afresh(request: web.Request) -> web.Request:
    """Forget what the retired app decided, such as which origin may read the answer."""
    left = request[CUT_SHORT]
    request.clear()
    request[CUT_SHORT] = left
    return request
