"""The login engine: it takes an address and an errand, and chooses how the address is proven."""

from collections.abc import Mapping

from aiohttp import web
from msgspec.structs import replace

from broker.address import InvalidAddress, domain_of, normalize_address
from broker.keys import new_secret
from broker.login.codes import Codes
from broker.login.completion import Completion
from broker.login.domains import DomainPolicy, DomainRefused, ResolverUnavailable
from broker.login.limits import Limits, Usage
from broker.login.mail_loop import MailLoop
from broker.login.pending import Login, PendingLogins, login_expired, wrong_browser
from broker.login.proof import Door, Errand
from broker.login.provider_loop import ProviderLoop
from broker.login.providers import Providers
from broker.login.revocations import Revocations
from broker.login.sessions import Sessions
from broker.mail import Mailer, RecipientRefused, UnicodeUnsupported
from broker.web import (
    Context,
    Refusal,
    bad_request,
    open_to_sites,
    read_params,
    required,
    unavailable,
    wants_json,
)


class AddressRefused(Refusal):
    """The person can put this right by giving another address; `address_page` says why."""


class BrowserNeeded(Exception):
    """A caller in JSON mode named an address that only its provider may prove."""


class Logins:
    def __init__(self, context: Context, mailer: Mailer, providers: Providers) -> None:
        self.limits = Limits(context)
        self.codes = Codes(context)
        self.revocations = Revocations(context.store, context.secrets, context.clock)
        self.sessions = Sessions(context, self.revocations)
        self._context = context
        self._providers = providers
        self._domains = DomainPolicy(context.settings, context.metrics)
        self._pending = pending = PendingLogins(context)
        self._completion = completion = Completion(context, pending, self.sessions, self.limits)
        self._by_mail = MailLoop(context, pending, completion, self.codes, self.limits, mailer)
        self._by_provider = ProviderLoop(context, pending, completion, providers)

    def add_door(self, name: str, door: Door) -> None:
        self._completion.doors[name] = door

    def routes(self) -> list[web.RouteDef]:
        # No HEAD: a client that only probes a link must not use it.
        return [
            web.get("/confirm", self._link_opened, allow_head=False),
            web.post("/confirm", self._form_posted),
            web.get("/callback", self._by_provider.callback, allow_head=False),
            web.post("/callback", self._by_provider.callback),
        ]

    def address_page(
        self,
        request: web.Request,
        errand: Errand,
        action: str,
        fields: Mapping[str, str],
        *,
        email: str = "",
        problem: str | None = None,
    ) -> web.Response:
        """Ask for an address. The form posts `email` and `fields` to the door's own `action`."""
        return self._context.pages.render(
            request,
            "address.html",
            status=400 if problem else 200,
            locales=errand.locales,
            title=errand.title,
            action=action,
            fields=fields,
            email=email,
            problem=problem,
        )

    async def start(self, request: web.Request, errand: Errand, typed: str) -> web.Response:
        """Begin to prove an address. Raises AddressRefused, BrowserNeeded or another Refusal."""
        context = self._context
        try:
            address = normalize_address(typed.strip())
        except InvalidAddress as error:
            raise AddressRefused("invalid_address", f"not an email address: {error}") from None
        in_json = errand.portable and wants_json(request)
        if in_json and not self.may_mail(address):
            raise BrowserNeeded
        usage = Usage.of(context.site.client_ip(request), address, errand.origin)
        await self.limits.admit(usage)
        if address not in context.settings.uncounted_emails:
            context.metrics.auth_requests.inc()
        await self.check_domain(address)

        login = Login(
            id=new_secret(),
            errand=errand,
            address=address,
            typed=typed,
            usage=usage,
            browser=new_secret(),
            expires_at=context.clock() + context.settings.session_ttl,
            typed_here=context.site.is_own_form(request),
        )
        # A provider's answer counts only in the browser that started, and JSON mode has none.
        response = None if in_json else await self._by_provider.begin(request, login)
        return response if response is not None else await self._mail(request, login)

    def may_mail(self, address: str) -> bool:
        """False if only the address's own provider may prove it."""
        return not self._providers.required(address)

    async def check_domain(self, address: str) -> None:
        """Raise AddressRefused unless the operator's rules admit the address's domain."""
        try:
            await self._domains.check(domain_of(address))
        except DomainRefused as refused:
            fault = "is blocked" if refused.problem == "blocked_domain" else "takes no mail"
            raise AddressRefused(refused.problem, f"the address's domain {fault}") from None
        except ResolverUnavailable:
            raise unavailable("the address's domain could not be looked up") from None

    async def _mail(self, request: web.Request, login: Login) -> web.Response:
        if not self.may_mail(login.address):
            raise Refusal("bad_request", "this address is never proven by mail", status=403)
        try:
            return await self._by_mail.begin(request, login)
        except UnicodeUnsupported:
            detail = "the mail server cannot send to addresses with such characters"
            raise AddressRefused("unicode_unsupported", detail) from None
        except RecipientRefused:
            raise AddressRefused("undeliverable", "the mail server refused the address") from None

    async def _link_opened(self, request: web.Request) -> web.Response:
        params = await read_params(request)
        login = await self._pending.load(params.get("session", ""))
        return await self._by_mail.link_opened(request, login, params.get("code", ""))

    async def _form_posted(self, request: web.Request) -> web.Response:
        open_to_sites(request, self._context.settings)
        params = await read_params(request)
        login = await self._pending.load(required(params, "session"))
        if "link" in params:
            return await self._by_mail.continued_elsewhere(request, login, params["link"])
        if "action" in params:
            return await self._act(request, login, params["action"])
        return await self._by_mail.code_typed(request, login, params.get("code", ""))

    async def _act(self, request: web.Request, login: Login, action: str) -> web.Response:
        # A provider knows the login's id, so the id alone steers only a login by mail.
        anywhere = login.errand.portable and login.code is not None
        if not (anywhere or self._pending.started_here(request, login)):
            raise wrong_browser()
        match action:
            case "resend":
                return await self._by_mail.send_again(request, login)
            case "mail":
                return await self._mail_instead(request, login)
            case "restart" | "cancel":
                return await self._completion.abandon(request, login, restart=action == "restart")
            case _:
                raise bad_request("action must be resend, mail, restart or cancel")

    async def _mail_instead(self, request: web.Request, login: Login) -> web.Response:
        """Leave the provider for a mail, under a new id that the provider has not seen."""
        if login.code is not None:
            raise login_expired()
        await self._pending.spend(login)
        response = await self._mail(request, replace(login, id=new_secret()))
        self._pending.untie(response, login)
        return response
