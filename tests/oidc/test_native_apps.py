"""Programs that get their answer on a loopback port or under a scheme of their own."""

import pytest

from broker.config import ConfigError
from tests.support.oauth import PKCE, VERIFIER, code_for, redeem

APP = {"client_id": "app", "redirect_uri": "app.example:///cb"}


@pytest.mark.parametrize(
    ("listed", "sent"),
    [
        ("http://localhost/", "http://localhost:8000"),
        ("http://localhost", "http://localhost:8000/"),
        ("http://127.0.0.1:1/?a=b", "http://127.0.0.1:8000?a=b"),
        ("http://[::1]/", "http://[::1]"),
    ],
)
async def test_an_empty_loopback_path_is_a_slash(start_broker, listed, sent):
    broker = await start_broker(services={"cli": {"redirect_uris": [listed]}})
    client = {"client_id": "cli", "redirect_uri": sent}

    code = await code_for(broker, **client, **PKCE)

    assert (await redeem(broker, code, **client, code_verifier=VERIFIER)).status == 200
    other = broker.auth_url(client_id="cli", redirect_uri="http://localhost:8000/other")
    assert (await broker.visitor().get(other)).status == 400


@pytest.mark.parametrize(
    "uri", ["app.example:///cb", "com.example.app:/cb?x=1", "oc://ios.example"]
)
async def test_a_private_scheme_gets_its_code_whatever_allowed_origins_says(start_broker, uri):
    services, allowed = {"app": {"redirect_uris": [uri]}}, ["https://other.test"]
    broker = await start_broker(services=services, allowed_origins=allowed)
    bob, client = broker.visitor(), APP | {"redirect_uri": uri}

    page, mail = await broker.begin(bob, response_type="code", **client, **PKCE)
    done = await bob.submit(page, code=mail.code)
    tokens = await redeem(broker, done.answer["code"], **client, code_verifier=VERIFIER)

    assert done.headers["Location"].startswith(uri)
    assert await broker.claims(tokens.json["id_token"], "app")


async def test_a_private_scheme_must_be_listed_and_needs_pkce_even_with_a_secret(start_broker):
    app = {"redirect_uris": [APP["redirect_uri"]], "secret": "a-secret-0123456789"}
    broker = await start_broker(services={"app": app})

    async def ask(**params):
        return await broker.visitor().get(broker.auth_url(**APP | params))

    assert (await ask(response_type="code")).answer["error"] == "invalid_request"
    assert (await ask(response_type="id_token")).answer["error"] == "unsupported_response_type"
    posted = await ask(response_type="code", response_mode="form_post", **PKCE)
    assert posted.answer["error"] == "invalid_request"
    for stranger in ({"redirect_uri": "app.example:///other"}, {"client_id": "app.example:"}):
        refused = await ask(response_type="code", **stranger, **PKCE)
        assert (refused.status, refused.answer) == (400, {})


async def test_an_app_without_a_secret_is_never_signed_in_unasked(start_broker):
    broker = await start_broker(services={"app": {"redirect_uris": [APP["redirect_uri"]]}})
    bob, wanted = broker.visitor(), APP | PKCE | {"response_type": "code"}
    await broker.log_in(bob, **wanted)

    page = await bob.get(broker.auth_url(**wanted))

    assert page.answer == {}
    assert "code" in (await bob.submit(page, decision="approve")).answer


@pytest.mark.parametrize(
    "uri", ["javascript://x/%0Aalert(1)", "file:///cb", "htps://a.test/", "app:/cb#x", "app:/*"]
)
async def test_a_scheme_that_opens_no_app_stops_the_start(start_broker, uri):
    with pytest.raises(ConfigError, match="redirect_uris"):
        await start_broker(services={"app": {"redirect_uris": [uri]}})
