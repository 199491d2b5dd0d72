"""The `resource` parameter (RFC 8707), with which an agent names the part of a site it wants."""

from broker.access import Policy, Resource, Site
from broker.access.paths import Path
from broker.config import Settings
from broker.config.origins import parse_http_url
from broker.oidc.grants.records import Grant
from broker.oidc.refusals import SiteError
from broker.web import Params


class Resources:
    def __init__(self, settings: Settings, policy: Policy) -> None:
        self._sites = {each.gate: policy.sites[each.name] for each in settings.sites if each.tokens}

    def site(self, params: Params) -> Site | None:
        """The site that gives tokens for the resource. Any other resource is ignored."""
        try:
            url = params.get("resource")
            return self._sites.get(parse_http_url(url).origin) if url else None
        except ValueError:
            return None

    def read(self, params: Params) -> Resource | None:
        if (site := self.site(params)) is None:
            return None
        if "#" in params["resource"]:
            raise SiteError("invalid_target", "resource has a fragment")
        try:
            path = Path.parse(parse_http_url(params["resource"]).pathname)
        except ValueError as error:
            raise SiteError(
                "invalid_target", f"the path of resource will not do: {error}"
            ) from None
        return Resource(site.name, str(path))

    def check_unchanged(self, params: Params, grant: Grant) -> None:
        if grant.resource and "resource" in params and self.read(params) != grant.resource:
            raise SiteError("invalid_target", "resource differs from the one that was approved")
