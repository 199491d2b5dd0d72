"""Forward auth: a reverse proxy asks here whether a request may reach its site.

`checkpoint` reads the `forwarded` request, finds its `callers`, asks `broker.access`, and gives one
of the `answers`. A browser that must sign in goes through `pages` and comes back by `handover`.
`agents` tells a program where to get a token.
"""

from aiohttp import web

from broker.access import Access, AgentTokens, Recent
from broker.gate.answers import Admitting, relayed_refusal
from broker.gate.checkpoint import Checkpoint
from broker.gate.pages import GatePages
from broker.keys import SigningKeys
from broker.login import Entrance, Logins
from broker.web import Context, Refusal, Relayed, spell_refusals

__all__ = ["GateDoor"]


class GateDoor:
    def __init__(
        self,
        context: Context,
        logins: Logins,
        entrance: Entrance,
        access: Access,
        agents: AgentTokens,
        keys: SigningKeys,
    ) -> None:
        admitting = Admitting(context, keys, access.policy.directory)
        recent = Recent(context.store)
        self._pages = GatePages(context, access, entrance, logins.sessions)
        self._checkpoints = {
            name: Checkpoint(context, logins, access, agents, site, admitting, recent)
            for name, site in access.policy.sites.items()
        }

    def routes(self) -> list[web.RouteDef]:
        # The checks have a fixed path for each site, since the server finds those sooner.
        sites = self._checkpoints.items()
        return [
            *(
                web.get(f"/gate/{name}", checkpoint.answer, expect_handler=_ask_for_no_body)
                for name, checkpoint in sites
            ),
            *(web.get(f"/gate/{name}/check", checkpoint.check) for name, checkpoint in sites),
            web.get("/gate/{name}", self._judge),
            web.get("/gate/{name}/check", self._check),
            # nginx may keep the visitor's method for this one.
            web.route("*", "/gate/{name}/refusal", self._refusal),
            web.get("/gate/{name}/enter", self._enter, allow_head=False),
            web.get("/gate/{name}/problem", self._problem),
            web.get("/gate/{name}/resource", self._resource),
        ]

    async def _judge(self, request: web.Request) -> web.Response:
        return await self._checkpoint(request).answer(request)

    async def _check(self, request: web.Request) -> web.Response:
        checkpoint = self._checkpoints.get(request.match_info["name"])
        return await checkpoint.check(request) if checkpoint else Relayed(status=401)

    async def _refusal(self, request: web.Request) -> web.Response:
        return await self._checkpoint(request).answer(request, may_admit=False)

    async def _enter(self, request: web.Request) -> web.Response:
        checkpoint = self._checkpoint(request, relayed=False)
        return await self._pages.enter(request, checkpoint.site, checkpoint.handover)

    async def _problem(self, request: web.Request) -> web.Response:
        return await self._pages.problem(request, self._checkpoint(request, relayed=False).site)

    async def _resource(self, request: web.Request) -> web.Response:
        return await self._checkpoint(request, relayed=False).resource.metadata(request)

    def _checkpoint(self, request: web.Request, *, relayed: bool = True) -> Checkpoint:
        if checkpoint := self._checkpoints.get(request.match_info["name"]):
            return checkpoint
        if relayed:
            spell_refusals(request, relayed_refusal)
        detail = "no service of this name has a gate setting"
        raise Refusal("unknown_site", detail, status=404, code="not_found")


async def _ask_for_no_body(request: web.Request) -> None:
    """Caddy would relay our "100 Continue", and the visitor would upload before being judged."""
