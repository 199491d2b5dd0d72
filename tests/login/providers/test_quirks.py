"""Providers that stray from the specifications in ways that harm nobody."""

from urllib.parse import urlsplit

import pytest

from broker.config import PORTIER_REL
from tests.support.providers import (
    ABSENT,
    CLIENT,
    WEBFINGER,
    answer,
    begin,
    fails,
    jwk,
    log_in,
)

ALICE = "alice@corp.test"
LISTS = [
    "response_modes_supported",
    "id_token_signing_alg_values_supported",
    "token_endpoint_auth_methods_supported",
]


@pytest.mark.parametrize(
    "claims", [{"amr": "pwd"}, {"amr": {"method": "pwd"}}, {"nbf": None, "auth_time": None}]
)
async def test_claims_that_say_nothing_to_us_may_have_any_form(idp, providers, claims):
    assert await log_in(providers, idp, ALICE, **claims)


@pytest.mark.parametrize(
    "published",
    [
        dict.fromkeys([*LISTS, "authorization_response_iss_parameter_supported"]),
        dict(zip(LISTS, ["query", "ES256 RS256", "client_secret_basic"], strict=True)),
        {LISTS[1]: [None, "RS256"], "authorization_response_iss_parameter_supported": "false"},
    ],
)
async def test_optional_parts_of_discovery_may_be_text_or_null(idp, providers, published):
    idp.metadata.update(published)

    assert await log_in(providers, idp, ALICE)
    assert "Authorization" in idp.redeemed[0][0]


async def test_what_discovery_gives_as_text_still_binds(idp, providers):
    idp.metadata["authorization_response_iss_parameter_supported"] = "true"
    idp.metadata["id_token_signing_alg_values_supported"] = "ES256"

    url, attempt = await begin(providers, ALICE)
    with fails("refused", "no usable iss"):
        await providers.complete(attempt, idp.authorize(url), typed=ALICE)
    with fails("refused", "algorithm"):
        await providers.complete(attempt, idp.authorize(url) | {"iss": idp.issuer}, typed=ALICE)


@pytest.mark.parametrize("labels", [{"use": None, "key_ops": None}, {"key_ops": "verify"}])
async def test_a_keys_labels_may_be_text_or_null(idp, providers, labels):
    idp.keys[:] = [jwk("first", **labels)]

    assert await log_in(providers, idp, ALICE)


def sign_userinfo(idp, sign=None, **changes):
    claims = {"sub": "1234", "email": ALICE, "email_verified": True, **changes}
    token = (sign or idp.signer())(claims)
    idp.metadata["userinfo_endpoint"] = f"{idp.issuer}/userinfo"
    idp.host.paths["/userinfo"] = answer(text=f"{token}\n", content_type="application/jwt")


@pytest.mark.parametrize("named", [True, False])
async def test_userinfo_may_be_signed(idp, providers, named):
    sign_userinfo(idp, **({"iss": idp.issuer, "aud": CLIENT["client_id"]} if named else {}))

    assert await log_in(providers, idp, ALICE, email_verified=ABSENT)


@pytest.mark.parametrize(
    ("claims", "key", "cause"),
    [
        ({}, "second", "signature"),
        ({"iss": "https://other.test"}, "first", "issuer"),
        ({"aud": "another-client"}, "first", "audience"),
        ({"sub": "5678"}, "first", "subject"),
    ],
)
async def test_signed_userinfo_is_verified(idp, providers, claims, key, cause):
    sign_userinfo(idp, idp.signer(key, kid="first"), **claims)

    with fails("refused", cause):
        await log_in(providers, idp, ALICE, email_verified=ABSENT)


@pytest.fixture(params=["configured", "discovered"])
async def either(request, net, idp, providers):
    """A provider of each kind, and an address that it serves."""
    if request.param == "configured":
        return idp, ALICE
    made = net.idp("id.wonder.land")
    net.host("wonder.land").paths[WEBFINGER] = {
        "links": [{"rel": PORTIER_REL, "href": made.issuer}]
    }
    return made, "alice@wonder.land"


async def test_a_reply_may_have_a_long_header(providers, either):
    idp, address = either
    idp.host.headers = {"Content-Security-Policy": "x" * 9 * 1024}

    assert await log_in(providers, idp, address)


async def test_a_key_set_may_be_large(providers, either):
    idp, address = either
    idp.keys[:0] = [jwk("second", kid=f"old-{number}") for number in range(80)]
    idp.keys[:0] = [jwk("second", use="enc")] * 80

    assert await log_in(providers, idp, address)


async def test_spaces_in_the_scope_are_percent_encoded(net):
    idp = net.idp("appleid.apple.com")
    idp.metadata["authorization_endpoint"] += "/a+b"
    url, _ = await begin(await net.providers(providers={"apple": CLIENT}), "al+ice@icloud.com")

    fields = urlsplit(url).query.split("&")
    assert {"scope=openid%20email", "login_hint=al%2Bice%40icloud.com"} <= set(fields)
    assert urlsplit(url).path == "/authorize/a+b"


async def test_only_configured_providers_are_reached_through_the_proxy(
    net, providers, either, forward_proxy
):
    idp, address = either
    forward_proxy.ports[443] = net.port

    assert await log_in(providers, idp, address)
    targets = {target for _, target, _ in forward_proxy.requests}
    assert targets == ({"sso.corp.test:443"} if address == ALICE else set())


async def test_a_proxy_does_not_open_private_addresses_to_strangers(net, providers, forward_proxy):
    forward_proxy.ports[443] = net.port
    inside = net.host("inside.land", address="127.0.0.2")

    assert await begin(providers, "alice@inside.land") is None
    assert (forward_proxy.requests, inside.requests) == ([], [])


async def test_one_failed_fetch_fails_one_login(providers, either):
    idp, address = either
    keys, idp.host.paths["/keys"] = idp.host.paths["/keys"], answer(503)
    with fails("unavailable", "503"):
        await log_in(providers, idp, address)
    idp.host.paths["/keys"] = keys

    assert await log_in(providers, idp, address)


async def test_one_failed_fetch_does_not_hold_back_a_new_key(providers, either):
    idp, address = either
    await log_in(providers, idp, address)
    idp.host.paths["/keys"] = answer(503)
    with fails("unavailable", "503"):
        await log_in(providers, idp, address, sign=idp.signer("second"))
    idp.host.paths["/keys"] = {"keys": [jwk("second")]}

    assert await log_in(providers, idp, address, sign=idp.signer("second"))
