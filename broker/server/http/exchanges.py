"""From a parsed request to its written answer, in fewer steps than aiohttp takes.

aiohttp starts a task for each request, searches its router, and streams each answer through
several layers. For a check at the gate, or a discharge, that costs more than the work itself.
The parser, the handlers and whatever is out of the ordinary stay aiohttp's.
"""

import asyncio
from functools import partial

from aiohttp import HttpVersion11, StreamReader, hdrs, web
from aiohttp.helpers import rfc822_formatted_time
from aiohttp.http import SERVER_SOFTWARE, HttpProcessingError, RawRequestMessage, StreamWriter
from aiohttp.http_writer import _serialize_headers
from aiohttp.typedefs import Handler
from aiohttp.web_protocol import ERROR

_LINGER_SECONDS = 10
_WITHOUT_BODY = frozenset({*range(100, 200), 204, 304})


class Exchanges(web.RequestHandler):
    """One connection's requests, in turn and in one task. It has no deadline for an idle client."""

    __slots__ = ()

    async def start(self) -> None:
        loop, make, serve = self._loop, self._request_factory, self._request_handler
        task = asyncio.current_task()
        assert make and serve and task  # noqa: S101
        try:
            while not (self._close or self._force_close):
                if not self._messages:
                    self._waiter = loop.create_future()
                    await self._waiter  # Closing cancels it.
                    self._waiter = None
                message, body = self._messages.popleft()
                self._free_queue_place()
                handler = serve
                if not isinstance(message, RawRequestMessage):
                    handler, message = self._make_error_handler(message), ERROR
                request = make(message, body, self, StreamWriter(self, loop), task)
                response, lost = await self._handle_request(request, None, handler)
                if lost or self._force_close or not (body.is_eof() or await _skip(body)):
                    break
                if not response.keep_alive:
                    break
                del request, response, message  # An idle connection holds none of them.
        except ConnectionError:
            pass
        except Exception as error:
            self.log_exception("Unhandled exception", exc_info=error)
        finally:
            self.force_close()

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        transport = self.transport
        if (
            transport is None
            or transport.is_closing()
            or self._upgraded
            or (data := _whole(request, resp)) is None
        ):
            return await super().finish_response(request, resp, start_time)
        resp._keep_alive = True
        transport.write(data)
        if self._paused:
            await self._drain_helper()
        return resp, False

    def resume_reading(self, resume_parser: bool = True) -> None:
        # Every read of a body calls this, and aiohttp would run the parser each time.
        if self._reading_paused:
            super().resume_reading(resume_parser)

    def _free_queue_place(self) -> None:
        """aiohttp stops parsing and reading while many requests are queued."""
        if self._parser is not None:
            self._parser.message_consumed()
        if self._buffer_paused and len(self._messages) <= self._msg_queue_resume_size:
            self._resume_reading_if_drained()


class Routes:
    """An app's handlers. One whose path is fixed is found by a single lookup."""

    def __init__(self, app: web.Application) -> None:
        self._search = app._handle
        self._fixed: dict[tuple[str, str], tuple[Handler, web.UrlMappingMatchInfo]] = {}
        for route in app.router.routes():
            if isinstance(route.resource, web.PlainResource):
                handler, match = route.handler, web.UrlMappingMatchInfo({}, route)
                for middleware in reversed(app.middlewares):
                    handler = partial(middleware, handler=handler)
                match.add_app(app)
                self._fixed.setdefault((route.method, route.resource.canonical), (handler, match))

    def handler_for(self, request: web.Request) -> Handler:
        found = self._fixed.get((request.method, request.rel_url.raw_path))
        if found is None or hdrs.EXPECT in request.headers:
            return self._search
        handler, request._match_info = found
        return handler


def _whole(request: web.BaseRequest, response: web.StreamResponse) -> bytes | None:
    """The bytes that aiohttp would send, for an ordinary answer on a connection that stays open."""
    if not isinstance(response, web.Response):
        return None
    asked, status, headers = request._message, response._status, response._headers
    body = response._body or b""
    if (
        asked.version != HttpVersion11
        or asked.method in ("HEAD", "CONNECT")
        or asked.should_close
        or response._keep_alive is False
        or status in _WITHOUT_BODY
        or not isinstance(body, bytes)
        or response._cookies
        or response._chunked
        or response._compression
        or response._payload_writer is not None
    ):
        return None
    headers[hdrs.CONTENT_LENGTH] = str(len(body))
    if body:
        headers.setdefault(hdrs.CONTENT_TYPE, "application/octet-stream")
    headers[hdrs.DATE] = rfc822_formatted_time()
    headers[hdrs.SERVER] = SERVER_SOFTWARE
    # It raises for a line break or other control character in a header.
    return _serialize_headers(f"HTTP/1.1 {status} {response._reason}", headers) + body


async def _skip(body: StreamReader) -> bool:
    """Whether the rest of an unread body came in time. Closing on it would lose the answer."""
    try:
        async with asyncio.timeout(_LINGER_SECONDS):
            while not body.is_eof():
                await body.readany()
    except (TimeoutError, web.RequestPayloadError, HttpProcessingError):
        return False
    return True
