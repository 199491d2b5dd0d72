"""Signing in with a passkey, and all that must keep one from counting."""

import asyncio
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.app import open_state
from broker.keys import base64url
from broker.login import Passkeys, Revocations
from broker.login.passkeys.ceremonies import read_assertion, read_creation
from broker.web import Refusal
from tests.support.broker import on_both_stores
from tests.support.holder import BOB
from tests.support.passkeys import (
    EXTENSIONS,
    NEW_KEY,
    PRESENT,
    SYNCABLE,
    SYNCED,
    VERIFIED,
    Device,
    enrol,
    form_of,
    options_of,
    send,
    use,
)

DAY = 86_400
REQUIRED = {"corp": {"issuer": "https://127.0.0.1:9", "client_id": "c", "client_secret": "s"}}
REQUIRED["corp"] |= {"domains": ["example.com"], "required": True}


async def sign_in(broker, device, visitor=None, **params):
    visitor = visitor or broker.visitor()
    return await use(visitor, await visitor.get(broker.auth_url(**params)), device)


def assert_refused(page, words):
    assert (page.status, page.asks_for("email")) == (403, True)
    assert words in page.text


@on_both_stores
async def test_one_touch_gives_a_token_and_a_session_and_sends_no_mail(broker, device):
    broker.clock.advance(DAY)
    bob, sent = broker.visitor(), len(broker.smtp.mails)

    claims = await broker.claims(
        (await sign_in(broker, device, bob, max_age=60)).answer["id_token"]
    )

    assert (claims["sub"], claims["amr"]) == (BOB, ["passkey"])
    assert claims["auth_time"] == pytest.approx(broker.clock(), abs=600)
    assert "id_token" in (await bob.get(broker.auth_url(prompt="none", max_age=600))).answer
    assert len(broker.smtp.mails) == sent


async def test_without_the_setting_nothing_is_offered_and_no_passkey_counts(
    start_broker, broker, device
):
    plain, bob = await start_broker(beside=broker, passkeys=False), broker.visitor()
    await sign_in(broker, device, bob)

    assert (await bob.get(plain.auth_url(prompt="none"))).answer["error"] == "login_required"
    assert "passkey" not in (await bob.get(plain.auth_url())).body
    assert "passkey" not in (await plain.begin(bob))[0].body
    assert (await bob.post(f"{plain.url}/passkey")).status == 404


@on_both_stores
async def test_an_assertion_sent_many_times_to_two_workers_works_once(start_broker, broker):
    twin, device, bob = await start_broker(beside=broker), Device(step=0), broker.visitor()
    await enrol(broker, broker.visitor(), device)
    page = await bob.get(broker.auth_url())
    form = form_of(page).fields | {"credential": device.sign(page)}
    copy = broker.visitor(Cookie="; ".join(f"{each.key}={each.value}" for each in bob.jar))

    pages = await asyncio.gather(
        *(copy.post(f"{each.url}/passkey", form) for each in [broker, twin] * 3)
    )

    assert sum("id_token" in each.answer for each in pages) == 1


async def test_a_challenge_is_tied_to_its_browser_its_login_and_its_time(broker, device):
    bob = broker.visitor()
    page, other = await bob.get(broker.auth_url()), await bob.get(broker.auth_url(nonce="2"))

    assert_refused(await use(broker.visitor(), page, device), "expired")
    assert_refused(await send(bob, other, device.sign(page)), "could not verify")
    foreign = await send(bob, page, device.sign(page), headers={"Sec-Fetch-Site": "cross-site"})
    assert (foreign.status, foreign.answer) == (403, {})
    broker.clock.advance(901)
    again = await use(bob, page, device)
    assert_refused(again, "expired")
    assert "id_token" in (await use(bob, again, device)).answer


@pytest.mark.parametrize(
    "change", [{"flags": PRESENT}, {"origin": "https://127.0.0.1.evil.test"}, {"key": Device().key}]
)
async def test_no_verification_another_origin_or_another_key_proves_nothing(broker, device, change):
    vars(device).update(change)

    assert_refused(await sign_in(broker, device), "could not verify")


async def test_one_persons_passkey_does_not_pass_under_anothers_handle(broker, device):
    eves = Device()
    eves.id = device.id
    await enrol(broker, broker.visitor(), eves, "eve@example.com")
    eves.handle = device.handle

    assert_refused(await sign_in(broker, eves), "could not verify")
    assert "id_token" in (await sign_in(broker, device)).answer


async def test_a_counter_may_stay_zero_and_backup_flags_may_change(broker):
    device = Device(step=0)
    await enrol(broker, broker.visitor(), device)

    for flags in 0, 0, SYNCABLE, SYNCABLE | SYNCED, 0:
        device.flags = PRESENT | VERIFIED | flags
        assert "id_token" in (await sign_in(broker, device)).answer


async def test_a_counter_that_falls_behind_betrays_a_copy_unless_the_key_is_synced(broker, device):
    device.count = 7
    await sign_in(broker, device)
    device.count = 3

    assert_refused(await sign_in(broker, device), "could not verify")
    device.flags |= SYNCABLE | SYNCED
    assert "id_token" in (await sign_in(broker, device)).answer


async def test_attempts_are_limited(start_broker):
    broker = await start_broker(passkeys=True, limits=["ip:2/h"])

    assert [(await sign_in(broker, Device())).status for _ in range(3)] == [403, 403, 429]


@pytest.mark.parametrize(
    ("credential", "words"),
    [("", "malformed"), ("[" * 9000, "malformed"), ('{"id":1}', "malformed"), ("x" * 17000, "KiB")],
    ids=["empty", "deep", "wrong", "huge"],
)
async def test_a_malformed_or_oversized_credential_is_a_clear_400(broker, credential, words):
    bob = broker.visitor()

    page = await send(bob, await bob.get(broker.auth_url()), credential)

    assert (page.status, words in page.text) == (400, True)


def doubling(times):
    """CBOR in which each list holds the next one twice, the second time by reference."""
    references = (b"\xd8\x1d" + bytes([level]) for level in range(times, 0, -1))
    return b"\xd8\x1c\x82" * times + b"\xd8\x1c\x80" + b"".join(references)


@pytest.mark.parametrize(
    ("flags", "rest"),
    [
        (EXTENSIONS, doubling(10)),
        (NEW_KEY, bytes(18) + doubling(10)),
        # The library takes this key for shorter than it is, and looks for extensions inside it.
        (NEW_KEY | EXTENSIONS, bytes(18) + b"\x5b" + (8).to_bytes(8) + doubling(10)),
    ],
    ids=["extensions", "key", "inside the key"],
)
async def test_cbor_that_could_unfold_without_bound_is_malformed(broker, flags, rest):
    bob = broker.visitor()
    page = await bob.get(broker.auth_url())
    credential = json.loads(Device().sign(page))
    credential["response"]["authenticatorData"] = base64url(
        bytes(32) + bytes([flags]) + bytes(4) + rest
    )

    refused = await send(bob, page, json.dumps(credential))

    assert (refused.status, "malformed" in refused.text) == (400, True)


async def test_an_authenticator_may_add_extensions(broker):
    device = Device()
    device.extensions = {"credProtect": 2, "hmac-secret": True, "credBlob": b"\xd8\x1c" * 20}
    await enrol(broker, broker.visitor(), device)

    assert "id_token" in (await sign_in(broker, device)).answer


@given(st.binary(max_size=80), st.sampled_from([read_assertion, read_creation]))
def test_any_bytes_in_a_credential_are_read_or_refused(data, read):
    client = base64url(b'{"type":"webauthn.get","challenge":"YQ","origin":"o"}')
    parts = dict.fromkeys(["authenticatorData", "attestationObject", "signature"], base64url(data))
    response = parts | {"clientDataJSON": client}

    try:
        read(json.dumps({"id": "YQ", "rawId": "YQ", "type": "public-key", "response": response}))
    except Refusal as refusal:
        assert refusal.status == 400


@pytest.mark.parametrize("ending", ["remove", "revoke"])
async def test_a_removed_or_revoked_passkey_is_told_so_and_the_mail_still_works(
    broker, device, ending
):
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        revocations = Revocations(store, secrets, broker.clock)
        await revocations.sign_out_everywhere(BOB)
        assert "id_token" in (await sign_in(broker, device)).answer
        if ending == "revoke":
            await revocations.revoke(BOB)
        else:
            passkeys = Passkeys(broker.settings, store, secrets, broker.clock)
            await passkeys.remove(BOB, [base64url(device.id)])
    bob = broker.visitor()

    page = await sign_in(broker, device, bob)

    assert_refused(page, "removed or revoked")
    assert (await bob.submit(page, email=BOB)).asks_for("code")


@pytest.mark.parametrize(
    "settings", [{"providers": REQUIRED}, {"blocked_domains": ["example.com"]}]
)
async def test_it_never_counts_where_a_mail_would_not(start_broker, broker, device, settings):
    strict, bob = await start_broker(beside=broker, **settings), broker.visitor()
    await sign_in(broker, device, bob)
    assert (await bob.get(strict.auth_url(prompt="none"))).answer["error"] == "login_required"

    page = await bob.get(strict.auth_url())
    form = form_of(page).fields | {"credential": device.sign(page)}

    assert_refused(await bob.post(f"{strict.url}/passkey", form), "cannot sign in with a passkey")


async def test_past_its_time_a_passkey_needs_one_proof_made_together_with_it(broker, device):
    broker.clock.advance(89 * DAY)
    assert "id_token" in (await sign_in(broker, device)).answer
    broker.clock.advance(2 * DAY)
    await broker.log_in(broker.visitor())
    bob = broker.visitor()

    due = await sign_in(broker, device, bob)

    assert (due.status, due.answer, "has expired" in due.text) == (403, {}, True)
    assert (await bob.get(broker.auth_url(prompt="none"))).answer["error"] == "login_required"
    page = await bob.submit(due, action="mail")
    done = await bob.submit(page, code=(await broker.smtp.next_mail()).code)
    assert (await broker.claims(done.answer["id_token"]))["amr"] == ["email"]
    broker.clock.advance(89 * DAY)
    assert "id_token" in (await sign_in(broker, device)).answer


@pytest.mark.parametrize("params", [{}, {"response_type": "code", "state": "s"}])
async def test_the_addresses_new_owner_renews_no_passkey_by_opening_the_mail(
    broker, device, params
):
    broker.clock.advance(91 * DAY)
    former, heir = broker.visitor(), broker.visitor()
    await former.submit(await sign_in(broker, device, former, **params), action="mail")
    mail = await broker.smtp.next_mail()

    done = await heir.submit(await heir.get(mail.link), **({"code": mail.code} if params else {}))

    assert done.status == 303
    assert "has expired" in (await sign_in(broker, device)).text


async def test_a_code_that_another_browser_sends_renews_no_passkey(broker, device):
    broker.clock.advance(91 * DAY)
    former = broker.visitor()
    page = await former.submit(await sign_in(broker, device, former), action="mail")

    done = await broker.visitor().submit(page, code=(await broker.smtp.next_mail()).code)

    assert "id_token" in done.answer
    assert "has expired" in (await sign_in(broker, device)).text


async def test_the_logins_that_an_expired_passkey_begins_are_limited(start_broker, broker, device):
    limited = await start_broker(beside=broker, limits=["email:1/h"])
    broker.clock.advance(91 * DAY)
    former = broker.visitor()

    async def try_it():
        page = await former.get(broker.auth_url())
        form = form_of(page).fields | {"credential": device.sign(page)}
        return await former.post(f"{limited.url}/passkey", form)

    assert [(await try_it()).status for _ in range(2)] == [403, 429]


async def test_a_waiting_login_lists_no_passkey_to_a_browser_that_has_used_none(broker, device):
    bob = broker.visitor()
    await sign_in(broker, device, bob)
    offer = await bob.get(broker.auth_url(login_hint=BOB, prompt="login"))
    (session,) = {form.fields["session"] for form in offer.forms if "session" in form.fields}
    bob.jar.clear(lambda cookie: cookie.key == "broker-passkeys")

    reloaded = await bob.get(f"{broker.url}/passkey", params={"session": session})

    assert options_of(reloaded)["allowCredentials"] == []


async def test_a_hint_is_offered_the_passkey_only_in_a_browser_that_has_used_it(broker, device):
    bob, hinted = broker.visitor(), broker.auth_url(login_hint="Bob@example.com", prompt="login")
    await sign_in(broker, device, bob)
    sent = len(broker.smtp.mails)

    offer = await bob.get(hinted)

    assert len(broker.smtp.mails) == sent
    assert [each["id"] for each in options_of(offer)["allowCredentials"]] == [base64url(device.id)]
    device.handle = None
    claims = await broker.claims((await use(bob, offer, device)).answer["id_token"])
    assert (claims["amr"], claims["email_original"]) == (["passkey"], "Bob@example.com")
    assert (await bob.submit(await bob.get(hinted), action="mail")).asks_for("code")
    assert (await bob.get(broker.auth_url(login_hint="carol@example.com"))).asks_for("code")


async def test_a_failed_passkey_leaves_the_offer_and_the_mail(broker, device):
    bob = broker.visitor()
    await sign_in(broker, device, bob)
    offer = await bob.get(broker.auth_url(login_hint=BOB, prompt="login"))

    again = await use(bob, offer, Device())

    assert (again.status, "no longer works" in again.text) == (403, True)
    assert (await use(broker.visitor(), again, device)).status == 403
    assert "id_token" in (await use(bob, again, device)).answer


async def test_a_stranger_cannot_tell_who_has_a_passkey(broker, device):
    eve, eves = broker.visitor(), Device()
    await enrol(broker, eve, eves, "eve@example.com")

    bobs, _ = await broker.begin(eve, BOB)
    anns, _ = await broker.begin(eve, "ann@example.com")

    assert bobs.text.replace("bob@", "ann@") == anns.text
    assert (await eve.get(f"{broker.url}/passkey", params=bobs.forms[0].fields)).status == 400


async def test_a_passkey_dated_by_a_clock_that_ran_ahead_needs_a_new_proof(broker, device):
    broker.clock.advance(-DAY)

    assert "has expired" in (await sign_in(broker, device)).text
