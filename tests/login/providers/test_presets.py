"""Each preset against a loopback stand-in shaped like the provider's documented replies."""

import jwt
import pytest
from cryptography.hazmat.primitives import serialization

from broker.config import GOOGLE_REL, ConfigError
from tests.support.providers import (
    ABSENT,
    CLIENT,
    DISCOVERY,
    WEBFINGER,
    asked_of,
    begin,
    fails,
    jwk,
    log_in,
    private_key,
    redirect,
)

ENTRA = "https://login.microsoftonline.com"
CONSUMERS = "9188040d-6c67-4c5b-b112-36a304b66dad"
OURS, THEIRS = "aaaabbbb-0000-cccc-1111-dddd2222eeee", "ffffffff-0000-cccc-1111-dddd2222eeee"


@pytest.fixture
def google(net):
    idp = net.idp(
        "accounts.google.com",
        response_modes_supported=["query", "fragment", "form_post"],
        token_endpoint_auth_methods_supported=["client_secret_post", "client_secret_basic"],
    )
    idp.claims["azp"] = CLIENT["client_id"]
    return idp


@pytest.fixture
async def with_google(net, google):
    return await net.providers(providers={"google": {**CLIENT, "domains": ["a.test", "b.test"]}})


@pytest.mark.parametrize("issuer", ["https://accounts.google.com", "accounts.google.com"])
@pytest.mark.parametrize(
    "typed", ["first.last@gmail.com", "firstlast+shop@gmail.com", "first.last@googlemail.com"]
)
async def test_gmail_alias_is_accepted_and_kept(google, with_google, issuer, typed):
    proof = await log_in(with_google, google, typed, iss=issuer, email="firstlast@gmail.com")

    assert (proof.address, proof.method, proof.hosted_domain) == (typed, "google", None)


async def test_dots_matter_at_a_workspace_domain(google, with_google):
    with fails("other_address"):
        await log_in(
            with_google, google, "first.last@a.test", email="firstlast@a.test", hd="a.test"
        )


@pytest.mark.parametrize("address", ["alice@a.test", "alice@b.test"])
async def test_workspace_is_proven_by_hd(google, with_google, address):
    assert (await log_in(with_google, google, address, hd="a.test")).hosted_domain == "a.test"


@pytest.mark.parametrize(
    "claims", [{}, {"hd": "other.test"}, {"hd": ""}, {"hd": "a.test", "email_verified": False}]
)
async def test_google_account_outside_the_workspace_is_not_believed(google, with_google, claims):
    with fails("unverified"):
        await log_in(with_google, google, "alice@a.test", **claims)


async def test_google_is_asked_for_auth_time_only_when_it_matters(with_google):
    assert "claims" not in await asked_of(with_google, "alice@gmail.com")
    assert "auth_time" in (await asked_of(with_google, "alice@gmail.com", max_age=60))["claims"]


async def test_google_under_another_name_keeps_its_rules_and_only_its_domains(net, google):
    section = {**CLIENT, "issuer": google.issuer, "domains": ["a.test"]}
    providers = await net.providers(providers={"corp": section}, webfinger=False)

    with fails("unverified", "hd"):
        await log_in(providers, google, "alice@a.test")
    assert await begin(providers, "alice@gmail.com") is None


async def test_google_client_id_alone_gets_the_token_by_form_post(net, google):
    providers = await net.providers(google_client_id=CLIENT["client_id"])

    asked = await asked_of(providers, "alice@gmail.com")

    assert (asked["response_type"], asked["response_mode"]) == ("id_token", "form_post")
    assert (await log_in(providers, google, "alice@gmail.com")).method == "google"
    assert google.redeemed == []


async def test_domain_delegates_to_google_by_webfinger_or_override(net, google):
    links = [{"rel": GOOGLE_REL, "href": "https://accounts.google.com"}]
    net.host("wonder.land").paths[WEBFINGER] = {"links": links}
    overrides = {"a.test": links}
    providers = await net.providers(google_client_id="the-client", domain_overrides=overrides)

    for domain in ("wonder.land", "a.test"):
        assert await log_in(providers, google, f"alice@{domain}", hd=domain)
        with fails("unverified", "hd"):
            await log_in(providers, google, f"alice@{domain}")
    assert await begin(await net.providers(), "alice@wonder.land") is None


async def test_empty_override_takes_a_domain_from_its_preset(net):
    providers = await net.providers(google_client_id="x", domain_overrides={"gmail.com": []})

    assert await begin(providers, "alice@gmail.com") is None
    assert net.lookups == []


def entra(net, endpoint, published, tenant):
    idp = net.idp(
        "login.microsoftonline.com",
        f"/{endpoint}/v2.0",
        issuer=f"{ENTRA}/{published}/v2.0",
        token_endpoint_auth_methods_supported=["client_secret_post", "private_key_jwt"],
    )
    idp.keys[:] = [
        jwk("first", alg=ABSENT, issuer=f"{ENTRA}/{{tenantid}}/v2.0"),
        jwk("second", alg=ABSENT, issuer=f"{ENTRA}/{CONSUMERS}/v2.0"),
    ]
    idp.claims = {"iss": f"{ENTRA}/{tenant}/v2.0", "tid": tenant, "sub": "AAAA", "ver": "2.0"}
    return idp


@pytest.mark.parametrize("address", ["alice@outlook.com", "alice@hotmail.co.uk"])
async def test_microsoft_serves_personal_accounts(net, address):
    idp = entra(net, "consumers", CONSUMERS, CONSUMERS)
    section = {**CLIENT, "domains": ["hotmail.co.uk"]}
    providers = await net.providers(providers={"microsoft": section})

    proof = await log_in(providers, idp, address, sign=idp.signer("second"))

    assert proof.method == "microsoft"


@pytest.mark.parametrize(
    ("issuer", "tid"),
    [(THEIRS, THEIRS), (CONSUMERS, THEIRS), (THEIRS, CONSUMERS), ("{tenantid}", "{tenantid}")],
)
async def test_tenant_cannot_claim_a_personal_address(net, issuer, tid):
    idp = entra(net, "common", "{tenantid}", CONSUMERS)
    providers = await net.providers(providers={"microsoft": {**CLIENT, "tenant": "common"}})
    claims = {"iss": f"{ENTRA}/{issuer}/v2.0", "tid": tid, "xms_edov": True}

    assert await log_in(providers, idp, "alice@outlook.com")
    with fails("refused", "issuer"):
        await log_in(providers, idp, "alice@outlook.com", **claims)


@pytest.mark.parametrize(
    ("name", "section", "endpoint", "published"),
    [
        ("microsoft", {"tenant": OURS.upper()}, OURS, OURS),
        ("microsoft", {"tenant": OURS, "issuer": f"{ENTRA}/common/v2.0"}, "common", "{tenantid}"),
        ("contoso", {"issuer": f"{ENTRA}/{OURS}/v2.0"}, OURS, OURS),
    ],
)
async def test_tenant_is_pinned_to_its_domains(net, name, section, endpoint, published):
    idp = entra(net, endpoint, published, OURS)
    section = {**CLIENT, **section, "domains": ["a.test"]}
    providers = await net.providers(providers={name: section}, webfinger=False)

    assert await log_in(providers, idp, "alice@a.test")
    assert await begin(providers, "alice@outlook.com") is None
    with fails("refused", "another issuer"):
        await log_in(providers, idp, "alice@a.test", iss=f"{ENTRA}/{THEIRS}/v2.0", tid=THEIRS)
    with fails("refused", "key belongs to another issuer"):
        await log_in(providers, idp, "alice@a.test", sign=idp.signer("second"))


async def test_tenant_is_not_believed_about_guests_or_unverified_domains(net):
    idp = entra(net, OURS, OURS, OURS)
    section = {**CLIENT, "tenant": OURS, "domains": ["a.test"]}
    providers = await net.providers(providers={"microsoft": section})
    guest = {"idp": f"https://sts.windows.net/{THEIRS}/"}
    unnamed = {"email": ABSENT, "preferred_username": "alice@a.test"}

    for claims in (guest, unnamed, {"xms_edov": False}, {"xms_edov": "0"}):
        with fails("unverified"):
            await log_in(providers, idp, "alice@a.test", **claims)
    for flag in (True, "1"):
        assert await log_in(providers, idp, "alice@a.test", xms_edov=flag, **guest)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"domains": ["a.test"]}, "needs a tenant"),
        ({"domains": ["a.test"], "tenant": "common"}, "needs a tenant"),
        ({"tenant": "organizations"}, "needs a tenant"),
        ({"tenant": OURS}, "lacks domains"),
        ({"tenant": "contoso.onmicrosoft.com"}, "tenant"),
        ({"tenant": OURS, "issuer": f"{ENTRA}/{THEIRS}/v2.0"}, "one tenant"),
        ({"issuer": f"{ENTRA}/{OURS}"}, "v2.0"),
    ],
)
async def test_microsoft_section_that_would_believe_anyone_is_an_error(net, section, message):
    with pytest.raises(ConfigError, match=message):
        await net.providers(providers={"microsoft": {**CLIENT, **section}})


@pytest.mark.filterwarnings("ignore:The RSA key is")
async def test_yahoo_is_believed_by_its_elliptic_key_and_not_its_short_ones(net):
    idp = net.idp(
        "api.login.yahoo.com",
        userinfo_endpoint="https://api.login.yahoo.com/openid/v1/userinfo",
        id_token_signing_alg_values_supported=["ES256", "RS256"],
        response_modes_supported=["query"],
    )
    idp.keys[:] = [jwk("weak"), jwk("ES256", "ES256")]
    userinfo = {"sub": "1234", "email": "alice@ymail.com", "email_verified": True}
    idp.host.paths["/openid/v1/userinfo"] = userinfo
    providers = await net.providers(providers={"yahoo": CLIENT})
    sign = idp.signer("ES256", "ES256")

    assert (await log_in(providers, idp, "alice@yahoo.com", sign=sign)).method == "yahoo"
    assert await log_in(providers, idp, "alice@ymail.com", sign=sign, email=ABSENT)
    with fails("refused", "signature"):
        await log_in(providers, idp, "alice@yahoo.com", sign=idp.signer("weak"))


def apple_section(key="ES256"):
    pem = private_key(key).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    ids = {"client_id": "the-client", "team_id": "TEAM123456", "key_id": "KEY1234567"}
    return {"apple": {**ids, "private_key": pem.decode()}}


@pytest.fixture
def apple(net):
    def knows_secret(secret):
        public = private_key("ES256").public_key()
        expected = {"audience": idp.issuer, "issuer": "TEAM123456", "subject": "the-client"}
        token = jwt.decode_complete(secret, public, ["ES256"], **expected)
        life = token["payload"]["exp"] - token["payload"]["iat"]
        return token["header"]["kid"] == "KEY1234567" and life <= 15_777_000

    idp = net.idp("appleid.apple.com", token_endpoint_auth_methods_supported=["client_secret_post"])
    idp.knows_secret = knows_secret
    return idp


@pytest.mark.parametrize("verified", [True, "true"])
async def test_apple_gets_a_signed_secret_and_answers_by_form_post(net, apple, verified):
    providers = await net.providers(providers=apple_section())

    proof = await log_in(providers, apple, "alice@icloud.com", email_verified=verified)

    assert proof.method == "apple"
    assert "Authorization" not in apple.redeemed[0][0]
    assert (await asked_of(providers, "alice@me.com"))["response_mode"] == "form_post"


async def test_apple_may_publish_under_its_other_name(net, apple):
    moved = {**apple.metadata, "issuer": "https://account.apple.com"}
    net.host("account.apple.com").paths[DISCOVERY] = moved
    apple.host.paths[DISCOVERY] = redirect(f"https://account.apple.com{DISCOVERY}")

    assert await log_in(await net.providers(providers=apple_section()), apple, "alice@mac.com")


async def test_apple_relay_address_cancellation_and_text_flag_prove_nothing(net, apple):
    providers = await net.providers(providers=apple_section())
    _, attempt = await begin(providers, "alice@icloud.com")

    for relay in ("x7@privaterelay.appleid.com", "alice@private.icloud.com"):
        with fails("other_address"):
            await log_in(providers, apple, "alice@icloud.com", email=relay, is_private_email="true")
    with fails("unverified"):
        await log_in(providers, apple, "alice@icloud.com", email_verified="false")
    with fails("cancelled"):
        await providers.complete(attempt, {"error": "user_cancelled_authorize"}, typed="")


async def test_apple_key_of_the_wrong_kind_is_an_error(net):
    with pytest.raises(ConfigError, match="P-256"):
        await net.providers(providers=apple_section("first"))
