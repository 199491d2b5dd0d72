"""An agent's access token: a short-lived site token. It has its app's key, and ends with it."""

from collections.abc import Callable
from dataclasses import dataclass

from broker.access.admission import Denied, TokenBearer
from broker.access.apps import App, Apps
from broker.access.caveats import caveats_for
from broker.access.memo import Memo
from broker.access.paths import Path, Scope
from broker.access.policy import Policy, Site
from broker.access.tokens import IDENTIFIER, Presented, bearer_of, recognise
from broker.keys import same_secret
from broker.login import Standing
from broker.macaroons import MacaroonError, expiry_of, mint

OF_AN_APP = "app"
"""It stands in a token's identifier where others name their owner's list."""


@dataclass(frozen=True, slots=True)
class AgentTokens:
    _policy: Policy
    _apps: Apps
    _standing: Standing
    _admits_client_of: Callable[[App], bool]
    """Whether the settings still serve the app's client, and let its person use that."""

    def issue(self, app: App, expires_at: float) -> str:
        if app.resource is None:
            raise ValueError("the app is no agent")
        site, path = self._policy.sites[app.resource.site], Path.parse(app.resource.path)
        identifier = IDENTIFIER.format(site=site.name, list_id=OF_AN_APP, id=app.id)
        caveats = caveats_for(Scope(path, write=True), expires_at)
        return mint(app.key, identifier, *caveats, location=site.origin).serialize("v2")

    async def verify(self, site: Site, presented: Presented, memo: Memo) -> TokenBearer:
        """As `Tokens.verify`."""
        app = await memo.recall((OF_AN_APP, presented.id), lambda: self._live(presented.id))
        if app is None or app.resource is None or app.resource.site != site.name:
            raise Denied("bad_token", "the token is unknown, revoked or expired")
        owner = app.person.proof.address
        return bearer_of(presented, app.key, owner, self._apps.end_of(app))

    async def as_issued(self, text: str) -> tuple[App, float] | None:
        """The app and expiry of a token that nobody has narrowed.

        Whoever was handed a narrower one must not be able to speak for the whole app.
        """
        for site in self._policy.sites.values():
            if presented := recognise(site, text):
                return await self._unchanged(site, presented, text)
        return None

    async def _live(self, app_id: str) -> App | None:
        app = await self._apps.get(app_id)
        if app is None or not self._admits_client_of(app):
            return None
        return app if await self._standing.holds(app.person.proof, app.person.since) else None

    async def _unchanged(
        self, site: Site, presented: Presented, text: str
    ) -> tuple[App, float] | None:
        app, caveats = await self._apps.stored(presented.id), presented.bundle.root.caveats
        expires_at = expiry_of(caveats[-1]) if caveats else None
        if not (app and app.resource and app.resource.site == site.name and expires_at):
            return None
        try:
            issued = self.issue(app, expires_at)
        except MacaroonError:  # The holder wrote a time that we never could.
            return None
        return (app, expires_at) if same_secret(text, issued) else None
