"""Adding, listing and removing passkeys on /account."""

import json

import pytest

from broker.keys import base64url
from tests.support.account import Account
from tests.support.broker import SECRET
from tests.support.commands import run
from tests.support.gate import ALICE
from tests.support.passkeys import Device, enrol, form_of, send, use


@pytest.fixture
async def broker(start_broker):
    return await start_broker(passkeys=True)


async def with_passkey(broker, device):
    """The account, opened in a new browser with the passkey alone."""
    account = Account(broker)
    account.last = await use(account.visitor, await account.page(), device)
    return account


async def test_a_fresh_proof_adds_one_which_is_listed_with_its_name_and_times(broker):
    firefox = broker.visitor(User_Agent="Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0")
    alice, device = await Account(broker, firefox).sign_in(), Device()
    page = await alice.submit(action="add")

    listed = await send(alice.visitor, page, device.create(page))

    assert "Firefox, Linux Added" in listed.text and "Not used yet" in listed.text
    assert "passkey" in (await broker.smtp.next_mail(ALICE)).subject
    assert "Last used" in (await with_passkey(broker, device)).last.text


async def test_an_older_proof_is_made_again_first_even_with_the_page_open(broker):
    alice, device = await Account(broker).sign_in(), Device()
    stale = await alice.submit(action="add")
    broker.clock.advance(601)

    waiting = await send(alice.visitor, stale, device.create(stale))

    assert waiting.asks_for("code") and " checked" in waiting.body
    assert (await with_passkey(broker, device)).last.status == 403
    page = await alice.visitor.get((await broker.smtp.next_mail()).link)
    assert "Not used yet" in (await send(alice.visitor, page, device.create(page))).text


async def test_one_passkey_cannot_add_another(broker):
    device = Device()
    await enrol(broker, broker.visitor(), device, ALICE)

    page = await (await with_passkey(broker, device)).submit(action="add")

    assert page.asks_for("code")


async def test_a_challenge_for_one_address_adds_nothing_to_another(broker):
    browser, device = broker.visitor(), Device()
    page = await (await Account(broker, browser).sign_in("eve@example.com")).submit(action="add")
    await broker.log_in(browser, ALICE)
    token = (await Account(broker, browser).page()).forms[0].fields["form_token"]
    page.forms[0].fields["form_token"] = token

    assert (await send(browser, page, device.create(page))).status == 403


async def test_only_its_owner_removes_one(broker):
    lost, kept = Device(), Device()
    for device in lost, kept:
        await enrol(broker, broker.visitor(), device, ALICE)
    eve = await Account(broker).sign_in("eve@example.com")
    form = eve.last.forms[0].fields | {"section": "passkeys", "revoke": base64url(kept.id)}
    await eve.visitor.post(f"{broker.url}/account", form)

    await (await with_passkey(broker, kept)).submit(revoke=base64url(lost.id))

    assert "no longer works" in (await with_passkey(broker, lost)).last.text
    assert (await with_passkey(broker, kept)).last.status == 200


@pytest.mark.parametrize(("choice", "status"), [({}, 200), ({"end_owned": "yes"}, 403)])
async def test_signing_out_everywhere_ends_passkeys_only_if_asked(broker, choice, status):
    device = Device()
    await enrol(broker, broker.visitor(), device, ALICE)

    await (await with_passkey(broker, device)).submit(sign_out="everywhere", **choice)

    assert (await with_passkey(broker, device)).last.status == status


async def test_while_they_are_off_one_can_be_removed_but_none_added(start_broker, broker):
    alice, device = broker.visitor(), Device()
    await enrol(broker, alice, device, ALICE)
    plain = await start_broker(beside=broker, passkeys=False)

    page = await Account(plain, alice).page()

    assert page.asks_for("revoke") and "Add a passkey" not in page.text
    assert (await alice.post(f"{plain.url}/account/passkeys", page.forms[0].fields)).status == 303


async def test_the_command_lists_them_without_their_keys_until_the_address_is_revoked(broker):
    async def listed():
        return json.loads((await run(broker, "account", ALICE, "--json")).stdout)["passkeys"]

    device = Device()
    await enrol(broker, broker.visitor(), device, ALICE)

    (row,) = await listed()

    assert row.keys() == {"id", "name", "added_at", "last_used_at", "needs_proof"}
    assert (row["id"], row["needs_proof"]) == (base64url(device.id), False)
    await run(broker, "revoke", ALICE)
    assert await listed() == []


async def test_a_passkey_outlives_a_change_of_the_secret(start_broker, broker):
    device, new = Device(), "another-secret-that-only-tests-use-0123456789"
    await enrol(broker, broker.visitor(), device, ALICE)

    await run(await start_broker(beside=broker, secret_keys=[new, SECRET]), "keys", "reseal")

    later = await start_broker(beside=broker, secret_keys=[new])
    visitor = later.visitor()
    page = await visitor.get(later.auth_url())
    form = form_of(page).fields | {"credential": device.sign(page)}
    assert "id_token" in (await visitor.post(f"{later.url}/passkey", form)).answer
