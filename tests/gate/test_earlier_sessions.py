"""A session that the first release stored, whose proof has no generation."""

import msgspec
import pytest

from broker.keys import Table
from broker.login import Proof, Session
from tests.support.account import Account, sharing_site
from tests.support.gate import ALICE, BOB, Browser, owner


@pytest.mark.parametrize("revoked_before", [False, True])
async def test_it_makes_shares_that_work(start_broker, revoked_before):
    broker = await start_broker(services={"wiki": sharing_site()})
    now, account = broker.clock(), Account(broker)
    async with owner(broker) as alice:
        store, secrets = alice.access.state.store, alice.access.state.secrets
        if revoked_before:
            record = msgspec.msgpack.encode({"version": 1, "time": now - 60})
            await store.put(f"revoked:{secrets.digest('revoked', ALICE)}", record, None)
        session = Session(Proof(ALICE, "email", now, ALICE), now, "a form token", ())
        await Table(store, secrets, "session", Session).put("the-id", session, 600)
    account.visitor.jar.update_cookies({"broker-session": "the-id"})
    await account.submit(decision="approve")

    await account.submit("/sites/wiki", guest=BOB, path="/")

    await broker.smtp.next_mail()
    assert (await Browser(broker).sign_in(BOB)).last.status == 200
