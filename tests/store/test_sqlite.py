import asyncio
import signal
import sqlite3
import stat
import subprocess
import sys
import time
from contextlib import closing

import pytest

from broker.config import ConfigError, Settings
from broker.store import StoreUnavailable, open_store
from broker.store.sqlite import database, locks
from broker.store.sqlite import store as sqlite_store
from tests.support.tools import ROOT


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.sqlite3"


def sql(path, script):
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        connection.executescript(script)


def rows(path, query):
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        return connection.execute(query).fetchall()


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def test_the_default_is_a_private_file_in_the_state_folder(tmp_path):
    folder = tmp_path / "new" / "state"
    store = await open_store(Settings(state_dir=folder), time.time)
    await store.put("key", b"value", None)
    modes = {each.name: stat.S_IMODE(each.stat().st_mode) for each in folder.iterdir()}
    await store.close()

    assert modes == {f"broker.sqlite3{end}": 0o600 for end in ("", "-wal", "-shm")}


async def test_a_store_in_memory_writes_no_file_and_shares_nothing(tmp_path):
    settings = Settings(state_dir=tmp_path, memory_storage=True)
    first, second = await open_store(settings, time.time), await open_store(settings, time.time)
    await first.put("key", b"value", None)

    assert (await first.get("key"), await second.get("key")) == (b"value", None)
    assert not list(tmp_path.iterdir())
    await asyncio.gather(first.close(), second.close())


async def test_stores_that_start_together_agree_on_one_new_file(connect, path):
    stores = await asyncio.gather(*(connect(path) for _ in range(6)))
    counts = await asyncio.gather(*(store.count("key", 60) for store in stores))
    assert sorted(each.value for each in counts) == [1, 2, 3, 4, 5, 6]


async def test_rows_expire_by_the_given_clock_and_are_removed(connect, path, monkeypatch):
    monkeypatch.setattr(sqlite_store, "TIDY_INTERVAL", 0.02)
    monkeypatch.setattr(database, "SWEEP_SIZE", 7)
    now = 1000.0
    store = await connect(path, lambda: now)
    await asyncio.gather(*(store.put(f"brief{n}", b"value", 60) for n in range(30)))
    await store.put("longer", b"value", 61)
    await store.put("lasting", b"value", None)

    now = 1059.9
    assert await store.get("brief0") == b"value"
    now = 1060.0
    assert await store.get("brief0") is None
    await until(lambda: rows(path, "SELECT count(*) FROM entries") == [(2,)])
    assert await store.get("longer") == await store.get("lasting") == b"value"


async def test_a_watcher_is_woken_when_its_signal_may_have_been_removed(connect, path, monkeypatch):
    monkeypatch.setattr(sqlite_store, "TIDY_INTERVAL", 0.02)
    monkeypatch.setattr(database, "SIGNALS_KEPT", 2)
    sender, receiver = await connect(path), await connect(path)
    await asyncio.gather(*(sender.signal(f"key{n}") for n in range(10)))
    await until(lambda: rows(path, "SELECT key FROM signals") == [("key8",), ("key9",)])

    with receiver.watch("key0") as event:
        await asyncio.wait_for(event.wait(), 30)


async def test_an_acknowledged_write_survives_kill_9(connect, path):
    script = """if True:
        import asyncio, os, pathlib, sys, time
        from broker.store.sqlite.store import SqliteStore
        async def main():
            store = await SqliteStore.open(pathlib.Path(sys.argv[1]), time.time)
            await store.put("spent", b"value", 600)
            await asyncio.gather(store.put("kept", b"value", 600), store.take("spent"))
            os.kill(os.getpid(), 9)
        asyncio.run(main())
    """
    done = subprocess.run([sys.executable, "-c", script, path], cwd=ROOT)
    assert done.returncode == -signal.SIGKILL

    store = await connect(path)
    assert (await store.get("kept"), await store.get("spent")) == (b"value", None)


async def test_a_locked_file_refuses_writes_until_it_is_free(connect, path, monkeypatch):
    store = await connect(path)
    await store.put("key", b"value", 60)
    monkeypatch.setattr(locks, "LOCK_PATIENCE", 0.05)

    with closing(sqlite3.connect(path)) as intruder:
        intruder.execute("BEGIN IMMEDIATE")
        with pytest.raises(StoreUnavailable, match="locked"):
            await store.take("key")
        await store.signal("key")
        assert await store.get("key") == b"value"

    assert await store.take("key") == b"value"


async def test_a_batch_that_fails_midway_changes_nothing(connect, path):
    store = await connect(path)
    await store.put("key", b"value", 60)
    sql(path, "CREATE TRIGGER t BEFORE INSERT ON entries BEGIN SELECT raise(FAIL, 'no'); END")

    batch = [store.take("key"), store.put("other", b"value", 60)]
    outcomes = await asyncio.gather(*batch, return_exceptions=True)

    assert [type(each) for each in outcomes] == [StoreUnavailable] * 2
    assert await store.take("key") == b"value"


async def test_portiers_database_is_left_byte_for_byte(connect, path):
    sql(
        path,
        """PRAGMA application_id = 0x50727472; PRAGMA user_version = 2;
        CREATE TABLE key_sets (signing_alg TEXT NOT NULL PRIMARY KEY, key_set TEXT NOT NULL);
        INSERT INTO key_sets VALUES ('RS256', '{}');""",
    )
    before = path.read_bytes()

    await (await connect(path)).put("key", b"value", 60)

    assert await (await connect(path)).get("key") == b"value"
    assert path.read_bytes() == before
    assert rows(f"{path}.broker", "SELECT key FROM entries") == [("key",)]


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        ("CREATE TABLE photos (id)", "belongs to another program"),
        ("PRAGMA application_id = 0x4d62726b; PRAGMA user_version = 2", "has format 2"),
        (None, "not a database"),
    ],
)
async def test_a_file_that_is_not_ours_is_refused_untouched(connect, path, script, problem):
    if script:
        sql(path, script)
    else:
        path.write_text("a letter\n" * 100)
    before = path.read_bytes()

    with pytest.raises(ConfigError, match=problem):
        await connect(path)

    assert path.read_bytes() == before


async def test_an_impossible_place_names_the_setting(connect, path):
    path.touch()
    for impossible in (path / "below-a-file", path.parent):
        with pytest.raises(ConfigError, match="sqlite_db"):
            await connect(impossible)
