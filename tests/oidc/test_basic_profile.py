"""What the OpenID Foundation's Basic and Form Post test plans ask of a provider.

The second plan repeats the first with response_mode=form_post, and so does each test here. The
plans' own module names, less `OIDCC`, stand in the docstrings. They skip IdTokenUnsigned for a
provider that does not advertise it. test_refresh.py has what RefreshToken asks.
"""

import base64
import json
from urllib.parse import urlencode

import jwt
import pytest
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from yarl import URL

BOB = "bob@example.com"
CALLBACK = "https://files.test/callback?dummy1=lorem&dummy2=ipsum"
SECRET = "files-secret-0123456789"
BASIC = {"Authorization": "Basic " + base64.b64encode(f"files:{SECRET}".encode()).decode()}
EMAIL = {"sub": BOB, "email": BOB, "email_verified": True}
PROFILE = EMAIL | {"name": BOB, "preferred_username": BOB}


class Site:
    """A registered client and one person's browser. It checks every answer as the plans do."""

    def __init__(self, broker, mode):
        self.broker, self.mode = broker, mode
        self.browser, self.server = broker.visitor(), broker.visitor()

    def url(self, **params):
        usual = {"client_id": "files", "redirect_uri": CALLBACK, "response_type": "code"}
        usual |= {"response_mode": self.mode, "state": "a-state", "scope": "openid"}
        return self.broker.auth_url(**usual | params)

    def answer(self, page):
        if self.mode == "form_post":
            assert (page.status, page.forms[0].action) == (200, CALLBACK)
            assert page.headers["Cache-Control"] == "no-store"
        else:
            assert page.status == 303
            assert page.headers["Location"].startswith(f"{CALLBACK}&")
        assert (page.answer["state"], page.answer["iss"]) == ("a-state", self.broker.issuer)
        return page.answer

    async def at_once(self, **params):
        return self.answer(await self.browser.get(self.url(**params)))

    async def by_mail(self, page=None, **params):
        page = page or await self.browser.get(self.url(**params))
        if "login_hint" not in params:
            page = await self.browser.submit(page, email=BOB)
        mail = await self.broker.smtp.next_mail()
        return self.answer(await self.browser.submit(page, code=mail.code))

    async def redeem(self, answer, headers=BASIC, **fields):
        form = {"grant_type": "authorization_code", "code": answer["code"]}
        form |= {"redirect_uri": CALLBACK} | fields
        return await self.server.post(f"{self.broker.url}/token", form, headers=headers)

    async def claims(self, answer, **options):
        tokens = (await self.redeem(answer, **options)).json
        return await self.broker.claims(tokens["id_token"], audience="files")

    async def userinfo(self, tokens, method="GET"):
        bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
        return await self.server.request(method, f"{self.broker.url}/userinfo", headers=bearer)


@pytest.fixture(params=[None, "form_post"], ids=["default", "form_post"])
async def site(request, start_broker):
    files = {"secret": SECRET, "redirect_uris": [CALLBACK]}
    return Site(await start_broker(services={"files": files}), request.param)


async def test_the_code_flow_gives_well_formed_tokens(site):
    """ServerTest, IdTokenSignature."""
    answer = await site.by_mail()
    reply = await site.redeem(answer)
    claims = await site.broker.claims(reply.json["id_token"], audience="files")

    assert reply.headers["Content-Type"] == "application/json"
    assert (reply.headers["Cache-Control"], reply.headers["Pragma"]) == ("no-store", "no-cache")
    assert reply.json.keys() == {"access_token", "token_type", "expires_in", "scope", "id_token"}
    for secret in answer["code"], reply.json["access_token"]:
        assert len(base64.urlsafe_b64decode(secret + "==")) >= 16
    assert jwt.get_unverified_header(reply.json["id_token"])["alg"] == "RS256"
    assert (claims["sub"], claims["nonce"]) == (BOB, "a-nonce")
    assert claims["auth_time"] <= claims["iat"] == claims["exp"] - reply.json["expires_in"]


async def test_the_secret_may_be_posted(site):
    """ServerTestClientSecretPost."""
    options = {"headers": {}, "client_id": "files", "client_secret": SECRET}

    assert (await site.claims(await site.by_mail(), **options))["sub"] == BOB


async def test_the_request_may_be_posted_in_any_order_with_pkce_and_no_nonce(site):
    """EnsurePostRequestSucceeds, AlternateHappyFlow, EnsureRequestWithValidPkceSucceeds,
    EnsureRequestWithoutNonceSucceedsForCodeFlow."""
    verifier = "-._~" * 32
    pkce = {"code_challenge": create_s256_code_challenge(verifier), "code_challenge_method": "S256"}
    query = URL(site.url(nonce=None, scope="email openid", **pkce)).query
    page = await site.browser.post(f"{site.broker.url}/auth", urlencode([*query.items()][::-1]))

    claims = await site.claims(await site.by_mail(page), code_verifier=verifier)

    assert (claims["sub"], claims.get("nonce")) == (BOB, None)


async def test_userinfo_takes_the_token_by_get_by_post_and_in_the_body(site):
    """UserInfoGet, UserInfoPostHeader, UserInfoPostBody."""
    tokens = (await site.redeem(await site.by_mail())).json
    form = {"access_token": tokens["access_token"]}

    for reply in (
        await site.userinfo(tokens),
        await site.userinfo(tokens, "POST"),
        await site.server.post(f"{site.broker.url}/userinfo", form),
    ):
        assert (reply.headers["Content-Type"], reply.json) == ("application/json", EMAIL)


async def test_each_scope_gives_the_claims_that_exist(site):
    """ScopeProfile, ScopeEmail, ScopeAddress, ScopePhone, ScopeAll."""
    for scope in "profile", "email", "address", "phone", "profile email address phone":
        tokens = (await site.redeem(await site.by_mail(scope=f"openid {scope}", max_age=0))).json

        assert (await site.userinfo(tokens)).json == (PROFILE if "profile" in scope else EMAIL)
        assert set(tokens["scope"].split()).isdisjoint({"address", "phone"})


async def test_optional_and_unknown_parameters_do_no_harm(site):
    """DisplayPage, DisplayPopup, EnsureRequestWithUnknownParameterSucceeds, LoginHint, UiLocales,
    ClaimsLocales, EnsureRequestWithAcrValuesSucceeds, ClaimsEssential."""
    for params in (
        {"display": "page"},
        {"display": "popup"},
        {"extra": "foobar"},
        {"login_hint": BOB},
        {"ui_locales": "se"},
        {"claims_locales": "se"},
        {"acr_values": "1 2"},
        {"claims": '{"userinfo":{"name":{"essential":true}}}'},
    ):
        site.browser.jar.clear()
        assert (await site.claims(await site.by_mail(**params)))["sub"] == BOB, params


async def test_a_session_answers_at_once_with_the_same_person_and_time(site):
    """PromptNoneNotLoggedIn, PromptNoneLoggedIn, IdTokenHint, MaxAge10000."""
    assert (await site.at_once(prompt="none"))["error"] == "login_required"
    token = (await site.redeem(await site.by_mail(max_age=15000))).json["id_token"]
    first = await site.broker.claims(token, audience="files")
    site.broker.clock.advance(5)

    for params in (
        {"prompt": "none"},
        {"prompt": "none", "id_token_hint": token},
        {"max_age": 10000},
    ):
        claims = await site.claims(await site.at_once(**params))
        assert (claims["sub"], claims["auth_time"]) == (BOB, first["auth_time"])


@pytest.mark.parametrize("params", [{"prompt": "login"}, {"max_age": 1}], ids=str)
async def test_a_fresh_proof_has_a_later_auth_time(site, params):
    """PromptLogin, MaxAge1."""
    first = await site.claims(await site.by_mail())
    site.broker.clock.advance(2)

    second = await site.claims(await site.by_mail(**params))

    assert second["auth_time"] >= first["auth_time"] + 2


async def test_a_second_use_of_a_code_is_refused_and_revokes_the_token(site):
    """AuthCodeReuse, AuthCodeReuseAfter30Seconds."""
    for pause in 0, 30:
        answer = await site.by_mail(prompt="login")
        tokens = (await site.redeem(answer)).json
        site.broker.clock.advance(pause)
        assert (await site.userinfo(tokens)).status == 200

        again = await site.redeem(answer)

        assert (again.status, again.json["error"]) == (400, "invalid_grant")
        assert (await site.userinfo(tokens)).status == 401


async def test_what_is_missing_or_unsupported_is_reported_to_the_site(site):
    """ResponseTypeMissing, and the two modules for unsigned request objects."""
    for params, error in (
        ({"response_type": None}, "invalid_request"),
        ({"request": request_object(CALLBACK)}, "request_not_supported"),
        ({"request_uri": "https://files.test/request#hash"}, "request_uri_not_supported"),
    ):
        answer = await site.at_once(**params)
        assert (answer["error"], answer.get("code")) == (error, None)


async def test_an_unlisted_redirect_uri_gets_nothing(site):
    """EnsureRegisteredRedirectUri, EnsureRequestObjectWithRedirectUri."""
    for params in {}, {"request": request_object(CALLBACK)}:
        page = await site.browser.get(site.url(redirect_uri="https://files.test/other", **params))
        assert (page.status, page.answer) == (400, {})
        assert "redirect_uri" in page.text


def request_object(redirect_uri):
    parts = {"alg": "none"}, {"client_id": "files", "redirect_uri": redirect_uri}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join(encoded).decode() + "."
