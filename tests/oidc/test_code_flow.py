import asyncio
import time
from urllib.parse import quote

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, x25519
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from broker.config import ConfigError
from broker.keys import KeyPair
from tests.support.broker import SITE, on_both_stores, signing_key
from tests.support.oauth import FILES, PKCE, VERIFIER, code_for, redeem, userinfo

SECRET = "a secret with + and % and : in it, long enough"
SERVICES = {
    "files": {"secret": SECRET, "redirect_uris": ["https://files.test/callback"]},
    "cli": {"redirect_uris": ["http://127.0.0.1/done"]},
}


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services=SERVICES)


def assertion(broker, secret=SECRET, algorithm="HS256", **changes):
    claims = {"iss": "files", "sub": "files", "aud": broker.issuer, "jti": "1"}
    claims |= {"exp": int(time.time()) + 300}
    return {
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        "client_assertion": jwt.encode(claims | changes, secret, algorithm),
    }


@on_both_stores
async def test_a_code_works_once_and_its_reuse_revokes_the_access_token(broker):
    code = await code_for(broker, nonce=None, **PKCE)

    first = await redeem(broker, code, code_verifier=VERIFIER)
    assert first.headers["Cache-Control"] == "no-store"
    assert (first.json["token_type"], first.json["expires_in"]) == ("Bearer", 600)
    assert "nonce" not in await broker.claims(first.json["id_token"])
    assert (await userinfo(broker, first.json["access_token"])).json == {
        "sub": "bob@example.com",
        "email": "bob@example.com",
        "email_verified": True,
    }

    broker.clock.advance(30)
    second = await redeem(broker, code, code_verifier=VERIFIER)
    assert (second.status, second.json["error"]) == (400, "invalid_grant")
    revoked = await userinfo(broker, first.json["access_token"])
    assert revoked.status == 401
    assert 'error="invalid_token"' in revoked.headers["WWW-Authenticate"]


@on_both_stores
async def test_racing_redemptions_have_one_winner(start_broker):
    first = await start_broker()
    both = [first, await start_broker(beside=first)]
    code = await code_for(first)

    answers = await asyncio.gather(*(redeem(each, code) for each in both * 10))

    assert sorted(answer.status for answer in answers) == [200] + [400] * 19


async def test_codes_and_access_tokens_expire(broker):
    late = await code_for(broker)
    token = (await redeem(broker, await code_for(broker))).json["access_token"]
    broker.clock.advance(601)

    assert (await redeem(broker, late)).json["error"] == "invalid_grant"
    assert (await userinfo(broker, token)).status == 401


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"code_verifier": None}, "invalid_grant"),
        ({"code_verifier": "w" * 43}, "invalid_grant"),
        ({"redirect_uri": f"{SITE}/other"}, "invalid_grant"),
        ({"redirect_uri": None}, "invalid_request"),
        ({"client_id": "https://other.test"}, "invalid_grant"),
        ({"basic": "files:x"}, "invalid_grant"),
        ({"grant_type": "password"}, "unsupported_grant_type"),
    ],
    ids=str,
)
async def test_a_wrong_request_gets_nothing_and_spoils_nothing(broker, fields, error):
    code = await code_for(broker, **PKCE)

    refused = await redeem(broker, code, **{"code_verifier": VERIFIER} | fields)

    assert (refused.status, refused.json["error"]) == (400, error)
    assert (await redeem(broker, code, code_verifier=VERIFIER)).status == 200


async def test_a_verifier_for_a_request_without_a_challenge_is_refused(broker):
    refused = await redeem(broker, await code_for(broker), code_verifier=VERIFIER)

    assert refused.json["error"] == "invalid_grant"


@pytest.mark.parametrize(
    "credentials",
    [
        {"basic": f"{SITE}:anything"},
        {"basic": f"{quote(SITE, safe='')}:"},
        {"client_id": SITE, "client_secret": "anything"},
    ],
    ids=str,
)
async def test_an_unregistered_sites_secret_is_ignored(broker, credentials):
    assert (await redeem(broker, await code_for(broker), **credentials)).status == 200


async def test_a_service_proves_itself_in_any_usual_way(broker):
    for credentials in (
        {"basic": f"files:{SECRET}"},
        {"basic": f"files:{quote(SECRET, safe='')}"},
        {"client_secret": SECRET},
        assertion(broker),
    ):
        answer = await redeem(broker, await code_for(broker, **FILES), **FILES, **credentials)
        assert await broker.claims(answer.json["id_token"], audience="files")


async def test_a_service_gets_nothing_without_its_secret(broker):
    used = assertion(broker, jti="used")
    assert (await redeem(broker, await code_for(broker, **FILES), **FILES, **used)).status == 200
    code = await code_for(broker, **FILES)

    for credentials in (
        {},
        {"basic": "files:"},
        {"basic": "files:wrong"},
        {"client_secret": SECRET[:-1]},
        used,
        assertion(broker, "another secret of at least thirty-two bytes"),
        assertion(broker, aud="https://other.test"),
        assertion(broker, aud=[broker.issuer, "https://other.test"]),
        assertion(broker, sub="other"),
        assertion(broker, jti=None),
        assertion(broker, nbf=int(time.time()) + 120),
        assertion(broker, exp=int(time.time()) - 120),
        assertion(broker, exp=int(time.time()) + 86_400),
    ):
        refused = await redeem(broker, code, **FILES, **credentials)
        assert (refused.status, refused.json["error"]) == (401, "invalid_client"), credentials
        in_form = credentials.keys() & {"client_secret", "client_assertion"}
        challenge = None if in_form else 'Basic realm="broker", error="invalid_client"'
        assert refused.headers.get("WWW-Authenticate") == challenge


def public_pem(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()


async def test_a_service_with_assertion_keys_needs_one_of_them(start_broker, tmp_path):
    first = KeyPair.read_all(signing_key())[0].private
    second, stranger = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    (tmp_path / "keys.pem").write_text(public_pem(first) + public_pem(second))
    files = {
        "assertion_keys_file": str(tmp_path / "keys.pem"),
        "redirect_uris": [FILES["redirect_uri"]],
    }
    broker = await start_broker(services={"files": files})
    good = assertion(broker, first, "PS256")
    for each in good, assertion(broker, second, "ES256", jti="2"):
        assert (
            await redeem(broker, await code_for(broker, **FILES), **FILES, **each)
        ).status == 200
    code = await code_for(broker, **FILES)

    for credentials in (
        {},
        {"basic": "files:"},
        good,
        assertion(broker, stranger, "ES256", jti="3"),
        assertion(broker, None, "none", jti="3"),
        assertion(broker, jti="3"),
        good | {"client_assertion": "a.b.c"},
    ):
        refused = await redeem(broker, code, **FILES, **credentials)
        assert (refused.status, refused.json["error"]) == (401, "invalid_client"), credentials


async def test_assertion_keys_that_cannot_be_used_stop_the_start(start_broker):
    pem = public_pem(ec.generate_private_key(ec.SECP256R1()))
    for keys, cause in (
        (signing_key(), "private key"),
        ({"keys": [{"kty": "EC", "d": "AA"}]}, "private key"),
        (pem + pem[:60], "cut short"),
        (pem + public_pem(ec.generate_private_key(ec.SECP256K1())), "fit for signing"),
        (public_pem(x25519.X25519PrivateKey.generate()), "no public key for signing"),
        ('{"keys": []}', "1 to 32 keys"),
        ('{"kty": "RSA"}', "not a JWKS"),
    ):
        with pytest.raises(ConfigError, match=f"files: assertion_keys: .*{cause}"):
            await start_broker(services={"files": {"assertion_keys": keys}})


async def test_a_command_line_program_may_use_any_loopback_port_but_needs_pkce(broker):
    cli = {"client_id": "cli", "redirect_uri": "http://127.0.0.1:49152/done"}

    without = await broker.visitor().get(broker.auth_url(response_type="code", **cli))
    answer = await redeem(
        broker, await code_for(broker, **cli, **PKCE), code_verifier=VERIFIER, **cli
    )

    assert without.answer["error"] == "invalid_request"
    assert await broker.claims(answer.json["id_token"], audience="cli")


async def test_userinfo_takes_its_token_in_each_way_and_gives_names_that_cannot_collide(broker):
    code = await code_for(broker, scope="openid profile")
    tokens, url = (await redeem(broker, code)).json, f"{broker.url}/userinfo"
    bearer = broker.visitor(Authorization=f"bearer {tokens['access_token']}")
    by_form = await broker.visitor().post(url, {"access_token": tokens["access_token"]})

    for answer in await bearer.get(url), await bearer.post(url), by_form:
        assert answer.json["name"] == answer.json["preferred_username"] == "bob@example.com"
    for other in code, tokens["id_token"], "":
        assert (await userinfo(broker, other)).status == 401
