"""Browser sessions: a proof that is remembered, to save a second mail."""

import msgspec
from aiohttp import web
from msgspec.structs import replace

from broker.keys import Table, new_secret
from broker.login.proof import Proof
from broker.login.standing import Standing
from broker.web import Context

_COOKIE = "session"
_MAX_AUDIENCES = 100


class Session(msgspec.Struct, frozen=True):
    proof: Proof
    started_at: float
    form_token: str
    """A form that acts on the session carries this, which no other site can know."""
    audiences: tuple[str, ...]
    """Who may learn the address without the person being asked again."""


class Sessions:
    def __init__(self, context: Context, standing: Standing) -> None:
        self._context = context
        self._standing = standing
        self._table = Table(context.store, context.secrets, "session", Session)

    async def current(self, request: web.Request) -> Session | None:
        cookie = self._context.host.cookie(request, _COOKIE)
        session = await self._table.get(cookie) if cookie else None
        if session is None or self._remaining(session) <= 0:
            return None
        return session if await self._standing.holds(session.proof, session.started_at) else None

    async def prepare(self, request: web.Request, proof: Proof, audience: str | None) -> str | None:
        """Store a session in place of the browser's present one; `attach` hands it over."""
        if self._context.settings.remember_ttl <= 0:
            return None
        audiences: tuple[str, ...] = ()
        if earlier := await self.current(request):
            await self._table.take(self._context.host.cookie(request, _COOKIE))
            audiences = earlier.audiences if earlier.proof.address == proof.address else ()
        cookie = new_secret()
        session = Session(proof, self._context.clock(), new_secret(), audiences)
        session = _agreed(session, audience) if audience else session
        await self._table.put(cookie, session, self._context.settings.remember_ttl)
        return cookie

    def attach(self, response: web.Response, cookie: str) -> None:
        # Sites start logins by cross-site form posts too, which carry no Lax cookie.
        ttl = self._context.settings.remember_ttl
        self._context.host.set_cookie(response, _COOKIE, cookie, ttl, cross_site=True)

    async def agree(self, request: web.Request, audience: str) -> None:
        cookie = self._context.host.cookie(request, _COOKIE)
        await self._table.update(cookie, lambda found: _agreed(found, audience), self._remaining)

    async def end(self, request: web.Request, response: web.Response) -> None:
        await self._table.take(self._context.host.cookie(request, _COOKIE))
        self._context.host.clear_cookie(response, _COOKIE)

    def _remaining(self, session: Session) -> float:
        return session.started_at + self._context.settings.remember_ttl - self._context.clock()


def _agreed(session: Session, audience: str) -> Session:
    others = [each for each in session.audiences if each != audience]
    return replace(session, audiences=(*others, audience)[-_MAX_AUDIENCES:])
