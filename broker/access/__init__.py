"""Who may do what. Every door asks here.

`policy`, `people` and `paths` read the settings and the request. `admission` decides, with no I/O.
`shares` and `tokens` are what people made; both lie in their owner's `holdings`.
`apps` stay signed in; those that are agents get `agent_tokens`.
"""

from broker.access.admission import (
    Admission,
    Caller,
    Denied,
    TokenBearer,
    Visitor,
    admit,
    is_public,
    shares_in_force,
)
from broker.access.agent_tokens import AgentTokens
from broker.access.apps import App, Apps, Resource
from broker.access.holdings import State
from broker.access.memo import Memo, Recent
from broker.access.paths import ROOT, Path, Scope, Target
from broker.access.people import Directory, People
from broker.access.policy import Policy, Site
from broker.access.shares import Share, Shares
from broker.access.tokens import Token, Tokens
from broker.access.usage import LastUsed
from broker.clock import Clock
from broker.config import Settings
from broker.keys import Secrets
from broker.login import Revocations
from broker.store import Store

__all__ = [
    "ROOT",
    "Access",
    "Admission",
    "AgentTokens",
    "App",
    "Apps",
    "Caller",
    "Denied",
    "Directory",
    "Memo",
    "Path",
    "People",
    "Policy",
    "Recent",
    "Resource",
    "Scope",
    "Share",
    "Site",
    "Target",
    "Token",
    "TokenBearer",
    "Visitor",
    "admit",
    "is_public",
    "shares_in_force",
]


class Access:
    """Raises ConfigError for settings that could never work."""

    def __init__(self, settings: Settings, store: Store, secrets: Secrets, clock: Clock) -> None:
        state = State(settings, store, secrets, clock, Revocations(store, secrets, clock))
        self.state = state
        self.policy = Policy(settings)
        self.shares = Shares(state)
        self.tokens = Tokens(state)
        self.apps = Apps(state)
        self.last_used = LastUsed(state)

    async def visitor(self, site: Site, address: str, memo: Memo | None = None) -> Visitor:
        """The address with all that `admit` needs to know of it."""
        if address in site.members:
            return Visitor(address)
        return Visitor(address, await self.shares.received(site, address, memo))
