"""/account: all that is a person's, and signing out everywhere."""

from collections.abc import Sequence
from dataclasses import dataclass

from aiohttp import web

from broker.account.frame import Frame, Visit
from broker.account.sections import Listing, Section
from broker.login import Logins
from broker.web import Context, bad_request

_PATH = "/account"


@dataclass(frozen=True, slots=True)
class Overview:
    context: Context
    frame: Frame
    logins: Logins
    sections: Sequence[Section]

    async def show(self, request: web.Request) -> web.Response:
        visit = await self.frame.opened(request, _PATH)
        return await self._page(visit) if isinstance(visit, Visit) else visit

    async def posted(self, request: web.Request) -> web.Response:
        visit = await self.frame.posted(request, _PATH)
        params = visit.params
        if params.get("sign_out") == "everywhere":
            return await self._sign_out_everywhere(visit, and_end_owned="end_owned" in params)
        for section in self.sections:
            if section.name == params.get("section") and "revoke" in params:
                ended = await section.revoke(visit.address, {params["revoke"]})
                self.frame.audit_revoked(visit, section.name, ended)
                return await self._page(visit, revoked=True)
        raise bad_request("the form asks for nothing that this page does")

    async def _page(self, visit: Visit, *, revoked: bool = False) -> web.Response:
        listings = [Listing(each.name, await each.rows(visit.address)) for each in self.sections]
        return self.frame.render(
            visit,
            "account/overview.html",
            _PATH,
            listings=listings,
            may_add_passkey=self.logins.enrolment.is_open_to(visit.address),
            revoked=revoked,
        )

    async def _sign_out_everywhere(self, visit: Visit, *, and_end_owned: bool) -> web.Response:
        # For the audit log. The revocation also ends what is made meanwhile, or at a removed site.
        if and_end_owned:
            await self._end_owned(visit)
        await self.logins.revocations.sign_out_everywhere(
            visit.address, and_end_owned=and_end_owned
        )
        self.frame.audit(visit, "sign_out_everywhere")
        response = self.context.pages.render(
            visit.request, "account/signed_out.html", ended_owned=and_end_owned
        )
        await self.logins.sessions.end(visit.request, response)
        return response

    async def _end_owned(self, visit: Visit) -> None:
        for section in self.sections:
            self.frame.audit_revoked(visit, section.name, await section.revoke(visit.address, None))
