"""How a client proves itself at /token."""

from dataclasses import dataclass
from urllib.parse import unquote_plus

from aiohttp import web

from broker.config import Settings
from broker.keys import same_secret
from broker.oidc.clients.assertions import Assertions
from broker.oidc.clients.redirects import registered
from broker.oidc.refusals import invalid_client, invalid_grant
from broker.web import Params, authorization, bad_request, basic_credentials

METHODS = (
    "client_secret_basic",
    "client_secret_post",
    "client_secret_jwt",
    "private_key_jwt",
    "none",
)

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"


@dataclass(frozen=True, slots=True)
class Credentials:
    client_id: str | None
    basic: str | None
    secret: str | None
    assertion: str | None

    @classmethod
    def read(cls, request: web.Request, params: Params) -> "Credentials":
        basic = basic_credentials(request)
        if basic is None and authorization(request, "Basic") is not None:
            raise invalid_client("the Basic credentials are not base64 of id:secret")
        assertion = params.get("client_assertion")
        if assertion and params.get("client_assertion_type") != _ASSERTION_TYPE:
            raise bad_request(f"client_assertion_type must be {_ASSERTION_TYPE}")
        return cls(params.get("client_id"), basic, params.get("client_secret"), assertion)

    @property
    def in_form(self) -> bool:
        return self.basic is None and (self.secret is not None or self.assertion is not None)

    async def check(self, settings: Settings, assertions: Assertions, client_id: str) -> None:
        """Raise unless they are those of the client that the code was issued to."""
        basic_secret = self._basic_secret(client_id)
        if self.client_id not in (None, client_id) or (self.basic and basic_secret is None):
            raise invalid_grant("the code was issued to another client")
        if "://" in client_id:
            return
        service = registered(settings, client_id)
        if service is None:
            raise invalid_client("the service is no longer registered")
        if not service.is_confidential:
            return
        if self.assertion:
            await assertions.spend(self.assertion, service)
            return
        # Clients disagree on whether a Basic secret is form-encoded first.
        offered = (basic_secret, unquote_plus(basic_secret)) if basic_secret else (self.secret,)
        if not any(same_secret(secret or "", service.secret or "") for secret in offered):
            raise invalid_client("the client secret is wrong or missing")

    def _basic_secret(self, client_id: str) -> str | None:
        """None unless the Basic credentials name this client."""
        if self.basic is None:
            return None
        name, _, secret = self.basic.partition(":")
        if unquote_plus(name) == client_id:
            return secret
        # Some clients do not encode the id, although an origin holds colons.
        if self.basic.startswith(f"{client_id}:"):
            return self.basic.removeprefix(f"{client_id}:")
        return None
