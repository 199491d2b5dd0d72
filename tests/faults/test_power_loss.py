"""What would be left if the power failed just as an answer leaves.

The disk here is the worst that is allowed: it has only what was committed before an fsync of the
log that has since returned. After each answer, a second broker starts on that.
"""

import itertools
import os
import sqlite3
import time
from contextlib import closing

import pytest

from broker.store import StoreUnavailable
from broker.store.sqlite import wal
from broker.store.sqlite.store import SqliteStore
from tests.faults.members import SERVICES
from tests.support.account import Account, revocable, shown
from tests.support.commands import run
from tests.support.gate import ALICE, BOB, Browser, owner
from tests.support.oauth import call, log_in_app, refresh, userinfo
from tests.support.passkeys import Device, enrol, signs_in


class Disk:
    def __init__(self, database):
        self.database = database
        self.synced = None
        self.syncs = 0

    def fsync(self, file):
        if getattr(file, "name", None) != f"{self.database}-wal":
            return
        with closing(sqlite3.connect(self.database, timeout=30)) as connection:
            committed = connection.serialize()
        time.sleep(0.05)  # Long enough for an answer that does not wait to get ahead.
        self.synced, self.syncs = committed, self.syncs + 1


@pytest.fixture
def disk(tmp_path, monkeypatch):
    disk = Disk(tmp_path.resolve() / "store.sqlite3")
    monkeypatch.setattr(os, "fsync", disk.fsync)
    monkeypatch.setattr(wal, "CHECKPOINT_INTERVAL", 3600)
    return disk


@pytest.fixture
async def broker(start_broker, disk):
    return await start_broker(services=SERVICES, passkeys=True, sqlite_db=str(disk.database))


@pytest.fixture
def after_power_loss(start_broker, disk, tmp_path):
    numbers = itertools.count()

    def restart(broker):
        left = tmp_path / f"left-{next(numbers)}"
        left.write_bytes(disk.synced)
        values = {"keytext": None} | broker.values | {"sqlite_db": str(left)}
        del values["public_url"]
        return start_broker(**values)

    return restart


async def guest_status(broker):
    while broker.smtp.take_mail():
        pass
    return (await Browser(broker).sign_in(BOB, "/shared")).last.status


async def test_a_login_does_not_wait_for_the_disk(broker, disk):
    before = disk.syncs

    assert (await broker.log_in(broker.visitor()))["id_token"]
    assert await (await Browser(broker).sign_in(ALICE)).status() == 200

    assert disk.syncs == before


async def test_a_share_and_its_end_survive(broker, after_power_loss):
    alice = await Account(broker).sign_in(ALICE)

    page = await alice.share(BOB, "/shared")
    given = await after_power_loss(broker)
    await alice.visitor.submit(page, revoke=revocable(page)[0])
    ended = await after_power_loss(broker)

    assert [await guest_status(each) for each in (given, ended)] == [200, 403]


@pytest.mark.parametrize("way", ["its button", "sign out everywhere", "broker revoke"])
async def test_a_token_and_its_end_survive(broker, after_power_loss, way):
    alice = await Account(broker).sign_in(ALICE)

    page = await alice.issue()
    made = await after_power_loss(broker)
    if way == "its button":
        await alice.visitor.submit(page, revoke=revocable(page)[0])
    elif way == "sign out everywhere":
        await alice.submit(sign_out="everywhere", end_owned="yes")
    else:
        await run(broker, "revoke", ALICE)
    ended = await after_power_loss(broker)

    bearer = {"Authorization": f"Bearer {shown(page, 'token')}"}
    assert [await Browser(each).status(headers=bearer) for each in (made, ended)] == [200, 401]


async def test_a_passkey_and_its_removal_survive(broker, after_power_loss):
    device = Device()
    await enrol(broker, broker.visitor(), device, ALICE)
    added = await after_power_loss(broker)
    alice = await Account(broker).sign_in(ALICE)
    await alice.submit(revoke=revocable(alice.last)[0])
    removed = await after_power_loss(broker)

    assert [await signs_in(each, device) for each in (added, removed)] == [True, False]


async def test_signing_out_everywhere_survives(broker, after_power_loss):
    stolen = await Browser(broker).sign_in(ALICE)
    async with owner(broker) as alice:
        await alice.token()  # This syncs the session too.
    before = await after_power_loss(broker)

    await (await Account(broker).sign_in(ALICE)).submit(sign_out="everywhere")
    after = await after_power_loss(broker)

    assert [await stolen.status(broker=each) for each in (before, after)] == [200, 401]


async def test_a_refresh_token_its_replacement_and_its_end_survive(broker, after_power_loss):
    first = await log_in_app(broker)
    issued = await after_power_loss(broker)
    second = (await refresh(broker, first)).json
    third = (await refresh(broker, second)).json
    replaced = await after_power_loss(broker)
    await call(broker, "/revoke", token=third["refresh_token"])
    revoked = await after_power_loss(broker)

    assert (await refresh(issued, first)).status == 200
    replaced.clock.advance(60)
    assert (await refresh(replaced, third)).status == 200
    assert (await refresh(replaced, second)).status == 400
    assert (await refresh(revoked, third)).status == 400


@pytest.mark.parametrize("way", ["/revoke", "its button"])
async def test_an_apps_end_survives_when_only_the_retry_is_acknowledged(
    broker, after_power_loss, monkeypatch, way
):
    async def fail(_):
        raise StoreUnavailable("the disk does not answer")

    def end():
        if way == "/revoke":
            return call(broker, way, token=tokens["refresh_token"])
        return alice.visitor.submit(alice.last, revoke=revocable(alice.last)[0])

    tokens = await log_in_app(broker, address=ALICE)
    alice = await Account(broker).sign_in(ALICE)
    with monkeypatch.context() as outage:
        outage.setattr(SqliteStore, "sync", fail)
        assert (await end()).status == 503

    assert (await end()).status == 200

    assert (await refresh(await after_power_loss(broker), tokens)).status == 400


async def test_a_revoked_access_token_stays_revoked(broker, after_power_loss):
    token = (await log_in_app(broker, scope="openid"))["access_token"]
    await log_in_app(broker)  # This syncs the token too.
    before = await after_power_loss(broker)

    await call(broker, "/revoke", token=token)
    after = await after_power_loss(broker)

    assert [(await userinfo(each, token)).status for each in (before, after)] == [200, 401]


async def test_discarded_signing_keys_stay_discarded(start_broker, disk, after_power_loss):
    broker = await start_broker(sqlite_db=str(disk.database), keytext=None, signing_algs=["EdDSA"])
    leaked = (await run(broker, "keys", "export")).stdout

    await run(broker, "keys", "rotate", "--discard")
    restarted = await after_power_loss(broker)

    kept = [(await run(each, "keys", "export")).stdout for each in (broker, restarted)]
    assert kept[0] == kept[1] != leaked
