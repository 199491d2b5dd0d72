"""The guard before an ASGI application."""

from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from dataclasses import dataclass
from typing import Any

from broker.client.guarding.bearer import Head, Refusal, Screen
from broker.macaroons import CaveatError

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
# Each framework types these three arguments in its own way.
Application = Callable[[Any, Any, Any], Awaitable[None]]

_POLICY_VIOLATION = 1008


@dataclass(frozen=True)
class Guarded:
    app: Application
    screen: Screen

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return
        if scope["type"] not in ("http", "websocket"):
            raise RuntimeError(f"a connection of type {scope['type']!r} cannot be guarded")
        head, answered = head_of(scope), False

        async def answer(message: Message) -> None:
            nonlocal answered
            answered = True
            if message["type"] == "http.response.start" and head.answer_headers():
                message = {**message, "headers": _completed(message.get("headers", ()), head)}
            await send(message)

        try:
            await self.screen(scope, head)
        except Refusal as refusal:
            await _refuse(refusal, scope, receive, send)
            return
        try:
            await self.app(scope, receive, answer)
        except CaveatError as error:  # Handlers may ask a grant for more, as dCache's do.
            if answered:
                raise
            await _refuse(Refusal.of(error), scope, None, send)


def head_of(scope: Scope) -> Head:
    def header(wanted: str) -> list[str]:
        pairs = scope["headers"]
        return [value.decode("latin-1") for name, value in pairs if name.lower() == wanted.encode()]

    query = scope.get("query_string") or b""
    return Head(scope.get("method", "GET"), query.decode("latin-1"), header)


async def _refuse(refusal: Refusal, scope: Scope, receive: Receive | None, send: Send) -> None:
    kind = "http.response"
    if scope["type"] == "websocket":
        if receive:
            await receive()  # The handshake, which comes before any answer to it.
        kind = "websocket.http.response"
        if kind not in (scope.get("extensions") or ()):
            # All that this server can do is to end the handshake with a bare 403.
            await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
            return
    headers = _encoded(refusal.headers)
    await send({"type": f"{kind}.start", "status": refusal.status, "headers": headers})
    await send({"type": f"{kind}.body", "body": refusal.body})


def _completed(headers: Iterable[tuple[bytes, bytes]], head: Head) -> list[tuple[bytes, bytes]]:
    given = list(headers)
    names = {name.lower() for name, _ in given}
    return given + [
        pair for pair in _encoded(head.answer_headers().items()) if pair[0] not in names
    ]


def _encoded(headers: Iterable[tuple[str, str]]) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode(), value.encode()) for name, value in headers]
