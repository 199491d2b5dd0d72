"""How a client proves itself when it calls us directly."""

from dataclasses import dataclass
from urllib.parse import unquote_plus

from aiohttp import web

from broker.config import Service, Settings
from broker.keys import same_secret
from broker.oidc.clients.assertions import Assertions, claimed_subject
from broker.oidc.clients.declared import is_declared
from broker.oidc.clients.redirects import registered
from broker.oidc.refusals import invalid_client, invalid_grant, with_challenge
from broker.web import (
    Context,
    Params,
    authorization,
    bad_request,
    basic_credentials,
    oauth_json,
    open_to_sites,
    read_params,
    spell_refusals,
)

CONFIDENTIAL_METHODS = (
    "client_secret_basic",
    "client_secret_post",
    "client_secret_jwt",
    "private_key_jwt",
)
METHODS = (*CONFIDENTIAL_METHODS, "none")

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"


@dataclass(frozen=True, slots=True, repr=False)
class Call:
    """A client's form, with credentials that have not been checked yet."""

    params: Params
    _basic: str | None
    _settings: Settings
    _assertions: Assertions

    async def check_is_from(self, client_id: str) -> None:
        """Raise unless the credentials are those of the client that a grant was issued to."""
        if not self._names_only(client_id):
            raise invalid_grant("it was issued to another client")
        if "://" in client_id or is_declared(client_id):
            return
        service = registered(self._settings, client_id)
        if service is None:
            raise invalid_client("the service is no longer registered")
        await self._check_proof(service)

    async def service(self) -> Service | None:
        """The service that the call names, once it has proven itself, or None if it names none."""
        name = self.params.get("client_id")
        if name is None and self._basic:
            name = unquote_plus(self._basic.partition(":")[0])
        if name is None and "client_assertion" in self.params:
            name = claimed_subject(self.params["client_assertion"])
        service = self._settings.services.get(name or "")
        if service:
            if not self._names_only(service.name):
                raise invalid_client("client_id and the Basic credentials name different clients")
            await self._check_proof(service)
        return service

    def _names_only(self, client_id: str) -> bool:
        in_header = self._basic is None or self._basic_secret(client_id) is not None
        return in_header and self.params.get("client_id", client_id) == client_id

    async def _check_proof(self, service: Service) -> None:
        if not service.is_confidential:
            return
        if assertion := self.params.get("client_assertion"):
            await self._assertions.spend(assertion, service)
            return
        # Clients disagree on whether a Basic secret is form-encoded first.
        basic = self._basic_secret(service.name)
        offered = (basic, unquote_plus(basic)) if basic else (self.params.get("client_secret", ""),)
        if not any(same_secret(secret, service.secret or "") for secret in offered):
            raise invalid_client("the client secret is wrong or missing")

    def _basic_secret(self, client_id: str) -> str | None:
        """None unless the Basic credentials name this client."""
        if self._basic is None:
            return None
        name, _, secret = self._basic.partition(":")
        if unquote_plus(name) == client_id:
            return secret
        # Some clients do not encode the id, although an origin holds colons.
        if self._basic.startswith(f"{client_id}:"):
            return self._basic.removeprefix(f"{client_id}:")
        return None


class Calls:
    def __init__(self, context: Context) -> None:
        self._settings = context.settings
        self._assertions = Assertions(context)

    async def read(self, request: web.Request) -> Call:
        """From here on, whatever goes wrong is answered in OAuth's JSON."""
        spell_refusals(request, with_challenge)
        open_to_sites(request, self._settings)
        params, basic = await read_params(request), basic_credentials(request)
        if basic is None and authorization(request, "Basic") is not None:
            raise invalid_client("the Basic credentials are not base64 of id:secret")
        if "client_assertion" in params and params.get("client_assertion_type") != _ASSERTION_TYPE:
            raise bad_request(f"client_assertion_type must be {_ASSERTION_TYPE}")
        if basic is None and ("client_secret" in params or "client_assertion" in params):
            # Clients that meet a challenge report it in place of the error (RFC 6749, 5.2).
            spell_refusals(request, oauth_json)
        return Call(params, basic, self._settings, self._assertions)
