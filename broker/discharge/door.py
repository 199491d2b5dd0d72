"""Building the discharge service from its parts."""

from aiohttp import web

from broker.discharge.consent.decisions import Decisions
from broker.discharge.consent.handlers import Consent
from broker.discharge.consent.pages import DOOR
from broker.discharge.discharger import Discharger
from broker.discharge.flows.invitations import Invitations
from broker.discharge.flows.polls import Polls
from broker.discharge.flows.records import Flows
from broker.discharge.holders.credentials import Authenticator
from broker.discharge.holders.origins import Origins
from broker.discharge.holders.principal_cookies import PrincipalCookies
from broker.discharge.protocols.bakery import Bakery
from broker.discharge.protocols.macfly import Macfly
from broker.discharge.protocols.ticket_endpoints import TicketEndpoints
from broker.discharge.tickets.opening import Tickets
from broker.discharge.tickets.rates import Rates
from broker.keys import SigningKeys
from broker.login import Logins
from broker.mail import Mailer
from broker.web import Context


class DischargeDoor:
    """Raises ConfigError for a service whose keys or `require` could never work."""

    def __init__(self, context: Context, logins: Logins, keys: SigningKeys, mailer: Mailer) -> None:
        tickets, flows, origins = Tickets(context), Flows(context), Origins(context.settings)
        authenticator = Authenticator(context, keys)
        invitations = Invitations(context, logins, mailer, flows)
        cookies, rates = PrincipalCookies(context), Rates(context)
        discharger = Discharger(
            context, logins, tickets, authenticator, origins, flows, invitations, cookies, rates
        )
        consent = Consent(context, logins, Decisions(context, logins, tickets, flows, invitations))
        logins.add_door(DOOR, consent)
        self._polls = Polls(context, flows)
        self._routes = [
            *TicketEndpoints(context, tickets, authenticator, origins).routes(),
            *Macfly(context, tickets, discharger, flows, self._polls, origins).routes(),
            *Bakery(context, tickets, discharger, flows, self._polls, origins).routes(),
            *consent.routes(),
        ]

    def routes(self) -> list[web.RouteDef]:
        return self._routes

    async def on_shutdown(self, app: web.Application) -> None:
        self._polls.release_all()
