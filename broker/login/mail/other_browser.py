"""The mail's link, opened in a browser that did not start the login.

It may be the person's phone, or a scanner that presses every button. So only the typed code
starts a session here, and nothing else that happens here can lock the first browser out.
"""

from dataclasses import dataclass

from aiohttp import web

from broker.keys import same_secret
from broker.login.codes import Codes, WrongCode
from broker.login.mail.pages import MailPages, code_of
from broker.login.pending.completion import Completion
from broker.login.pending.records import Login, check_link_unspent, wrong_browser
from broker.login.proof import Errand
from broker.store import StoreUnavailable
from broker.web import Context, Params, Refusal, forged, note_refusal, wants_json


@dataclass(frozen=True, slots=True)
class OtherBrowser:
    """The caller has checked the link."""

    context: Context
    completion: Completion
    codes: Codes
    pages: MailPages

    def can_finish(self, errand: Errand) -> bool:
        return errand.answers_anywhere or self._afresh(errand) is not None

    async def opened(self, request: web.Request, login: Login, link: str) -> web.Response:
        if self._afresh(login.errand):
            return await self._ask_for_code(request, login, link)
        if not login.errand.answers_anywhere:
            return self.pages.render(request, login, "first_window.html")
        check_link_unspent(login, link)
        return self.pages.render(request, login, "elsewhere.html", link=link)

    async def posted(self, request: web.Request, login: Login, params: Params) -> web.Response:
        if wants_json(request):
            raise wrong_browser()
        if afresh := self._afresh(login.errand):
            return await self._code_typed(request, login, params, afresh)
        if not login.errand.answers_anywhere:
            raise wrong_browser()
        proof = login.proof_by_mail(self.context.clock())
        return await self.completion.finish_elsewhere(request, login, proof, params["link"])

    async def _code_typed(
        self, request: web.Request, login: Login, params: Params, afresh: str
    ) -> web.Response:
        # Or another site could sign this browser in with a mail of its own.
        host = self.context.host
        host.check_own_form(request)
        secret = host.cookie(request, _cookie(login))
        if not (secret and same_secret(params.get("form_token", ""), self._token(login, secret))):
            raise forged()
        try:
            if "code" not in params:
                raise WrongCode("wrong_code")  # A scanner's, so it costs no guess.
            await self.codes.check_elsewhere(code_of(login), login.address, params["code"])
        except WrongCode as wrong:
            refusal = Refusal(wrong.problem, "the code was not accepted", status=403)
            note_refusal(self.context, request, refusal)
            return await self._ask_for_code(request, login, params["link"], wrong.problem)
        try:
            proof = login.proof_by_mail(self.context.clock())
            response = await self.completion.finish_afresh(request, login, proof, afresh)
        except StoreUnavailable:
            await self.codes.refund(code_of(login))
            raise
        host.untie(request, response, _cookie(login))
        return response

    async def _ask_for_code(
        self, request: web.Request, login: Login, link: str, problem: str | None = None
    ) -> web.Response:
        host = self.context.host
        secret = host.tied_secret(request, _cookie(login))
        response = self.pages.render(
            request,
            login,
            "other_browser.html",
            status=403 if problem else 200,
            link=link,
            form_token=self._token(login, secret),
            digits=await self.pages.shows_digits(login),
            problem=problem,
        )
        host.tie(request, response, _cookie(login), secret, self.context.settings.session_ttl)
        return response

    def _afresh(self, errand: Errand) -> str | None:
        """The site's URL, if a session in this browser would spare the person a second mail."""
        keeps_session = self.context.settings.remember_ttl > 0
        return errand.afresh if keeps_session and errand.max_age != 0 else None

    def _token(self, login: Login, secret: str) -> str:
        return self.context.secrets.digest("other browser", login.id, secret)


def _cookie(login: Login) -> str:
    return f"link-{login.id[:8]}"
