"""The OpenID provider: the front door for websites, apps and agents.

`clients` says who is asking, `authorization` gets the person's proof and consent, `grants` turns
those into tokens, and `endpoints` is where a client collects, uses and ends them.
"""

from aiohttp import web

from broker.keys import SigningKeys
from broker.login import Logins
from broker.oidc.authorization.endpoint import DOOR, Authorize
from broker.oidc.endpoints.logout import Logout
from broker.oidc.endpoints.metadata import Metadata
from broker.oidc.endpoints.token import TokenEndpoints
from broker.oidc.grants.codes import Grants
from broker.web import Context, open_to_sites

__all__ = ["oidc_routes"]


def oidc_routes(context: Context, logins: Logins, keys: SigningKeys) -> list[web.RouteDef]:
    grants = Grants(context, keys, logins.standing)
    authorize = Authorize(context, logins, keys, grants)
    tokens = TokenEndpoints(context, grants)
    logout = Logout(context, logins.sessions, keys)
    metadata = Metadata(context, keys)
    logins.add_door(DOOR, authorize)

    async def preflight(request: web.Request) -> web.Response:
        open_to_sites(request, context.settings)
        return web.Response(status=204)

    scripted = ("/auth", "/confirm", "/token", "/userinfo", "/normalize")
    public = ("/.well-known/openid-configuration", "/keys.json")
    return [
        web.get("/.well-known/openid-configuration", metadata.discovery),
        web.get("/keys.json", metadata.key_set),
        web.post("/normalize", metadata.normalize),
        web.get("/auth", authorize.handle, allow_head=False),
        web.post("/auth", authorize.handle),
        web.post("/token", tokens.token),
        web.get("/userinfo", tokens.userinfo),
        web.post("/userinfo", tokens.userinfo),
        web.get("/logout", logout.handle, allow_head=False),
        web.post("/logout", logout.handle),
        *(web.options(path, preflight) for path in (*scripted, *public)),
    ]
