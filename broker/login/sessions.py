"""Browser sessions: a proof that is remembered, to save a second mail."""

import msgspec
from aiohttp import web
from msgspec.structs import replace

from broker.keys import Table, new_secret, same_secret
from broker.login.proof import Errand, Person, Proof
from broker.login.standing import Standing
from broker.web import Context, Params, forged

ENDED_LOGINS = "ended-logins"
"""The cookie that names the sites of the latest logins. Signing out forgets them."""

_COOKIE = "session"
_MAX_AUDIENCES = 100


class Session(msgspec.Struct, frozen=True):
    proof: Proof
    started_at: float
    form_token: str
    """A form that acts on the session carries this, which no other site can know."""
    audiences: tuple[str, ...]
    """Who may learn the address without the person being asked again."""
    confirmed: bool = False
    """The person visibly chose this address here. Otherwise another site may have planted it."""
    secret: str = ""
    """The cookie is ID.SECRET. A new proof of the same address changes only the secret, so the
    gate's cookies, which name the id, go on working. Version 1's cookies are the id alone."""

    @property
    def person(self) -> Person:
        return Person(self.proof, self.started_at)


class Sessions:
    """A session is *remembered*, and serves every door, for `remember_ttl`. It is kept for longer
    where the sites that it has opened, or the page that it was made for, depend on it."""

    def __init__(self, context: Context, standing: Standing) -> None:
        settings = context.settings
        self._context = context
        self._standing = standing
        self._table = Table(context.store, context.secrets, "session", Session)
        own = settings.remember_ttl or settings.session_ttl
        self._lifetime = max([own, *(site.login_ttl for site in settings.sites)])

    def id_of(self, request: web.Request) -> str:
        return self._context.host.cookie(request, _COOKIE).partition(".")[0]

    async def by_id(self, id: str) -> Session | None:
        """The session, unless it has ended. The caller judges its age and its standing."""
        return await self._table.get(id) if id else None

    async def held(self, request: web.Request) -> Session | None:
        """The browser's session, even if it does not count now: signing out must find it."""
        id, _, secret = self._context.host.cookie(request, _COOKIE).partition(".")
        session = await self.by_id(id)
        if session is None or self._remaining(session) <= 0:
            return None
        return session if not session.secret or same_secret(secret, session.secret) else None

    async def current(self, request: web.Request) -> Session | None:
        session = await self._standing_one(request)
        return session if session and self._is_remembered(session) else None

    async def serving(self, request: web.Request, audience: str, lifetime: float) -> Session | None:
        """For a page of our own: the current session, or else one that was made for that page."""
        session = await self._standing_one(request)
        if session is None or self._age(session) >= lifetime:
            return None
        return session if self._is_remembered(session) or audience in session.audiences else None

    async def prepare(
        self, request: web.Request, proof: Proof, errand: Errand, *, chosen: bool
    ) -> str | None:
        """Store a session in place of the browser's present one; `attach` hands it over.

        `chosen` says that the person visibly chose this login, on a page of ours.
        """
        earlier = await self._standing_one(request)
        if earlier is None or earlier.proof.address != proof.address:
            await self._drop(request)
            earlier = None
        if self._context.settings.remember_ttl <= 0 and not errand.needs_session:
            return None
        session = Session(proof, self._context.clock(), new_secret(), (), chosen, new_secret())
        if earlier and self._is_remembered(earlier):
            confirmed = chosen or earlier.confirmed
            session = replace(session, audiences=earlier.audiences, confirmed=confirmed)
        if chosen and errand.audience:
            session = _agreed(session, errand.audience)
        id = self.id_of(request)
        if not (earlier and await self._table.update(id, lambda _: session, self._remaining)):
            id = new_secret()
            await self._table.put(id, session, self._lifetime)
        return f"{id}.{session.secret}"

    def attach(self, response: web.Response, cookie: str) -> None:
        # Sites start logins by cross-site form posts too, which carry no Lax cookie.
        self._context.host.set_cookie(response, _COOKIE, cookie, self._lifetime, cross_site=True)

    def check_form(self, request: web.Request, session: Session, params: Params) -> None:
        """Raise unless the form came from a page that we showed to this session."""
        self._context.host.check_own_form(request)
        if not same_secret(params.get("form_token", ""), session.form_token):
            raise forged()

    async def agree(self, request: web.Request, audience: str) -> None:
        """Call it only with the browser's session in hand, and its form checked."""
        id = self.id_of(request)
        await self._table.update(id, lambda found: _agreed(found, audience), self._remaining)

    async def end(self, request: web.Request, response: web.Response) -> None:
        await self._drop(request)
        self._context.host.clear_cookie(response, _COOKIE)
        if self._context.host.cookie(request, ENDED_LOGINS):
            self._context.host.clear_cookie(response, ENDED_LOGINS)

    async def _drop(self, request: web.Request) -> None:
        if id := self.id_of(request):
            await self._table.take(id)

    async def _standing_one(self, request: web.Request) -> Session | None:
        session = await self.held(request)
        if session and (proof := await self._standing.upheld(session.proof, session.started_at)):
            return replace(session, proof=proof)
        return None

    def _is_remembered(self, session: Session) -> bool:
        return self._age(session) < self._context.settings.remember_ttl

    def _age(self, session: Session) -> float:
        return max(0, self._context.clock() - session.started_at)

    def _remaining(self, session: Session) -> float:
        return self._lifetime - self._age(session)


def _agreed(session: Session, audience: str) -> Session:
    others = [each for each in session.audiences if each != audience]
    return replace(session, audiences=(*others, audience)[-_MAX_AUDIENCES:], confirmed=True)
