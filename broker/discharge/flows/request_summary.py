"""What pages and mail tell a person about the request that they are to judge."""

from datetime import UTC, datetime
from typing import NamedTuple

from broker.discharge.flows.records import Flow
from broker.discharge.tickets.opening import Ticket
from broker.web import Context


class RequestSummary(NamedTuple):
    title: str
    registered: bool
    purposes: tuple[str, ...]
    principal: str | None
    ip: str
    client: str | None
    agent: str
    time: str
    declares: bool
    needs_approval: bool


def title_of(context: Context, ticket: Ticket) -> str:
    return ticket.service.title if ticket.service else context.host.origin


def summarize(context: Context, flow: Flow, ticket: Ticket) -> RequestSummary:
    holder, terms = flow.holder, ticket.terms
    client = context.settings.services.get(holder.client or "")
    return RequestSummary(
        title=title_of(context, ticket),
        registered=ticket.service is not None,
        # Anyone can make a ticket, and must not get to put words on our pages with it.
        purposes=terms.purposes if ticket.service else (),
        principal=flow.principal.proof.address if flow.principal else None,
        ip=holder.ip,
        client=client.title if client else None,
        agent=holder.agent,
        time=f"{datetime.fromtimestamp(flow.started_at, UTC):%Y-%m-%d %H:%M} UTC",
        declares="username" in terms.declared_keys,
        needs_approval=bool(terms.approvals),
    )
