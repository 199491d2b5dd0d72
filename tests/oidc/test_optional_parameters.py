"""`claims`, `acr_values`, `request` and `post_logout_redirect_uri`."""

import json

import jwt
import pytest

from tests.support.oauth import FILES, code_for, log_in_app, redeem, userinfo, with_files

BYE = "https://files.test/bye"


async def test_a_claim_that_is_named_comes_only_where_it_was_asked_for(broker):
    claims = {"userinfo": {"name": {"essential": True}, "groups": None}, "id_token": {"acr": None}}

    tokens = (await redeem(broker, await code_for(broker, claims=json.dumps(claims)))).json

    info, token = (
        await userinfo(broker, tokens["access_token"]),
        await broker.claims(tokens["id_token"]),
    )
    assert info.json.keys() == {"sub", "email", "email_verified", "name"}
    assert (token["acr"], "name" in token) == ("0", False)


@pytest.mark.parametrize(
    "wish",
    [
        {"acr_values": "1 2", "claims": "[not json"},
        {"claims": json.dumps({"id_token": {"acr": {"essential": True, "values": ["mfa"]}}})},
        {"claims": json.dumps({"id_token": {"acr": 1, "sub": {"value": "alice@example.com"}}})},
    ],
    ids=["malformed", "essential", "another subject"],
)
async def test_no_wish_fails_a_login_and_the_token_tells_what_is_so(broker, wish):
    claims = await broker.claims((await broker.log_in(broker.visitor(), **wish))["id_token"])

    assert (claims["acr"], claims["sub"]) == ("0", "bob@example.com")


@pytest.mark.parametrize("name", ["claims", "acr_values", "approval_prompt", "resource"])
async def test_an_optional_parameter_that_is_too_long_is_ignored(broker, name):
    assert "id_token" in await broker.log_in(broker.visitor(), **{name: "x" * 5000})


async def test_a_request_object_is_refused_in_the_mode_that_it_names(broker):
    inside = jwt.encode({"response_mode": "form_post", "state": "inner"}, None, "none")

    page = await broker.visitor().get(broker.auth_url(response_type="code", request=inside))

    assert page.status == 200
    assert (page.answer["error"], page.answer["state"]) == ("request_not_supported", "inner")


@pytest.mark.parametrize("client_id", ["files", "https://files.test"])
async def test_with_a_list_only_an_exact_logout_uri_is_followed(start_broker, client_id):
    broker = await start_broker(**with_files(post_logout_redirect_uris=[BYE, "app.example:/bye"]))

    async def leave_for(uri):
        params = {"client_id": client_id, "post_logout_redirect_uri": uri, "state": "s"}
        return await broker.visitor().get(f"{broker.url}/logout", params=params)

    assert (await leave_for(BYE)).headers["Location"] == f"{BYE}?state=s"
    assert (await leave_for("app.example:/bye")).status == 303
    for other in (f"{BYE}?foo=bar", f"{BYE}/", FILES["redirect_uri"]):
        page = await leave_for(other)
        assert (page.status, "files.test" in page.body) == (200, False)


async def test_a_logout_uri_that_is_not_listed_still_signs_out(start_broker):
    broker = await start_broker(**with_files(post_logout_redirect_uris=[]))
    bob = broker.visitor()
    hint = (await log_in_app(broker, bob))["id_token"]

    params = {"id_token_hint": hint, "post_logout_redirect_uri": BYE}
    assert (await bob.get(f"{broker.url}/logout", params=params)).status == 200

    assert (await bob.get(broker.auth_url(**FILES))).asks_for("email")
