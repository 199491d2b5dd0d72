"""/token and /userinfo: what a site's server calls."""

import hashlib

from aiohttp import web

from broker.keys import base64url, same_secret
from broker.oidc.clients.assertions import Assertions
from broker.oidc.clients.credentials import Credentials
from broker.oidc.clients.redirects import normal_url
from broker.oidc.grants.codes import Grant, Grants, user_claims
from broker.oidc.refusals import invalid_grant
from broker.web import (
    Context,
    Params,
    Refusal,
    authorization,
    json_reply,
    oauth_json,
    open_to_sites,
    read_params,
    required,
    spell_refusals,
)


class TokenEndpoints:
    def __init__(self, context: Context, grants: Grants) -> None:
        self._context = context
        self._grants = grants
        self._assertions = Assertions(context)

    async def token(self, request: web.Request) -> web.Response:
        spell_refusals(request, _spell)
        open_to_sites(request, self._context.settings)
        params = await read_params(request)
        _check_grant_type(params)
        credentials, code = Credentials.read(request, params), required(params, "code")
        if credentials.in_form:
            # Clients that meet a challenge report it in place of the error (RFC 6749, 5.2).
            spell_refusals(request, oauth_json)
        grant = await self._grants.find(code)
        if grant is None:
            raise invalid_grant("the code is unknown, used or expired")
        # These come before the code is spent: who merely saw it can neither use nor spoil it.
        await credentials.check(self._context.settings, self._assertions, grant.client_id)
        _check_redirect_uri(params, grant)
        _check_code_verifier(params, grant)
        body = {
            "access_token": await self._grants.redeem(code),
            "token_type": "Bearer",
            "expires_in": self._context.settings.token_ttl,
            "scope": "openid email profile" if grant.with_profile else "openid email",
            "id_token": self._grants.id_token(grant),
        }
        return json_reply(body, headers={"Pragma": "no-cache"})

    async def userinfo(self, request: web.Request) -> web.Response:
        spell_refusals(request, _spell)
        open_to_sites(request, self._context.settings)
        token = authorization(request, "Bearer")
        if token is None and request.method == "POST":
            token = (await read_params(request)).get("access_token")
        if token is None:
            raise Refusal("invalid_token", "send the access token as a Bearer token", status=401)
        grant = await self._grants.behind(token)
        if grant is None:
            detail = "the access token is unknown, revoked or expired"
            raise Refusal("invalid_token", detail, status=401, code="invalid_token")
        return json_reply(user_claims(grant))


def _check_grant_type(params: Params) -> None:
    if required(params, "grant_type") != "authorization_code":
        detail = "grant_type must be authorization_code"
        raise Refusal("bad_request", detail, code="unsupported_grant_type")


def _check_redirect_uri(params: Params, grant: Grant) -> None:
    try:
        matches = normal_url(required(params, "redirect_uri")) == grant.redirect_uri
    except ValueError:
        matches = False
    if not matches:
        raise invalid_grant("redirect_uri differs from the one in the authorization request")


def _check_code_verifier(params: Params, grant: Grant) -> None:
    verifier = params.get("code_verifier")
    if grant.code_challenge is None:
        # Someone took the challenge out of the client's request (RFC 9700, 4.8.2).
        if verifier is not None:
            raise invalid_grant("the authorization request had no code_challenge")
        return
    digest = base64url(hashlib.sha256((verifier or "").encode()).digest())
    if verifier is None or not same_secret(digest, grant.code_challenge):
        raise invalid_grant("code_verifier is wrong or missing")


def _spell(refusal: Refusal) -> web.Response:
    response = oauth_json(refusal)
    if refusal.status == 401:
        response.headers["WWW-Authenticate"] = {
            "invalid_client": 'Basic realm="broker", error="invalid_client"',
            "invalid_token": 'Bearer realm="broker", error="invalid_token"',
        }.get(refusal.code, 'Bearer realm="broker"')
    return response
