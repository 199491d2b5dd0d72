import asyncio

import pytest

from broker.app import open_state
from broker.keys import LastingTable, Secrets, new_secret
from broker.keys.reseal import StillSealedEarlier, reseal
from tests.keys.test_lasting_table import Names, adding, for_ever
from tests.support.belongings import SETTINGS, Belongings
from tests.support.broker import SECRET as OLD
from tests.support.broker import on_both_stores
from tests.support.commands import run
from tests.support.gate import ALICE, Browser, owner
from tests.support.oauth import log_in_app, refresh

NEW = new_secret()


async def restarted(broker, start_broker, *secret_keys):
    return await start_broker(**SETTINGS, **store_of(broker), secret_keys=list(secret_keys))


def store_of(broker):
    return {name: broker.values.get(name) for name in ("state_dir", "redis_url")}


async def lifetimes(broker):
    async with open_state(broker.settings, broker.clock) as (store, _):
        return {each.key: each.ttl async for page in store.pages() for each in page}


@pytest.fixture(autouse=True)
def replaced_brokers_are_gone(monkeypatch):
    """They run on until the test ends, and would seal the store's own records their way."""
    monkeypatch.setattr("broker.app.UPKEEP_SECONDS", 3600)


@on_both_stores
async def test_the_manuals_steps_keep_everything_and_its_lifetime(start_broker):
    broker = await start_broker(**SETTINGS)
    belongings, app = await Belongings.made_at(broker), await log_in_app(broker)
    for secret_keys in ((OLD, NEW), (NEW, OLD)):
        broker = await restarted(broker, start_broker, *secret_keys)
    before = await lifetimes(broker)

    first, second = [await run(broker, "keys", "reseal") for _ in range(2)]

    assert (first.exit_code, second.exit_code) == (0, 0)
    assert ["Resealed 0 " in each.stderr for each in (first, second)] == [False, True]
    assert await lifetimes(broker) == pytest.approx(before, abs=120)
    broker = await restarted(broker, start_broker, NEW)
    await belongings.check_at(broker)
    assert (await refresh(broker, app)).status == 200


async def test_signing_keys_that_are_switched_off_are_resealed_too(start_broker):
    broker = await start_broker(keytext=None, signing_algs=["EdDSA"])
    before = await run(broker, "keys", "export")

    await run(broker, "keys", "reseal", secret_keys=[NEW, OLD], signing_algs=["RS256"])

    assert (await run(broker, "keys", "export", secret_keys=[NEW])).stdout == before.stdout


async def test_a_secret_that_was_dropped_too_soon_can_be_put_back_or_given_up(start_broker):
    broker = await start_broker(**SETTINGS)
    async with owner(broker) as alice:
        bearer = {"Authorization": f"Bearer {await alice.token()}"}
    await restarted(broker, start_broker, NEW, OLD)
    broker = await restarted(broker, start_broker, NEW)
    assert await Browser(broker).status(headers=bearer) == 503

    refused = await run(broker, "keys", "reseal")
    assert (refused.exit_code, "does not open 1 record;" in refused.stderr) == (1, True)
    mended = await restarted(broker, start_broker, NEW, OLD)
    assert await Browser(mended).status(headers=bearer) == 200

    assert (await run(broker, "keys", "reseal", "--drop-unreadable")).exit_code == 0
    async with owner(broker) as alice:
        assert await alice.access.tokens.held(alice.site, ALICE) == []


@pytest.fixture
async def changing(broker):
    """A store; a table of a process with the old secret first; the secrets in their new order."""
    async with open_state(broker.settings, broker.clock) as (store, secrets):
        behind, ahead = Secrets([OLD, NEW]), Secrets([NEW, OLD])
        behind.index_key = ahead.index_key = secrets.index_key
        yield store, LastingTable(store, behind, "names", Names), ahead


@on_both_stores
async def test_what_is_written_or_removed_during_a_reseal_stays_so(changing, monkeypatch):
    store, behind, secrets = changing
    table, swap = LastingTable(store, secrets, "names", Names), store.swap
    for id in ("changed", "removed"):
        await behind.revise(id, adding("one"), for_ever)

    async def interfere():
        monkeypatch.setattr(store, "swap", swap)
        await table.revise("changed", adding("two"), for_ever)
        await table.revise("removed", lambda _: None, for_ever)

    interference = asyncio.Lock()

    async def late_swap(*arguments):
        async with interference:
            if store.swap is late_swap:
                await interfere()
        return await swap(*arguments)

    monkeypatch.setattr(store, "swap", late_swap)
    await reseal(store, secrets)

    assert [await table.get(id) for id in ("changed", "removed")] == [Names(["one", "two"]), None]


async def test_a_process_that_goes_on_using_the_old_secret_is_noticed(changing, monkeypatch):
    store, behind, secrets = changing
    pages = store.pages

    async def after_a_write():
        await behind.revise("busy", adding("more"), for_ever)
        async for page in pages():
            yield page

    monkeypatch.setattr(store, "pages", after_a_write)
    with pytest.raises(StillSealedEarlier):
        await reseal(store, secrets)
