"""What anyone may read: discovery, the public keys, and how addresses are normalised."""

from aiohttp import web

from broker.address import InvalidAddress, normalize_address
from broker.keys import SigningKeys
from broker.oidc.authorization.request import PROMPTS, RESPONSE_TYPES
from broker.oidc.authorization.return_path import RESPONSE_MODES
from broker.oidc.clients.assertions import ASSERTION_ALGORITHMS
from broker.oidc.clients.credentials import CONFIDENTIAL_METHODS, METHODS
from broker.oidc.grants.claims import ACR
from broker.oidc.grants.device_code import GRANT_TYPE as DEVICE_CODE
from broker.oidc.grants.records import SCOPES
from broker.web import Context, json_reply, open_to_sites, read_body

_CLAIMS = (
    "iss aud sub email email_verified email_original nonce iat exp auth_time amr"
    " name preferred_username groups acr"
)


class Metadata:
    def __init__(self, context: Context, keys: SigningKeys) -> None:
        self._context = context
        self._keys = keys

    async def discovery(self, request: web.Request) -> web.Response:
        settings, url = self._context.settings, self._context.host.url
        document = {
            "issuer": settings.public_url,
            "authorization_endpoint": url("/auth"),
            "token_endpoint": url("/token"),
            "userinfo_endpoint": url("/userinfo"),
            "device_authorization_endpoint": url("/device_authorization"),
            "revocation_endpoint": url("/revoke"),
            "introspection_endpoint": url("/introspect"),
            "end_session_endpoint": url("/logout"),
            "jwks_uri": url("/keys.json"),
            "scopes_supported": SCOPES,
            "acr_values_supported": [ACR],
            "claims_supported": _CLAIMS.split(),
            "response_types_supported": RESPONSE_TYPES,
            "response_modes_supported": RESPONSE_MODES,
            "grant_types_supported": [
                "authorization_code",
                "implicit",
                "refresh_token",
                DEVICE_CODE,
            ],
            "subject_types_supported": ["public"],
            "prompt_values_supported": PROMPTS,
            "ui_locales_supported": self._context.pages.languages,
            "code_challenge_methods_supported": ["S256"],
            "id_token_signing_alg_values_supported": settings.signing_algs,
            "token_endpoint_auth_methods_supported": METHODS,
            "token_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
            "revocation_endpoint_auth_methods_supported": METHODS,
            "revocation_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
            "introspection_endpoint_auth_methods_supported": CONFIDENTIAL_METHODS,
            "introspection_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
            "authorization_response_iss_parameter_supported": True,
            "claims_parameter_supported": True,
            "request_parameter_supported": False,
            "request_uri_parameter_supported": False,
            "accepts_id_token_signing_alg_query_param": True,
        }
        if settings.serves_agents:
            document["registration_endpoint"] = url("/register")
            document["client_id_metadata_document_supported"] = True
        return _public(document, settings.discovery_ttl)

    async def key_set(self, request: web.Request) -> web.Response:
        keys = [pair.jwk for pair in self._keys.published()]
        return _public({"keys": keys}, self._keys.cache_seconds())

    async def normalize(self, request: web.Request) -> web.Response:
        """An address a line; a line that is none comes back empty."""
        open_to_sites(request, self._context.settings)
        lines = (await read_body(request)).removesuffix(b"\n").split(b"\n")
        return web.Response(text="\n".join(_normalized(line) for line in lines))


def _normalized(line: bytes) -> str:
    try:
        return normalize_address(line.removesuffix(b"\r").decode("utf-8-sig")) if line else ""
    except (InvalidAddress, UnicodeError):
        return ""


def _public(document: object, max_age: int) -> web.Response:
    # A shared cache would add its own age to the site's.
    caching = f"public, max-age={max_age}, s-maxage=0"
    return json_reply(
        document, headers={"Cache-Control": caching, "Access-Control-Allow-Origin": "*"}
    )
