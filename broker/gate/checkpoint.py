"""The gate of one site: it judges each request that the site's proxy describes."""

from aiohttp import web

from broker.access import (
    Access,
    Admission,
    AgentTokens,
    Caller,
    Denied,
    Recent,
    Site,
    TokenBearer,
    admit,
    is_public,
)
from broker.access.admission import PUBLIC
from broker.access.paths import is_own
from broker.gate.agents import ProtectedResource
from broker.gate.answers import Admitting, challenge, relayed_redirect, relayed_refusal
from broker.gate.callers import Callers
from broker.gate.forwarded import Forwarded
from broker.gate.handover import Handover, own_uri
from broker.gate.own_paths import OwnPaths
from broker.login import Logins
from broker.store import StoreUnavailable
from broker.web import Context, Refusal, Relayed, as_refusal, note_refusal

_OUTCOMES = "login share token public sent_to_sign_in unauthorized forbidden invalid unavailable"
_OUTCOME_OF_STATUS = {401: "unauthorized", 403: "forbidden", 503: "unavailable"}
_STATUS_AND_CODE = {
    "signed_out": (401, "unauthorized"),
    "foreign_write": (401, "unauthorized"),
    "bad_token": (401, "invalid_token"),
    "outside_token": (403, "insufficient_scope"),
}


class Checkpoint:
    def __init__(
        self,
        context: Context,
        logins: Logins,
        access: Access,
        agents: AgentTokens,
        site: Site,
        admitting: Admitting,
        recent: Recent,
    ) -> None:
        self.site = site
        self._context = context
        self._access = access
        self._admitting = admitting
        self._callers = Callers(context, logins, access, agents, site, recent)
        self.handover = Handover(context, site, self._callers)
        self.resource = ProtectedResource(context, site)
        self._own_paths = OwnPaths(context, site, self._callers, self.handover)
        self._outcomes = context.metrics.gate_outcomes(site.name, _OUTCOMES.split())

    async def answer(self, request: web.Request, *, may_admit: bool = True) -> web.Response:
        """The whole answer. Without `may_admit`, an admissible request is told to come again."""
        try:
            asked = Forwarded.read(request.headers)
            if is_own(asked.path):
                return await self._own_paths.answer(asked)
            now = self._context.clock()
            try:
                admission = await self._admission(request, asked, now)
            except Denied as denied:
                return self._deny(request, asked, denied)
        except (Refusal, StoreUnavailable) as error:
            return self._refuse(request, as_refusal(error))
        if may_admit:
            return await self._admit(admission, now)
        return relayed_redirect(self.site.origin + own_uri(asked.uri), 307)

    async def check(self, request: web.Request) -> web.Response:
        """200 or 401, and nothing else happens: nginx goes on to ask for the whole answer."""
        try:
            asked, now = Forwarded.read(request.headers), self._context.clock()
            if not is_own(asked.path):
                return await self._admit(await self._admission(request, asked, now), now)
        except (Denied, Refusal, StoreUnavailable):
            pass
        return Relayed(status=401)

    async def _admission(self, request: web.Request, asked: Forwarded, now: float) -> Admission:
        site = self.site
        if is_public(site, asked.targets) or asked.is_preflight_for(site):
            return PUBLIC
        identify = self._callers.identify
        try:
            return self._judge(request, asked, await identify(asked, now, afresh=False), now)
        except Denied:
            # Only an admission may rest on a kept fact: what was made a moment ago works at once.
            return self._judge(request, asked, await identify(asked, now, afresh=True), now)

    def _judge(
        self, request: web.Request, asked: Forwarded, caller: Caller, now: float
    ) -> Admission:
        needs_ip = isinstance(caller, TokenBearer) and caller.networks
        ip = self._context.host.client_ip(request) if needs_ip else None
        return admit(self.site, caller, asked.targets, now, ip)

    async def _admit(self, admission: Admission, now: float) -> web.Response:
        if admission.used:
            await self._access.last_used.note(self.site, admission.used, now)
        self._outcomes[admission.via].inc()
        return self._admitting.answer(self.site, admission, now)

    def _deny(self, request: web.Request, asked: Forwarded, denied: Denied) -> web.Response:
        if url := self.resource.moved_to(asked):
            return relayed_redirect(url)
        caller = denied.caller
        by_token = isinstance(caller, TokenBearer) or denied.reason == "bad_token"
        # The broker's page signs the person in, or explains and offers another address.
        if asked.opens_page and not by_token:
            self._outcomes["forbidden" if caller else "sent_to_sign_in"].inc()
            return self.handover.send_off(asked)
        status, code = _STATUS_AND_CODE.get(denied.reason, (403, "access_denied"))
        refusal = Refusal(denied.reason, denied.rule, status=status, code=code)
        response = self._refuse(request, refusal, caller.address if caller else None)
        if status == 401:
            for_agents = self.resource.challenge_parameters(asked)
            response.headers["WWW-Authenticate"] = challenge(self.site, asked, refusal, for_agents)
        return response

    def _refuse(
        self, request: web.Request, refusal: Refusal, address: str | None = None
    ) -> web.Response:
        self._outcomes[_OUTCOME_OF_STATUS.get(refusal.status, "invalid")].inc()
        note_refusal(self._context, request, refusal, site=self.site.name, address=address)
        response = relayed_refusal(refusal)
        response.headers.update(refusal.headers)
        return response
