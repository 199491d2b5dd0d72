import asyncio
import time

import msgspec
import pytest

from broker.keys import LastingTable, Secrets
from broker.store import StoreUnavailable
from broker.store.redis.store import RedisStore
from broker.store.sqlite.store import SqliteStore
from tests.support.redis import RedisServer

SECRET = "a" * 43


class Names(msgspec.Struct, frozen=True):
    names: list[str]


def for_ever(_):
    return None


def adding(name):
    return lambda found: Names([*(found.names if found else ()), name])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(params=["sqlite", "redis"])
async def store(request, tmp_path, server):
    server.client.flushall()
    if request.param == "redis":
        store = await RedisStore.open(server.url)
    else:
        store = await SqliteStore.open(tmp_path / "store", time.time)
    yield store
    await store.close()


@pytest.fixture
def table(store):
    return LastingTable(store, Secrets([SECRET]), "names", Names)


@pytest.fixture
def calls(store, monkeypatch):
    """The names of the store's writes and syncs, in order."""
    calls = []

    def spy(name, real):
        monkeypatch.setattr(store, name, lambda *given: calls.append(name) or real(*given))

    for name in ("swap", "sync"):
        spy(name, getattr(store, name))
    return calls


async def test_racing_writers_lose_no_entry(table):
    names = [str(n) for n in range(20)]
    await asyncio.gather(*(table.revise("alice", adding(name), for_ever) for name in names))

    assert sorted((await table.get("alice")).names) == sorted(names)
    assert await table.get("bob") is None


async def test_a_removal_does_not_take_along_what_was_added_meanwhile(table):
    await table.revise("alice", adding("old"), for_ever)

    def without_old(found):
        rest = [name for name in found.names if name != "old"]
        return Names(rest) if rest else None

    await asyncio.gather(
        table.revise("alice", adding("new"), for_ever), table.revise("alice", without_old, for_ever)
    )

    assert await table.get("alice") == Names(["new"])


@pytest.mark.parametrize(("change", "ttl"), [(lambda _: None, None), (lambda same: same, 0)])
async def test_none_or_a_lifetime_that_is_over_removes(table, change, ttl):
    await table.revise("alice", adding("one"), for_ever)

    assert await table.revise("alice", change, lambda _: ttl) is None
    assert await table.get("alice") is None


async def test_a_change_is_synced_unless_it_is_a_note_and_no_change_is_no_write(table, calls):
    await table.revise("alice", adding("one"), for_ever)
    await table.revise("alice", adding("two"), for_ever, sync=False)
    await table.revise("alice", lambda same: same, for_ever)
    await table.revise("nobody", lambda same: same, for_ever, sync=False)

    assert calls == ["swap", "sync", "swap", "sync"]


async def test_a_change_made_in_place_is_stored(table):
    await table.revise("alice", adding("one"), for_ever)
    await table.revise("alice", lambda found: found.names.append("two") or found, for_ever)

    assert await table.get("alice") == Names(["one", "two"])


async def test_a_record_of_a_dropped_secret_is_neither_absent_nor_overwritten(store, table):
    await table.revise("alice", adding("one"), for_ever)
    later = Secrets(["b" * 43])
    later.index_key = Secrets([SECRET]).index_key
    blind = LastingTable(store, later, "names", Names)

    with pytest.raises(StoreUnavailable, match="broker keys reseal"):
        await blind.get("alice")
    with pytest.raises(StoreUnavailable, match="broker keys reseal"):
        await blind.revise("alice", adding("two"), for_ever)
    assert await table.get("alice") == Names(["one"])
