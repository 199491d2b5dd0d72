"""Signing out everywhere leaves a thief nothing, not even what a request under way would make."""

import asyncio

import pytest

from broker.access.holdings import Holdings
from broker.login import Passkeys, Revocations
from tests.support.account import Account, revocable, sharing_site
from tests.support.gate import ALICE, BOB, CAROL, Browser, owner
from tests.support.passkeys import Device, send, use


@pytest.fixture
async def broker(start_broker):
    return await start_broker(services={"wiki": sharing_site()}, passkeys=True)


async def add_passkey(account):
    page = await account.submit(action="add")
    return await send(account.visitor, page, Device().create(page))


@pytest.mark.parametrize(
    ("make", "table"),
    [(Account.issue, Holdings), (Account.share, Holdings), (add_passkey, Passkeys)],
    ids=["token", "share", "passkey"],
)
async def test_what_is_stored_just_after_the_sign_out_is_taken_back(
    broker, monkeypatch, make, table
):
    thief, alice = await Account(broker).sign_in(), await Account(broker).sign_in()
    about_to_store, signed_out, add = asyncio.Event(), asyncio.Event(), table.add

    async def add_late(*arguments):
        about_to_store.set()
        await signed_out.wait()
        await add(*arguments)

    monkeypatch.setattr(table, "add", add_late)
    making = asyncio.create_task(make(thief))
    await asyncio.wait_for(about_to_store.wait(), 30)
    await alice.submit(sign_out="everywhere", end_owned="on")
    signed_out.set()

    assert (await making).status == 403
    broker.smtp.mails.clear()
    assert revocable(await (await alice.sign_in()).page()) == []


@pytest.mark.parametrize("make", [Account.issue, Account.share], ids=["token", "share"])
async def test_a_form_that_a_plain_sign_out_overtakes_makes_and_shows_nothing(
    broker, monkeypatch, make
):
    thief, alice = await Account(broker).sign_in(), await Account(broker).sign_in()
    own, add = revocable(await alice.issue()), Holdings.add

    async def add_late(*arguments):
        await alice.submit(sign_out="everywhere")
        await add(*arguments)

    monkeypatch.setattr(Holdings, "add", add_late)
    refused = await make(thief)

    assert (refused.status, revocable(refused)) == (403, [])
    assert revocable(await (await alice.sign_in()).page("/sites/wiki")) == own


async def test_what_is_owned_at_a_removed_site_does_not_come_back_with_it(start_broker):
    without = await start_broker(services={})
    broker = await start_broker(beside=without, services={"wiki": sharing_site()})
    async with owner(broker) as alice, owner(broker, CAROL) as carol:
        await alice.share(BOB)
        await carol.share(ALICE)
        token = {"Authorization": f"Bearer {await alice.token()}"}

        await (await Account(without).sign_in()).submit(sign_out="everywhere", end_owned="on")

        assert await Browser(broker).status(headers=token) == 401
        assert await alice.access.shares.received(alice.site, BOB) == []
        assert len(await alice.access.shares.received(alice.site, ALICE)) == 1
        await alice.revocations.revoke(ALICE)
        assert await alice.access.shares.received(alice.site, ALICE) == []
        await carol.share(ALICE)
        assert len(await alice.access.shares.received(alice.site, ALICE)) == 1


async def test_a_passkey_added_during_the_sign_out_never_works(broker, monkeypatch):
    thief, alice = await Account(broker).sign_in(), await Account(broker).sign_in()
    device, sign_out, tries = Device(), Revocations.sign_out_everywhere, []

    async def with_a_thief_around(*arguments, **options):
        page = await thief.submit(action="add")
        await send(thief.visitor, page, device.create(page))
        await sign_out(*arguments, **options)
        tries.append(await use(thief.visitor, await thief.page(), device))

    monkeypatch.setattr(Revocations, "sign_out_everywhere", with_a_thief_around)
    await alice.submit(sign_out="everywhere", end_owned="on")

    assert "This passkey no longer works" in tries[0].text
