"""Verifying what a provider signed: who signed it, for whom, for which attempt, and when."""

from typing import Any

import jwt
import msgspec

from broker.keys import GATE_JWT
from broker.keys.public import PublicKey
from broker.login.providers.attempt import Attempt, Fault
from broker.login.providers.protocol.documents import Documents, Metadata
from broker.login.providers.upstream import TENANT_PLACEHOLDER, Claims, Upstream

LEEWAY = 30
_MAX_TOKEN = 32 * 1024
_MAX_KEYS_TRIED = 32
_END_OF_TIME = 2**53


async def verify(
    token: str,
    upstream: Upstream,
    metadata: Metadata,
    documents: Documents,
    attempt: Attempt,
    now: float,
) -> Claims:
    """The claims of a token that this provider made for this attempt (OpenID Core, 3.1.3.7)."""
    header = _header(token, "the id_token", upstream.algorithms & metadata.algorithms)
    signed, key = await _signed(token, "the id_token", header, metadata, documents)
    claims = {name: value for name, value in signed.items() if not _says_nothing(name, value)}

    client_id = upstream.client_id_at(attempt.redirect_uri)
    _check_issuer(claims, upstream, key)
    _check_audience(claims, "the id_token", client_id)
    _check_times_are_numbers(claims)
    # Authlib is large, and many brokers never meet a provider.
    from authlib.oidc.core import CodeIDToken
    from joserfc.errors import JoseError

    # Portier's protocol has no `sub`: the address is the subject.
    implied = {"sub": claims.get("email")} if upstream.kind == "native" else {}
    expected = {"nonce": attempt.nonce, "client_id": client_id}
    try:
        CodeIDToken({**implied, **claims}, header, params=expected).validate(int(now), LEEWAY)
    except JoseError as error:
        raise Fault("refused", f"the id_token is not valid: {error}") from None
    return claims


async def verify_userinfo(
    token: str, upstream: Upstream, metadata: Metadata, documents: Documents
) -> Claims:
    """Signed userinfo need not name its issuer or audience (OpenID Core, 5.3.2)."""
    header = _header(token, "userinfo", upstream.algorithms)
    claims, _ = await _signed(token, "userinfo", header, metadata, documents)
    if "iss" in claims and claims["iss"] not in tuple(upstream.token_issuers):
        raise Fault("refused", "userinfo is from another issuer")
    if "aud" in claims:
        _check_audience(claims, "userinfo", upstream.client_id or "")
    return claims


def authenticated_at(claims: Claims, attempt: Attempt, now: float) -> float:
    """When the person last proved themselves. A new token may rest on a months-old session."""
    auth_time = claims.get("auth_time")
    if attempt.max_age is not None:
        if auth_time is None:
            raise Fault("refused", "a recent login was asked for, and there is no auth_time")
        if auth_time < attempt.started - attempt.max_age - LEEWAY:
            raise Fault("refused", "a recent login was asked for, and auth_time is too old")
    return float(min(now, claims["iat"] if auth_time is None else auth_time))


def _says_nothing(name: str, value: object) -> bool:
    """We never read `amr`, but authlib would refuse one that is no list."""
    return name == "amr" or (name in ("nbf", "auth_time") and value is None)


def _header(token: str, what: str, algorithms: frozenset[str]) -> dict[str, Any]:
    if len(token) > _MAX_TOKEN:
        raise Fault("refused", f"{what} is too long")
    try:
        header = jwt.get_unverified_header(token)
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise Fault("refused", f"{what} is malformed") from None
    if not isinstance(header.get("alg"), str) or header["alg"] not in algorithms:
        raise Fault("refused", f"{what}'s algorithm is not allowed")
    if header.get("typ") == GATE_JWT:
        raise Fault("refused", "the token is a gate's, and no id_token")
    return header


async def _signed(
    token: str, what: str, header: Claims, metadata: Metadata, documents: Documents
) -> tuple[Claims, PublicKey]:
    keys = await documents.keys(metadata)
    signed = _open(token, what, header, keys)
    if signed is None and not any(key.id and key.id == header.get("kid") for key in keys):
        signed = _open(token, what, header, await documents.newer_keys(metadata))
    if signed is None:
        raise Fault("refused", f"none of its usable keys made {what}'s signature")
    return signed


def _open(
    token: str, what: str, header: Claims, keys: tuple[PublicKey, ...]
) -> tuple[Claims, PublicKey] | None:
    named = [key for key in keys if header.get("kid") in (key.id, None)]
    for key in [key for key in named if header["alg"] in key.algorithms][:_MAX_KEYS_TRIED]:
        try:
            payload = jwt.PyJWS().decode(token, key.public, [header["alg"]])
            return msgspec.json.decode(payload, type=dict[str, Any]), key
        except jwt.InvalidSignatureError:
            continue
        except (jwt.PyJWTError, ValueError, RecursionError):
            raise Fault("refused", f"{what} is malformed") from None
    return None


def _check_issuer(claims: Claims, upstream: Upstream, key: PublicKey) -> None:
    issuer = claims.get("iss")
    if not isinstance(issuer, str) or issuer not in upstream.token_issuers:
        raise Fault("refused", "the id_token is from another issuer")
    if upstream.tenant is None:
        return
    # Microsoft signs for all its tenants with the same keys, except where a key says otherwise.
    if claims.get("tid") != upstream.tenant:
        raise Fault("refused", "the id_token's tenant is not that of its issuer")
    if key.issuer and key.issuer.replace(TENANT_PLACEHOLDER, upstream.tenant) != issuer:
        raise Fault("refused", "the id_token's key belongs to another issuer")


def _check_audience(claims: Claims, what: str, client_id: str) -> None:
    audience = claims.get("aud")
    # authlib lets a matching `azp` stand in for the audience. It does demand one beside several.
    if client_id not in (audience if isinstance(audience, list) else [audience]):
        raise Fault("refused", f"{what} is for another audience")


def _check_times_are_numbers(claims: Claims) -> None:
    for name in ("exp", "iat", "nbf", "auth_time"):
        value = claims.get(name, 0)
        if type(value) not in (int, float) or not 0 <= value < _END_OF_TIME:
            raise Fault("refused", f"the id_token's {name} is not a time")
