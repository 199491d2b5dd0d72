"""/auth: the front door for websites."""

from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from msgspec.structs import replace

from broker.address import InvalidAddress, normalize_address, trim_address
from broker.config import is_loopback
from broker.keys import SigningKeys, same_secret
from broker.login import (
    AddressRefused,
    BrowserNeeded,
    Errand,
    Logins,
    PersonNeeded,
    Proof,
    Release,
    Session,
)
from broker.oidc.authorization.answers import Answers
from broker.oidc.authorization.request import (
    Authorization,
    check_authorization,
    check_return_path,
    is_draft_request,
)
from broker.oidc.grants.codes import Grant, Grants
from broker.oidc.refusals import SiteError
from broker.web import (
    Context,
    Params,
    forged,
    json_reply,
    open_to_sites,
    read_params,
    wants_json,
    with_query,
    word_refusals_in,
)

DOOR = "oidc"


class Authorize:
    def __init__(self, context: Context, logins: Logins, keys: SigningKeys, grants: Grants) -> None:
        self._context = context
        self._logins = logins
        self._keys = keys
        self._grants = grants
        self._answers = Answers(context)
        self._url = context.host.url("/auth")

    async def handle(self, request: web.Request) -> web.Response:
        settings, posted = self._context.settings, request.method == "POST"
        open_to_sites(request, settings)
        params = await read_params(request)
        word_refusals_in(request, params.get("ui_locales", ""))
        path = check_return_path(settings, params, posted=posted)
        try:
            wanted = check_authorization(settings, path, params, posted=posted)
            return await self._authorize(request, wanted, params)
        except SiteError as error:
            if is_draft_request(params, posted) and "decision" not in params:
                raise  # There, a form post's 200 would tell the site to wait for its token.
            return self._answers.error(request, path, error)

    async def prepare(self, request: web.Request, proof: Proof, data: bytes) -> Release:
        wanted = self._reopen(data)
        try:
            return await self._grant(request, wanted, proof)
        except SiteError as error:
            refused = error
            return lambda: self._answers.error(request, wanted.path, refused)

    async def restart(self, request: web.Request, data: bytes) -> web.Response:
        return self._ask_address(request, self._reopen(data))

    async def cancel(self, request: web.Request, data: bytes) -> web.Response:
        return self._answers.error(request, self._reopen(data).path, _declined())

    async def _authorize(
        self, request: web.Request, wanted: Authorization, params: Params
    ) -> web.Response:
        typed = params.get("email") or params.get("login_hint")
        expected = self._expected_address(wanted)
        session = await self._fitting_session(request, wanted, typed, expected)
        if "decision" in params:
            return await self._decided(request, wanted, params, session, typed)
        if session and _needs_no_question(wanted, session):
            return await self._grant_from(request, wanted, session, typed)
        if "none" in wanted.prompts:
            # Never consent_required: with a login_hint, that would confirm a guess at the address.
            raise SiteError("login_required", "the person is not signed in to this site")
        if session:
            return self._offer_session(request, wanted, session, typed)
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
        try:
            addresses = {normalize_address(trim_address(each)) for each in named if each}
        except InvalidAddress:
            return None
        return session if addresses <= {session.proof.address} else None

    def _expected_address(self, wanted: Authorization) -> str | None:
        if "id_token_hint" not in wanted.params:
            return None
        claims = self._keys.verify(wanted.params["id_token_hint"])
        if claims is None:
            raise SiteError("login_required", "id_token_hint is not ours, or its key has retired")
        return str(claims["sub"])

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
            action=self._url,
            fields=wanted.params | hint | {"form_token": session.form_token},
        )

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
            raise _declined()
        if params["decision"] != "approve" or session is None:
            return self._ask_address(request, wanted)
        if not same_secret(params.get("form_token", ""), session.form_token):
            raise forged()
        await self._logins.sessions.agree(request, wanted.path.client.audience)
        return await self._grant_from(request, wanted, session, typed)

    async def _start(
        self, request: web.Request, wanted: Authorization, typed: str, *, by_person: bool
    ) -> web.Response:
        steered = self._context.host.is_steered(request, wanted.path.client.origin)
        try:
            return await self._logins.start(
                request, _errand(wanted), typed, steered=steered, hinted=not by_person
            )
        except PersonNeeded:
            return self._ask_address(request, wanted, email=typed)
        except BrowserNeeded:
            url = with_query(self._url, wanted.params | {"login_hint": typed})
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
        return self._logins.address_page(
            request, _errand(wanted), self._url, wanted.params, email=email, problem=problem
        )

    async def _grant_from(
        self, request: web.Request, wanted: Authorization, session: Session, typed: str | None
    ) -> web.Response:
        # Portier's clients compare email_original with the hint that they sent.
        proof = replace(session.proof, typed=typed or session.proof.address)
        return (await self._grant(request, wanted, proof))()

    async def _grant(self, request: web.Request, wanted: Authorization, proof: Proof) -> Release:
        if self._expected_address(wanted) not in (None, proof.address):
            raise SiteError("login_required", "the person is not the one in id_token_hint")
        path = wanted.path
        grant = Grant(
            client_id=path.client.id,
            redirect_uri=path.client.redirect_uri,
            proof=proof,
            granted_at=self._context.clock(),
            with_profile=wanted.wants_profile,
            nonce=wanted.nonce,
            code_challenge=wanted.code_challenge,
            algorithm=wanted.algorithm,
        )
        if wanted.wants_code:
            code = await self._grants.issue_code(grant)
            return lambda: self._answers.send(request, path, {"code": code})
        return lambda: self._answers.send(request, path, {"id_token": self._grants.id_token(grant)})

    def _reopen(self, data: bytes) -> Authorization:
        """Check the request again: the settings may have changed since the login began."""
        settings, params = self._context.settings, msgspec.msgpack.decode(data, type=Params)
        path = check_return_path(settings, params, posted=True)
        return check_authorization(settings, path, params, posted=True)


def _needs_no_question(wanted: Authorization, session: Session) -> bool:
    agreed = wanted.path.client.audience in session.audiences
    return agreed and wanted.prompts.isdisjoint(("consent", "select_account"))


def _errand(wanted: Authorization) -> Errand:
    client = wanted.path.client
    keeps_state = wanted.wants_code and bool(wanted.path.state or wanted.code_challenge)
    return Errand(
        door=DOOR,
        data=msgspec.msgpack.encode(wanted.params),
        title=client.title,
        subject=client.origin,
        origin=client.origin,
        portable=True,
        locales=wanted.path.locales,
        max_age=0 if "login" in wanted.prompts else wanted.max_age,
        audience=client.audience,
        keeps_state=keeps_state,
        afresh=_front_page(client.redirect_uri) if keeps_state else None,
    )


def _front_page(redirect_uri: str) -> str | None:
    """None for a program on the person's machine, which no other browser can start again."""
    url = urlsplit(redirect_uri)
    is_website = url.scheme in ("http", "https") and not is_loopback(url.hostname or "")
    return f"{url.scheme}://{url.netloc}/" if is_website else None


def _declined() -> SiteError:
    return SiteError("access_denied", "the person chose not to log in")
