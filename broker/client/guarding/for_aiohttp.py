"""The guard before aiohttp's handlers."""

from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from broker.client.guarding.bearer import Head, Refusal, Screen
from broker.macaroons import CaveatError

_GRANTED: web.RequestKey[dict[object, Any]] = web.RequestKey("granted")
_ERRORS = {400: web.HTTPBadRequest, 401: web.HTTPUnauthorized, 403: web.HTTPForbidden}


def middleware(screen: Screen) -> Middleware:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        head = _head(request)
        try:
            await screen(request, head)
            response = await handler(request)
        except Refusal as refusal:
            raise _as_error(refusal) from None
        except CaveatError as error:  # Handlers may ask a grant for more, as dCache's do.
            raise _as_error(Refusal.of(error)) from None
        except web.HTTPException as raised:
            _complete(raised, head)
            raise
        if not response.prepared:
            _complete(response, head)
        return response

    return guarded


def token(request: web.Request) -> str | None:
    try:
        return _head(request).token()
    except Refusal as refusal:
        raise _as_error(refusal) from None


def grants(request: web.Request) -> dict[object, Any]:
    request.setdefault(_GRANTED, {})
    return request[_GRANTED]


def _head(request: web.Request) -> Head:
    query = request.rel_url.raw_query_string
    return Head(request.method, query, lambda name: request.headers.getall(name, ()))


def _complete(response: web.StreamResponse, head: Head) -> None:
    for name, value in head.answer_headers().items():
        response.headers.setdefault(name, value)


def _as_error(refusal: Refusal) -> web.HTTPError:
    return _ERRORS[refusal.status](
        headers={"WWW-Authenticate": refusal.challenge},
        text=refusal.body.decode(),
        content_type="application/json",
    )
