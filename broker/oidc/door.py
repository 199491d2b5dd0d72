"""Builds the door's parts, and lists its routes."""

from aiohttp import web

from broker.access import Access, AgentTokens
from broker.keys import SigningKeys
from broker.login import Logins
from broker.login.providers import Fetcher
from broker.oidc.authorization.answers import Answers
from broker.oidc.authorization.device import DEVICE_DOOR, DeviceAuthorization, DeviceVerification
from broker.oidc.authorization.endpoint import Authorize
from broker.oidc.authorization.errands import DOOR
from broker.oidc.authorization.granting import Granting
from broker.oidc.authorization.pages import ConsentPages
from broker.oidc.authorization.return_path import ReturnPaths
from broker.oidc.clients.credentials import Calls
from broker.oidc.clients.declared import Registrations
from broker.oidc.clients.documents import ClientDocuments
from broker.oidc.endpoints.issued_tokens import IssuedTokens
from broker.oidc.endpoints.logout import Logout
from broker.oidc.endpoints.metadata import Metadata
from broker.oidc.endpoints.registration import Registration
from broker.oidc.endpoints.token import GrantType, TokenEndpoint
from broker.oidc.grants.authorization_code import AuthorizationCode
from broker.oidc.grants.claims import Claims
from broker.oidc.grants.device_code import GRANT_TYPE as DEVICE_CODE
from broker.oidc.grants.device_code import DeviceCode, DeviceFlows
from broker.oidc.grants.records import GrantRecords
from broker.oidc.grants.refresh_token import RefreshToken
from broker.oidc.grants.resources import Resources
from broker.oidc.grants.tokens import ClientTokens
from broker.oidc.grants.validity import Validity
from broker.web import Context, open_to_sites

_SCRIPTED = ("/auth", "/confirm", "/token", "/userinfo", "/normalize", "/revoke", "/register")


class OpenIdDoor:
    def __init__(
        self, context: Context, logins: Logins, keys: SigningKeys, access: Access, guarded: Fetcher
    ) -> None:
        self._context = context
        settings, sessions = context.settings, logins.sessions
        policy, apps = access.policy, access.apps
        calls, registrations = Calls(context), Registrations(context.secrets)
        records, flows = GrantRecords(context), DeviceFlows(context)
        resources = Resources(settings, policy)
        validity = Validity(settings, policy, logins.standing)
        self.agent_tokens = AgentTokens(policy, apps, logins.standing, validity.admits_client_of)
        claims = Claims(context, keys, policy.directory)
        tokens = ClientTokens(context, records, apps, self.agent_tokens, claims)

        documents = ClientDocuments(context, logins, guarded)
        paths = ReturnPaths(settings, resources, registrations, documents)
        pages, answers = ConsentPages(context, logins), Answers(context)
        granting = Granting(
            context, sessions, keys, records, validity, claims, apps, pages, answers
        )
        self._authorize = Authorize(context, logins, paths, resources, granting, answers)
        self._device = DeviceAuthorization(context, logins, calls, flows)
        self._verification = DeviceVerification(context, logins, flows, validity, apps, pages)
        logins.add_door(DOOR, self._authorize)
        logins.add_door(DEVICE_DOOR, self._verification)

        grant_types: dict[str, GrantType] = {
            "authorization_code": AuthorizationCode(records, validity, resources, tokens),
            "refresh_token": RefreshToken(context, apps, validity, resources, tokens),
            DEVICE_CODE: DeviceCode(context, flows, records, validity, tokens),
        }
        self._token = TokenEndpoint(calls, grant_types)
        self._issued = IssuedTokens(context, calls, tokens, validity, claims)
        self._registration = Registration(context, registrations)
        self._logout = Logout(context, sessions, keys)
        self._metadata = Metadata(context, keys)

    def routes(self) -> list[web.RouteDef]:
        # RFC 8414 puts the issuer's path after the well-known name, not before it.
        oauth = "/.well-known/oauth-authorization-server"
        discovery = {"/.well-known/openid-configuration", oauth, oauth + self._context.host.path}
        return [
            *(web.get(path, self._metadata.discovery) for path in discovery),
            web.get("/keys.json", self._metadata.key_set),
            web.post("/normalize", self._metadata.normalize),
            web.post("/register", self._registration.handle),
            web.get("/auth", self._authorize.handle, allow_head=False),
            web.post("/auth", self._authorize.handle),
            web.post("/device_authorization", self._device.handle),
            web.get("/device", self._verification.opened),
            web.post("/device", self._verification.posted),
            web.post("/token", self._token.handle),
            web.get("/userinfo", self._issued.userinfo),
            web.post("/userinfo", self._issued.userinfo),
            web.post("/introspect", self._issued.introspect),
            web.post("/revoke", self._issued.revoke),
            web.get("/logout", self._logout.handle, allow_head=False),
            web.post("/logout", self._logout.handle),
            *(
                web.options(path, self._preflight)
                for path in (*_SCRIPTED, *discovery, "/keys.json")
            ),
        ]

    async def _preflight(self, request: web.Request) -> web.Response:
        open_to_sites(request, self._context.settings)
        return web.Response(status=204)
