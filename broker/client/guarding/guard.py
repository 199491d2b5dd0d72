"""The guard: one decision, whichever framework asks for it."""

import functools
import inspect
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from wsgiref.types import WSGIApplication

from broker.client.guarding import for_asgi, for_wsgi
from broker.client.guarding.bearer import Head, Refusal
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

if TYPE_CHECKING:
    from aiohttp import web
    from aiohttp.typedefs import Handler, Middleware

T = TypeVar("T")
Key = str | bytes
FindKey = Callable[[Macaroon], Key | Awaitable[Key | None] | None]
FindCheckers = Callable[[Any], Awaitable[Iterable[Checker]] | Iterable[Checker]]

_GRANTED = "broker.granted"


class Guard(Generic[T]):
    """Admits a request whose bundle is rightly signed and whose caveats all hold.

    `key` is the root key, or a function that finds it for a macaroon (which is not verified yet)
    and gives None if there is none. The guard clears expiry; `checkers(request)` gives the checkers
    for all else. Or else `clear(request, verified)` does all the clearing, and returns what the
    handler will be `granted`, such as the result of `identify`. `revoked(ids)` says whether any of
    a verified macaroon's revocation ids is revoked. Except under WSGI, each function may be async.

    `request` is the framework's own: the scope under `asgi`, and the environ under `wsgi`.

    Only macaroons of `scheme` are taken. `location` picks this service's token from a Fly header.
    With `pass_preflights`, a CORS preflight reaches the application with no token and no grant.

    A missing, bad or revoked bundle gets 401, and a caveat that does not hold 403.
    """

    def __init__(
        self,
        key: Key | FindKey,
        checkers: FindCheckers | None = None,
        *,
        clear: Callable[[Any, Verified], Awaitable[T] | T] | None = None,
        revoked: Callable[[list[str]], object] | None = None,
        pass_preflights: bool = False,
        scheme: Scheme = STANDARD,
        location: str | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if not key:
            raise ValueError("the key is empty")
        if checkers and clear:
            raise ValueError("give checkers or clear, not both")
        self._key, self._checkers, self._clear, self._clock = key, checkers, clear, clock
        self._revoked, self._pass_preflights = revoked, pass_preflights
        self._scheme, self._location = scheme, location

    @functools.cached_property
    def dependency(self) -> Callable[..., Any]:
        """For FastAPI's `Depends`. Its value is what `clear` returned."""
        from broker.client.guarding.for_fastapi import Dependency

        return Dependency(self._screen, lambda request: _grants(request).get(self))

    def asgi(self, app: for_asgi.Application) -> for_asgi.Application:
        """The ASGI application, with every request and WebSocket guarded."""
        return for_asgi.Guarded(app, self._screen)

    def wsgi(self, app: WSGIApplication) -> WSGIApplication:
        """The WSGI application, with every request guarded."""
        return for_wsgi.Guarded(app, self._screen)

    @property
    def middleware(self) -> "Middleware":
        """Guards every route of the aiohttp application or sub-application that it is given to."""
        from broker.client.guarding import for_aiohttp

        return for_aiohttp.middleware(self._screen)

    def protect(self, handler: "Handler") -> "Handler":
        """A decorator that guards one aiohttp route."""
        middleware = self.middleware

        @functools.wraps(handler)
        async def guarded(request: "web.Request") -> "web.StreamResponse":
            return await middleware(request, handler)

        return guarded

    @staticmethod
    def token(request: "web.Request") -> str | None:
        """The bundle in an aiohttp request's Authorization header or `?authz=`, if there is one."""
        from broker.client.guarding import for_aiohttp

        return for_aiohttp.token(request)

    @staticmethod
    def refusal(error: MacaroonError) -> tuple[bytes, int, dict[str, str]]:
        """The body, status and headers for a handler's error. Flask and Django catch it first."""
        refusal = Refusal.of(error)
        return refusal.body, refusal.status, dict(refusal.headers)

    def granted(self, request: Any) -> T:
        """What `clear` returned. KeyError if it did not admit this request."""
        granted: T = _grants(request)[self]
        return granted

    async def admit(self, request: Any, token: str) -> None:
        """Check a bundle that came some other way, in a cookie say. Raises MacaroonError."""
        bundle = parse_bundle(token, scheme=self._scheme, location=self._location)
        key = await _settled(self._key(bundle.root)) if callable(self._key) else self._key
        if not key:
            raise VerificationError("the macaroon's key is unknown")
        verified = verify(bundle, key, scheme=self._scheme)
        await self._check_revocation(verified)
        if self._clear is None:
            checkers = await _settled(self._checkers(request)) if self._checkers else ()
            verified.clear(Expiry(self._clock()), *checkers)
            return
        granted: T = await _settled(self._clear(request, verified))
        # A function that forgot to clear, or that answers no, must admit nobody.
        if not granted:
            raise CaveatError("the macaroon grants nothing here")
        _grants(request)[self] = granted

    async def _check_revocation(self, verified: Verified) -> None:
        if self._revoked is None:
            return
        revoked = await _settled(self._revoked(verified.revocation_ids))
        if revoked is None:  # A forgotten `return` must not undo every revocation.
            raise TypeError("revoked() returned None; it must return True or False")
        if revoked:
            raise VerificationError("the macaroon has been revoked")

    async def _screen(self, request: Any, head: Head) -> None:
        if self._pass_preflights and head.is_preflight():
            return
        if not (token := head.token()):
            raise Refusal(401, None, "send a macaroon as a bearer token")
        try:
            await self.admit(request, token)
        except MacaroonError as error:
            raise Refusal.of(error) from None


def _grants(request: Any) -> dict[object, Any]:
    """The request's grants, by guard, since several may stand before one handler."""
    # A framework's request wraps the ASGI scope or the WSGI environ that a middleware saw.
    for inner in (getattr(request, "scope", None), getattr(request, "environ", None), request):
        if isinstance(inner, dict):
            grants: dict[object, Any] = inner.setdefault(_GRANTED, {})
            return grants
    from broker.client.guarding import for_aiohttp

    return for_aiohttp.grants(request)


async def _settled(value: Awaitable[T] | T) -> T:
    return await value if inspect.isawaitable(value) else value
