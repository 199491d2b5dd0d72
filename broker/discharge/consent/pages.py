"""The pages that a person sees on the way to a decision, and after it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import msgspec
from aiohttp import web

from broker.discharge import paths
from broker.discharge.consent.decisions import Turn
from broker.discharge.consent.return_to import Destination
from broker.discharge.flows.records import Flow
from broker.discharge.flows.request_summary import summarize, title_of
from broker.discharge.refusals import NoSuchFlow, Undeliverable
from broker.login import Errand, FormProofs, Logins, Person
from broker.web import Context, Refusal, redirect, spell_refusals

DOOR = "discharge"


class Place(msgspec.Struct, frozen=True):
    """Where a visit goes on after a login."""

    link: str
    return_to: str


class Visit(NamedTuple):
    request: web.Request
    turn: Turn
    destination: Destination | None

    @property
    def link(self) -> str:
        return self.turn.invitation.link

    @property
    def fields(self) -> dict[str, str]:
        return {"return_to": self.destination.url} if self.destination else {}


class ConsentPages:
    def __init__(self, context: Context, logins: Logins, form_proofs: FormProofs) -> None:
        self._context = context
        self._logins = logins
        self._form_proofs = form_proofs

    def url(self, visit: Visit) -> str:
        return self._context.host.url(paths.CONSENT + visit.link)

    def errand(self, visit: Visit) -> Errand:
        ticket, as_principal = visit.turn.ticket, visit.turn.invitation.role == "principal"
        return Errand(
            door=DOOR,
            data=msgspec.msgpack.encode(Place(visit.link, visit.fields.get("return_to", ""))),
            title=title_of(self._context, ticket),
            max_age=ticket.terms.max_age if as_principal else None,
        )

    def address(self, visit: Visit, email: str = "", problem: str | None = None) -> web.Response:
        errand, action = self.errand(visit), self.url(visit)
        return self._logins.address_page(
            visit.request, errand, action, visit.fields, email=email, problem=problem
        )

    def consent(self, visit: Visit, person: Person, *, from_session: bool) -> web.Response:
        """For someone who has proven an address."""
        browser = self._form_proofs.browser(visit.request, visit.link)
        sealed = self._form_proofs.issue(visit.link, browser, person, from_session=from_session)
        response = self._form(visit, visit.fields | {"pass": sealed}, address=person.proof.address)
        self._form_proofs.tie(visit.request, response, visit.link, browser)
        return response

    def consent_by_code(
        self, visit: Visit, problem: str | None = None, *, ticked: bool = False
    ) -> web.Response:
        """For someone who has only the mail's link."""
        return self._form(visit, visit.fields, problem=problem, ticked=ticked)

    def last(self, visit: Visit, flow: Flow) -> web.Response:
        if visit.destination and visit.destination.trusted:
            response = redirect(visit.destination.url)
        else:
            response = self._context.pages.render(
                visit.request,
                "discharge/done.html",
                role=visit.turn.invitation.role,
                outcome=flow.outcome,
                destination=visit.destination,
            )
        self._form_proofs.untie(response, visit.link)
        return response

    async def check_mail(self, request: web.Request) -> web.Response:
        """For clients that must open a page even when the flow goes by mail."""
        return self._context.pages.render(request, "discharge/sent.html")

    @contextmanager
    def explaining(self, request: web.Request) -> Iterator[None]:
        """Give the refusals that only flows have a page of their own."""

        def page(refusal: Refusal) -> web.Response:
            return self._context.pages.render(
                request, "discharge/problem.html", status=refusal.status, problem=refusal.problem
            )

        try:
            yield
        except (NoSuchFlow, Undeliverable):
            spell_refusals(request, page)
            raise

    def _form(
        self,
        visit: Visit,
        fields: dict[str, str],
        *,
        address: str | None = None,
        problem: str | None = None,
        ticked: bool = False,
    ) -> web.Response:
        flow, ticket, invitation = visit.turn
        return self._context.pages.render(
            visit.request,
            "discharge/consent.html",
            status=403 if problem else 200,
            action=self.url(visit),
            fields=fields,
            facts=summarize(self._context, flow, ticket),
            role=invitation.role,
            address=address,
            problem=problem,
            may_remember=invitation.role == "principal" and self._context.settings.remember_ttl > 0,
            ticked=ticked,
        )
