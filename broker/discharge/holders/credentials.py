"""The Authorization header: a service's secret, or an id_token of ours."""

from typing import NamedTuple
from urllib.parse import unquote_plus

from aiohttp import web

from broker.config import Service, origin_of
from broker.discharge.refusals import BadCredentials
from broker.keys import SigningKeys, same_secret
from broker.login import BY_MAIL, BY_PASSKEY, GenerationClaim, Person, Proof
from broker.web import Context, authorization, basic_credentials


class IdToken(NamedTuple):
    person: Person
    audience: str

    def counts_at(self, service: Service | None) -> bool:
        """Every site gets id_tokens, and none may spend its users' at another service."""
        if service is None or not service.accept_id_tokens:
            return False
        try:
            return self.audience == service.name or origin_of(self.audience) in service.origins
        except ValueError:
            return False


class Credentials(NamedTuple):
    client: Service | None = None
    id_token: IdToken | None = None


_NONE = Credentials()


class Authenticator:
    def __init__(self, context: Context, keys: SigningKeys) -> None:
        self._services = context.settings.services
        self._clock = context.clock
        self._keys = keys
        self._generation = GenerationClaim(context.secrets)

    def read(self, request: web.Request) -> Credentials:
        """Credentials are optional, but wrong ones raise BadCredentials."""
        if not request.headers.get("Authorization"):
            return _NONE
        if (token := authorization(request, "Bearer")) is not None:
            return self._bearer(token)
        if pair := basic_credentials(request):
            return Credentials(client=self._basic(pair))
        raise BadCredentials("the Authorization header must be well-formed Basic or Bearer")

    def _basic(self, pair: str) -> Service:
        name, _, secret = pair.partition(":")
        service = self._services.get(name)
        # OAuth clients form-encode the secret (RFC 6749, 2.3.1); others do not.
        if service and (
            _is_secret_of(service, secret) or _is_secret_of(service, unquote_plus(secret))
        ):
            return service
        raise BadCredentials("the service's name or secret is wrong")

    def _bearer(self, token: str) -> Credentials:
        owners = [each for each in self._services.values() if _is_secret_of(each, token)]
        if len(owners) > 1:
            raise BadCredentials("several services have this secret; use Basic to name one")
        if owners:
            return Credentials(client=owners[0])
        claims = self._keys.verify(token)
        if claims is None:
            raise BadCredentials("the bearer token is neither a service's secret nor our id_token")
        if claims["exp"] <= self._clock():
            raise BadCredentials("the id_token has expired")
        address, method = claims["sub"], (claims.get("amr") or [BY_MAIL])[0]
        proof = Proof(
            address,
            method,
            claims["auth_time"],
            typed=address,
            # The token does not tell a provider's own auth_time from one that we inferred.
            dated=method in (BY_MAIL, BY_PASSKEY),
            generation=self._generation.read(claims),
        )
        person = Person(proof, claims["iat"])
        return Credentials(id_token=IdToken(person, claims["aud"]))


def _is_secret_of(service: Service, given: str) -> bool:
    return same_secret(given, service.secret or "")
