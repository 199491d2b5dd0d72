"""The npm packages openid-client and portier, as they are published."""

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from yarl import URL

from tests.support.tools import free_port
from tests.support.websites import SERVICE_SECRET, follow, log_in_at, node_site

BOB = "bob@example.com"


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
async def broker(start_broker, port):
    # The port is left out: a service's loopback URI matches any.
    uris = ["http://127.0.0.1/callback"]
    files = {"secret": SERVICE_SECRET, "redirect_uris": uris}
    return await start_broker(services={"files": files, "cli": {"redirect_uris": uris}})


def openid_site(broker, port, client_id=None, **options):
    usual = {"authentication": "None", "responseMode": "query", "secret": SERVICE_SECRET}
    client_id = client_id or f"http://127.0.0.1:{port}"
    return node_site(
        "openid_site.js", port, issuer=broker.issuer, clientId=client_id, **usual | options
    )


@pytest.mark.parametrize(
    ("client_id", "authentication", "mode"),
    [
        (None, "None", "query"),
        (None, "ClientSecretBasic", "form_post"),
        ("cli", "None", "query"),
        ("files", "ClientSecretBasic", "query"),
        ("files", "ClientSecretPost", "form_post"),
        ("files", "ClientSecretJwt", "query"),
    ],
)
async def test_openid_client_logs_in_reads_userinfo_and_logs_out(
    broker, port, client_id, authentication, mode
):
    bob, options = broker.visitor(), {"authentication": authentication, "responseMode": mode}
    async with openid_site(broker, port, client_id, **options) as site:
        done = await log_in_at(broker, bob, f"{site}/login")
        assert done.status == 200, done.body
        left = await follow(bob, await bob.get(f"{site}/logout"))
        again = await follow(bob, await bob.get(f"{site}/login"))

    assert (done.json["claims"]["sub"], done.json["claims"]["aud"]) == (BOB, client_id or site)
    assert done.json["userinfo"] == {
        "sub": BOB,
        "email": BOB,
        "email_verified": True,
        "name": BOB,
        "preferred_username": BOB,
    }
    assert left.headers.get("Location") == f"{site}/bye"
    assert again.asks_for("email")


@pytest.mark.parametrize(
    ("name", "algorithm", "key"),
    [
        (
            "ES256",
            {"name": "ECDSA", "namedCurve": "P-256"},
            ec.generate_private_key(ec.SECP256R1()),
        ),
        ("EdDSA", {"name": "Ed25519"}, ed25519.Ed25519PrivateKey.generate()),
    ],
)
async def test_openid_client_proves_itself_with_a_private_key(
    start_broker, port, name, algorithm, key
):
    private, public = (
        jwt.get_algorithm_by_name(name).to_jwk(each, as_dict=True)
        for each in (key, key.public_key())
    )
    files = {"assertion_keys": {"keys": [public]}, "redirect_uris": ["http://127.0.0.1/callback"]}
    broker = await start_broker(services={"files": files})
    options = {
        "authentication": "PrivateKeyJwt",
        "secret": {"jwk": private, "algorithm": algorithm},
    }

    async with openid_site(broker, port, "files", **options) as site:
        done = await log_in_at(broker, broker.visitor(), f"{site}/login")

    assert done.json.get("claims", {}).get("aud") == "files", done.body


async def test_openid_client_takes_an_id_token_by_form_post(broker, port):
    async with openid_site(broker, port, responseType="id_token", responseMode="form_post") as site:
        done = await log_in_at(broker, broker.visitor(), f"{site}/login")

    assert done.json["claims"]["email"] == BOB


async def test_openid_client_understands_a_cancelled_login_and_a_wrong_secret(broker, port):
    bob, options = broker.visitor(), {"authentication": "ClientSecretPost", "secret": "wrong"}
    async with openid_site(broker, port, "files", **options) as site:
        refused = await log_in_at(broker, broker.visitor(), f"{site}/login")
        page = await bob.submit(await follow(bob, await bob.get(f"{site}/login")), email=BOB)
        cancelled = await follow(bob, await bob.submit(page, action="cancel"))

    assert refused.json["error"] == "invalid_client"
    assert cancelled.json["error"] == "access_denied"


async def test_portiers_client_logs_in_by_mail_and_again_from_the_session(broker, port):
    person = broker.visitor()
    async with node_site("portier_site.js", port, issuer=broker.issuer) as site:
        login = URL(f"{site}/login")
        first = await log_in_at(broker, person, login.with_query(email="BJÖRN@göteborg.test"))
        # The client looks its nonce up under the address as it was typed this time.
        begun = await person.get(login.with_query(email="Björn@Göteborg.test"))
        second = await follow(person, await follow(person, begun))

    assert first.body == second.body == "björn@xn--gteborg-90a.test"
    assert len(broker.smtp.mails) == 1
