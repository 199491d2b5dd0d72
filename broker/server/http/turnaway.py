"""Answers that are given without the app, to clients that it will not see."""

import asyncio

_LINGER_SECONDS = 2


def _answer(status: str, error: str, headers: str = "") -> bytes:
    body = f'{{"error": "{error}"}}\n'
    return (
        f"HTTP/1.1 {status}\r\nContent-Type: application/json\r\nContent-Length: {len(body)}\r\n"
        f"Cache-Control: no-store\r\nConnection: close\r\n{headers}\r\n{body}"
    ).encode()


MALFORMED = _answer("400 Bad Request", "the request is not well-formed HTTP")
TOO_SLOW = _answer("408 Request Timeout", "the request took too long to arrive")
HEAD_TOO_LARGE = _answer("431 Request Header Fields Too Large", "the headers are too large")
BUSY = _answer("503 Service Unavailable", "too busy; try again shortly", "Retry-After: 5\r\n")


class Turnaway(asyncio.Protocol):
    """Takes over a connection to say 503. Closing at once would reset it and lose the answer."""

    def __init__(self, transport: asyncio.Transport, company: set["Turnaway"]) -> None:
        self._transport = transport
        self._company = company
        self._answered = False
        self._timer = asyncio.get_running_loop().call_later(_LINGER_SECONDS, transport.abort)
        company.add(self)
        transport.set_protocol(self)

    def data_received(self, data: bytes) -> None:
        if not self._answered:
            self._answered = True
            self._transport.write(BUSY)
            self._transport.write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._company.discard(self)
