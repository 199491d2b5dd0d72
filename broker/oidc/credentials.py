"""How a client proves itself at /token."""

import warnings
from dataclasses import dataclass
from urllib.parse import unquote_plus

import jwt
from aiohttp import web

from broker.keys import same_secret
from broker.oidc.clients import registered
from broker.oidc.grants import invalid_grant
from broker.web import Context, Params, Refusal, authorization, bad_request, basic_credentials

METHODS = ("client_secret_basic", "client_secret_post", "client_secret_jwt", "none")
ASSERTION_ALGORITHMS = ("HS256", "HS384", "HS512")

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_MAX_ASSERTION_SECONDS = 3600
_LEEWAY = 60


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
            raise _invalid_client("the Basic credentials are not base64 of id:secret")
        assertion = params.get("client_assertion")
        if assertion and params.get("client_assertion_type") != _ASSERTION_TYPE:
            raise bad_request(f"client_assertion_type must be {_ASSERTION_TYPE}")
        return cls(params.get("client_id"), basic, params.get("client_secret"), assertion)

    @property
    def in_form(self) -> bool:
        return self.basic is None and (self.secret is not None or self.assertion is not None)

    async def check(self, context: Context, client_id: str) -> None:
        """Raise unless they are those of the client that the code was issued to."""
        basic_secret = self._basic_secret(client_id)
        if self.client_id not in (None, client_id) or (self.basic and basic_secret is None):
            raise invalid_grant("the code was issued to another client")
        if "://" in client_id:
            return
        service = registered(context.settings, client_id)
        if service is None:
            raise _invalid_client("the service is no longer registered")
        if service.secret is None:
            return
        if self.assertion:
            await _check_assertion(context, self.assertion, client_id, service.secret)
            return
        # Clients disagree on whether a Basic secret is form-encoded first.
        offered = (basic_secret, unquote_plus(basic_secret)) if basic_secret else (self.secret,)
        if not any(same_secret(secret or "", service.secret) for secret in offered):
            raise _invalid_client("the client secret is wrong or missing")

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


async def _check_assertion(context: Context, assertion: str, client_id: str, secret: str) -> None:
    """RFC 7523, section 3."""
    try:
        with warnings.catch_warnings(action="ignore", category=jwt.InsecureKeyLengthWarning):
            claims = jwt.decode(
                assertion,
                secret,
                algorithms=ASSERTION_ALGORITHMS,
                audience=[context.settings.public_url, context.site.url("/token")],
                issuer=client_id,
                subject=client_id,
                leeway=_LEEWAY,
                options={"require": ["sub", "exp", "jti"], "verify_exp": False},
            )
        lifetime = float(claims["exp"]) - context.clock() + _LEEWAY
    except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
        raise _invalid_client("the client assertion is not valid") from None
    if not 0 < lifetime <= _MAX_ASSERTION_SECONDS + 2 * _LEEWAY:
        raise _invalid_client("the client assertion has expired, or lasts over an hour")
    key = f"assertion:{context.secrets.digest('assertion', client_id, claims['jti'])}"
    if (await context.store.count(key, lifetime)).value > 1:
        raise _invalid_client("the client assertion has been used")


def _invalid_client(detail: str) -> Refusal:
    return Refusal("invalid_client", detail, status=401, code="invalid_client")
