"""Asking people to decide: through the holder's user URL, or by mail."""

import asyncio
import math
from dataclasses import dataclass

from aiohttp import web

from broker.discharge import paths
from broker.discharge.flows.records import Flow, Flows, Invitation, Role
from broker.discharge.flows.request_summary import summarize
from broker.discharge.refusals import Undeliverable
from broker.discharge.tickets.opening import Ticket
from broker.keys import new_secret
from broker.login import AddressRefused, Logins, Usage
from broker.mail import Mailer, MailError, RecipientRefused
from broker.web import Context
from broker.web.languages import SOURCE_LANGUAGE


@dataclass(frozen=True)
class Invitations:
    """First `prepare` them, then store them in the flow, then `send` them."""

    context: Context
    logins: Logins
    mailer: Mailer
    flows: Flows

    async def prepare(
        self, request: web.Request, flow: Flow, ticket: Ticket
    ) -> tuple[Invitation, ...]:
        """Invitations for whoever is next: the principal goes before any approver."""
        terms, service = ticket.terms, ticket.service
        if terms.needs_principal and flow.principal is None:
            by_mail = service is not None and service.interaction == "email"
            address = terms.sole_principal(self.context.clock()) if by_mail else None
            return (await self._prepare(request, flow, "principal", address),)
        approvers = terms.approvers(flow.principal.proof.address if flow.principal else None)
        return tuple([await self._prepare(request, flow, "approver", each) for each in approvers])

    async def send(self, request: web.Request, flow: Flow, ticket: Ticket) -> None:
        """Mail the flow's invitations. Raises unless enough went out for it to succeed."""
        mailed = {each.address: each for each in flow.invitations if each.address}
        if not mailed:
            return
        sends = (self._send(request, flow, ticket, *each) for each in mailed.items())
        reached = []
        for result in await asyncio.gather(*sends, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
            if result:
                reached.append(result)
        to_approvers = flow.invitations[0].role == "approver"
        if not (ticket.terms.approved_by(reached) if to_approvers else reached):
            raise Undeliverable

    async def settle(self, invitation: Invitation) -> None:
        """It was answered or never went out, so limits on unfinished attempts get its slot back."""
        await self.logins.limits.release(invitation.usage)

    async def _prepare(
        self, request: web.Request, flow: Flow, role: Role, address: str | None
    ) -> Invitation:
        logins, usage = self.logins, Usage.of(self.context.host.client_ip(request), address)
        await logins.limits.admit(usage)
        code = logins.codes.issue() if address and logins.may_mail(address) else None
        invitation = Invitation(new_secret(), role, usage, address, code)
        await self.flows.add_link(flow, invitation.link)
        return invitation

    async def _send(
        self, request: web.Request, flow: Flow, ticket: Ticket, to: str, invitation: Invitation
    ) -> str | None:
        """The address, if it takes mail."""
        context, code = self.context, invitation.code
        # The request is the requester's, who must not choose what an approver can read.
        own = invitation.role == "principal"
        language = context.pages.language(request) if own else SOURCE_LANGUAGE
        try:
            await self.logins.check_domain(to)
            mail = context.pages.mail(
                "discharge/mail",
                to,
                language,
                facts=summarize(context, flow, ticket),
                role=invitation.role,
                code=await self.logins.codes.for_mail(code, to) if code else None,
                link=context.host.url(paths.CONSENT + invitation.link),
                minutes=math.ceil((flow.decide_by - context.clock()) / 60),
            )
            await self.mailer.send(mail)
        except (AddressRefused, RecipientRefused):
            return None
        except MailError:
            await self.settle(invitation)
            raise
        return to
