"""Guarding the routes of an aiohttp application with macaroons."""

import functools
import inspect
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Generic, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from broker.macaroons import (
    STANDARD,
    CaveatError,
    Checker,
    Expiry,
    Macaroon,
    MacaroonError,
    Scheme,
    VerificationError,
    Verified,
    parse_bundle,
    verify,
)

T = TypeVar("T")
Key = str | bytes
FindKey = Callable[[Macaroon], Key | Awaitable[Key | None] | None]
FindCheckers = Callable[[web.Request], Awaitable[Iterable[Checker]] | Iterable[Checker]]

_SCHEMES = ("bearer", "flyv1")
# By guard, since several may stand before one handler.
_GRANTED: web.RequestKey[dict[object, Any]] = web.RequestKey("granted")


class Guard(Generic[T]):
    """Admits a request whose bundle is rightly signed and whose caveats all hold.

    `key` is the root key, or a function that finds it for a macaroon (which is not verified yet)
    and gives None if there is none. The guard clears expiry; `checkers(request)` gives the checkers
    for all else. Or else `clear(request, verified)` does all the clearing, and returns what the
    handler will be `granted`, such as the result of `identify`. Each function may be async.

    Only macaroons of `scheme` are taken. `location` picks this service's token from a Fly header.

    A missing or bad bundle gets 401, and a caveat that does not hold 403.
    """

    def __init__(
        self,
        key: Key | FindKey,
        checkers: FindCheckers | None = None,
        *,
        clear: Callable[[web.Request, Verified], Awaitable[T] | T] | None = None,
        scheme: Scheme = STANDARD,
        location: str | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if not key:
            raise ValueError("the key is empty")
        if checkers and clear:
            raise ValueError("give checkers or clear, not both")
        self._key, self._checkers, self._clear, self._clock = key, checkers, clear, clock
        self._scheme, self._location = scheme, location

    @property
    def middleware(self) -> Middleware:
        """Guards every route of the application or sub-application that it is given to."""

        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            return await self._serve(request, handler)

        return guarded

    def protect(self, handler: Handler) -> Handler:
        """A decorator that guards one route."""

        @functools.wraps(handler)
        async def guarded(request: web.Request) -> web.StreamResponse:
            return await self._serve(request, handler)

        return guarded

    def granted(self, request: web.Request) -> T:
        """What `clear` returned. KeyError if it did not admit this request."""
        granted: T = request[_GRANTED][self]
        return granted

    async def admit(self, request: web.Request, token: str) -> None:
        """Check a bundle that came some other way, in a cookie say. Raises MacaroonError."""
        bundle = parse_bundle(token, scheme=self._scheme, location=self._location)
        key = await _settled(self._key(bundle.root)) if callable(self._key) else self._key
        if not key:
            raise VerificationError("the macaroon's key is unknown")
        verified = verify(bundle, key, scheme=self._scheme)
        if self._clear is None:
            checkers = await _settled(self._checkers(request)) if self._checkers else ()
            verified.clear(Expiry(self._clock()), *checkers)
            return
        granted: T = await _settled(self._clear(request, verified))
        # A function that forgot to clear, or that answers no, must admit nobody.
        if not granted:
            raise CaveatError("the macaroon grants nothing here")
        request.setdefault(_GRANTED, {})[self] = granted

    @staticmethod
    def token(request: web.Request) -> str | None:
        """The bundle in the Authorization header or in `?authz=`, if there is one."""
        headers = (each.partition(" ") for each in request.headers.getall("Authorization", ()))
        tokens = [token.strip() for scheme, _, token in headers if scheme.lower() in _SCHEMES]
        # A + that was not escaped, as in Fly's base64, arrives as a space.
        tokens += [each.replace(" ", "+") for each in request.query.getall("authz", ())]
        if len(set(tokens)) > 1:
            # Which one counts must not be left to chance (RFC 6750, 2).
            raise _refusal(web.HTTPBadRequest, "invalid_request", "send one token, not several")
        return tokens[0] if tokens else None

    async def _serve(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not (token := self.token(request)):
            raise _refusal(web.HTTPUnauthorized, None, "send a macaroon as a bearer token")
        try:
            await self.admit(request, token)
        except CaveatError as error:
            raise _refusal(web.HTTPForbidden, "insufficient_scope", str(error)) from None
        except MacaroonError as error:
            raise _refusal(web.HTTPUnauthorized, "invalid_token", str(error)) from None
        try:
            response = await handler(request)
        except CaveatError as error:  # Handlers may ask a grant for more, as dCache's do.
            raise _refusal(web.HTTPForbidden, "insufficient_scope", str(error)) from None
        if "authz" in request.query and not response.prepared:
            response.headers.setdefault("Cache-Control", "private")
            response.headers.setdefault("Referrer-Policy", "no-referrer")
        return response


async def _settled(value: Awaitable[T] | T) -> T:
    return await value if inspect.isawaitable(value) else value


def _refusal(kind: type[web.HTTPError], code: str | None, reason: str) -> web.HTTPError:
    return kind(
        headers={"WWW-Authenticate": f'Bearer error="{code}"' if code else "Bearer"},
        text=msgspec.json.encode({"error": reason}).decode(),
        content_type="application/json",
    )
