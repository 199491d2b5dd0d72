"""The login engine: it takes an address and an errand, and chooses how the address is proven."""

from collections.abc import Mapping
from functools import partial

from aiohttp import web
from msgspec.structs import replace

from broker.address import domain_of
from broker.login.codes import Codes
from broker.login.domains import DomainPolicy, DomainRefused, ResolverUnavailable
from broker.login.limits import Limits
from broker.login.mail.loop import MailLoop, in_json
from broker.login.passkeys.loop import PasskeyLoop
from broker.login.pending.completion import Completion
from broker.login.pending.records import AddressRefused, PendingLogins
from broker.login.proof import BY_MAIL, Door, Errand
from broker.login.provider_loop import PersonNeeded, ProviderLoop
from broker.login.providers import Providers
from broker.login.revocations import Revocations
from broker.login.sessions import Sessions
from broker.login.standing import Standing
from broker.login.typed import UNUSUAL_SPELLING, TypedAddresses, shown_again
from broker.mail import Mailer
from broker.web import Context, refuse_prefetch, unavailable


class BrowserNeeded(Exception):
    """A caller in JSON mode named an address that only its provider may prove."""


class Logins:
    def __init__(self, context: Context, mailer: Mailer, providers: Providers) -> None:
        self._context = context
        self._providers = providers
        self._domains = DomainPolicy(context.settings, context.metrics)
        self.revocations = Revocations(context.store, context.secrets, context.clock)
        self.standing = Standing(
            self._domains,
            providers,
            self.revocations,
            context.clock,
            passkeys=context.settings.passkeys,
        )
        self.sessions = Sessions(context, self.standing)
        self.limits = Limits(context)
        self.codes = Codes(context)
        self._typed = TypedAddresses(context)
        self._pending = pending = PendingLogins(context)
        self._completion = Completion(context, pending, self.standing, self.sessions, self.limits)
        self._by_provider = ProviderLoop(context, pending, self._completion, providers)
        self._by_mail = MailLoop(
            context, pending, self._completion, self.codes, self.limits, mailer, self.may_mail
        )
        self._by_passkey = PasskeyLoop(
            context, pending, self._completion, self.standing, self.limits, mailer
        )
        self._completion.after_proof = self._by_passkey.after_proof
        self.enrolment = self._by_passkey.enrolment

    def add_door(self, name: str, door: Door) -> None:
        self._completion.doors[name] = door

    def routes(self) -> list[web.RouteDef]:
        # No HEAD: a client that only probes a link must not use it.
        return [
            web.get("/confirm", self._by_mail.link_opened, allow_head=False),
            web.post("/confirm", self._by_mail.form_posted),
            web.get("/callback", self._by_provider.callback, allow_head=False),
            web.post("/callback", self._by_provider.callback),
            web.get("/passkey", self._by_passkey.reloaded, allow_head=False),
            web.post("/passkey", self._by_passkey.posted),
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
        if problem == UNUSUAL_SPELLING:
            return self._typed.question(request, errand, action, fields, email)
        render = partial(
            self._context.pages.render,
            request,
            "address.html",
            status=400 if problem else 200,
            locales=errand.locales,
            title=errand.title,
            action=action,
            fields=fields,
            email=shown_again(email),
            problem=problem,
        )
        return self._by_passkey.on_address_page(request, errand, render)

    async def start(
        self,
        request: web.Request,
        errand: Errand,
        typed: str,
        *,
        steered: bool = False,
        hinted: bool = False,
        wants_passkey: bool = False,
    ) -> web.Response:
        """Begin to prove an address. Raises AddressRefused, BrowserNeeded or another Refusal.

        `steered` says that a stranger may have sent the browser here; see PersonNeeded.
        `hinted` says that no person typed the address on our page. `wants_passkey` has the login
        end with adding one.
        """
        context, as_json = self._context, in_json(request, errand)
        refuse_prefetch(request)
        address, typed = self._typed.read(request, typed, hinted=hinted or as_json)
        if as_json:
            if not self.may_mail(address):
                raise BrowserNeeded
            errand = replace(errand, afresh=None, keeps_state=False)  # No browser started it.
        login = self._pending.new(request, errand, address, typed)
        login = replace(login, hinted=hinted, wants_passkey=wants_passkey)
        await self.limits.admit(login.usage)
        if address not in context.settings.uncounted_emails:
            context.metrics.auth_requests.inc()
        await self.check_domain(address)

        # A provider's answer counts only in the browser that started, and JSON mode has none.
        if as_json:
            return await self._by_mail.begin(request, login)
        try:
            response = await self._by_provider.begin(request, login, steered=steered)
        except PersonNeeded:
            await self.limits.release(login.usage)
            raise
        # Someone who typed their address has passed the address page's offer by.
        if response is None and hinted and not wants_passkey:
            response = await self._by_passkey.begin(request, login)
        return response if response is not None else await self._by_mail.begin(request, login)

    def may_mail(self, address: str) -> bool:
        """False if only the address's own provider may prove it."""
        return self._providers.allows(address, BY_MAIL)

    async def check_domain(self, address: str) -> None:
        """Raise AddressRefused unless the operator's rules admit the address's domain."""
        try:
            await self._domains.check(domain_of(address))
        except DomainRefused as refused:
            fault = "is blocked" if refused.problem == "blocked_domain" else "takes no mail"
            raise AddressRefused(refused.problem, f"the address's domain {fault}") from None
        except ResolverUnavailable:
            raise unavailable("the address's domain could not be looked up") from None
