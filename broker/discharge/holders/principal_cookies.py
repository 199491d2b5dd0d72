"""The principal cookie: a person's leave for one holder to go on without asking again."""

import msgspec
from aiohttp import web

from broker.discharge.holders.origins import speaks_for
from broker.discharge.tickets.opening import Ticket
from broker.keys import Seal
from broker.login import Person
from broker.web import Context

_PREFIX = "principal-"
# There is one for each scope, and a jar sends them all in a header of limited size.
_MAX_COOKIES = 12


class _Remembered(msgspec.Struct, frozen=True):
    scope: str
    person: Person


class PrincipalCookies:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._seal = Seal(context.secrets, "principal cookie", _Remembered)

    def read(self, request: web.Request, ticket: Ticket) -> Person | None:
        if not speaks_for(request, ticket.service):
            return None
        scope = self._scope(ticket)
        found = self._seal.loads(self._context.host.cookie(request, _name(scope)))
        if found is None or found.scope != scope or self._remaining(found.person) <= 0:
            return None
        return found.person

    def attach(
        self, request: web.Request, response: web.Response, ticket: Ticket, person: Person
    ) -> None:
        # Another site could have this browser collect its own flow, and so act as its person.
        if (remaining := self._remaining(person)) < 1 or not speaks_for(request, ticket.service):
            return
        host, scope = self._context.host, self._scope(ticket)
        value = self._seal.dumps(_Remembered(scope, person))
        host.set_cookie(response, _name(scope), value, remaining, cross_site=True)
        for name in self._others(request, scope)[_MAX_COOKIES - 1 :]:
            host.set_cookie(response, name, "", 0, cross_site=True)

    def _others(self, request: web.Request, scope: str) -> list[str]:
        """The names of the holder's cookies for other scopes, the latest first."""
        ours = (
            self._seal.loads(value) for name, value in request.cookies.items() if _PREFIX in name
        )
        latest = sorted(filter(None, ours), key=lambda each: each.person.since, reverse=True)
        return [_name(each.scope) for each in latest if each.scope != scope]

    def _scope(self, ticket: Ticket) -> str:
        digest = self._context.secrets.digest
        if ticket.service:
            return digest("service scope", ticket.service.name)
        if ticket.opened.kind == "box":
            return digest("sender scope", ticket.opened.shared_key)
        return digest("ticket scope", ticket.identity(self._context.secrets))

    def _remaining(self, person: Person) -> float:
        return person.since + self._context.settings.remember_ttl - self._context.clock()


def _name(scope: str) -> str:
    return _PREFIX + scope[:12]
