"""What every account page does: it signs the person in, and takes forms only from itself."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any

from aiohttp import web

from broker.access.holdings import Holding
from broker.access.policy import DAY, Site
from broker.login import Entrance, Entry, Session, Sessions
from broker.telemetry import audit
from broker.web import Context, Params, forged, read_params

_AUDIENCE = "account"


@dataclass(frozen=True, slots=True)
class Visit:
    """A request of someone who is signed in."""

    request: web.Request
    session: Session
    params: Params

    @property
    def address(self) -> str:
        return self.session.proof.address


@dataclass(frozen=True, slots=True)
class Frame:
    context: Context
    entrance: Entrance
    sessions: Sessions

    @property
    def lifetime(self) -> int:
        """For how long after a proof the pages stay open."""
        return self.context.settings.remember_ttl or self.context.settings.session_ttl

    def entry(self, path: str) -> Entry:
        title, url = self.context.settings.brand_name, self.context.host.url(path)
        return Entry(url=url, title=title, audience=_AUDIENCE, lifetime=self.lifetime)

    async def opened(self, request: web.Request, path: str) -> Visit | web.Response:
        """The visit, or else the page that signs the person in and leads back to `path`."""
        entry = self.entry(path)
        if session := await self.entrance.session(request, entry):
            return Visit(request, session, await read_params(request))
        return await self.entrance.ask(request, entry)

    async def posted(self, request: web.Request, path: str) -> Visit:
        """Raises unless the form is one that we showed to this browser's session."""
        # The body first: whoever sends it slowly must not outlast the end of their session.
        params = await read_params(request)
        session = await self.entrance.session(request, self.entry(path))
        if session is None:
            # Not the sign-in page, after which the person would take the thing for done.
            raise forged()
        self.sessions.check_form(request, session, params)
        return Visit(request, session, params)

    async def keep_or_undo(self, visit: Visit, undo: Callable[[], Awaitable[object]]) -> None:
        """Call it after storing. "Sign out everywhere" may have ended the session meanwhile."""
        if await self.sessions.serving(visit.request, _AUDIENCE, self.lifetime) is None:
            await undo()
            raise forged()

    def render(self, visit: Visit, template: str, path: str, **values: Any) -> web.Response:
        return self.context.pages.render(
            visit.request,
            template,
            address=visit.address,
            action=self.context.host.url(path),
            fields={"form_token": visit.session.form_token},
            **values,
        )

    def audit(self, visit: Visit, event: str, **fields: str | int | None) -> None:
        audit(event, address=visit.address, **fields, ip=self.context.host.client_ip(visit.request))

    def audit_made(self, visit: Visit, event: str, site: Site, made: Holding, **more: str) -> None:
        access, days = "write" if made.write else "read", (made.expires_at - made.created_at) / DAY
        facts = {"id": made.id, "site": site.name, "path": made.path, "access": access}
        self.audit(visit, event, **facts, days=round(days), **more)

    def audit_revoked(self, visit: Visit, kind: str, ids: Iterable[str]) -> None:
        for id in ids:
            self.audit(visit, "revoked", kind=kind, id=id)
