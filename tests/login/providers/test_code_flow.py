"""What is sent to a configured provider, and what becomes of its answers."""

import msgspec
import pytest
from aiohttp import web

from broker.config import ConfigError
from broker.login.proof import Proof
from broker.login.providers import Attempt
from tests.support.providers import (
    ABSENT,
    CALLBACK,
    CLIENT,
    DISCOVERY,
    answer,
    asked_of,
    begin,
    fails,
    jwk,
    log_in,
    redirect,
)

ALICE = "alice@corp.test"


async def test_request_asks_for_the_least_and_has_fresh_secrets(providers):
    first, second = await asked_of(providers, ALICE), await asked_of(providers, ALICE)

    for secret in ("nonce", "code_challenge"):
        assert first.pop(secret) != second.pop(secret)
    assert first == {
        "response_type": "code",
        "client_id": "the-client",
        "redirect_uri": CALLBACK,
        "scope": "openid email",
        "state": "the-state",
        "login_hint": ALICE,
        "code_challenge_method": "S256",
        "max_age": "31536000",
    }


async def test_another_process_completes_a_stored_attempt(net, idp, corp, providers):
    url, attempt = await begin(providers, ALICE)
    stored = msgspec.msgpack.decode(msgspec.msgpack.encode(attempt), type=Attempt)
    other = await net.providers(providers=corp)

    proof = await other.complete(stored, idp.authorize(url), typed="Alice@corp.test")

    assert proof == Proof(ALICE, "corp", int(net.now), "Alice@corp.test", dated=False)


async def test_attempt_dies_when_its_domain_gets_another_provider(net, idp, corp, providers):
    url, attempt = await begin(providers, ALICE)
    moved = await net.providers(providers={"corp": {**corp["corp"], "issuer": "https://new.test"}})

    with fails("refused", "no longer serves"):
        await moved.complete(attempt, idp.authorize(url), typed=ALICE)


async def test_provider_serves_only_its_listed_domains(net, corp):
    providers = await net.providers(providers={"corp": {**corp["corp"], "required": True}})

    assert not providers.allows(ALICE, "email")
    for address in ("alice@other.test", "alice@sub.corp.test", "alice@notcorp.test"):
        assert providers.allows(address, "email")
        assert await begin(providers, address) is None
    assert net.lookups == []


async def test_secret_goes_in_the_form_where_basic_is_not_taken(idp, providers):
    idp.metadata["token_endpoint_auth_methods_supported"] = ["client_secret_post"]

    await log_in(providers, idp, ALICE)

    [(headers, form)] = idp.redeemed
    assert "Authorization" not in headers
    assert form["client_secret"] == CLIENT["client_secret"]


async def test_client_without_a_secret_relies_on_pkce(net, idp, corp):
    del corp["corp"]["client_secret"]
    idp.knows_secret = lambda secret: secret is None

    assert await log_in(await net.providers(providers=corp), idp, ALICE)


async def test_wrong_client_secret_is_named_in_the_log_but_not_shown(idp, providers):
    idp.knows_secret = lambda secret: False

    with fails("refused", "^its token endpoint answered with invalid_client$"):
        await log_in(providers, idp, ALICE)


async def test_code_from_another_attempt_is_not_redeemed(idp, providers):
    stolen_url, _ = await begin(providers, ALICE)
    _, attempt = await begin(providers, ALICE)

    with fails("refused", "invalid_grant"):
        await providers.complete(attempt, idp.authorize(stolen_url), typed=ALICE)


async def test_id_token_in_the_callback_does_not_replace_the_code(idp, providers):
    url, attempt = await begin(providers, ALICE)
    params = idp.authorize(url.replace("response_type=code", "response_type=id_token"))

    with fails("refused", "no usable code"):
        await providers.complete(attempt, params, typed=ALICE)


@pytest.mark.parametrize("extra", [{"iss": "https://other.test"}, {}])
async def test_code_is_not_sent_on_unless_the_callback_names_the_issuer(idp, providers, extra):
    idp.metadata["authorization_response_iss_parameter_supported"] = True
    url, attempt = await begin(providers, ALICE)

    with fails("refused", "iss"):
        await providers.complete(attempt, idp.authorize(url) | extra, typed=ALICE)
    assert idp.redeemed == []


@pytest.mark.parametrize(
    ("error", "problem", "logged"),
    [
        ("access_denied", "cancelled", "access_denied"),
        ("temporarily_unavailable", "unavailable", "temporarily_unavailable"),
        ("unauthorized_client", "refused", "unauthorized_client"),
        ("x\nproof address=root", "refused", "no known code"),
    ],
)
async def test_error_outranks_a_good_code(idp, providers, error, problem, logged):
    url, attempt = await begin(providers, ALICE)

    with fails(problem, f"answered with {logged}$") as caught:
        await providers.complete(attempt, idp.authorize(url) | {"error": error}, typed=ALICE)
    assert caught.value.provider == "corp"


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (answer(500), "status 500"),
        (answer(text="<html>"), "malformed"),
        (answer(text='{"access_token": "x"}'), "id_token"),
        (answer(body=b'{"id_token": "\xff"}'), "malformed"),
        (answer(text='{"x":' + "[" * 100_000), "malformed"),
        (answer(text=" " * (256 * 1024 + 1)), "more than 256 KiB"),
        (redirect("/elsewhere", 307), "status 307"),
    ],
)
async def test_broken_token_endpoint_is_unavailable(idp, providers, reply, message):
    idp.host.paths["/token"] = reply

    with fails("unavailable", message):
        await log_in(providers, idp, ALICE)
    assert idp.host.hits("/elsewhere") == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"issuer": "https://sso.corp.test/"}, "names another issuer"),
        ({"issuer": None}, "names another issuer"),
        ({"token_endpoint": None}, "no token endpoint"),
        ({"token_endpoint": "http://sso.corp.test/token"}, "not HTTPS"),
        ({"authorization_endpoint": "javascript:alert(1)"}, "not HTTPS"),
        ({"id_token_signing_alg_values_supported": ["HS256", "none"]}, "no algorithm"),
        ({"jwks_uri": 7}, "malformed"),
    ],
)
async def test_nobody_is_sent_to_a_provider_that_cannot_work(idp, providers, change, message):
    idp.metadata.update(change)

    with fails("unavailable", message):
        await begin(providers, ALICE)
    [(name, fault)] = await providers.check()
    assert name == "corp"
    assert message in fault


async def test_provider_is_used_again_as_soon_as_it_recovers(idp, providers):
    idp.host.paths[DISCOVERY] = answer(503)
    with fails("unavailable", "status 503"):
        await begin(providers, ALICE)

    idp.host.paths[DISCOVERY] = idp.metadata

    assert await log_in(providers, idp, ALICE)
    assert await providers.check() == [("corp", None)]


async def test_check_finds_a_key_set_of_no_use(idp, providers):
    idp.keys[:] = [jwk("weak")]

    assert await providers.check() == [("corp", "it publishes no usable signing key")]


async def test_untrusted_certificate_is_refused(net, corp):
    providers = await net.providers(providers=corp, seams={})

    with fails("unavailable", "certificate is not trusted"):
        await begin(providers, ALICE)


def serve_userinfo(idp, claims):
    async def userinfo(request):
        assert request.headers["Authorization"] == "Bearer the-access-token"
        return web.json_response(claims)

    idp.metadata["userinfo_endpoint"] = f"{idp.issuer}/userinfo"
    idp.host.paths["/userinfo"] = userinfo


@pytest.mark.parametrize("email", [ALICE, ABSENT])
async def test_userinfo_supplies_what_the_token_lacks(idp, providers, email):
    serve_userinfo(idp, {"sub": "1234", "email": ALICE, "email_verified": True})

    assert await log_in(providers, idp, ALICE, email=email, email_verified=ABSENT)


@pytest.mark.parametrize(
    ("token", "userinfo", "problem"),
    [
        ({"email_verified": False}, {}, "unverified"),
        ({"email_verified": False, "email": ABSENT}, {}, "unverified"),
        ({"email_verified": ABSENT}, {"sub": "5678"}, "refused"),
        ({"email_verified": ABSENT}, {"email": "bob@corp.test"}, "unverified"),
        ({"email_verified": ABSENT}, {"email_verified": False}, "unverified"),
        ({"email": ABSENT}, {"email_verified": False}, "unverified"),
        ({"email": ABSENT}, {"email": "bob@corp.test"}, "other_address"),
    ],
)
async def test_userinfo_and_token_must_agree(idp, providers, token, userinfo, problem):
    serve_userinfo(idp, {"sub": "1234", "email": ALICE, "email_verified": True, **userinfo})

    with fails(problem):
        await log_in(providers, idp, ALICE, **token)


async def test_dev_mode_asks_nobody_outside(net, corp):
    providers = await net.providers(dev=True, providers=corp, google_client_id="the-client")

    for address in (ALICE, "alice@gmail.com", "alice@wonder.land"):
        assert await begin(providers, address) is None
    assert await providers.check() == []
    assert net.lookups == []


async def test_domain_has_one_provider(net, corp):
    with pytest.raises(ConfigError, match=r"corp\.test is in"):
        await net.providers(providers={**corp, "other": corp["corp"]})


@pytest.mark.parametrize("name", ["email", "native"])
async def test_provider_cannot_pass_for_another_method(net, corp, name):
    with pytest.raises(ConfigError, match=name):
        await net.providers(providers={name: corp["corp"]})


@pytest.mark.parametrize(("uncounted", "count"), [([], 1), ([ALICE], 0)])
async def test_a_finished_login_is_counted(net, idp, corp, uncounted, count):
    providers = await net.providers(providers=corp, uncounted_emails=uncounted)

    await log_in(providers, idp, ALICE)

    assert f"\nportier_auth_oidc_completed {count}" in net.metrics.render().decode()
