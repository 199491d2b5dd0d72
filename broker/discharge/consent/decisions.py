"""What a person's Approve or Deny does to a flow."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from aiohttp import web
from msgspec.structs import replace

from broker.discharge.flows.invitations import Invitations
from broker.discharge.flows.records import Flow, Flows, Invitation, Outcome
from broker.discharge.refusals import NoSuchFlow
from broker.discharge.tickets.opening import Ticket, Tickets
from broker.login import Logins, Person
from broker.store import StoreUnavailable
from broker.telemetry import audit
from broker.web import Context, Refusal


class Turn(NamedTuple):
    """An open invitation, with what it is about."""

    flow: Flow
    ticket: Ticket
    invitation: Invitation


@dataclass(frozen=True)
class Decisions:
    """Each change looks its invitation up again, so that of racing answers only one counts."""

    context: Context
    logins: Logins
    tickets: Tickets
    flows: Flows
    invitations: Invitations

    async def turn(self, link: str) -> Turn:
        flow = await self.flows.behind(link)
        invitation = flow.invitation(link)
        try:
            return Turn(flow, flow.open_ticket(self.tickets), invitation)
        except Refusal as refusal:
            # The settings have changed under the flow. To a person, it has simply ended.
            raise NoSuchFlow from refusal

    async def may_decide(self, turn: Turn, person: Person) -> bool:
        invitation, proof = turn.invitation, person.proof
        if invitation.address not in (None, proof.address):
            return False
        now = self.context.clock()
        if invitation.role == "principal" and not turn.ticket.terms.admits(proof, now):
            return False
        return await self.logins.standing.holds(person.proof, person.since)

    async def approve(
        self, request: web.Request, turn: Turn, person: Person, *, remember: bool
    ) -> Flow:
        if turn.invitation.role == "principal":
            flow = await self._consent(request, turn, person, remember)
        else:
            flow = await self.flows.change(turn.flow.id, partial(self._add, turn, person))
        await self._record(request, turn, "approve", person)
        return flow

    async def deny(self, request: web.Request, turn: Turn, person: Person | None) -> Flow:
        """Without a person: someone left the user URL before proving anything."""

        def end(flow: Flow) -> Flow:
            flow.invitation(turn.invitation.link)
            return self._ended(flow, "denied" if person else "cancelled")

        flow = await self.flows.change(turn.flow.id, end)
        await self._record(request, turn, "deny" if person else "cancel", person)
        return flow

    async def _consent(
        self, request: web.Request, turn: Turn, principal: Person, remember: bool
    ) -> Flow:
        agreed = replace(turn.flow, principal=principal, remember=remember)
        invitations = await self.invitations.prepare(request, agreed, turn.ticket)

        def go_on(flow: Flow) -> Flow:
            flow.invitation(turn.invitation.link)
            flow = replace(flow, principal=principal, remember=remember, invitations=invitations)
            return flow if turn.ticket.terms.approvals else self._ended(flow, "approved")

        flow = await self.flows.change(turn.flow.id, go_on)
        try:
            await self.invitations.send(request, flow, turn.ticket)
        except Exception:
            # Back to where it was, so that the principal can press Approve again.
            with suppress(StoreUnavailable, NoSuchFlow):
                await self.flows.change(flow.id, lambda now: now if now.outcome else turn.flow)
            raise
        return flow

    def _add(self, turn: Turn, approver: Person, flow: Flow) -> Flow:
        flow.invitation(turn.invitation.link)
        flow, terms = replace(flow, approvers=(*flow.approvers, approver)), turn.ticket.terms
        if terms.approved_by(flow.approved_by):
            return self._ended(flow, "approved")
        needed = terms.approvers(None, flow.approved_by)
        still_open = tuple(each for each in flow.invitations if each.address in needed)
        return replace(flow, invitations=still_open)

    def _ended(self, flow: Flow, outcome: Outcome) -> Flow:
        collect_by = self.context.clock() + self.context.settings.session_ttl
        return replace(flow, outcome=outcome, invitations=(), collect_by=collect_by)

    async def _record(
        self, request: web.Request, turn: Turn, decision: str, person: Person | None
    ) -> None:
        audit(
            "decision",
            decision=decision,
            role=turn.invitation.role,
            address=person.proof.address if person else None,
            ticket=turn.ticket.identity(self.context.secrets),
            service=turn.flow.service,
            ip=self.context.host.client_ip(request),
        )
        # Only this one, though others may have closed with it: else a stranger could name
        # themselves beside any approver, answer, and so mail that person without limit.
        await self.invitations.settle(turn.invitation)
