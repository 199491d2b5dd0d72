"""Refresh tokens: who gets one, how it is replaced, and what ends its family."""

import asyncio
import base64

import pytest
from authlib.oidc.core.util import create_half_hash
from msgspec.structs import replace

from broker.access import Access, apps
from broker.app import open_state
from broker.login import Revocations
from broker.store import StoreUnavailable
from tests.support.broker import SECRET, SITE, on_both_stores
from tests.support.commands import run
from tests.support.oauth import (
    AS_FILES,
    FILES,
    call,
    code_for,
    error_of,
    log_in_app,
    pair_new_apps,
    redeem,
    refresh,
    userinfo,
    with_files,
)
from tests.support.proxy import LossyProxy

BOB, DAY = "bob@example.com", 86_400
INVALID = (400, "invalid_grant")
OFFLINE = {"response_type": "code", "scope": "openid offline_access"}
AS_SITE = {"client_id": SITE, "client_secret": None}


@pytest.fixture
async def broker(start_broker):
    return await start_broker(**with_files(), groups={"ops": [BOB], "all": ["*@example.com"]})


@on_both_stores
async def test_a_refresh_gives_new_tokens_for_the_same_login(broker):
    first = await log_in_app(broker)
    broker.clock.advance(DAY)

    second = (await refresh(broker, first)).json

    before, after = [await broker.claims(each["id_token"], "files") for each in (first, second)]
    assert second["refresh_token"] != first["refresh_token"]
    assert second["scope"] == "openid email groups offline_access"
    assert (after["auth_time"], after["groups"]) == (before["auth_time"], ["all", "ops"])
    assert after["iat"] >= before["iat"] + DAY
    assert ("nonce" in before, "nonce" in after) == (True, False)
    assert after["at_hash"] == create_half_hash(second["access_token"], "RS256").decode()
    assert (await userinfo(broker, first["access_token"])).status == 401
    assert (await userinfo(broker, second["access_token"])).json["groups"] == ["all", "ops"]


async def test_an_eddsa_tokens_at_hash_is_half_of_sha_512(start_broker):
    broker = await start_broker(keytext=None, signing_algs=["EdDSA"])

    tokens = (await redeem(broker, await code_for(broker))).json

    expected = create_half_hash(tokens["access_token"], "RS512").decode()
    assert (await broker.claims(tokens["id_token"]))["at_hash"] == expected
    assert "refresh_token" not in tokens


@on_both_stores
async def test_the_old_token_gives_the_same_successor_and_later_ends_the_family(broker):
    first = await log_in_app(broker)
    second = (await refresh(broker, first)).json
    third = (await refresh(broker, second)).json

    assert (await refresh(broker, first)).json["refresh_token"] == second["refresh_token"]
    broker.clock.advance(11)
    assert error_of(await refresh(broker, first)) == INVALID
    assert error_of(await refresh(broker, third)) == INVALID
    assert (await userinfo(broker, third["access_token"])).status == 401


@on_both_stores
async def test_two_workers_that_race_on_one_token_keep_one_family(broker, start_broker):
    both, tokens = [broker, await start_broker(beside=broker)], await log_in_app(broker)

    answers = await asyncio.gather(*(refresh(each, tokens) for each in both * 5))

    assert len({answer.json["refresh_token"] for answer in answers}) == 1
    broker.clock.advance(60)
    assert (await refresh(broker, answers[0].json)).status == 200


async def test_a_retry_works_long_after_the_store_failed_in_a_rotation(start_broker, redis_server):
    redis_server.client.flushall()
    async with LossyProxy(redis_server.port) as proxy:
        broker = await start_broker(redis_url=f"redis://127.0.0.1:{proxy.port}", **with_files())
        tokens = await log_in_app(broker)
        key = min(redis_server.client.keys("*app:*"), key=len)  # The longer one is a receipt.
        before = redis_server.client.get(key)

        proxy.loses = lambda request: before in request or proxy.lost
        assert (await refresh(broker, tokens)).status == 503
        proxy.loses = lambda request: False
        assert redis_server.client.get(key) != before

        broker.clock.advance(300)
        assert (await refresh(broker, tokens)).status == 200
        broker.clock.advance(11)
        assert error_of(await refresh(broker, tokens)) == INVALID


async def test_a_token_whose_grace_never_began_ends_when_its_successor_is_used(broker, monkeypatch):
    first, revise = await log_in_app(broker), apps.Apps.revise

    async def fail_after_the_rotation(self, id, change, *, sync=True):
        if not sync:
            raise StoreUnavailable("it has just gone")
        return await revise(self, id, change)

    monkeypatch.setattr(apps.Apps, "revise", fail_after_the_rotation)
    second = (await refresh(broker, first)).json
    assert (await refresh(broker, second)).status == 200

    assert error_of(await refresh(broker, first)) == INVALID


async def test_a_wrong_request_gets_nothing_and_ends_nothing(broker):
    old = await log_in_app(broker)
    tokens = (await refresh(broker, old)).json
    broker.clock.advance(11)
    renumbered = tokens["refresh_token"].replace(".1.", ".0.")

    assert error_of(await refresh(broker, old, client_secret="wrong")) == (401, "invalid_client")
    assert error_of(await refresh(broker, tokens, **AS_SITE)) == INVALID
    for text in (renumbered, tokens["access_token"], tokens["id_token"], "r1.é"):
        assert error_of(await refresh(broker, {"refresh_token": text})) == INVALID
    assert (await userinfo(broker, tokens["refresh_token"])).status == 401
    assert (await refresh(broker, tokens)).status == 200


async def test_a_refresh_may_narrow_the_scope_but_not_widen_it(broker):
    tokens = await log_in_app(broker)

    wider = await refresh(broker, tokens, scope="openid profile")
    narrower = (await refresh(broker, tokens, scope="openid unheard-of")).json

    assert error_of(wider) == (400, "invalid_scope")
    assert "groups" not in (await userinfo(broker, narrower["access_token"])).json
    assert "groups" in (await refresh(broker, narrower)).json["scope"]


async def test_a_family_ends_refresh_ttl_after_the_proof(start_broker):
    broker = await start_broker(refresh_ttl=1, **with_files(refresh_ttl=DAY))
    bob = broker.visitor()
    await log_in_app(broker, bob)
    broker.clock.advance(3600)
    code = (await bob.get(broker.auth_url(**FILES, **OFFLINE))).answer["code"]
    tokens = (await redeem(broker, code, **FILES | AS_FILES)).json

    broker.clock.advance(DAY - 3600 - 300)
    last = (await refresh(broker, tokens)).json
    assert last["expires_in"] <= 300
    broker.clock.advance(300)
    assert error_of(await refresh(broker, last)) == INVALID


async def test_a_session_too_old_to_stay_signed_in_on_is_proven_again(start_broker):
    broker = await start_broker(refresh_ttl=3600, **with_files())
    bob = broker.visitor()
    await log_in_app(broker, bob)
    broker.clock.advance(3600)

    assert (await bob.get(broker.auth_url(**FILES, **OFFLINE))).asks_for("email")


async def test_an_old_session_still_serves_a_silent_login_or_an_unregistered_site(start_broker):
    broker = await start_broker(refresh_ttl=3600, **with_files())
    bob = broker.visitor()
    await log_in_app(broker, bob)
    await bob.submit(await bob.get(broker.auth_url()), decision="approve")
    broker.clock.advance(3600)

    silent = await bob.get(broker.auth_url(**FILES, **OFFLINE, prompt="none"))
    unregistered = await bob.get(broker.auth_url(**OFFLINE))

    tokens = (await redeem(broker, silent.answer["code"], **FILES | AS_FILES)).json
    assert (tokens["scope"], "refresh_token" in tokens) == ("openid email", False)
    assert "code" in unregistered.answer


async def test_a_site_that_was_denied_cannot_log_the_person_in_unasked(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob, **OFFLINE, prompt="consent")
    await bob.submit(await bob.submit(page, code=mail.code), decision="deny")

    assert (await bob.get(broker.auth_url(prompt="none"))).answer["error"] == "login_required"


async def test_each_refresh_is_judged_by_the_present_settings(broker, start_broker):
    tokens = await log_in_app(broker)
    broker.clock.advance(60)

    for change in (
        with_files(allow=["alice@example.com"]),
        with_files(redirect_uris=["https://files.test/moved"]),
        {"blocked_domains": ["example.com"]},
        {"refresh_ttl": 30},
    ):
        assert (
            error_of(await refresh(await start_broker(beside=broker, **change), tokens)) == INVALID
        )
    regrouped = await start_broker(beside=broker, groups={"dev": [BOB]})
    answer = (await refresh(regrouped, tokens)).json
    assert (await broker.claims(answer["id_token"], "files"))["groups"] == ["dev"]


async def test_signing_out_everywhere_ends_a_family_but_signing_out_here_does_not(broker):
    bob = broker.visitor()
    tokens = await log_in_app(broker, bob)
    await bob.get(f"{broker.url}/logout", params={"id_token_hint": tokens["id_token"]})
    tokens = (await refresh(broker, tokens)).json

    async with open_state(broker.settings, broker.clock) as (store, secrets):
        await Revocations(store, secrets, broker.clock).sign_out_everywhere(BOB)

    assert error_of(await refresh(broker, tokens)) == INVALID
    assert (await userinfo(broker, tokens["access_token"])).status == 401


@on_both_stores
async def test_a_family_outlives_its_secret_but_not_broker_revoke(broker, start_broker):
    tokens, new = await log_in_app(broker), "the-next-secret-0123456789abcdef-0123456789"

    assert (await run(broker, "keys", "reseal", secret_keys=[new, SECRET])).exit_code == 0
    after = await start_broker(beside=broker, secret_keys=[new])
    renewed = await refresh(after, tokens)

    assert renewed.status == 200
    assert (await run(after, "revoke", BOB)).exit_code == 0
    assert error_of(await refresh(after, renewed.json)) == INVALID


async def test_a_second_use_of_the_code_ends_its_family(broker):
    code = await code_for(broker, **FILES, scope="openid offline_access")
    tokens = (await redeem(broker, code, **FILES | AS_FILES)).json

    assert error_of(await redeem(broker, code, **FILES | AS_FILES)) == INVALID
    assert error_of(await refresh(broker, tokens)) == INVALID


async def test_two_uses_of_a_code_that_race_leave_no_app(broker, monkeypatch):
    code = await code_for(broker, **FILES, scope="openid offline_access")
    count_live = pair_new_apps(monkeypatch)

    await asyncio.gather(*(redeem(broker, code, **FILES | AS_FILES) for _ in range(2)))

    assert await count_live() == 0


async def test_a_family_survives_a_rotation_that_the_store_lost(broker):
    second = (await refresh(broker, await log_in_app(broker))).json
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        stored = Access(broker.settings, store, secrets, broker.clock).apps
        (app,) = await stored.of(BOB)
        await stored.revise(app.id, lambda app: replace(app, newest=0, grace={}))

    assert (await refresh(broker, second)).status == 200


async def test_one_persons_approval_is_not_the_next_persons_agreement(start_broker):
    broker = await start_broker(remember_ttl=60, **with_files())
    browser = broker.visitor()
    page, mail = await broker.begin(browser, **OFFLINE, prompt="consent")
    bobs_question = await browser.submit(page, code=mail.code)
    broker.clock.advance(61)
    await log_in_app(broker, browser, "alice@example.com")

    assert "code" in (await browser.submit(bobs_question, decision="approve")).answer

    assert (await browser.get(broker.auth_url(prompt="none"))).answer["error"] == "login_required"


async def test_the_oldest_app_ends_when_a_person_has_too_many(broker, monkeypatch):
    monkeypatch.setattr(apps, "MAX_APPS", 2)
    alices = await log_in_app(broker, address="alice@example.com")

    bobs = [await log_in_app(broker) for _ in range(3)]

    assert [(await refresh(broker, each)).status for each in (*bobs, alices)] == [
        400,
        200,
        200,
        200,
    ]


async def test_an_unregistered_site_gets_neither_groups_nor_refresh_unasked(broker):
    code = await code_for(broker, scope="openid groups offline_access")

    tokens = (await redeem(broker, code)).json

    assert (tokens["scope"], "refresh_token" in tokens) == ("openid email", False)
    assert "groups" not in await broker.claims(tokens["id_token"])
    assert "groups" not in (await userinfo(broker, tokens["access_token"])).json


@pytest.mark.parametrize("remember_ttl", [0, 3600])
async def test_an_unregistered_site_stays_signed_in_if_the_person_approves(
    start_broker, remember_ttl
):
    broker = await start_broker(remember_ttl=remember_ttl)
    bob = broker.visitor()
    page, mail = await broker.begin(bob, prompt="consent", **OFFLINE)
    question = await bob.submit(page, code=mail.code)
    assert "Stay signed in" in question.text
    assert SITE in question.text

    assert (await broker.visitor().submit(question, decision="approve")).status == 403
    code = (await bob.submit(question, decision="approve")).answer["code"]

    assert (await refresh(broker, (await redeem(broker, code)).json, **AS_SITE)).status == 200
    assert (await bob.submit(question, decision="approve")).status == 403


async def test_only_the_page_that_asks_about_it_grants_an_unregistered_site_refresh(broker):
    bob = broker.visitor()
    await broker.log_in(bob)
    plain = await bob.get(broker.auth_url(response_type="code", prompt="select_account"))
    plain.forms[0].fields["scope"] = OFFLINE["scope"]

    silent = await bob.get(broker.auth_url(prompt="none", **OFFLINE))
    for page in (silent, await bob.submit(plain, decision="approve")):
        assert "refresh_token" not in (await redeem(broker, page.answer["code"])).json


async def test_json_mode_has_no_page_and_so_drops_the_scope(broker):
    script = broker.visitor(Accept="application/json")
    sent = await script.get(broker.auth_url(login_hint=BOB, prompt="consent", **OFFLINE))
    form = {"session": sent.json["session"], "code": (await broker.smtp.next_mail()).code}

    code = (await script.post(f"{broker.url}/confirm", form)).json["code"]

    assert "refresh_token" not in (await redeem(broker, code)).json


@pytest.mark.parametrize("kind", ["access_token", "refresh_token"])
async def test_revoking_either_token_ends_both(broker, kind):
    tokens = await log_in_app(broker)

    assert (await call(broker, "/revoke", token=tokens[kind], client_secret="no")).status == 401
    assert (await call(broker, "/revoke", token=tokens[kind], **AS_SITE)).status == 400
    assert (await userinfo(broker, tokens["access_token"])).status == 200
    for _ in range(2):
        assert (
            await call(broker, "/revoke", token=tokens[kind], token_type_hint="x")
        ).status == 200

    assert (await userinfo(broker, tokens["access_token"])).status == 401
    assert error_of(await refresh(broker, tokens)) == INVALID


async def test_a_site_revokes_an_access_token_that_came_alone(broker):
    token = (await redeem(broker, await code_for(broker))).json["access_token"]

    assert (await call(broker, "/revoke", token=token, **AS_SITE)).status == 200
    assert (await userinfo(broker, token)).status == 401


async def test_a_token_that_is_revoked_while_suspended_stays_ended(broker, start_broker):
    tokens, closed = (
        await log_in_app(broker),
        await start_broker(beside=broker, **with_files(allow=[])),
    )

    await call(closed, "/revoke", token=tokens["refresh_token"])

    assert error_of(await refresh(broker, tokens)) == INVALID


@pytest.mark.parametrize("kind", ["access_token", "refresh_token"])
async def test_a_token_that_is_revoked_under_a_lowered_lifetime_stays_ended(
    broker, start_broker, kind
):
    tokens = await log_in_app(broker)
    broker.clock.advance(60)
    lowered = await start_broker(beside=broker, refresh_ttl=30)
    assert (await call(lowered, "/introspect", token=tokens[kind])).json == {"active": False}
    assert (await userinfo(lowered, tokens["access_token"])).status == 401

    assert (await call(lowered, "/revoke", token=tokens[kind])).status == 200

    assert error_of(await refresh(broker, tokens)) == INVALID


async def test_a_service_introspects_only_its_own_live_tokens(broker):
    old = await log_in_app(broker)
    tokens = (await refresh(broker, old)).json
    foreign = (await redeem(broker, await code_for(broker))).json["access_token"]

    access, kept = [
        (await call(broker, "/introspect", token=tokens[kind])).json
        for kind in ("access_token", "refresh_token")
    ]

    assert (access["active"], access["sub"], access["client_id"]) == (True, BOB, "files")
    assert (access["token_type"], access["groups"]) == ("Bearer", ["all", "ops"])
    assert (kept["active"], kept["token_type"]) == (True, "N_A")
    assert access["exp"] == pytest.approx(broker.clock() + 600, abs=100)
    for dead in (foreign, old["refresh_token"], tokens["id_token"], "nonsense"):
        assert (await call(broker, "/introspect", token=dead)).json == {"active": False}


async def test_only_a_service_that_proves_itself_may_introspect(start_broker):
    cli = {"cli": {"redirect_uris": ["http://127.0.0.1/"]}}
    broker = await start_broker(services=with_files()["services"] | cli)

    for caller in ({"client_secret": "wrong"}, {"client_id": "cli"}, AS_SITE, {"client_id": None}):
        answer = await call(broker, "/introspect", token="any", **caller)
        assert error_of(answer) == (401, "invalid_client")


async def test_a_call_that_names_two_clients_is_refused(broker):
    other = {"Authorization": "Basic " + base64.b64encode(b"other:secret").decode()}

    answer = await broker.visitor().post(
        f"{broker.url}/introspect", AS_FILES | {"token": "any"}, headers=other
    )

    assert error_of(answer) == (401, "invalid_client")
