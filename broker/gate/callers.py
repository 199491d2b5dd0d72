"""Who is asking: the bearer of a site token, or else whoever the gate's cookie stands for."""

import base64
import hashlib

import msgspec

from broker.access import (
    Access,
    AgentTokens,
    Caller,
    Denied,
    Memo,
    Recent,
    Site,
    TokenBearer,
    Visitor,
)
from broker.access.agent_tokens import OF_AN_APP
from broker.access.tokens import recognise
from broker.gate.cookies import SiteCookie
from broker.gate.forwarded import Forwarded
from broker.keys import Seal
from broker.login import Logins
from broker.web import Context

_TOKEN_CHARACTERS_A_KIB = 128  # Parsed caveats take more memory than their text.


class SiteLogin(msgspec.Struct, frozen=True):
    """What the gate's cookie holds. It names the browser's session, and so ends when that does."""

    origin: str
    session_id: str
    proven_at: float


class Callers:
    def __init__(
        self,
        context: Context,
        logins: Logins,
        access: Access,
        agents: AgentTokens,
        site: Site,
        recent: Recent,
    ) -> None:
        self._recent = recent
        self._logins = logins
        self._access = access
        self._site = site
        self._agents = agents
        self._seal = Seal(context.secrets, "gate cookie", SiteLogin)
        self.cookie = SiteCookie(site, "gate")

    def seal(self, login: SiteLogin) -> str:
        return self._seal.dumps(login)

    async def identify(self, asked: Forwarded, now: float, *, afresh: bool) -> Caller:
        """Raises Denied for a token of this site that fails: that never falls back to a cookie.

        With `afresh`, nothing that an earlier request has read is used.
        """
        headers = asked.headers
        if "Broker-Token" in headers:
            if bearer := await self._bearer(headers["Broker-Token"], now, afresh):
                return bearer
            raise Denied("bad_token", "Broker-Token holds no token of this site")
        for header in headers.getall("Authorization", ()):
            text, is_basic = _token_in(header)
            if text and (bearer := await self._bearer(text, now, afresh)):
                if is_basic:
                    self._check_not_foreign(asked)
                return bearer
        if not (cookie := self.cookie.read(headers)):
            return None
        self._check_not_foreign(asked)
        key = self._site, cookie
        found = await self._recent.recall(key, now, lambda: self._visitor(cookie), afresh=afresh)
        if found is None:
            return None
        visitor, proven_at = found
        return visitor if now < proven_at + self._site.login_ttl else None

    def _check_not_foreign(self, asked: Forwarded) -> None:
        if not asked.may_use_ambient_credentials(self._site):
            raise Denied("foreign_write", "a write from another origin needs cross_origins")

    async def _bearer(self, text: str, now: float, afresh: bool) -> TokenBearer | None:
        """None if the text is no token of this site, and so is the site's own affair."""
        key = self._site, hashlib.sha256(text.encode(errors="surrogatepass")).digest()
        return await self._recent.recall(key, now, lambda: self._verify(text), afresh=afresh)

    async def _verify(self, text: str) -> tuple[TokenBearer, int] | None:
        if (presented := recognise(self._site, text)) is None:
            return None
        tokens = self._agents if presented.list_id == OF_AN_APP else self._access.tokens
        bearer = await tokens.verify(self._site, presented, Memo())
        return bearer, 1 + len(text) // _TOKEN_CHARACTERS_A_KIB

    async def _visitor(self, cookie: str) -> tuple[tuple[Visitor, float], int] | None:
        login, logins = self._seal.loads(cookie), self._logins
        if login is None or login.origin != self._site.origin:
            return None
        session = await logins.sessions.by_id(login.session_id)
        if session is None or not await logins.standing.holds(session.proof, session.started_at):
            return None
        visitor = await self._access.visitor(self._site, session.proof.address)
        return (visitor, login.proven_at), 1 + len(visitor.shares)


def _token_in(authorization: str) -> tuple[str, bool]:
    """What may be a token, and whether it came as a Basic password."""
    scheme, _, value = authorization.partition(" ")
    match scheme.lower():
        case "bearer":
            return value.strip(), False
        case "basic":
            try:
                _, _, password = base64.b64decode(value.strip(), validate=True).partition(b":")
                return password.decode(), True
            except ValueError:
                pass
    return "", False
