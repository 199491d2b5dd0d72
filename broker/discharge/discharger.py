"""From a ticket to its discharge: at once if nobody need be asked, else through a flow."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from aiohttp import web
from msgspec.structs import replace

from broker.discharge import paths
from broker.discharge.flows.invitations import Invitations
from broker.discharge.flows.records import Claim, Flow, Flows
from broker.discharge.holders.credentials import Authenticator, IdToken
from broker.discharge.holders.origins import Origins
from broker.discharge.holders.principal_cookies import PrincipalCookies
from broker.discharge.parties import Holder
from broker.discharge.refusals import ConditionFailed
from broker.discharge.tickets.minting import mint
from broker.discharge.tickets.opening import Ticket, Tickets
from broker.discharge.tickets.rates import Rates
from broker.keys import new_secret
from broker.login import Logins, Person
from broker.macaroons import Macaroon
from broker.store import StoreUnavailable
from broker.telemetry import audit
from broker.web import Context, Refusal

_MAX_AGENT = 160
_WHY_NOT = {
    "denied": "the request was denied",
    "cancelled": "the person cancelled the request",
    "expired": "the request expired before it was approved",
}


class Pending(NamedTuple):
    secret: str
    """With this the holder claims the result."""
    user_url: str | None
    """None if everyone who has to decide got a mail."""


class Issued(NamedTuple):
    discharge: Macaroon
    ticket: Ticket
    remembered: Person | None


@dataclass(frozen=True)
class Discharger:
    context: Context
    logins: Logins
    tickets: Tickets
    authenticator: Authenticator
    origins: Origins
    flows: Flows
    invitations: Invitations
    cookies: PrincipalCookies
    rates: Rates

    async def begin(self, request: web.Request, ticket: Ticket, claim: Claim) -> Macaroon | Pending:
        self.origins.narrow_to(request, ticket.service_name)
        client, id_token = self.authenticator.read(request)
        holder = Holder(self.context.host.client_ip(request), client.name if client else None)
        terms, now = ticket.terms, self.context.clock()
        terms.check_request(holder, now)
        principal = None
        if terms.needs_principal:
            principal = await self._known_principal(request, ticket, id_token)
        if terms.approvals or (terms.needs_principal and principal is None):
            return await self._start_flow(request, ticket, holder, principal, claim)

        discharge = self._mint(ticket, principal, now)
        if terms.rates:
            await self.rates.spend(ticket)
        self._record(ticket, holder, principal)
        return discharge

    async def collect(self, request: web.Request, flow: Flow) -> Issued:
        """Spend a flow that has ended, for its discharge or for the Refusal that this raises.

        It raises NoSuchFlow if another request came first. A failing store spends nothing.
        """
        self.origins.narrow_to(request, flow.service)
        try:
            ticket = await self._check_again(flow)
            discharge = self._mint(ticket, flow.principal, self.context.clock())
        except Refusal:
            await self.flows.spend(flow.id)
            raise
        await self.flows.spend(flow.id)
        # Only the winner counts, or racing polls would use the rate up for it.
        try:
            await self.rates.spend(ticket)
        except StoreUnavailable:
            with suppress(StoreUnavailable):
                await self.flows.save(flow)
            raise
        self._record(ticket, flow.holder, flow.principal, flow)
        return Issued(discharge, ticket, flow.principal if flow.remember else None)

    def remember(self, request: web.Request, response: web.Response, issued: Issued) -> None:
        if issued.remembered:
            self.cookies.attach(request, response, issued.ticket, issued.remembered)

    async def _known_principal(
        self, request: web.Request, ticket: Ticket, id_token: IdToken | None
    ) -> Person | None:
        """Someone who need not be asked. A browser session is never that."""
        person: Person | None
        if id_token and id_token.counts_at(ticket.service):
            person = id_token.person
        else:
            person = self.cookies.read(request, ticket)
        if person is None or not await self.logins.standing.holds(person.proof, person.since):
            return None
        return person if ticket.terms.admits(person.proof, self.context.clock()) else None

    async def _start_flow(
        self,
        request: web.Request,
        ticket: Ticket,
        holder: Holder,
        principal: Person | None,
        claim: Claim,
    ) -> Pending:
        await self.rates.check(ticket)
        secret, now, ttl = new_secret(), self.context.clock(), self.context.settings.session_ttl
        flow = Flow(
            id=self.flows.id_of(claim, secret),
            ticket=ticket.sealed,
            caveat_id=ticket.caveat_id,
            service=ticket.service_name,
            holder=replace(holder, agent=_agent(request)),
            started_at=now,
            decide_by=now + ttl,
            collect_by=now + 2 * ttl,
            principal=principal,
        )
        flow = replace(flow, invitations=await self.invitations.prepare(request, flow, ticket))
        await self.flows.save(flow)
        # If this fails, nobody has the secret, and the flow expires unclaimed.
        await self.invitations.send(request, flow, ticket)
        first = flow.invitations[0]
        user_url = None if first.address else self.context.host.url(paths.CONSENT + first.link)
        return Pending(secret, user_url)

    async def _check_again(self, flow: Flow) -> Ticket:
        """Time has passed since people agreed, and settings may have changed."""
        if flow.outcome != "approved":
            raise ConditionFailed(_WHY_NOT[flow.outcome or "expired"], f"flow_{flow.outcome}")
        ticket, now = flow.open_ticket(self.tickets), self.context.clock()
        terms, principal = ticket.terms, flow.principal
        terms.check_request(flow.holder, now)
        if terms.needs_principal and not (principal and terms.admits(principal.proof, now)):
            raise ConditionFailed("the principal's proof is too old, or no longer fits the ticket")
        if not terms.approved_by(flow.approved_by):
            raise ConditionFailed("the ticket now needs another approval")
        for person in filter(None, [principal, *flow.approvers]):
            if not await self.logins.standing.holds(person.proof, person.since):
                raise ConditionFailed("a proof has been revoked", "revoked")
        return ticket

    def _mint(self, ticket: Ticket, principal: Person | None, now: float) -> Macaroon:
        settings = self.context.settings
        return mint(
            ticket, principal, now, longest=settings.discharge_ttl, location=settings.public_url
        )

    def _record(
        self,
        ticket: Ticket,
        holder: Holder,
        principal: Person | None,
        flow: Flow | None = None,
    ) -> None:
        self.context.metrics.discharges.labels(ticket.opened.kind).inc()
        approvers = ",".join(flow.approved_by) if flow else ""
        audit(
            "discharge",
            kind=ticket.opened.kind,
            # Ties the line to those of the flow's decisions.
            ticket=ticket.identity(self.context.secrets) if flow else None,
            service=ticket.service_name,
            address=principal.proof.address if principal else None,
            approvers=approvers or None,
            client=holder.client,
            ip=holder.ip,
        )


def _agent(request: web.Request) -> str:
    agent = request.headers.get("User-Agent", "")[:_MAX_AGENT]
    return "".join(c if " " <= c <= "~" else "?" for c in agent)
