"""/auth: the front door for websites, apps and agents."""

from dataclasses import dataclass

import msgspec
from aiohttp import web
from msgspec.structs import replace

from broker.address import InvalidAddress, normalize_address, trim_address
from broker.login import (
    AddressRefused,
    BrowserNeeded,
    Errand,
    Logins,
    Person,
    PersonNeeded,
    Proof,
    Release,
    Session,
)
from broker.oidc.authorization.answers import Answers
from broker.oidc.authorization.errands import errand_of
from broker.oidc.authorization.granting import Granting
from broker.oidc.authorization.request import Authorization, check_authorization
from broker.oidc.authorization.return_path import ReturnPath, ReturnPaths, is_draft_request
from broker.oidc.grants.resources import Resources
from broker.oidc.refusals import SiteError, declined, not_signed_in, site_refused
from broker.web import (
    Context,
    Params,
    json_reply,
    open_to_sites,
    read_params,
    wants_json,
    with_query,
    word_refusals_in,
)


@dataclass(frozen=True, slots=True)
class Authorize:
    """It finds out who is there. Also the login engine's Door for /auth."""

    _context: Context
    _logins: Logins
    _paths: ReturnPaths
    _resources: Resources
    _granting: Granting
    _answers: Answers

    async def handle(self, request: web.Request) -> web.Response:
        posted = request.method == "POST"
        open_to_sites(request, self._context.settings)
        params = await read_params(request)
        word_refusals_in(request, params.get("ui_locales", ""))
        path = await self._paths.check(request, params, posted=posted)
        try:
            wanted = self._check(path, params, posted=posted)
            if wanted.needs_answer and wants_json(request):
                wanted = self._without_page(wanted)
            return await self._authorize(request, wanted, params)
        except SiteError as error:
            if is_draft_request(params, posted) and "decision" not in params:
                raise  # There, a form post's 200 would tell the site to wait for its token.
            return self._answers.error(request, path, error)

    async def prepare(self, request: web.Request, proof: Proof, data: bytes) -> Release:
        wanted, person = await self._reopen(request, data), Person(proof, self._context.clock())
        try:
            return await self._granting.after_proof(request, wanted, person)
        except SiteError as error:
            refused = error
            return lambda: self._answers.error(request, wanted.path, refused)

    async def restart(self, request: web.Request, data: bytes) -> web.Response:
        return self._ask_address(request, await self._reopen(request, data))

    async def cancel(self, request: web.Request, data: bytes) -> web.Response:
        return self._answers.error(request, (await self._reopen(request, data)).path, declined())

    async def _authorize(
        self, request: web.Request, wanted: Authorization, params: Params
    ) -> web.Response:
        typed = params.get("email") or params.get("login_hint")
        expected = self._granting.expected_address(wanted)
        session = await self._fitting_session(request, wanted, typed, expected)
        if "decision" in params:
            return await self._decided(request, wanted, params, session, typed)
        if session:
            person = _as_named(session, typed)
            return await self._granting.from_session(request, wanted, person, session, typed)
        if "none" in wanted.prompts:
            raise not_signed_in()
        if typed:
            return await self._start(request, wanted, typed, by_person="email" in params)
        if wants_json(request):
            raise SiteError("invalid_request", "JSON mode needs a login_hint")
        suggestion = params.get("_login_hint") or expected or ""
        return self._ask_address(request, wanted, email=suggestion)

    async def _fitting_session(
        self, request: web.Request, wanted: Authorization, *named: str | None
    ) -> Session | None:
        """The browser's session, if it is recent enough and is for every address named."""
        if "login" in wanted.prompts or wants_json(request):
            return None
        session = await self._logins.sessions.current(request)
        if session is None:
            return None
        age = session.proof.age(self._context.clock())
        if wanted.max_age is not None and age >= wanted.max_age:
            return None
        if wanted.needs_recent_proof and not self._granting.may_stay(wanted, session.person):
            return None
        try:
            addresses = {normalize_address(trim_address(each)) for each in named if each}
        except InvalidAddress:
            return None
        return session if addresses <= {session.proof.address} else None

    async def _decided(
        self,
        request: web.Request,
        wanted: Authorization,
        params: Params,
        session: Session | None,
        typed: str | None,
    ) -> web.Response:
        self._context.host.check_own_form(request)
        if params["decision"] == "deny":
            raise declined()
        response = None
        if params["decision"] == "approve" and "pass" in params:
            response = await self._granting.after_consent(request, wanted, params)
        elif params["decision"] == "approve" and session:
            self._logins.sessions.check_form(request, session, params)
            await self._logins.sessions.agree(request, wanted.path.client.audience)
            person = _as_named(session, typed)
            response = (await self._granting.after_proof(request, wanted, person))()
        return self._ask_address(request, wanted) if response is None else response

    async def _start(
        self, request: web.Request, wanted: Authorization, typed: str, *, by_person: bool
    ) -> web.Response:
        steered = self._context.host.is_steered(request, wanted.path.client.origin)
        try:
            return await self._logins.start(
                request, self._errand(wanted), typed, steered=steered, hinted=not by_person
            )
        except PersonNeeded:
            return self._ask_address(request, wanted, email=typed)
        except BrowserNeeded:
            url = with_query(self._context.host.url("/auth"), wanted.params | {"login_hint": typed})
            return json_reply({"result": "redirect_to_provider", "url": url})
        except AddressRefused as refused:
            by_mail_server = refused.problem in ("undeliverable", "unicode_unsupported")
            if wants_json(request) or not (by_person or by_mail_server):
                raise SiteError("invalid_request", f"login_hint: {refused.detail}") from None
            return self._ask_address(request, wanted, email=typed, problem=refused.problem)

    def _ask_address(
        self,
        request: web.Request,
        wanted: Authorization,
        *,
        email: str = "",
        problem: str | None = None,
    ) -> web.Response:
        errand, action = self._errand(wanted), self._context.host.url("/auth")
        return self._logins.address_page(
            request, errand, action, wanted.params, email=email, problem=problem
        )

    def _check(self, path: ReturnPath, params: Params, *, posted: bool) -> Authorization:
        resource = self._resources.read(params)
        return check_authorization(self._context.settings, path, params, resource, posted=posted)

    def _without_page(self, wanted: Authorization) -> Authorization:
        if wanted.resource:
            raise SiteError("invalid_request", "a request for a resource needs a browser")
        return self._check(wanted.path, wanted.params | {"prompt": "login"}, posted=True)

    async def _reopen(self, request: web.Request, data: bytes) -> Authorization:
        """Check the request again: the settings may have changed since the login began."""
        params = msgspec.msgpack.decode(data, type=Params)
        path = await self._paths.check(request, params, posted=True)
        wanted = self._check(path, params, posted=True)
        if "resource" in params and wanted.resource is None:
            # It would go on as a login to the client, which no page or mail has named.
            raise site_refused("resource is no longer at a site that has tokens")
        return wanted

    def _errand(self, wanted: Authorization) -> Errand:
        return errand_of(wanted, self._resources.site(wanted.params))


def _as_named(session: Session, typed: str | None) -> Person:
    # Portier's clients compare email_original with the hint that they sent.
    proof = replace(session.proof, typed=typed or session.proof.address)
    return Person(proof, session.started_at)
