"""The guard as a FastAPI dependency, for routes and WebSockets."""

from collections.abc import AsyncIterator, Callable

from fastapi import HTTPException, Response
from fastapi.openapi.models import HTTPBearer
from fastapi.requests import HTTPConnection
from fastapi.security.base import SecurityBase

from broker.client.guarding.bearer import Refusal, Screen
from broker.client.guarding.for_asgi import head_of
from broker.macaroons import CaveatError


class Dependency(SecurityBase):
    """Being a security scheme, it shows in the OpenAPI document, and /docs offers Authorize."""

    def __init__(self, screen: Screen, granted: Callable[[HTTPConnection], object]) -> None:
        self.model, self.scheme_name = HTTPBearer(bearerFormat="macaroon"), "Macaroon"
        self._screen, self._granted = screen, granted

    async def __call__(self, request: HTTPConnection, response: Response) -> AsyncIterator[object]:
        head = head_of(request.scope)
        try:
            await self._screen(request, head)
            for name, value in head.answer_headers().items():
                response.headers.setdefault(name, value)
            yield self._granted(request)
        except Refusal as refusal:
            raise _as_error(refusal) from None
        except CaveatError as error:  # Handlers may ask a grant for more, as dCache's do.
            raise _as_error(Refusal.of(error)) from None


def _as_error(refusal: Refusal) -> HTTPException:
    return HTTPException(refusal.status, refusal.reason, {"WWW-Authenticate": refusal.challenge})
