"""Logins that wait for their proof, and the cookie that ties each to the browser that started."""

from collections.abc import Callable

import msgspec
from aiohttp import web

from broker.keys import Table, new_secret, same_secret
from broker.login.codes import Code
from broker.login.limits import Usage
from broker.login.pending.way_back import WayBack
from broker.login.proof import BY_MAIL, Errand, Person, Proof
from broker.login.providers import Attempt
from broker.web import Context, Refusal


class Login(msgspec.Struct, frozen=True):
    """With `attempt` it waits for a provider, with `code` for a mail; with neither, a provider
    has failed or a passkey is offered, and the person has yet to choose."""

    id: str
    errand: Errand
    address: str
    typed: str
    usage: Usage
    browser: str
    expires_at: float
    typed_here: bool
    """The person typed the address or the code on a page of ours. Without that, another site
    may have steered the browser through a login as someone else."""
    attempt: Attempt | None = None
    code: Code | None = None
    links: tuple[str, ...] = ()
    """The secret of the link in each mail."""
    spent_links: tuple[str, ...] = ()
    """Those that were used in another browser."""
    hinted: bool = False
    """Nobody typed the address here, so nobody has been asked about its spelling."""
    wants_passkey: bool = False
    """The person asked to add a passkey after the proof."""
    renews: str | None = None
    """The id of a passkey that was used for this login, and is due for a proof of its address."""
    proven: Person | None = None
    """Set while the person, proven already, adds their passkey."""

    def proof_by_mail(self, now: float) -> Proof:
        return Proof(self.address, BY_MAIL, now, self.typed)

    @property
    def slots(self) -> int:
        """How often it still counts against `limits`: once a mail, less the links spent."""
        return max(1, len(self.links)) - len(self.spent_links)


class AddressRefused(Refusal):
    """The person can put this right by giving another address; `address_page` says why."""


def login_expired() -> Refusal:
    return Refusal("login_expired", "the login has expired or is already finished; start again")


def wrong_browser() -> Refusal:
    detail = "this login was started in another browser, or cookies are blocked"
    return Refusal("wrong_browser", detail, status=403, code="access_denied")


def check_link_unspent(login: Login, link: str) -> None:
    if link in login.spent_links:
        raise Refusal("link_used", "this link has been used; type the code in the first window")


class PendingLogins:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = Table(context.store, context.secrets, "login", Login)
        self._way_back = WayBack(context)

    def new(self, request: web.Request, errand: Errand, address: str, typed: str) -> Login:
        context = self._context
        return Login(
            id=new_secret(),
            errand=errand,
            address=address,
            typed=typed,
            usage=Usage.of(context.host.client_ip(request), address, errand.origin),
            browser=new_secret(),
            expires_at=context.clock() + context.settings.session_ttl,
            typed_here=context.host.is_own_form(request),
        )

    async def save(self, login: Login) -> None:
        await self._table.put(login.id, login, self.remaining(login))

    async def load(self, request: web.Request, id: str) -> Login:
        login = await self._table.get(id)
        if login is None:
            self._way_back.offer(request, id)
        return self._alive(login)

    async def change(self, login: Login, change: Callable[[Login], Login]) -> Login:
        return self._alive(await self._table.update(login.id, change, self.remaining))

    async def spend(self, login: Login) -> Login:
        """End the login and return its last state. Of racing callers, one succeeds."""
        return self._alive(await self._table.take(login.id))

    def remaining(self, login: Login) -> float:
        return login.expires_at - self._context.clock()

    def started_here(self, request: web.Request, login: Login) -> bool:
        return same_secret(self._context.host.cookie(request, _cookie(login)), login.browser)

    def tie(self, request: web.Request, response: web.Response, login: Login) -> None:
        ttl = self.remaining(login) + 1
        self._context.host.tie(request, response, _cookie(login), login.browser, ttl)

    def untie(self, request: web.Request, response: web.Response, login: Login) -> None:
        self._context.host.untie(request, response, _cookie(login))
        self._way_back.note(request, response, login.id, login.errand)

    def _alive(self, login: Login | None) -> Login:
        if login is None or self.remaining(login) <= 0:
            raise login_expired()
        return login


def _cookie(login: Login) -> str:
    # A cookie each: a cross-site post to /auth cannot see a shared one, and would overwrite it
    # under the logins in other tabs.
    return f"login-{login.id[:8]}"
