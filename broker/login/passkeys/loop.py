"""The steps of a login that concern passkeys, and /passkey, where their forms arrive."""

from collections.abc import Callable

from aiohttp import web
from msgspec.structs import replace

from broker.login import libraries
from broker.login.limits import Limits, Usage
from broker.login.passkeys.assertions import Assertions, PasskeyRefused
from broker.login.passkeys.browsers import KnownBrowsers
from broker.login.passkeys.ceremonies import Ceremonies, read_assertion
from broker.login.passkeys.challenges import Challenge, Challenges
from broker.login.passkeys.enrolment import FRESH_SECONDS, Enrolment, NotEnrolled
from broker.login.passkeys.records import Passkeys
from broker.login.pending.completion import Completion
from broker.login.pending.records import Login, PendingLogins, login_expired, wrong_browser
from broker.login.proof import Errand, Person, Proof
from broker.login.standing import Standing
from broker.mail import Mailer
from broker.web import Context, Params, Refusal, forged, note_refusal, read_params, with_query

# Passes through the door's `restart`, to the address page.
_REFUSAL: web.RequestKey[Refusal] = web.RequestKey("passkey_refusal")


class PasskeyLoop:
    def __init__(
        self,
        context: Context,
        pending: PendingLogins,
        completion: Completion,
        standing: Standing,
        limits: Limits,
        mailer: Mailer,
    ) -> None:
        self._context = context
        self._pending = pending
        self._completion = completion
        self._limits = limits
        self._ceremonies = Ceremonies(context.settings)
        self._challenges = Challenges(context)
        self._browsers = KnownBrowsers(context)
        self._passkeys = Passkeys(context.settings, context.store, context.secrets, context.clock)
        parts = (context, self._passkeys, self._ceremonies, self._challenges)
        self._assertions = Assertions(*parts, standing)
        self.enrolment = Enrolment(*parts, self._browsers, standing, limits, mailer)

    def on_address_page(
        self, request: web.Request, errand: Errand, render: Callable[..., web.Response]
    ) -> web.Response:
        """Have `render` make the page, with the variables that offer a passkey."""
        if not self._context.settings.passkeys:
            return render(passkey_fields=None, passkey_options=None, passkey_problem=None)
        challenge, refusal = self._challenges.new(errand=errand), request.get(_REFUSAL)
        response = render(
            passkey_fields=self._challenges.fields(challenge),
            passkey_options=self._ceremonies.request_options(challenge.value),
            passkey_problem=refusal.problem if refusal else None,
        )
        if refusal:
            response.set_status(refusal.status)
        self._challenges.tie(request, response, challenge)
        return response

    async def begin(self, request: web.Request, login: Login) -> web.Response | None:
        """None unless this very browser has used a passkey for the address, which still has one."""
        address = login.address
        if not (self.enrolment.is_open_to(address) and self._browsers.has_used(request, address)):
            return None
        if not await self._passkeys.of(address):
            return None
        await self._pending.save(login)
        return await self._offer(request, login)

    async def after_proof(
        self, request: web.Request, login: Login, proof: Proof
    ) -> web.Response | None:
        """A mail or a provider has proven the address, in the browser that started the login.

        Returns the page that adds a passkey, if the person asked for one.
        """
        if not self.enrolment.is_open_to(proof.address):
            return None
        if login.renews:
            await self._passkeys.renew(proof.address, login.renews)
        if not login.wants_passkey:
            return None
        now = self._context.clock()

        def hold(stored: Login) -> Login:
            if stored.proven:
                raise login_expired()
            held = replace(stored, proven=Person(proof, now), code=None, attempt=None)
            return replace(held, typed_here=login.typed_here, expires_at=now + FRESH_SECONDS)

        return await self._ask_to_add(request, await self._pending.change(login, hold))

    async def reloaded(self, request: web.Request) -> web.Response:
        login = await self._login(request, (await self._params(request)).get("session", ""))
        if login.proven:
            return await self._ask_to_add(request, login)
        return await self._offer(request, login)

    async def posted(self, request: web.Request) -> web.Response:
        params = await self._params(request)
        self._context.host.check_own_form(request)
        if "session" in params:
            return await self._added(request, await self._login(request, params["session"]), params)
        challenge = self._challenges.read(request, params)
        response = await self._used(request, challenge, params.get("credential", ""))
        self._challenges.untie(request, response, challenge)
        return response

    async def _used(self, request: web.Request, challenge: Challenge, text: str) -> web.Response:
        login = await self._login(request, challenge.login) if challenge.login else None
        if (errand := login.errand if login else challenge.errand) is None:
            raise forged()
        await libraries.load(libraries.WEBAUTHN)
        assertion = read_assertion(text)
        usage = Usage.of(self._context.host.client_ip(request), None, errand.origin)
        await self._limits.admit(usage)
        try:
            expected = login.address if login else None
            proof, passkey = await self._assertions.check(request, challenge, assertion, expected)
        except PasskeyRefused as refusal:
            note_refusal(self._context, request, refusal)
            if login:
                return await self._offer(request, login, refusal)
            request[_REFUSAL] = refusal
            return await self._completion.doors[errand.door].restart(request, errand.data)
        await self._limits.release(usage)

        if self._passkeys.is_due(passkey):
            return await self._ask_for_proof(request, errand, login, proof.address, passkey.id)
        if login is None:
            response = await self._completion.finish_at_once(request, errand, proof)
        else:
            # Portier's clients compare email_original with the hint that they sent.
            proof = replace(proof, typed=login.typed) if proof.address == expected else proof
            response = await self._completion.finish(
                request, replace(login, typed_here=True), proof
            )
        self._browsers.remember(request, response, proof.address)
        return response

    async def _ask_for_proof(
        self, request: web.Request, errand: Errand, login: Login | None, address: str, id: str
    ) -> web.Response:
        """The passkey is due. A proof that ends this login, in this browser, renews it."""
        if login and login.address == address:
            login = await self._pending.change(login, lambda each: replace(each, renews=id))
        else:
            login = self._pending.new(request, errand, address, address)
            await self._limits.admit(login.usage)
            await self._pending.save(login := replace(login, renews=id))
        note_refusal(self._context, request, _due())
        return await self._offer(request, login)

    async def _offer(
        self, request: web.Request, login: Login, refusal: Refusal | None = None
    ) -> web.Response:
        if login.code or login.attempt or login.proven:
            raise login_expired()
        refusal = _due() if login.renews else refusal
        # Only a browser that has used one of them gets to see their ids.
        known = self._browsers.has_used(request, login.address)
        allowed = await self._passkeys.of(login.address) if known else []
        challenge = self._challenges.new(login=login.id)
        response = self._context.pages.render(
            request,
            "passkeys/offer.html",
            status=refusal.status if refusal else 200,
            locales=login.errand.locales,
            title=login.errand.title,
            address=login.address,
            session=login.id,
            problem=refusal.problem if refusal else None,
            passkey_fields=self._challenges.fields(challenge),
            passkey_options=self._ceremonies.request_options(challenge.value, allowed),
        )
        self._challenges.tie(request, response, challenge)
        self._pending.tie(request, response, login)
        return response

    async def _added(self, request: web.Request, login: Login, params: Params) -> web.Response:
        if login.proven is None:
            raise login_expired()
        if "credential" not in params:
            return await self._completion.finish(request, login, login.proven.proof)
        try:
            await self.enrolment.add(request, login.proven, params, login.errand.locales)
        except NotEnrolled as refusal:
            note_refusal(self._context, request, refusal)
            return await self._ask_to_add(request, login, refusal)
        response = await self._completion.finish(request, login, login.proven.proof)
        self._browsers.remember(request, response, login.address)
        return response

    async def _ask_to_add(
        self, request: web.Request, login: Login, refusal: NotEnrolled | None = None
    ) -> web.Response:
        url, fields = self._context.host.url("/passkey"), {"session": login.id}
        response = await self.enrolment.page(
            request,
            login.address,
            url,
            fields,
            refusal=refusal,
            locales=login.errand.locales,
            reload=with_query(url, fields),
        )
        self._pending.tie(request, response, login)
        return response

    async def _params(self, request: web.Request) -> Params:
        if not self._context.settings.passkeys:
            raise web.HTTPNotFound
        return await read_params(request)

    async def _login(self, request: web.Request, id: str) -> Login:
        login = await self._pending.load(request, id)
        if not self._pending.started_here(request, login):
            raise wrong_browser()
        return login


def _due() -> Refusal:
    return PasskeyRefused("passkey_due", "the address has to be proven once more")
