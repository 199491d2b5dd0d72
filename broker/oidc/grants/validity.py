"""Whether the present settings would make a grant. Each use of one asks again."""

from broker.access import App, Policy, Resource
from broker.config import Settings
from broker.login import Standing
from broker.oidc.clients.declared import is_declared
from broker.oidc.clients.redirects import ListedRedirects
from broker.oidc.grants.records import Grant, grant_of
from broker.oidc.refusals import invalid_grant


class Validity:
    def __init__(self, settings: Settings, policy: Policy, standing: Standing) -> None:
        self._settings = settings
        self._policy = policy
        self._standing = standing
        self._listed = ListedRedirects(settings)

    def closed_to(
        self, address: str, client_id: str, redirect_uri: str, resource: Resource | None = None
    ) -> str | None:
        """The name of a service that keeps the address out of this login, if there is one."""
        if resource and not self._may_delegate(address, resource):
            return resource.site
        names = [service.name for service in self._listed.reached_by(client_id, redirect_uri)]
        if client_id in self._settings.services:
            names.insert(0, client_id)
        return next((name for name in names if not self._policy.allows(name, address)), None)

    def admits_client_of(self, app: App) -> bool:
        """The part that the gate cannot judge by itself when an agent's token comes."""
        grant = grant_of(app)
        closed = self.closed_to(grant.proof.address, grant.client_id, grant.redirect_uri)
        return self._serves_client(grant) and not closed

    async def holds(self, grant: Grant) -> bool:
        return await self._fault(grant) is None

    async def check(self, grant: Grant) -> None:
        """Raise invalid_grant unless tokens may be issued for the grant now."""
        if fault := await self._fault(grant):
            raise invalid_grant(fault)
        if not grant.resource and grant.algorithm not in self._settings.signing_algs:
            raise invalid_grant(f"the broker no longer signs with {grant.algorithm}")

    async def _fault(self, grant: Grant) -> str | None:
        if not self._serves_client(grant):
            return "the broker no longer serves this client or its redirect_uri"
        if self.closed_to(grant.proof.address, grant.client_id, grant.redirect_uri, grant.resource):
            return "the person is no longer allowed"
        if not await self._standing.holds(grant.proof, grant.granted_at):
            return "the person's login has ended"
        return None

    def _serves_client(self, grant: Grant) -> bool:
        if not grant.redirect_uri:
            service = self._settings.services.get(grant.client_id)
            return service is not None and service.device
        if grant.resource and is_declared(grant.client_id):
            return True
        return self._listed.still_serves(grant.client_id, grant.redirect_uri)

    def _may_delegate(self, address: str, resource: Resource) -> bool:
        site = self._policy.sites.get(resource.site)
        return site is not None and site.may_hold_tokens(address)
