"""The Back button leads to a login that has ended. From there, a link leads on to the site."""

import msgspec
from aiohttp import web

from broker.keys import Seal
from broker.login.proof import Errand
from broker.login.sessions import ENDED_LOGINS
from broker.web import Context, Refusal, spell_refusals, wants_json

_MAX_COOKIE = 1024
_MAX_URL = 400


class _Ended(msgspec.Struct, frozen=True, array_like=True):
    login: str
    """The start of its id."""
    title: str
    url: str


class _Latest(msgspec.Struct, frozen=True):
    logins: tuple[_Ended, ...] = ()


class WayBack:
    """A cookie names the sites of the latest few logins, so the store need keep nothing."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._seal = Seal(context.secrets, "ended logins", _Latest)

    def note(self, request: web.Request, response: web.Response, id: str, errand: Errand) -> None:
        url = next((u for u in (errand.afresh, errand.origin) if u and len(u) <= _MAX_URL), "")
        if not url.startswith(("https://", "http://")):
            return
        logins = (_Ended(id[:8], errand.title, url), *self._read(request)[:3])
        while len(cookie := self._seal.dumps(_Latest(logins))) > _MAX_COOKIE:
            logins = logins[:-1]
        settings = self._context.settings
        ttl = max(settings.session_ttl, settings.remember_ttl)
        self._context.host.set_cookie(response, ENDED_LOGINS, cookie, ttl)

    def offer(self, request: web.Request, id: str) -> None:
        """If this browser ended that login, answer the coming refusal with the link."""
        ended = next((each for each in self._read(request) if each.login == id[:8]), None)
        if ended is None or wants_json(request):
            return

        def page(refusal: Refusal) -> web.Response:
            return self._context.pages.render(
                request, "ended.html", status=refusal.status, title=ended.title, site=ended.url
            )

        spell_refusals(request, page)

    def _read(self, request: web.Request) -> tuple[_Ended, ...]:
        cookie = self._context.host.cookie(request, ENDED_LOGINS)
        latest = self._seal.loads(cookie) if cookie else None
        return latest.logins if latest else ()
