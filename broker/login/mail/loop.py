"""Proof by mail: a code to type and a link to open, two separate secrets.

Mail scanners open links, run scripts and press buttons. So a link does everything only in the
browser that started, and nothing that happens to it elsewhere can lock that browser out.
"""

import logging
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web
from msgspec.structs import replace

from broker.keys import new_secret, same_secret
from broker.login.codes import Codes, WrongCode
from broker.login.limits import Limits, RateLimited
from broker.login.mail.other_browser import OtherBrowser
from broker.login.mail.pages import MailPages, code_of
from broker.login.pending.completion import Completion
from broker.login.pending.records import (
    AddressRefused,
    Login,
    PendingLogins,
    login_expired,
    wrong_browser,
)
from broker.login.proof import Errand
from broker.mail import Mailer, MailError, MailUnavailable, RecipientRefused, UnicodeUnsupported
from broker.store import StoreUnavailable
from broker.web import (
    Context,
    Refusal,
    bad_request,
    json_reply,
    note_refusal,
    open_to_sites,
    read_params,
    redirect,
    refuse_prefetch,
    required,
    unavailable,
    wants_json,
)

logger = logging.getLogger(__name__)

MAX_MAILS = 5


class MailLoop:
    def __init__(
        self,
        context: Context,
        pending: PendingLogins,
        completion: Completion,
        codes: Codes,
        limits: Limits,
        mailer: Mailer,
        may_mail: Callable[[str], bool],
    ) -> None:
        self._context = context
        self._pending = pending
        self._completion = completion
        self._codes = codes
        self._limits = limits
        self._mailer = mailer
        self._may_mail = may_mail
        self._pages = MailPages(context, pending, codes)
        self._other_browser = OtherBrowser(context, completion, codes, self._pages)

    async def begin(self, request: web.Request, login: Login) -> web.Response:
        if not self._may_mail(login.address):
            raise Refusal("bad_request", "this address is never proven by mail", status=403)
        login = replace(login, attempt=None, code=self._codes.issue(), links=(new_secret(),))
        await self._pending.save(login)
        try:
            await self._send(request, login)
        except MailError as error:
            # Nobody has seen the code page, so the person starts again and needs the slot.
            await self._limits.release(login.usage)
            with suppress(StoreUnavailable, Refusal):
                await self._pending.spend(login)
            _blame_address(error)
            raise
        if in_json(request, login.errand):
            return _sent(login)
        response = await self._pages.code(request, login)
        self._pending.tie(request, response, login)
        return response

    async def link_opened(self, request: web.Request) -> web.Response:
        refuse_prefetch(request)
        params = await read_params(request)
        login = await self._pending.load(request, params.get("session", ""))
        link = params.get("code", "")
        if login.proven and self._pending.started_here(request, login):
            return redirect(self._context.host.url(f"/passkey?session={login.id}"))
        if "code" not in params and self._pending.started_here(request, login):
            return await self._pages.code(request, login)  # It was reloaded.
        _check_link(login, link)
        if self._pending.started_here(request, login):
            return await self._finish(request, login)
        return await self._other_browser.opened(request, login, link)

    async def form_posted(self, request: web.Request) -> web.Response:
        open_to_sites(request, self._context.settings)
        params = await read_params(request)
        login = await self._pending.load(request, required(params, "session"))
        if "link" in params:
            _check_link(login, params["link"])
            return await self._other_browser.posted(request, login, params)
        if "action" in params:
            return await self._act(request, login, params["action"])
        login = replace(login, wants_passkey="passkey" in params and not wants_json(request))
        return await self._code_typed(request, login, params.get("code", ""))

    async def _code_typed(self, request: web.Request, login: Login, typed: str) -> web.Response:
        if not (login.errand.portable or self._pending.started_here(request, login)):
            raise wrong_browser()
        try:
            await self._codes.check(code_of(login), login.address, typed)
        except WrongCode as wrong:
            refusal = Refusal(wrong.problem, "the code was not accepted", status=403)
            if in_json(request, login.errand):
                note_refusal(self._context, request, refusal)
                return json_reply({"result": "incorrect_code", "reason": wrong.problem}, status=403)
            return await self._ask_again(request, login, wrong.problem, refusal)
        if self._context.host.is_own_form(request):
            login = replace(login, typed_here=True)
        try:
            return await self._finish(request, login)
        except StoreUnavailable:
            await self._codes.refund(code_of(login))
            raise

    async def _finish(self, request: web.Request, login: Login) -> web.Response:
        proof = login.proof_by_mail(self._context.clock())
        return await self._completion.finish(request, login, proof)

    async def _act(self, request: web.Request, login: Login, action: str) -> web.Response:
        # A provider knows the login's id, so the id alone steers only a login by mail.
        anywhere = login.errand.portable and login.code is not None
        if not (anywhere or self._pending.started_here(request, login)):
            raise wrong_browser()
        match action:
            case "resend":
                return await self._send_again(request, login)
            case "mail":
                return await self._mail_instead(request, login)
            case "restart" | "cancel":
                return await self._completion.abandon(request, login, restart=action == "restart")
            case _:
                raise bad_request("action must be resend, mail, restart or cancel")

    async def _send_again(self, request: web.Request, login: Login) -> web.Response:
        """The same code under the same count of guesses, with a new link."""

        def add_link(login: Login) -> Login:
            if len(login.links) >= MAX_MAILS:
                raise RateLimited(self._pending.remaining(login))
            return replace(login, links=(*login.links, new_secret()))

        code_of(login)
        try:
            await self._limits.admit(login.usage)
            login = await self._pending.change(login, add_link)
            await self._send(request, login)
        except RateLimited as limited:
            return await self._ask_again(request, login, "too_many_mails", limited)
        except MailError as error:
            logger.error("mail could not be sent again: %s", error)
            refusal = unavailable("the mail could not be sent", "mail_unavailable")
            return await self._ask_again(request, login, "mail_unavailable", refusal)
        if in_json(request, login.errand):
            return _sent(login)
        return await self._pages.code(request, login, resent=True)

    async def _mail_instead(self, request: web.Request, login: Login) -> web.Response:
        """Leave the provider for a mail, under a new id that the provider has not seen."""
        if login.code or login.proven:
            raise login_expired()
        await self._pending.spend(login)
        try:
            response = await self.begin(request, replace(login, id=new_secret()))
        except MailUnavailable:
            # The person is told to try again. The failed mail gave its slot back.
            await self._limits.admit(login.usage)
            await self._pending.save(login)
            raise
        self._pending.untie(request, response, login)
        return response

    async def _send(self, request: web.Request, login: Login) -> None:
        context, errand = self._context, login.errand
        mail = context.pages.mail(
            "mail/login",
            login.address,
            context.pages.language(request, errand.locales),
            in_subject={"title": errand.subject or errand.title},
            title=errand.title,
            code=await self._codes.for_mail(code_of(login), login.address),
            link=context.host.url(f"/confirm?session={login.id}&code={login.links[-1]}"),
            minutes=self._pages.minutes(login),
            portable=self._other_browser.can_finish(errand),
        )
        if login.address not in context.settings.uncounted_emails:
            context.metrics.auth_email_requests.inc()
        started = context.clock()
        await self._mailer.send(mail)
        context.metrics.auth_email_send_duration.observe(context.clock() - started)

    async def _ask_again(
        self, request: web.Request, login: Login, problem: str, refusal: Refusal
    ) -> web.Response:
        if in_json(request, login.errand):
            raise refusal
        note_refusal(self._context, request, refusal)
        response = await self._pages.code(request, login, problem=problem, status=refusal.status)
        response.headers.update(refusal.headers)
        return response


def in_json(request: web.Request, errand: Errand) -> bool:
    return errand.portable and wants_json(request)


def _blame_address(error: MailError) -> None:
    """Raise AddressRefused if another address could have had its mail."""
    if isinstance(error, UnicodeUnsupported):
        detail = "the mail server cannot send to addresses with such characters"
        raise AddressRefused("unicode_unsupported", detail) from None
    if isinstance(error, RecipientRefused):
        raise AddressRefused("undeliverable", "the mail server refused the address") from None


def _sent(login: Login) -> web.Response:
    return json_reply({"result": "verification_code_sent", "session": login.id})


def _check_link(login: Login, link: str) -> None:
    if login.proven or not any(same_secret(link, each) for each in login.links):
        raise login_expired()
