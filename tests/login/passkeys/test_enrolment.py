"""Adding a passkey at the end of a login, and the settings that allow it."""

import pytest

from broker.app import open_state
from broker.config import ConfigError, Settings, parse_settings
from broker.doctor.passkeys import check_passkeys
from broker.keys import base64url
from broker.login import Revocations
from broker.login.limits import Limits
from tests.support.holder import BOB
from tests.support.passkeys import PRESENT, Device, asked_to_add, enrol, options_of, send, use


async def works(broker, device):
    visitor = broker.visitor()
    return "id_token" in (await use(visitor, await visitor.get(broker.auth_url()), device)).answer


async def test_without_the_tick_there_is_no_extra_page(broker):
    bob = broker.visitor()
    page, mail = await broker.begin(bob)

    assert "checked" not in page.body
    assert "id_token" in (await bob.submit(page, code=mail.code)).answer


async def test_the_tick_survives_a_wrong_code_and_opens_nothing(broker):
    bob = broker.visitor()
    page, _ = await broker.begin(bob)

    again = await bob.submit(page, code="wrong", passkey="on")

    assert (again.status, " checked" in again.body) == (403, True)
    assert (await bob.post(f"{broker.url}/passkey", page.forms[0].fields)).status == 400


async def test_the_address_is_told_of_a_new_passkey_and_how_to_remove_it(broker):
    firefox = broker.visitor(User_Agent="Mozilla/5.0 (Windows NT 10.0) Firefox/140.0")

    notice = await enrol(broker, firefox, Device())

    assert (notice.to, notice.link) == (BOB, f"{broker.url}/account")
    assert "Firefox, Windows" in notice.text and "remove the passkey" in notice.text


async def test_no_passkey_is_added_without_its_notice(broker):
    bob, device = broker.visitor(), Device()
    page = await asked_to_add(broker, bob)
    broker.smtp.defer()

    again = await send(bob, page, device.create(page))

    assert (again.status, await works(broker, device)) == (503, False)
    broker.smtp.recover()
    assert "id_token" in (await send(bob, again, device.create(again))).answer
    assert await works(broker, device)


async def test_the_browser_is_asked_for_a_verified_discoverable_key_that_is_new(broker, device):
    options = options_of(await asked_to_add(broker, broker.visitor()))

    assert options["authenticatorSelection"]["userVerification"] == "required"
    assert options["authenticatorSelection"]["residentKey"] == "required"
    assert [each["id"] for each in options["excludeCredentials"]] == [base64url(device.id)]


async def test_the_person_can_go_on_without_and_the_code_is_spent_meanwhile(broker):
    bob, eve = broker.visitor(), broker.visitor()
    waiting, mail = await broker.begin(bob)
    await bob.submit(waiting, code=mail.code, passkey="on")

    assert (await eve.submit(waiting, code=mail.code)).status == 400
    assert (await eve.get(mail.link)).status == 400
    reloaded = await bob.get(mail.link)
    assert (await eve.submit(reloaded, action="skip")).status == 403
    assert (await send(eve, reloaded, Device().create(reloaded))).status == 403
    claims = await broker.claims((await bob.submit(reloaded, action="skip")).answer["id_token"])
    assert claims["amr"] == ["email"]
    assert (await bob.submit(reloaded, action="skip")).answer == {}


@pytest.mark.parametrize("change", [{"flags": PRESENT}, {"origin": "https://evil.test"}])
async def test_a_key_without_verification_or_from_another_origin_is_not_added(broker, change):
    bob, device = broker.visitor(), Device()
    page, usual = await asked_to_add(broker, bob), vars(device).copy()
    vars(device).update(change)

    again = await send(bob, page, device.create(page))

    vars(device).update({name: usual[name] for name in change})
    assert (again.status, await works(broker, device)) == (403, False)
    assert (await send(bob, page, device.create(page))).status == 403
    assert (await send(bob, again, "{}")).status == 400
    assert "id_token" in (await bob.submit(again, action="skip")).answer


@pytest.mark.parametrize("event", ["ten minutes", "revoke", "sign_out_everywhere"])
async def test_an_old_or_revoked_proof_adds_nothing(broker, event):
    bob, device = broker.visitor(), Device()
    page = await asked_to_add(broker, bob)
    if event != "ten minutes":
        async with open_state(broker.settings, broker.clock) as (store, secrets):
            await getattr(Revocations(store, secrets, broker.clock), event)(BOB)
    else:
        broker.clock.advance(601)

    assert (await send(bob, page, device.create(page))).answer == {}

    assert not await works(broker, device)
    assert (await bob.submit(page, action="skip")).answer == {}


async def test_a_proof_that_grows_old_during_the_request_adds_nothing(broker, monkeypatch):
    async def admit_slowly(*_):
        broker.clock.advance(601)

    bob, device = broker.visitor(), Device()
    page = await asked_to_add(broker, bob)
    with monkeypatch.context() as slow:
        slow.setattr(Limits, "admit", admit_slowly)
        await send(bob, page, device.create(page))

    assert not await works(broker, device)


async def test_an_address_has_at_most_twenty(broker):
    for _ in range(19):
        await enrol(broker, broker.visitor(), Device())
    bob, late = broker.visitor(), Device()
    page = await asked_to_add(broker, bob)
    await enrol(broker, broker.visitor(), Device())

    full = await send(bob, page, late.create(page))

    assert ("Remove one" in full.text, await works(broker, late)) == (True, False)
    assert "id_token" in (await bob.submit(full, action="skip")).answer


def test_development_mode_turns_them_on_where_they_can_work():
    assert parse_settings({}, dev=True).passkeys
    assert not parse_settings({"passkeys": False}, dev=True).passkeys
    assert not parse_settings({"public_url": "http://127.0.0.1:3333"}, dev=True).passkeys


def test_no_provider_may_share_their_name_in_amr():
    providers = {"passkey": {"issuer": "http://127.0.0.1:9", "client_id": "c"}}

    with pytest.raises(ConfigError, match="rename the section"):
        parse_settings({"providers": providers, "passkeys": True}, dev=True)


@pytest.mark.parametrize(
    ("url", "verdict", "words"),
    [
        ("https://login.example.com/id", "ok", "login.example.com,"),
        ("http://localhost:3333", "ok", "localhost"),
        ("http://login.example.com", "FAIL", "not https"),
        ("https://192.0.2.7", "FAIL", "IP address"),
        ("http://[::1]:3333", "FAIL", "IP address"),
    ],
)
async def test_the_doctor_says_where_they_cannot_work(url, verdict, words):
    (finding,) = [each async for each in check_passkeys(Settings(public_url=url, passkeys=True))]

    assert (finding.verdict, words in finding.text) == (verdict, True)


async def test_attempts_to_add_one_are_limited(start_broker):
    broker = await start_broker(passkeys=True, limits=["ip:email:2/h"])
    bob, unverified = broker.visitor(), Device(flags=PRESENT)
    page = await asked_to_add(broker, bob)

    statuses = [(await send(bob, page, unverified.create(page))).status for _ in range(2)]

    assert statuses == [403, 429]
