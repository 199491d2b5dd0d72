"""What a passkey is asked to sign. Each challenge works once, in the browser that was shown it.

It travels sealed in the page's form, so showing a page stores nothing.
"""

import msgspec
from aiohttp import web

from broker.keys import Seal, SingleUse, new_secret, same_secret
from broker.login.proof import Errand
from broker.web import Context, Params, forged


class Challenge(msgspec.Struct, frozen=True):
    value: str
    browser: str
    expires_at: float
    errand: Errand | None = None
    """Of an address page, where no login has begun."""
    login: str | None = None
    """The id of the login that waits for the passkey."""
    enrols: str | None = None
    """The address for which a passkey is to be made."""


class Challenges:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._seal = Seal(context.secrets, "passkey challenge", Challenge)
        self._used = SingleUse(context.store, context.secrets, "challenge")

    def new(
        self, *, errand: Errand | None = None, login: str | None = None, enrols: str | None = None
    ) -> Challenge:
        expires_at = self._context.clock() + self._context.settings.session_ttl
        return Challenge(new_secret(), new_secret(), expires_at, errand, login, enrols)

    def fields(self, challenge: Challenge) -> dict[str, str]:
        return {"challenge": self._seal.dumps(challenge)}

    def tie(self, request: web.Request, response: web.Response, challenge: Challenge) -> None:
        ttl = self._context.settings.session_ttl
        self._context.host.tie(request, response, _cookie(challenge), challenge.browser, ttl)

    def untie(self, request: web.Request, response: web.Response, challenge: Challenge) -> None:
        self._context.host.untie(request, response, _cookie(challenge))

    def read(self, request: web.Request, params: Params) -> Challenge:
        """One that we issued. It grants nothing until `spend` has said yes."""
        self._context.host.check_own_form(request)
        challenge = self._seal.loads(params.get("challenge", ""))
        if challenge is None:
            raise forged()
        return challenge

    async def spend(self, request: web.Request, challenge: Challenge) -> bool:
        """True at most once, across all processes."""
        context = self._context
        remaining = challenge.expires_at - context.clock()
        cookie = context.host.cookie(request, _cookie(challenge))
        if remaining <= 0 or not same_secret(cookie, challenge.browser):
            return False
        # Well beyond its end, so that no skew between clocks lets the count end first.
        return await self._used.spend(challenge.value, ttl=remaining + context.settings.session_ttl)


def _cookie(challenge: Challenge) -> str:
    return f"passkey-{challenge.value[:8]}"
