"""Which id_tokens prove an address, and as of when."""

import hmac
import json
from contextlib import suppress

import jwt
import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from hypothesis import given
from hypothesis import strategies as st
from jwt.utils import base64url_encode

from broker.keys.public import KeySet, signing_keys
from broker.login.providers import ProviderFailed
from tests.support.providers import ABSENT, asked_of, begin, fails, jwk, log_in, private_key

ALICE = "alice@corp.test"
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


def sign_anything(claims):
    return jwt.PyJWS().encode(json.dumps(claims).encode(), private_key("first"), "RS256")


@pytest.mark.parametrize(
    ("claims", "problem", "message"),
    [
        ({"iss": "https://other.test"}, "refused", "another issuer"),
        ({"iss": "sso.corp.test"}, "refused", "another issuer"),
        ({"iss": ABSENT}, "refused", "another issuer"),
        ({"aud": "another"}, "refused", "another audience"),
        ({"aud": "another", "azp": "the-client"}, "refused", "another audience"),
        ({"aud": "not-the-client"}, "refused", "another audience"),
        ({"aud": ["the-client", "another"]}, "refused", "azp"),
        ({"azp": "another"}, "refused", "azp"),
        ({"nonce": "another"}, "refused", "nonce"),
        ({"nonce": ABSENT}, "refused", "nonce"),
        ({"sub": ABSENT}, "refused", "sub"),
        ({"exp": ABSENT}, "refused", "exp"),
        ({"exp": "never"}, "refused", "exp"),
        ({"exp": 0}, "refused", "expired"),
        ({"iat": ABSENT}, "refused", "iat"),
        ({"auth_time": True}, "refused", "auth_time"),
        ({"email": "bob@corp.test"}, "other_address", "another address"),
        ({"email": "alice+x@corp.test"}, "other_address", "another address"),
        ({"email": "alice@other.test"}, "other_address", "another address"),
        ({"email": "alice"}, "other_address", "malformed"),
        ({"email": ABSENT}, "unverified", "no address"),
        ({"email_verified": False}, "unverified", "email_verified"),
        ({"email_verified": "false"}, "unverified", "email_verified"),
        ({"email_verified": ABSENT}, "unverified", "email_verified"),
    ],
)
async def test_wrong_claim_is_refused(idp, providers, claims, problem, message):
    with fails(problem, message):
        await log_in(providers, idp, ALICE, **claims)


@pytest.mark.parametrize(("claim", "sign"), [("exp", -1), ("iat", 1), ("nbf", 1)])
async def test_clocks_may_differ_by_half_a_minute(net, idp, providers, claim, sign):
    assert await log_in(providers, idp, ALICE, **{claim: net.now + sign * 25})
    with fails("refused", "not valid"):
        await log_in(providers, idp, ALICE, **{claim: net.now + sign * 35})


async def test_case_of_the_address_does_not_matter(idp, providers):
    assert (await log_in(providers, idp, ALICE, email="Alice@CORP.test")).address == ALICE


async def test_look_alike_that_lowercases_to_the_address_is_another(idp, providers):
    with fails("other_address"):
        await log_in(providers, idp, "kim@corp.test", email="\N{KELVIN SIGN}im@corp.test")


async def test_only_google_sets_the_hosted_domain(idp, providers):
    assert (await log_in(providers, idp, ALICE, hd="corp.test")).hosted_domain is None


@pytest.mark.parametrize("kid", ["first", "second", ABSENT])
async def test_signature_by_an_unpublished_key_is_refused(idp, providers, kid):
    embedded = jwk("second")

    with fails("refused", "signature"):
        await log_in(providers, idp, ALICE, sign=idp.signer("second", kid=kid, jwk=embedded))


@pytest.mark.parametrize("algorithm", ["none", "HS256", None, ["RS256"]])
async def test_token_without_a_public_key_signature_is_refused(idp, providers, algorithm):
    idp.metadata["id_token_signing_alg_values_supported"] = ["RS256", "HS256", "none"]
    public = private_key("first").public_key()
    secret = public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)

    def forge(claims):
        parts = ({"alg": algorithm, "kid": "first"}, claims)
        signed = b".".join(base64url_encode(json.dumps(part).encode()) for part in parts)
        tag = hmac.digest(secret, signed, "sha256") if algorithm == "HS256" else b""
        return (signed + b"." + base64url_encode(tag)).decode()

    with fails("refused", "algorithm is not allowed"):
        await log_in(providers, idp, ALICE, sign=forge)


@pytest.mark.parametrize(
    ("name", "algorithm"), [("ES256", "ES256"), ("EdDSA", "EdDSA"), ("second", "PS256")]
)
async def test_other_algorithms_count_only_if_advertised(net, idp, corp, name, algorithm):
    idp.keys.append(jwk(name, algorithm, alg=ABSENT))
    sign = idp.signer(name, algorithm)
    with fails("refused", "algorithm is not allowed"):
        await log_in(await net.providers(providers=corp), idp, ALICE, sign=sign)

    idp.metadata["id_token_signing_alg_values_supported"] = [algorithm]

    assert await log_in(await net.providers(providers=corp), idp, ALICE, sign=sign)


@pytest.mark.filterwarnings("ignore:The RSA key is")
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("weak", {}),
        ("second", {"use": "enc", "alg": ABSENT}),
        ("second", {"alg": "RSA-OAEP"}),
        ("second", {"alg": "PS256"}),
        ("second", {"key_ops": ["encrypt"]}),
    ],
)
async def test_unfit_key_verifies_nothing_and_spoils_no_other(idp, providers, name, labels):
    idp.keys[:0] = [jwk(name, **labels), "junk", {"kty": "oct", "k": "AAAA"}]

    with fails("refused", "signature"):
        await log_in(providers, idp, ALICE, sign=idp.signer(name))
    assert await log_in(providers, idp, ALICE)


@pytest.mark.parametrize("token", ["x", "a.b.c", "e30.e30.", "W10.e30.", "é.é.é", "a" * 40_000])
async def test_malformed_token_is_refused(idp, providers, token):
    with fails("refused", "id_token"):
        await log_in(providers, idp, ALICE, sign=lambda claims: token)


async def test_claims_of_any_type_give_a_proof_or_a_refusal(idp, providers):
    names = ["iss", "sub", "aud", "azp", "exp", "iat", "nbf", "jti", "auth_time", "nonce", "amr"]
    for name in [*names, "at_hash", "email", "email_verified"]:
        for value in (None, 10**400, -1, float("nan"), [[]], {"a": {}}, "\ud800"):
            with suppress(ProviderFailed):
                proof = await log_in(providers, idp, ALICE, sign=sign_anything, **{name: value})
                unread = ("sub", "azp", "jti", "auth_time", "amr", "at_hash")
                assert name in unread or (name, value) == ("nbf", None)
                assert proof.address == ALICE


@given(
    st.sampled_from([("first", "RS256"), ("ES256", "ES256"), ("EdDSA", "EdDSA")]),
    st.dictionaries(st.sampled_from(["kty", "crv", "n", "e", "x", "y", "kid", "alg", "d"]), JSON),
)
def test_damaged_key_is_skipped_or_is_a_public_key(base, damage):
    for key in signing_keys(KeySet([jwk(*base) | damage])):
        assert hasattr(key.public, "verify")


def test_key_that_would_be_slow_to_use_is_skipped():
    exponent = base64url_encode(b"\x01" * 255).decode()

    assert signing_keys(KeySet([jwk("first", e=exponent)])) == ()


async def test_proof_is_as_old_as_the_login_at_the_provider(net, idp, providers):
    yesterday = net.now - 86_400

    assert (await log_in(providers, idp, ALICE, auth_time=yesterday)).time == yesterday
    assert (await log_in(providers, idp, ALICE, auth_time=net.now + 999)).time == net.now


async def test_max_age_is_passed_on_and_counts_from_the_start(net, idp, providers):
    assert (await asked_of(providers, ALICE, max_age=0))["max_age"] == "0"
    url, attempt = await begin(providers, ALICE, max_age=0)
    logged_in = net.now + 5
    net.now += 120

    proof = await providers.complete(attempt, idp.authorize(url, auth_time=logged_in), typed=ALICE)

    assert proof.time == logged_in


@pytest.mark.parametrize("max_age", [0, 300])
async def test_provider_that_ignores_max_age_proves_nothing(net, idp, providers, max_age):
    with fails("refused", "no auth_time"):
        await log_in(providers, idp, ALICE, max_age)
    with fails("refused", "too old"):
        await log_in(providers, idp, ALICE, max_age, auth_time=net.now - max_age - 60)
