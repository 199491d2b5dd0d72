"""Signing in for a page of the broker's own, which then works from the browser's session."""

import msgspec
from aiohttp import web

from broker.address import InvalidAddress, read_address
from broker.keys import Seal
from broker.login.engine import Logins
from broker.login.pending.records import AddressRefused
from broker.login.proof import Errand, Proof, Release
from broker.login.sessions import Session
from broker.web import Context, forged, note_refusal, read_params, redirect

_DOOR = "entrance"
_PATH = "/sign-in"


class Entry(msgspec.Struct, frozen=True):
    """A page that needs to know who is there."""

    url: str
    """The page itself. The person comes back to it with a session."""
    title: str
    audience: str
    lifetime: int
    """For how many seconds after its proof a session will do."""
    origin: str | None = None
    """The site that the page leads on to, if there is one."""
    afresh: str | None = None
    """Where another browser starts over, if not at `url`."""


class Entrance:
    def __init__(self, context: Context, logins: Logins) -> None:
        self._context = context
        self._logins = logins
        self._entries = Seal(context.secrets, "entry", Entry)
        self.action = context.host.url(_PATH)
        logins.add_door(_DOOR, self)

    def routes(self) -> list[web.RouteDef]:
        return [web.post(_PATH, self._posted)]

    async def session(self, request: web.Request, entry: Entry) -> Session | None:
        """The browser's session, if the person chose it and it will do. Otherwise, `ask`."""
        session = await self._logins.sessions.serving(request, entry.audience, entry.lifetime)
        return session if session and session.confirmed else None

    async def ask(self, request: web.Request, entry: Entry) -> web.Response:
        session = await self._logins.sessions.serving(request, entry.audience, entry.lifetime)
        if session is None:
            return self._address_page(request, entry)
        return self._context.pages.render(
            request,
            "continue.html",
            title=entry.title,
            address=session.proof.address,
            action=self.action,
            fields=self.fields(entry) | {"form_token": session.form_token},
        )

    def fields(self, entry: Entry) -> dict[str, str]:
        """Posted to `action` with `decision=switch`, these ask for another address."""
        return {"entry": self._entries.dumps(entry)}

    async def prove_for_passkey(
        self, request: web.Request, entry: Entry, address: str
    ) -> web.Response:
        """Have the session's address proven anew, and then offer to add a passkey."""
        errand = _errand(entry)
        return await self._logins.start(request, errand, address, hinted=True, wants_passkey=True)

    async def prepare(self, request: web.Request, proof: Proof, data: bytes) -> Release:
        # Not 303, for which the URL would gain an empty fragment. Only our own pages are entries.
        return lambda: web.Response(status=302, headers={"Location": _decode(data).url})

    async def restart(self, request: web.Request, data: bytes) -> web.Response:
        return self._address_page(request, _decode(data))

    async def cancel(self, request: web.Request, data: bytes) -> web.Response:
        return self._address_page(request, _decode(data))

    async def _posted(self, request: web.Request) -> web.Response:
        self._context.host.check_own_form(request)
        params = await read_params(request)
        if (entry := self._entries.loads(params.get("entry", ""))) is None:
            raise forged()
        if "decision" not in params:
            return await self._address_typed(request, entry, params.get("email", ""))
        session = await self._logins.sessions.serving(request, entry.audience, entry.lifetime)
        if params["decision"] != "approve" or session is None:
            return self._address_page(request, entry)
        self._logins.sessions.check_form(request, session, params)
        await self._logins.sessions.agree(request, entry.audience)
        return redirect(entry.url)

    async def _address_typed(self, request: web.Request, entry: Entry, typed: str) -> web.Response:
        session = await self.session(request, entry)
        # Of many tabs that asked at once, only the first needs a mail.
        if session and _is_address(typed, session.proof.address):
            return redirect(entry.url)
        try:
            return await self._logins.start(request, _errand(entry), typed)
        except AddressRefused as refused:
            note_refusal(self._context, request, refused)
            return self._address_page(request, entry, typed, refused.problem)

    def _address_page(
        self, request: web.Request, entry: Entry, email: str = "", problem: str | None = None
    ) -> web.Response:
        return self._logins.address_page(
            request, _errand(entry), self.action, self.fields(entry), email=email, problem=problem
        )


def _errand(entry: Entry) -> Errand:
    return Errand(
        door=_DOOR,
        data=msgspec.msgpack.encode(entry),
        title=entry.title,
        subject=entry.origin,
        origin=entry.origin,
        audience=entry.audience,
        afresh=entry.afresh or entry.url,
        needs_session=True,
    )


def _decode(data: bytes) -> Entry:
    return msgspec.msgpack.decode(data, type=Entry)


def _is_address(typed: str, address: str) -> bool:
    try:
        return read_address(typed) == address
    except InvalidAddress:
        return False
