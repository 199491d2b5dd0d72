"""What carries a proof from the consent page to the press of its button.

It is sealed into the form's hidden field `pass`. It works for one request, which `link` names, and
only beside a cookie that was set with the page: another site cannot know it, and another browser
cannot use it.
"""

import msgspec
from aiohttp import web

from broker.keys import Seal, same_secret
from broker.login.proof import Person
from broker.login.sessions import Sessions
from broker.web import Context, forged


class _FormProof(msgspec.Struct, frozen=True):
    link: str
    browser: str
    person: Person
    from_session: bool


class FormProofs:
    def __init__(self, context: Context, sessions: Sessions) -> None:
        self._context = context
        self._sessions = sessions
        self._seal = Seal(context.secrets, "consent pass", _FormProof)

    def browser(self, request: web.Request, link: str) -> str:
        """This browser's secret for the request. A second tab must not undo the first."""
        return self._context.host.tied_secret(request, self._cookie(link))

    def issue(self, link: str, browser: str, person: Person, *, from_session: bool) -> str:
        return self._seal.dumps(_FormProof(link, browser, person, from_session))

    def tie(self, request: web.Request, response: web.Response, link: str, browser: str) -> None:
        ttl = self._context.settings.session_ttl
        self._context.host.tie(request, response, self._cookie(link), browser, ttl)

    def untie(self, response: web.Response, link: str) -> None:
        self._context.host.clear_cookie(response, self._cookie(link))

    async def redeem(self, request: web.Request, link: str, text: str) -> Person:
        self._context.host.check_own_form(request)
        found = self._seal.loads(text)
        browser = self._context.host.cookie(request, self._cookie(link))
        if not (found and same_secret(link, found.link) and same_secret(browser, found.browser)):
            raise forged()
        if found.from_session:
            # Signing out also ends the pages that are still open.
            session = await self._sessions.current(request)
            if session is None or session.proof.address != found.person.proof.address:
                raise forged()
        return found.person

    def _cookie(self, link: str) -> str:
        return f"consent-{self._context.secrets.digest('consent cookie', link)[:8]}"
