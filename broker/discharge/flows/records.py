"""Discharges that wait for people, as the store holds them."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Literal

import msgspec
from msgspec.structs import replace

from broker.discharge.parties import Holder
from broker.discharge.refusals import ConditionFailed, NoSuchFlow
from broker.discharge.tickets.opening import Ticket, Tickets
from broker.keys import Table, same_secret
from broker.login import Code, Person, Usage
from broker.web import Context

Role = Literal["principal", "approver"]
Outcome = Literal["approved", "denied", "cancelled", "expired"]
Claim = Literal["poll", "wait", "token"]
"""The kind of secret with which a holder claims a flow. None passes for another."""


class Invitation(msgspec.Struct, frozen=True):
    """One person's turn to approve or deny, on the page at `link`."""

    link: str
    role: Role
    usage: Usage
    address: str | None = None
    """Whom the link was mailed to. Without it, the link is the user URL, which the holder has."""
    code: Code | None = None


class Flow(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    ticket: bytes
    """Still sealed, so that each step judges it by the present settings."""
    caveat_id: bytes
    service: str | None
    holder: Holder
    started_at: float
    decide_by: float
    collect_by: float
    invitations: tuple[Invitation, ...] = ()
    principal: Person | None = None
    remember: bool = False
    approvers: tuple[Person, ...] = ()
    outcome: Outcome | None = None

    @property
    def approved_by(self) -> list[str]:
        return [each.proof.address for each in self.approvers]

    def open_ticket(self, tickets: Tickets) -> Ticket:
        ticket = tickets.open(self.ticket, self.caveat_id)
        # It would be rid of the `require` of the service whose name people were shown.
        if ticket.service_name != self.service:
            raise ConditionFailed("the ticket's service has changed; start again")
        return ticket

    def invitation(self, link: str) -> Invitation:
        if self.outcome is None:
            for invitation in self.invitations:
                if same_secret(link, invitation.link):
                    return invitation
        raise NoSuchFlow


class _Link(msgspec.Struct, frozen=True):
    flow: str


class Flows:
    """Whatever looks a flow up raises NoSuchFlow if it is not there."""

    def __init__(self, context: Context) -> None:
        self._secrets = context.secrets
        self._clock = context.clock
        self._flows = Table(context.store, context.secrets, "flow", Flow)
        self._links = Table(context.store, context.secrets, "flow-link", _Link)

    def id_of(self, claim: Claim, secret: str) -> str:
        """One way only, so that nothing which names a flow can collect it."""
        return self._secrets.digest(f"flow {claim}", secret)

    async def save(self, flow: Flow) -> None:
        await self._flows.put(flow.id, flow, self._remaining(flow))

    async def load(self, id: str) -> Flow:
        return self._as_of_now(await self._flows.get(id))

    async def change(self, id: str, change: Callable[[Flow], Flow]) -> Flow:
        """Atomically; `change` may run more than once, and may raise."""
        changed = self._as_of_now(
            await self._flows.update(
                id, lambda flow: change(self._as_of_now(flow)), self._remaining
            )
        )
        if changed.outcome:
            await self._flows.signal(id)
        return changed

    async def spend(self, id: str) -> None:
        """Of racing callers, one succeeds."""
        self._as_of_now(await self._flows.take(id))

    def watch(self, id: str) -> AbstractContextManager[asyncio.Event]:
        return self._flows.watch(id)

    async def add_link(self, flow: Flow, link: str) -> None:
        """The link is of use only while the flow holds its invitation."""
        await self._links.put(link, _Link(flow.id), self._remaining(flow))

    async def behind(self, link: str) -> Flow:
        found = await self._links.get(link)
        if found is None:
            raise NoSuchFlow
        return await self.load(found.flow)

    def _remaining(self, flow: Flow) -> float:
        return flow.collect_by - self._clock()

    def _as_of_now(self, flow: Flow | None) -> Flow:
        if flow is None or self._remaining(flow) <= 0:
            raise NoSuchFlow
        if flow.outcome is None and self._clock() >= flow.decide_by:
            return replace(flow, outcome="expired")
        return flow
