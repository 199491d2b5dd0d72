"""The device flow (RFC 8628)."""

import asyncio

import pytest

from broker.oidc.grants.device_code import DeviceFlows
from tests.support.broker import on_both_stores
from tests.support.oauth import call, error_of, pair_new_apps, refresh, userinfo, with_files

BOB = "bob@example.com"
PENDING = (400, "authorization_pending")


def with_device(**keys):
    return with_files(**{"device": True, "redirect_uris": []} | keys)


@pytest.fixture
async def broker(start_broker):
    return await start_broker(**with_device())


async def begin(broker, scope="openid offline_access"):
    return (await call(broker, "/device_authorization", scope=scope)).json


async def poll(broker, codes, **form):
    grant = {"grant_type": "urn:ietf:params:oauth:grant-type:device_code"}
    return await call(broker, "/token", **grant | {"device_code": codes["device_code"]} | form)


async def type_code(broker, visitor, typed):
    return await visitor.submit(await visitor.get(f"{broker.url}/device"), user_code=typed)


async def reach_question(broker, visitor, codes, address=BOB):
    page = await visitor.submit(await type_code(broker, visitor, codes["user_code"]), email=address)
    return await visitor.submit(page, code=(await broker.smtp.next_mail()).code)


@on_both_stores
@pytest.mark.parametrize("scope", ["openid", "openid offline_access"])
async def test_two_workers_give_an_approved_devices_tokens_once(broker, start_broker, scope):
    bob, codes = broker.visitor(), await begin(broker, scope)
    question = await reach_question(broker, bob, codes)
    for fact in (BOB, "Example Files", codes["user_code"], "127.0.0.1", "aiohttp"):
        assert fact in question.text
    assert error_of(await poll(broker, codes)) == PENDING

    assert "Request approved" in (await bob.submit(question, decision="approve")).text
    both = [broker, await start_broker(beside=broker)]
    answers = await asyncio.gather(*(poll(each, codes) for each in both * 3))

    assert sorted(map(error_of, answers)) == [(200, None)] + [(400, "invalid_grant")] * 5
    (tokens,) = (answer.json for answer in answers if answer.status == 200)
    assert (await broker.claims(tokens["id_token"], "files"))["sub"] == BOB
    assert (await userinfo(broker, tokens["access_token"])).status == 200
    assert ("refresh_token" in tokens) == ("offline_access" in scope)
    assert "refresh_token" not in tokens or (await refresh(broker, tokens)).status == 200


async def test_neither_a_link_nor_a_session_skips_the_question(broker):
    bob, codes = broker.visitor(), await begin(broker)
    await broker.log_in(bob)

    form = await bob.get(codes["verification_uri_complete"])
    assert codes["user_code"] in form.body
    question = await bob.submit(form, user_code=codes["user_code"].lower().replace("-", " "))

    assert error_of(await poll(broker, codes)) == PENDING
    assert "Request denied" in (await bob.submit(question, decision="deny")).text
    assert error_of(await poll(broker, codes)) == (400, "access_denied")
    assert (await bob.submit(question, decision="approve")).status == 400


async def test_an_approval_counts_only_from_its_own_page_browser_and_device(broker):
    bob, codes, other = broker.visitor(), await begin(broker), await begin(broker)
    (form,) = (await reach_question(broker, bob, codes)).forms
    approval = form.fields | {"decision": "approve"}

    refused = [
        await broker.visitor().post(form.action, approval),
        await bob.post(form.action, approval, headers={"Sec-Fetch-Site": "cross-site"}),
        await bob.post(form.action, approval | {"pass": ""}),
        await bob.post(form.action, approval | {"user_code": other["user_code"]}),
    ]

    assert [page.status for page in refused] == [403] * 4
    assert error_of(await poll(broker, codes)) == PENDING
    assert error_of(await poll(broker, other)) == PENDING


async def test_only_persistent_haste_is_told_to_slow_down(broker):
    codes = await begin(broker)

    errors = [(await poll(broker, codes)).json["error"] for _ in range(3)]
    hasty = await asyncio.gather(*(poll(broker, codes) for _ in range(10)))

    assert errors == ["authorization_pending"] * 3
    assert (400, "slow_down") in map(error_of, hasty)
    broker.clock.advance(15)
    assert error_of(await poll(broker, codes)) == PENDING


async def test_both_codes_expire(broker):
    codes = await begin(broker)
    broker.clock.advance(codes["expires_in"])

    assert error_of(await poll(broker, codes)) == (400, "expired_token")
    assert (await type_code(broker, broker.visitor(), codes["user_code"])).status == 400


async def test_only_the_device_itself_can_collect(broker):
    bob, codes = broker.visitor(), await begin(broker)
    await bob.submit(await reach_question(broker, bob, codes), decision="approve")

    guessed = codes["user_code"].replace("-", "") + "A" * 43
    assert error_of(await poll(broker, codes, device_code=guessed)) == (400, "invalid_grant")
    assert error_of(await poll(broker, codes, client_id="other")) == (400, "invalid_grant")
    assert error_of(await poll(broker, codes, client_secret="no")) == (401, "invalid_client")
    assert (await poll(broker, codes)).status == 200


@on_both_stores
async def test_a_network_has_ten_wrong_codes_even_if_they_race(broker):
    codes, guesser = await begin(broker), broker.visitor(X_Forwarded_For="2001:db8::1")
    for _ in range(3):
        assert (await type_code(broker, guesser, codes["user_code"])).status == 200

    pages = await asyncio.gather(*(type_code(broker, guesser, "B" * 10) for _ in range(15)))

    assert sorted(page.status for page in pages) == [400] * 10 + [429] * 5
    neighbour = broker.visitor(X_Forwarded_For="2001:db8::2")
    assert (await type_code(broker, neighbour, codes["user_code"])).status == 429
    assert (await type_code(broker, broker.visitor(), codes["user_code"])).status == 200


async def test_only_a_service_with_device_may_begin(start_broker):
    broker = await start_broker(**with_files())

    async def error(**form):
        return error_of(await call(broker, "/device_authorization", **form))

    assert await error() == (400, "unauthorized_client")
    assert await error(client_secret="wrong") == (401, "invalid_client")
    assert await error(client_id="https://site.test") == (401, "invalid_client")


async def test_allow_is_judged_at_the_page_and_again_at_the_poll(start_broker):
    broker = await start_broker(**with_device(allow=[BOB]))
    person, codes = broker.visitor(), await begin(broker)

    refused = await reach_question(broker, person, codes, "eve@example.com")
    assert (refused.status, "eve@example.com" in refused.text) == (403, True)
    page = await person.submit(await person.submit(refused, decision="switch"), email=BOB)
    question = await person.submit(page, code=(await broker.smtp.next_mail()).code)
    await person.submit(question, decision="approve")

    for change in (with_device(allow=[]), with_files()):
        changed = await start_broker(beside=broker, **change)
        assert error_of(await poll(changed, codes)) == (400, "invalid_grant")
    assert (await poll(broker, codes)).status == 200


async def test_a_denial_stands_against_an_approval_that_raced_with_it(broker, monkeypatch):
    bob, eve, codes = broker.visitor(), broker.visitor(), await begin(broker)
    bobs, eves = await reach_question(broker, bob, codes), await reach_question(broker, eve, codes)
    decide = DeviceFlows.decide

    async def decide_second(flows, flow, grant):
        if grant:
            await bob.submit(bobs, decision="deny")
        await decide(flows, flow, grant)

    monkeypatch.setattr(DeviceFlows, "decide", decide_second)

    assert (await eve.submit(eves, decision="approve")).status == 400
    assert error_of(await poll(broker, codes)) == (400, "access_denied")


async def test_another_site_cannot_send_a_code_for_its_visitor(broker):
    form = {"user_code": (await begin(broker))["user_code"], "email": BOB}

    page = await broker.visitor(Sec_Fetch_Site="cross-site").post(f"{broker.url}/device", form)

    assert (page.status, broker.smtp.mails) == (403, [])


async def test_beginning_counts_against_the_limits(start_broker):
    broker = await start_broker(limits=["ip:2/h"], **with_device())

    statuses = [(await call(broker, "/device_authorization")).status for _ in range(3)]

    assert statuses == [200, 200, 429]


async def test_settings_that_change_under_the_open_page_approve_nothing(broker, start_broker):
    bob, codes = broker.visitor(), await begin(broker)
    (form,) = (await reach_question(broker, bob, codes)).forms

    for change, status in ((with_device(allow=[]), 403), (with_files(), 400)):
        changed = await start_broker(beside=broker, **change)
        page = await bob.post(f"{changed.url}/device", form.fields | {"decision": "approve"})
        assert page.status == status
    assert error_of(await poll(broker, codes)) == PENDING


async def test_the_poll_that_loses_a_race_leaves_no_app(broker, monkeypatch):
    bob, codes = broker.visitor(), await begin(broker)
    await bob.submit(await reach_question(broker, bob, codes), decision="approve")
    count_live = pair_new_apps(monkeypatch)

    await asyncio.gather(poll(broker, codes), poll(broker, codes))

    assert await count_live() == 1


async def test_a_proof_too_old_to_stay_signed_in_on_serves_no_device(start_broker):
    broker = await start_broker(refresh_ttl=300, **with_device())
    bob, codes = broker.visitor(), await begin(broker)
    await bob.submit(await reach_question(broker, bob, codes), decision="approve")

    broker.clock.advance(300)

    assert error_of(await poll(broker, codes)) == (400, "invalid_grant")
    assert (await type_code(broker, bob, (await begin(broker))["user_code"])).asks_for("email")
