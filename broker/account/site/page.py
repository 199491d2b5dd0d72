"""A site's page: two forms, and the lists of what they made."""

from dataclasses import dataclass

import msgspec
from aiohttp import web
from msgspec.structs import asdict, astuple, replace

from broker.access import Access, Site
from broker.access.shares import MAX_GIVEN, MAX_NEW_A_DAY, MAX_RECEIVED
from broker.access.tokens import MAX_TOKENS
from broker.account.frame import Frame, Visit
from broker.account.sections.shares import share_rows
from broker.account.sections.tokens import token_rows
from broker.account.site.forms import MAX_LABEL, MaybeMisspelt, Typed, usual_days
from broker.account.site.issuing import Issued, Issuing
from broker.account.site.paging import page_of
from broker.account.site.sharing import Shared, Sharing
from broker.keys import SingleUse, new_secret
from broker.web import Context, Refusal, bad_request, note_refusal, required
from broker.web.refusals import RETRY_AFTER_FAULT


class Form(msgspec.Struct, frozen=True):
    typed: Typed
    refused: bool = False


class Limits(msgspec.Struct, frozen=True):
    days: int
    label: int = MAX_LABEL
    given: int = MAX_GIVEN
    received: int = MAX_RECEIVED
    daily: int = MAX_NEW_A_DAY
    tokens: int = MAX_TOKENS


class Outcome(msgspec.Struct, frozen=True):
    """What came of the form that was sent."""

    shared: Shared | None = None
    issued: Issued | None = None
    revoked: bool = False
    repeated: bool = False
    problem: str | None = None
    retry_after: float | None = None
    plain_spelling: str | None = None


@dataclass(frozen=True, slots=True)
class SitePage:
    context: Context
    frame: Frame
    access: Access
    sharing: Sharing
    issuing: Issuing

    async def show(self, request: web.Request) -> web.Response:
        site = self._site(request)
        visit = await self.frame.opened(request, _path(site))
        return await self._page(visit, site, Outcome()) if isinstance(visit, Visit) else visit

    async def posted(self, request: web.Request) -> web.Response:
        site = self._site(request)
        visit = await self.frame.posted(request, _path(site))
        kind = visit.params.get("kind")
        if kind not in ("shares", "tokens"):
            raise bad_request("kind must be shares or tokens")
        if "revoke" in visit.params:
            holdings = self.access.shares if kind == "shares" else self.access.tokens
            ended = await holdings.revoke(site, visit.address, {visit.params["revoke"]})
            self.frame.audit_revoked(visit, kind, [each.id for each in ended])
            return await self._page(visit, site, Outcome(revoked=True))
        if not (site.may_share if kind == "shares" else site.may_hold_tokens)(visit.address):
            return self._closed(visit, site)
        typed = Typed.of(visit.params)
        # A reload sends the same form again. A form that was gone back to and changed is new.
        sent = visit.address, required(visit.params, "once"), repr(astuple(typed))
        forms = SingleUse(self.context.store, self.context.secrets, "sent-form")
        # Briefly at first: a store that fails takes no refund, and the retry must work.
        if not await forms.spend(*sent, ttl=RETRY_AFTER_FAULT):
            return await self._page(visit, site, Outcome(repeated=True))
        try:
            outcome = await self._make(visit, site, kind, typed)
        except Refusal as refusal:
            if refusal.problem == "forged":
                raise  # The session has ended, so it is shown no list.
            await forms.refund(*sent, ttl=RETRY_AFTER_FAULT)
            return await self._refuse(visit, site, kind, typed, refusal)
        await forms.prolong(*sent, ttl=self.frame.lifetime)
        return await self._page(visit, site, outcome)

    async def _make(self, visit: Visit, site: Site, kind: str, typed: Typed) -> Outcome:
        if kind == "shares":
            return Outcome(shared=await self.sharing.give(visit, site, typed))
        return Outcome(issued=await self.issuing.issue(visit, site, typed))

    async def _refuse(
        self, visit: Visit, site: Site, kind: str, typed: Typed, refusal: Refusal
    ) -> web.Response:
        note_refusal(self.context, visit.request, refusal, site=site.name, address=visit.address)
        outcome = Outcome(problem=refusal.problem, retry_after=refusal.retry_after)
        if isinstance(refusal, MaybeMisspelt):
            typed = replace(typed, questioned=typed.guest)
            outcome = replace(outcome, plain_spelling=refusal.plain)
        elif refusal.problem == "whole_site":
            typed = replace(typed, whole_site=typed.path)
        response = await self._page(visit, site, outcome, {kind: Form(typed, refused=True)})
        response.set_status(refusal.status)
        response.headers.update(refusal.headers)
        return response

    async def _page(
        self, visit: Visit, site: Site, outcome: Outcome, kept: dict[str, Form] | None = None
    ) -> web.Response:
        access, address = self.access, visit.address
        shares, paging = page_of(await access.shares.given(site, address), visit.params)
        tokens = await access.tokens.held(site, address)
        may_share, may_hold_tokens = site.may_share(address), site.may_hold_tokens(address)
        if not (may_share or may_hold_tokens or paging.total or tokens or outcome.revoked):
            return self._closed(visit, site)
        blank = Form(Typed(days=str(usual_days(site))))
        forms = {"shares": blank, "tokens": blank} | (kept or {})
        return self.frame.render(
            visit,
            "account/site.html",
            _path(site),
            title=site.title,
            origin=site.origin,
            once=new_secret(),
            limits=Limits(site.max_days),
            share_form=forms["shares"] if may_share else None,
            token_form=forms["tokens"] if may_hold_tokens else None,
            shares=await share_rows(access, site, shares),
            paging=paging,
            tokens=await token_rows(access, site, tokens[::-1]),
            **asdict(outcome),
        )

    def _closed(self, visit: Visit, site: Site) -> web.Response:
        entrance = self.frame.entrance
        refusal = Refusal("not_allowed", "the address is not in share or tokens", status=403)
        note_refusal(self.context, visit.request, refusal, site=site.name, address=visit.address)
        return self.context.pages.render(
            visit.request,
            "account/closed.html",
            status=refusal.status,
            title=site.title,
            address=visit.address,
            action=entrance.action,
            fields=entrance.fields(self.frame.entry(_path(site))),
        )

    def _site(self, request: web.Request) -> Site:
        if site := self.access.policy.sites.get(request.match_info["name"]):
            return site
        raise web.HTTPNotFound


def _path(site: Site) -> str:
    return f"/account/sites/{site.name}"
