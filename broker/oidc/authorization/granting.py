"""The end of an authorization request: a known person is turned away, asked, or granted it."""

import hashlib
from dataclasses import dataclass
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from broker.access import Apps
from broker.keys import SigningKeys
from broker.login import Person, Release, Session, Sessions
from broker.oidc.authorization.answers import Answers
from broker.oidc.authorization.pages import ConsentPages, Form, Question
from broker.oidc.authorization.request import Authorization
from broker.oidc.clients.declared import is_document_url
from broker.oidc.grants.claims import Claims
from broker.oidc.grants.records import Grant, GrantRecords
from broker.oidc.grants.validity import Validity
from broker.oidc.refusals import SiteError, not_signed_in
from broker.telemetry import audit
from broker.web import Context, Params


@dataclass(frozen=True, slots=True)
class Granting:
    _context: Context
    _sessions: Sessions
    _keys: SigningKeys
    _records: GrantRecords
    _validity: Validity
    _claims: Claims
    _apps: Apps
    _pages: ConsentPages
    _answers: Answers

    def expected_address(self, wanted: Authorization) -> str | None:
        if "id_token_hint" not in wanted.params:
            return None
        claims = self._keys.verify(wanted.params["id_token_hint"])
        if claims is None:
            raise SiteError("login_required", "id_token_hint is not ours, or its key has retired")
        return str(claims["sub"])

    def may_stay(self, wanted: Authorization, person: Person) -> bool:
        return self._apps.may_begin(person, wanted.path.client.id, wanted.resource)

    async def after_proof(
        self, request: web.Request, wanted: Authorization, person: Person
    ) -> Release:
        if refusal := self._refusal(request, wanted, person):
            return refusal
        if wanted.needs_answer:
            return lambda: self._ask(request, wanted, person, from_session=False)
        return await self._grant(request, wanted, person, approved=False)

    async def from_session(
        self,
        request: web.Request,
        wanted: Authorization,
        person: Person,
        session: Session,
        typed: str | None,
    ) -> web.Response:
        refusal = self._refusal(request, wanted, person)
        if refusal is None and _needs_no_page(wanted, session):
            return (await self._grant(request, wanted, person, approved=False))()
        if "none" in wanted.prompts:
            raise not_signed_in()
        if refusal:
            return refusal()
        if wanted.needs_answer or (wanted.has_question and self.may_stay(wanted, person)):
            return self._ask(request, wanted, person, from_session=True)
        return self._offer_session(request, wanted, session, typed)

    async def after_consent(
        self, request: web.Request, wanted: Authorization, params: Params
    ) -> web.Response | None:
        """None if the person has to prove their address again."""
        person = await self._pages.who_answered(request, params, _subject(wanted))
        if person is None:
            return None
        if refusal := self._refusal(request, wanted, person):
            return refusal()
        release = await self._grant(request, wanted, person, approved=True)
        client, ip = wanted.path.client, self._context.host.client_ip(request)
        session = None if wanted.resource else await self._sessions.current(request)
        if session and session.proof.address == person.proof.address:
            await self._sessions.agree(request, client.audience)
        audit("app_approved", address=person.proof.address, client=client.id, ip=ip)
        return self._pages.close(release(), _subject(wanted))

    def _refusal(
        self, request: web.Request, wanted: Authorization, person: Person
    ) -> Release | None:
        client, address = wanted.path.client, person.proof.address
        if self.expected_address(wanted) not in (None, address):
            raise SiteError("login_required", "the person is not the one in id_token_hint")
        service = self._validity.closed_to(address, client.id, client.redirect_uri, wanted.resource)
        if service is None:
            return None
        return lambda: self._pages.not_allowed(request, self._form(wanted), service, address)

    async def _grant(
        self, request: web.Request, wanted: Authorization, person: Person, *, approved: bool
    ) -> Release:
        path, client = wanted.path, wanted.path.client
        unasked = not wanted.has_question and self.may_stay(wanted, person)
        grant = Grant(
            client_id=client.id,
            redirect_uri=client.redirect_uri,
            proof=person.proof,
            granted_at=self._context.clock(),
            with_profile="profile" in wanted.scopes,
            nonce=wanted.nonce,
            code_challenge=wanted.code_challenge,
            algorithm=wanted.algorithm,
            with_groups="groups" in wanted.scopes,
            offline=wanted.wants_refresh and (approved or unasked),
            proven_at=person.since,
            id_token_claims=wanted.named.id_token,
            userinfo_claims=wanted.named.userinfo,
            resource=wanted.resource,
            declared_name=client.declared_name or "",
        )
        if wanted.wants_code:
            code = await self._records.add(grant)
            return lambda: self._answers.send(request, path, {"code": code})
        return lambda: self._answers.send(request, path, {"id_token": self._claims.id_token(grant)})

    def _offer_session(
        self, request: web.Request, wanted: Authorization, session: Session, typed: str | None
    ) -> web.Response:
        hint = {"login_hint": typed} if typed else {}
        return self._context.pages.render(
            request,
            "continue.html",
            locales=wanted.path.locales,
            title=wanted.path.client.title,
            address=session.proof.address,
            action=self._form(wanted).action,
            fields=wanted.params | hint | {"form_token": session.form_token},
        )

    def _ask(
        self, request: web.Request, wanted: Authorization, person: Person, *, from_session: bool
    ) -> web.Response:
        client, resource = wanted.path.client, wanted.resource
        site = self._context.settings.services[resource.site] if resource else None
        question = Question(
            subject=_subject(wanted),
            title=client.service.title if client.service else "",
            declared_name=client.declared_name or "",
            publisher=urlsplit(client.id).netloc if is_document_url(client.id) else "",
            place=client.origin,
            site=site.title if site else "",
            resource=site.gate + resource.path if site and resource else "",
            stays_days=self._apps.days(client.id, resource),
        )
        form = self._form(wanted)
        return self._pages.ask(request, form, question, person, from_session=from_session)

    def _form(self, wanted: Authorization) -> Form:
        return Form(self._context.host.url("/auth"), wanted.params, wanted.path.locales)


def _needs_no_page(wanted: Authorization, session: Session) -> bool:
    client = wanted.path.client
    # Any app can claim a private scheme; only a secret shows which one this is (RFC 8252, 8.6).
    if client.has_private_scheme and not (client.service and client.service.is_confidential):
        return False
    asked_to_ask = wanted.needs_answer or wanted.prompts & {"consent", "select_account"}
    return client.audience in session.audiences and not asked_to_ask


def _subject(wanted: Authorization) -> str:
    client = wanted.path.client
    asked = (client.id, client.redirect_uri, wanted.resource, wanted.code_challenge)
    return hashlib.sha256(msgspec.msgpack.encode(asked)).hexdigest()
