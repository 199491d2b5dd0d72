"""A service's signed proof of itself: client_secret_jwt and private_key_jwt (RFC 7523)."""

import warnings
from typing import Any

import jwt
import msgspec

from broker.config import ConfigError, Service, Settings
from broker.keys import SingleUse
from broker.keys.public import ALGORITHMS, PublicKey, read_public_keys
from broker.oidc.refusals import invalid_client
from broker.web import Context

_WITH_SECRET = ("HS256", "HS384", "HS512")
# RFC 9864's name for EdDSA on that curve, which some clients send and PyJWT does not know.
_ED25519 = "Ed25519"
ASSERTION_ALGORITHMS = (*_WITH_SECRET, *sorted(ALGORITHMS), _ED25519)

_ENDPOINTS = ("/token", "/device_authorization", "/introspect", "/revoke")
_MAX_SECONDS = 3600
_LEEWAY = 60


class _Claims(msgspec.Struct):
    iss: str
    sub: str
    aud: str | list[str]
    jti: str
    exp: float
    nbf: float = 0


def assertion_keys(settings: Settings) -> dict[str, tuple[PublicKey, ...]]:
    """Each service's `assertion_keys`. Raises ConfigError for any that cannot be used."""
    keys = {}
    for name, service in settings.services.items():
        try:
            keys[name] = read_public_keys(service.assertion_keys) if service.assertion_keys else ()
        except ValueError as error:
            raise ConfigError(
                f"services: {name}: assertion_keys: {error}",
                hint="give public keys as PEM or a JWKS: RSA of 2048 to 8192 bits, ECDSA or EdDSA",
            ) from None
    return keys


def claimed_subject(assertion: str) -> str:
    """Whose assertion it says it is, unchecked."""
    try:
        return str(jwt.decode(assertion, options={"verify_signature": False}).get("sub"))
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise invalid_client("the client assertion is malformed") from None


class Assertions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._keys = assertion_keys(context.settings)
        self._audiences = (context.settings.public_url, *map(context.host.url, _ENDPOINTS))
        self._used = SingleUse(context.store, context.secrets, "assertion")
        self._jws = jwt.PyJWS()
        self._jws.register_algorithm(_ED25519, jwt.get_algorithm_by_name("EdDSA"))

    async def spend(self, assertion: str, service: Service) -> None:
        """Raise unless the service made this assertion, for us, and it is new."""
        try:
            claims = self._open(assertion, service)
        except (jwt.PyJWTError, ValueError, RecursionError):
            raise invalid_client("the client assertion is malformed") from None
        if (claims.iss, claims.sub) != (service.name, service.name):
            raise invalid_client("the client assertion's iss and sub must be the client_id")
        # With a second audience, that one could have been the first to see it.
        audiences = [claims.aud] if isinstance(claims.aud, str) else claims.aud
        if not audiences or not all(each in self._audiences for each in audiences):
            raise invalid_client("the client assertion's aud must be the issuer")
        now = self._context.clock()
        lifetime = claims.exp - now + _LEEWAY
        if not 0 < lifetime <= _MAX_SECONDS + 2 * _LEEWAY or claims.nbf > now + _LEEWAY:
            raise invalid_client("the client assertion is not valid now, or lasts over an hour")
        if not await self._used.spend(service.name, claims.jti, ttl=lifetime + _LEEWAY):
            raise invalid_client("the client assertion has been used")

    def _open(self, assertion: str, service: Service) -> _Claims:
        algorithm = jwt.get_unverified_header(assertion).get("alg")
        for key in self._candidates(service, algorithm):
            try:
                with warnings.catch_warnings(
                    action="ignore", category=jwt.InsecureKeyLengthWarning
                ):
                    payload = self._jws.decode(assertion, key, ASSERTION_ALGORITHMS)
            except jwt.InvalidSignatureError:
                continue
            return msgspec.json.decode(payload, type=_Claims)
        raise invalid_client("none of the service's keys signed the client assertion")

    def _candidates(self, service: Service, algorithm: object) -> list[Any]:
        """Only the secret serves an HMAC, so a public key can never pass for one."""
        if algorithm in _WITH_SECRET:
            return [service.secret] if service.secret else []
        name = "EdDSA" if algorithm == _ED25519 else algorithm
        return [key.public for key in self._keys[service.name] if name in key.algorithms]
