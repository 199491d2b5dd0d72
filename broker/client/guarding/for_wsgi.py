"""The guard before a WSGI application."""

import re
import sys
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from broker.client.guarding.bearer import Head, Refusal, Screen
from broker.macaroons import CaveatError

# A server joins repeated headers with commas, which a bundle holds too.
_NEXT_AUTHORIZATION = re.compile(r", ?(?=(?:bearer|flyv1|basic) )", re.IGNORECASE)


@dataclass(frozen=True)
class Guarded:
    app: WSGIApplication
    screen: Screen

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        head = _head(environ)

        def start(status: str, headers: list[tuple[str, str]], *error: Any) -> Callable[..., Any]:
            names = {name.lower() for name, _ in headers}
            lacking = [
                each for each in head.answer_headers().items() if each[0].lower() not in names
            ]
            return start_response(status, [*headers, *lacking], *error)

        try:
            _without_waiting(self.screen(environ, head))
        except Refusal as refusal:
            return _refuse(refusal, head, start_response)
        try:
            return self.app(environ, start)
        except CaveatError as error:  # Handlers may ask a grant for more, as dCache's do.
            return _refuse(Refusal.of(error), head, start_response, sys.exc_info())


def _head(environ: WSGIEnvironment) -> Head:
    def header(name: str) -> list[str]:
        value = environ.get(f"HTTP_{name.upper().replace('-', '_')}")
        return _NEXT_AUTHORIZATION.split(value) if value else []

    return Head(environ["REQUEST_METHOD"], environ.get("QUERY_STRING", ""), header)


def _without_waiting(screening: Awaitable[None]) -> None:
    """Run the guard's coroutine with no event loop. It waits only if the caller's functions do."""
    steps = screening.__await__()
    for _ in steps:
        steps.close()
        raise TypeError("under WSGI, a guard's functions cannot be async")


def _refuse(refusal: Refusal, head: Head, start: StartResponse, *error: Any) -> list[bytes]:
    start(f"{refusal.status} {HTTPStatus(refusal.status).phrase}", refusal.headers, *error)
    return [] if head.method == "HEAD" else [refusal.body]
