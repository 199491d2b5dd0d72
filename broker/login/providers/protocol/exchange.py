"""The messages of OAuth and OpenID Connect, as their client sends and reads them."""

import re
from base64 import b64encode
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

import jwt
import msgspec

from broker.address import domain_of
from broker.login.providers.attempt import Attempt, Fault, Problem, error_code
from broker.login.providers.fetch import Fetcher, Reply
from broker.login.providers.presets import GMAIL_DOMAINS
from broker.login.providers.protocol.documents import Documents, Metadata
from broker.login.providers.protocol.tokens import verify_userinfo
from broker.login.providers.upstream import AppleKey, Claims, Upstream, is_true

_PROBLEMS: Mapping[str, Problem] = {
    "access_denied": "cancelled",
    "user_cancelled_authorize": "cancelled",  # Apple
    "server_error": "unavailable",
    "temporarily_unavailable": "unavailable",
    "temporarily unavailable": "unavailable",  # as Portier's specification spells it
}
_BEARER_TOKEN = re.compile(r"[!-~]+")
_APPLE_SECRET_TTL = 300
_A_YEAR = 365 * 24 * 3600


class Tokens(msgspec.Struct, frozen=True):
    id_token: str
    access_token: str | None = None


def check_usable(upstream: Upstream, metadata: Metadata) -> None:
    """Nobody is sent to a provider whose answer could not be accepted."""
    if upstream.implicit and not metadata.response_modes:
        raise Fault("unavailable", "it answers neither by form post nor in the fragment")
    if not upstream.implicit and metadata.token_endpoint is None:
        raise Fault("unavailable", "it has no token endpoint")
    if upstream.algorithms.isdisjoint(metadata.algorithms):
        raise Fault("unavailable", "it signs with no algorithm that is allowed")


def authorization_url(upstream: Upstream, metadata: Metadata, attempt: Attempt, state: str) -> str:
    # Authlib is large, and many brokers never meet a provider.
    from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
    from authlib.oauth2.rfc7636 import create_s256_code_challenge

    extra = {"nonce": attempt.nonce, "login_hint": attempt.address}
    if not upstream.implicit:
        challenge = create_s256_code_challenge(attempt.code_verifier)  # type: ignore[no-untyped-call]
        extra |= {"code_challenge": challenge, "code_challenge_method": "S256"}
    if upstream.kind == "apple" or (upstream.implicit and "form_post" in metadata.response_modes):
        extra["response_mode"] = "form_post"
    if attempt.max_age is not None:
        extra["max_age"] = str(attempt.max_age)
    elif upstream.kind == "generic":
        # Unasked, many providers leave out auth_time, and an old session would look new.
        extra["max_age"] = str(_A_YEAR)
    if upstream.kind == "google":
        extra |= _google_parameters(attempt)
    url: str = prepare_grant_uri(
        metadata.authorization_endpoint,
        upstream.client_id_at(attempt.redirect_uri),
        "id_token" if upstream.implicit else "code",
        attempt.redirect_uri,
        upstream.scope,
        state,
        **extra,
    )
    # Apple does not read a plus sign as a space. Every provider reads %20 as one.
    parts = urlsplit(url)
    return parts._replace(query=parts.query.replace("+", "%20")).geturl()


def check_no_error(params: Mapping[str, str]) -> None:
    if error := params.get("error"):
        raise Fault(_PROBLEMS.get(error, "refused"), f"it answered with {error_code(error)}")


async def collect_tokens(
    params: Mapping[str, str],
    upstream: Upstream,
    metadata: Metadata,
    fetcher: Fetcher,
    attempt: Attempt,
    now: float,
) -> Tokens:
    """The still unverified tokens that the callback carries, or that its code is worth."""
    if "iss" in params and not upstream.may_publish(params["iss"]):
        raise Fault("refused", "the callback is from another issuer")
    if upstream.implicit:
        return Tokens(_required(params, "id_token"))
    code = _required(params, "code")
    # Otherwise another provider's code could be handed to this one (RFC 9207, 2.4).
    if metadata.names_itself_in_callback:
        _required(params, "iss")

    from authlib.oauth2.rfc6749.parameters import prepare_token_request

    headers, fields = _client_authentication(upstream, metadata, now)
    form = prepare_token_request(
        "authorization_code",
        redirect_uri=attempt.redirect_uri,
        code=code,
        code_verifier=attempt.code_verifier,
        **fields,
    )
    reply = await fetcher.call(metadata.token_endpoint or "", headers, form)
    if reply.status in (400, 401):
        raise Fault("refused", f"its token endpoint answered with {_error_in(reply)}")
    return reply.parse(Tokens, "the token endpoint's reply")


async def with_userinfo(
    claims: Claims, tokens: Tokens, upstream: Upstream, metadata: Metadata, documents: Documents
) -> Claims:
    """Some providers keep the address, or the word that it is verified, out of the id_token."""
    complete = {"email", "email_verified"} <= claims.keys()
    denied = not is_true(claims.get("email_verified", True))
    if complete or denied or upstream.kind not in ("generic", "yahoo"):
        return claims
    if not metadata.userinfo_endpoint or not _BEARER_TOKEN.fullmatch(tokens.access_token or ""):
        return claims
    headers = {"Authorization": f"Bearer {tokens.access_token}"}
    reply = await documents.fetcher.call(metadata.userinfo_endpoint, headers, None)
    if reply.status == 200 and reply.media_type == "application/jwt":
        signed = reply.body.decode("ascii", errors="replace").strip()
        userinfo = await verify_userinfo(signed, upstream, metadata, documents)
    else:
        userinfo = reply.parse(dict[str, Any], "userinfo")
    if userinfo.get("sub") != claims["sub"]:
        raise Fault("refused", "userinfo is about another subject")
    # The flag counts only for the address that it came with.
    if claims.get("email", userinfo.get("email")) != userinfo.get("email"):
        raise Fault("unverified", "userinfo does not give the id_token's address")
    return dict(claims) | {name: userinfo.get(name) for name in ("email", "email_verified")}


def _google_parameters(attempt: Attempt) -> dict[str, str]:
    extra = {}
    if (domain := domain_of(attempt.address)) not in GMAIL_DOMAINS:
        # It only narrows the account chooser. The claim is what counts.
        extra["hd"] = domain
    if attempt.max_age is not None:
        extra["claims"] = '{"id_token":{"auth_time":{"essential":true}}}'
    return extra


def _client_authentication(
    upstream: Upstream, metadata: Metadata, now: float
) -> tuple[dict[str, str], dict[str, str]]:
    """Headers and form fields for the token endpoint."""
    client_id, credential = upstream.client_id or "", upstream.credential
    if credential is None:
        return {}, {"client_id": client_id}
    if isinstance(credential, AppleKey):
        credential = _apple_secret(credential, client_id, upstream.issuer, now)
    # The famous ones all take the form, which leaves no doubt about how a secret is encoded.
    if upstream.kind != "generic" or not metadata.takes_basic_auth:
        return {}, {"client_id": client_id, "client_secret": credential}
    # RFC 6749, 2.3.1 wants both parts form-encoded first, which authlib leaves out.
    pair = f"{quote(client_id, safe='')}:{quote(credential, safe='')}"
    return {"Authorization": f"Basic {b64encode(pair.encode()).decode()}"}, {}


def _apple_secret(key: AppleKey, client_id: str, issuer: str, now: float) -> str:
    claims = {
        "iss": key.team_id,
        "sub": client_id,
        "aud": issuer,
        "iat": int(now),
        "exp": int(now) + _APPLE_SECRET_TTL,
    }
    return jwt.encode(claims, key.private, "ES256", headers={"kid": key.key_id})


def _required(params: Mapping[str, str], name: str) -> str:
    value = params.get(name, "")
    if not value or not value.isascii():
        raise Fault("refused", f"the callback has no usable {name}")
    return value


def _error_in(reply: Reply) -> str:
    try:
        return error_code(msgspec.json.decode(reply.body, type=dict[str, Any]).get("error"))
    except (ValueError, RecursionError):
        return error_code(None)
