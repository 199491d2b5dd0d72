"""/account/passkeys: adding a passkey, after a new proof if the session's is too old."""

from dataclasses import dataclass

from aiohttp import web

from broker.account.frame import Frame, Visit
from broker.login import Enrolment, NotEnrolled
from broker.web import Context, note_refusal, redirect

_PATH = "/account/passkeys"
_OVERVIEW = "/account"


@dataclass(frozen=True, slots=True)
class NewPasskey:
    context: Context
    frame: Frame
    enrolment: Enrolment

    async def posted(self, request: web.Request) -> web.Response:
        visit = await self.frame.posted(request, _OVERVIEW)
        person = visit.session.person
        done = redirect(self.context.host.url(_OVERVIEW))
        if visit.params.get("action") == "skip" or not self.enrolment.is_open_to(visit.address):
            return done
        if not self.enrolment.is_fresh(person):
            entry = self.frame.entry(_OVERVIEW)
            return await self.frame.entrance.prove_for_passkey(request, entry, visit.address)
        if "credential" not in visit.params:
            return await self._page(visit)
        try:
            await self.enrolment.add(request, person, visit.params)
        except NotEnrolled as refusal:
            note_refusal(self.context, request, refusal)
            return await self._page(visit, refusal)
        self.enrolment.browsers.remember(request, done, visit.address)
        return done

    async def _page(self, visit: Visit, refusal: NotEnrolled | None = None) -> web.Response:
        url = self.context.host.url
        return await self.enrolment.page(
            visit.request,
            visit.address,
            url(_PATH),
            {"form_token": visit.session.form_token},
            refusal=refusal,
            reload=url(_OVERVIEW),
        )
