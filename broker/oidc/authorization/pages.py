"""The two pages on which a proven person is asked, or turned away. /auth and /device share them."""

from collections.abc import Mapping
from typing import NamedTuple

from aiohttp import web

from broker.login import FormProofs, Logins, Person
from broker.web import Context, Params, Refusal, forged, note_refusal, oauth_json, wants_json


class Form(NamedTuple):
    action: str
    fields: Mapping[str, str]
    locales: str = ""


class Question(NamedTuple):
    """What the consent page says. Text that is empty is left out."""

    subject: str
    """Names the request, so that one page's answer counts for no other."""
    title: str = ""
    """The operator's name for the app."""
    declared_name: str = ""
    publisher: str = ""
    """The host that serves the app's description of itself."""
    place: str = ""
    site: str = ""
    resource: str = ""
    user_code: str = ""
    ip: str = ""
    agent: str = ""
    time: str = ""
    stays_days: int = 0


class ConsentPages:
    def __init__(self, context: Context, logins: Logins) -> None:
        self._context = context
        self._standing = logins.standing
        self._sessions = logins.sessions
        self._proofs = FormProofs(context, logins.sessions)

    def ask(
        self,
        request: web.Request,
        form: Form,
        question: Question,
        person: Person,
        *,
        from_session: bool,
    ) -> web.Response:
        subject, browser = question.subject, self._proofs.browser(request, question.subject)
        sealed = self._proofs.issue(subject, browser, person, from_session=from_session)
        response = self._context.pages.render(
            request,
            "apps/consent.html",
            locales=form.locales,
            action=form.action,
            fields={**form.fields, "pass": sealed},
            question=question,
            address=person.proof.address,
        )
        self._proofs.tie(request, response, subject, browser)
        return response

    async def who_answered(
        self, request: web.Request, params: Params, subject: str
    ) -> Person | None:
        """None if their proof has ended while the page was open. Raises for a forged form."""
        person = await self._proofs.redeem(request, subject, params.get("pass", ""))
        settings, age = self._context.settings, self._context.clock() - person.since
        if age < settings.remember_ttl:
            # A new proof began a session too, so signing out ends its page as well.
            session = await self._sessions.held(request)
            if session is None or session.proof.address != person.proof.address:
                raise forged()
        is_recent = age < max(settings.remember_ttl, settings.session_ttl)
        return (
            person if is_recent and await self._standing.holds(person.proof, person.since) else None
        )

    def close(self, response: web.Response, subject: str) -> web.Response:
        """Keep Back and a second press from answering again."""
        self._proofs.untie(response, subject)
        return response

    def not_allowed(
        self, request: web.Request, form: Form, service: str, address: str
    ) -> web.Response:
        detail = f"{address} may not use {service}"
        refusal = Refusal("not_allowed", detail, status=403, code="access_denied")
        note_refusal(self._context, request, refusal)
        if wants_json(request):
            return oauth_json(refusal)
        return self._context.pages.render(
            request,
            "not_allowed.html",
            status=refusal.status,
            locales=form.locales,
            title=self._context.settings.services[service].title,
            address=address,
            action=form.action,
            fields=form.fields,
        )
