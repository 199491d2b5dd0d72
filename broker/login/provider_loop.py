"""Proof by provider: the browser goes there and comes back to /callback."""

import logging

from aiohttp import web
from msgspec.structs import replace

from broker.login.pending.completion import Completion
from broker.login.pending.records import Login, PendingLogins, login_expired, wrong_browser
from broker.login.proof import BY_MAIL
from broker.login.providers import ProviderFailed, Providers
from broker.web import (
    Context,
    Refusal,
    note_refusal,
    read_params,
    redirect,
    refuse_prefetch,
    unavailable,
)

logger = logging.getLogger(__name__)

_REPOSTED = "reposted"
_LATEST = "latest-login"


class PersonNeeded(Exception):
    """A provider may answer without a page, so a steered browser is not sent to one: the login
    would finish, for a site and a redirect_uri of a stranger's choosing, with nobody asked."""


class ProviderLoop:
    def __init__(
        self, context: Context, pending: PendingLogins, completion: Completion, providers: Providers
    ) -> None:
        self._context = context
        self._pending = pending
        self._completion = completion
        self._providers = providers
        self._callback_url = context.host.url("/callback")

    async def begin(
        self, request: web.Request, login: Login, *, steered: bool
    ) -> web.Response | None:
        """None if the address has no provider."""
        try:
            begun = await self._providers.begin(
                login.address,
                state=login.id,
                redirect_uri=self._callback_url,
                max_age=login.errand.max_age,
                counted=login.address not in self._context.settings.uncounted_emails,
            )
        except ProviderFailed as failure:
            await self._pending.save(login)
            response = self._failure_page(request, login, failure)
        else:
            if begun is None:
                return None
            if steered:
                raise PersonNeeded
            url, attempt = begun
            await self._pending.save(replace(login, attempt=attempt))
            response = redirect(url)
            ttl = self._pending.remaining(login)
            self._context.host.set_cookie(response, _LATEST, login.id, ttl)
        self._pending.tie(request, response, login)
        return response

    async def callback(self, request: web.Request) -> web.Response:
        refuse_prefetch(request)
        pages, params = self._context.pages, await read_params(request)
        stateless = "state" not in params
        if stateless and params.get("error"):
            # Some providers leave `state` out of an error. Any site can send the browser here, so
            # it gets the failure page of its latest login, and that login stays as it is.
            params = {
                "error": params["error"],
                "state": self._context.host.cookie(request, _LATEST),
            }
        elif stateless and request.method == "GET":
            # The answer may be in the fragment, which only the browser can read.
            return pages.render(request, "fragment.html", action=self._callback_url)
        login = await self._pending.load(request, params.get("state", ""))
        if not self._pending.started_here(request, login):
            if request.method == "GET" or _REPOSTED in params:
                raise wrong_browser()
            # A provider's form post comes without our Lax cookie; one from our own page has it.
            return pages.render(
                request,
                "forward.html",
                locales=login.errand.locales,
                title=login.errand.title,
                action=self._callback_url,
                fields=params | {_REPOSTED: "1"},
            )
        if login.attempt is None:
            raise login_expired()
        try:
            proof = await self._providers.complete(login.attempt, params, typed=login.typed)
        except ProviderFailed as failure:
            if not stateless:
                await self._pending.change(login, lambda login: replace(login, attempt=None))
            return self._failure_page(request, login, failure)
        return await self._completion.finish(request, login, proof)

    def _failure_page(
        self, request: web.Request, login: Login, failure: ProviderFailed
    ) -> web.Response:
        logger.warning("provider %s: %s", failure.provider, failure)
        problem, detail = f"provider_{failure.problem}", "the provider did not prove the address"
        refusal = (
            unavailable(detail, problem)
            if failure.problem == "unavailable"
            else Refusal(problem, detail, status=403)
        )
        note_refusal(self._context, request, refusal)
        response = self._context.pages.render(
            request,
            "provider_failed.html",
            status=refusal.status,
            locales=login.errand.locales,
            title=login.errand.title,
            address=login.address,
            provider=failure.provider,
            session=login.id,
            mail_allowed=self._providers.allows(login.address, BY_MAIL),
            problem=failure.problem,
        )
        response.headers.update(refusal.headers)
        return response
