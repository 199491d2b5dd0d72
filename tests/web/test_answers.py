import logging

import pytest

from broker.store import StoreUnavailable
from broker.store.sqlite.store import SqliteStore


async def test_an_unknown_path_gets_a_page_and_there_is_no_inbox_without_dev(broker):
    for path in "/nothing", "/dev/inbox":
        page = await broker.visitor().get(broker.url + path)
        assert (page.status, page.headers["Content-Type"][:9]) == (404, "text/html")


async def test_the_version_and_health_answer(broker):
    client = broker.visitor()

    assert (await client.get(f"{broker.url}/ver.txt")).body.startswith("macaroon-broker 0.")
    for path in "/", "/healthz", "/readyz":
        assert (await client.get(broker.url + path)).status == 200


@pytest.mark.parametrize(
    ("public_url", "name", "path"),
    [("https://id.test", "__Host-broker-", "/"), ("https://id.test/x", "__Secure-broker-", "/x")],
)
async def test_over_https_cookies_cannot_be_planted_or_read(start_broker, public_url, name, path):
    broker = await start_broker(public_url=public_url)

    page, _ = await broker.begin(broker.visitor())

    cookie, *attributes = page.headers["Set-Cookie"].split("; ")
    assert cookie.startswith(name)
    assert {f"Path={path}", "HttpOnly", "Secure", "SameSite=Lax"} < set(attributes)
    assert page.headers["Strict-Transport-Security"] == "max-age=31536000"


@pytest.mark.parametrize("operation", ["get", "count", "put", "take"])
async def test_a_failing_store_grants_nothing_and_spends_no_code(broker, monkeypatch, operation):
    async def fail(*_, **__):
        raise StoreUnavailable("down")

    bob = broker.visitor()
    page, mail = await broker.begin(bob, response_type="code")
    with monkeypatch.context() as fault:
        fault.setattr(SqliteStore, operation, fail)
        refused = await bob.submit(page, code=mail.code)

    assert (refused.status, refused.headers["Retry-After"], refused.answer) == (503, "5", {})
    assert "code" in (await bob.submit(page, code=mail.code)).answer


async def test_a_login_is_audited_and_none_of_its_secrets_is_logged(broker, caplog):
    caplog.set_level(logging.DEBUG, "broker")
    bob = broker.visitor()
    page, mail = await broker.begin(bob)
    await bob.submit(page, code="wrong")
    await bob.get(mail.link + "x")
    token = (await bob.get(mail.link)).answer["id_token"]

    metrics = (await bob.get(f"{broker.url}/metrics")).body
    for event in "refusal", "proof", "token":
        assert event in caplog.text
    for secret in mail.code, token, *(part[-43:] for part in mail.link.split("&")):
        assert secret not in caplog.text + metrics
    assert "bob" not in metrics
