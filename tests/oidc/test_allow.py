"""A service's `allow` binds every login that can reach its redirect_uris."""

import pytest

from tests.support.oauth import (
    AS_FILES,
    FILES,
    PKCE,
    call,
    code_for,
    error_of,
    log_in_app,
    redeem,
    userinfo,
    with_files,
)

BOB, EVE = "bob@example.com", "eve@example.com"


@pytest.fixture
async def broker(start_broker):
    services = with_files(allow=["group=ops"])["services"] | {
        "cli": {"redirect_uris": ["http://127.0.0.1/done"], "allow": [BOB]},
        "open": {"redirect_uris": [FILES["redirect_uri"], "https://open.test/"]},
    }
    return await start_broker(services=services, groups={"ops": [BOB]})


@pytest.mark.parametrize(
    ("client_id", "redirect_uri"),
    [
        ("files", "https://files.test/callback"),
        ("https://files.test", "https://files.test/callback"),
        ("open", "https://files.test/callback"),
        ("cli", "http://127.0.0.1:8000/done"),
        ("http://127.0.0.1:8000/", "http://127.0.0.1:8000/x/../done?y#z"),
    ],
)
async def test_a_stranger_is_refused_after_the_proof_and_may_switch(
    broker, client_id, redirect_uri
):
    person = broker.visitor()
    page, mail = await broker.begin(person, EVE, client_id=client_id, redirect_uri=redirect_uri)

    refused = await person.submit(page, code=mail.code)
    assert (refused.status, refused.answer, EVE in refused.text) == (403, {}, True)

    page = await person.submit(await person.submit(refused, decision="switch"), email=BOB)
    done = await person.submit(page, code=(await broker.smtp.next_mail()).code)
    assert (await broker.claims(done.answer["id_token"], client_id))["sub"] == BOB


async def test_a_session_opens_nothing_that_its_address_may_not_enter(broker):
    eve = broker.visitor()
    assert await broker.log_in(eve, EVE, client_id="open", redirect_uri="https://open.test/")
    offer = await eve.get(broker.auth_url())
    offer.forms[0].fields |= FILES

    assert (await eve.get(broker.auth_url(**FILES))).status == 403
    assert (await eve.submit(offer, decision="approve")).status == 403
    silent = await eve.get(broker.auth_url(**FILES, prompt="none"))
    assert silent.answer["error"] == "login_required"


async def test_an_origins_token_needs_every_list_at_that_origin(start_broker):
    """Its `aud` is the same for all of them, so its holder could hand it to any."""
    beside = {"redirect_uri": "https://files.test/open"}
    services = with_files(allow=[BOB])["services"] | {"open": {"redirect_uris": [*beside.values()]}}
    broker = await start_broker(services=services)

    by_origin = await broker.log_in(broker.visitor(), EVE, client_id="https://files.test", **beside)
    by_name = await broker.log_in(broker.visitor(), EVE, client_id="open", **beside)

    assert (by_origin, "id_token" in by_name) == ({}, True)


async def test_json_mode_is_refused_in_json(broker):
    script = broker.visitor(Accept="application/json")
    sent = await script.get(broker.auth_url(**FILES, login_hint=EVE))
    form = {"session": sent.json["session"], "code": (await broker.smtp.next_mail()).code}

    assert error_of(await script.post(f"{broker.url}/confirm", form)) == (403, "access_denied")


async def test_someone_who_leaves_the_list_loses_code_and_access_token(broker, start_broker):
    by_origin = FILES | {"client_id": "https://files.test"}
    code, origins = await code_for(broker, **FILES), await code_for(broker, **by_origin, **PKCE)
    token = (await log_in_app(broker, scope="openid"))["access_token"]
    after = await start_broker(beside=broker, groups={"ops": [EVE]})

    assert error_of(await redeem(after, code, **FILES | AS_FILES)) == (400, "invalid_grant")
    refused = await redeem(after, origins, **by_origin, code_verifier="v" * 43)
    assert refused.json["error_description"] == "the person is no longer allowed"
    assert (await userinfo(after, token)).status == 401
    assert (await call(after, "/introspect", token=token)).json == {"active": False}
    assert (await call(broker, "/introspect", token=token)).json["active"]


async def test_after_a_sites_own_refusal_approval_prompt_offers_another_address(broker):
    eve = broker.visitor()
    await broker.log_in(eve, EVE)

    page = await eve.get(broker.auth_url(approval_prompt="force"))

    assert (await eve.submit(page, decision="switch")).asks_for("email")
    assert "id_token" in (await eve.get(broker.auth_url(approval_prompt="auto"))).answer
