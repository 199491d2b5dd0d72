"""Signing out everywhere leaves a thief nothing, not even what a request under way would make."""

import asyncio

import pytest

from broker.access.holdings import Holdings
from broker.login import Passkeys
from tests.support.account import Account, revocable, sharing_site
from tests.support.passkeys import Device, send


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
