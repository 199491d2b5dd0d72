import asyncio
import errno
import os
import sqlite3
import threading
from contextlib import closing
from functools import partial

import pytest

from broker.store import StoreUnavailable
from broker.store.sqlite import schema, wal
from tests.store.test_sqlite import until


async def test_syncs_share_an_fsync_of_the_log_for_which_nobody_else_waits(
    tmp_path, connect, monkeypatch
):
    monkeypatch.setattr(wal, "CHECKPOINT_INTERVAL", 3600)
    (tmp_path / "real").touch()
    (tmp_path / "link").symlink_to("real")
    store = await connect(tmp_path / "link")
    synced, begun, finish = [], threading.Event(), threading.Event()

    def slow_disk(file):
        synced.append(os.fstat(file.fileno()).st_ino)
        begun.set()
        finish.wait(30)

    monkeypatch.setattr(os, "fsync", slow_disk)
    first = asyncio.create_task(store.sync())
    await asyncio.to_thread(begun.wait, 30)
    await store.put("key", b"value", 60)
    later = asyncio.gather(*(store.sync() for _ in range(50)))
    assert await store.get("key") == b"value"
    assert not first.done()

    finish.set()
    await asyncio.gather(first, later)

    assert synced == [(tmp_path / "real-wal").stat().st_ino] * 2


async def test_a_sync_that_fails_is_reported(tmp_path, connect, monkeypatch):
    store = await connect(tmp_path / "store")

    def broken_disk(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", broken_disk)
    with pytest.raises(StoreUnavailable, match="cannot be synced"):
        await store.sync()


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(wal, "CHECKPOINT_INTERVAL", 0.01)


async def test_under_an_outside_reader_writes_are_synced_and_a_long_log_is_reported(
    tmp_path, connect, eager, monkeypatch, caplog
):
    monkeypatch.setattr(wal, "ALARMING_PAGES", 200)
    store, sizes = await connect(tmp_path / "store"), []
    monkeypatch.setattr(os, "fsync", lambda file: sizes.append(os.fstat(file.fileno()).st_size))
    with closing(sqlite3.connect(tmp_path / "store", timeout=30)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM entries").fetchall()

        await store.put("key", bytes(2**20), 60)

        await until(lambda: sum(size > 2**20 for size in sizes) > 3)
    (warning,) = caplog.messages
    assert "has grown to 1 MiB" in warning


async def test_the_log_starts_over_although_writers_never_pause(tmp_path, connect, eager):
    stores = [await connect(tmp_path / "store") for _ in range(3)]

    def restarts():
        with (tmp_path / "store-wal").open("rb") as log:
            return log.read(20)[16:]  # The header's first salt.

    async def write(store):
        while len(seen) < 4:
            await store.put("key", os.urandom(2**16), 60)
            seen.add(restarts())

    seen = set()
    await asyncio.wait_for(asyncio.gather(*map(write, stores)), 60)


async def test_a_checkpoint_copies_nothing_from_a_log_that_starts_over_as_it_begins(
    tmp_path, connect, eager, monkeypatch
):
    """Old releases of SQLite would copy by the earlier log's length, and so lose commits."""
    path, outcomes, real = tmp_path / "store", [], schema.connect

    class Racing(sqlite3.Connection):
        def execute(self, statement, *values):
            if "wal_checkpoint" not in statement or len(outcomes) > 1:
                return super().execute(statement, *values)
            if outcomes:
                with closing(real(path)) as writer:
                    writer.execute("INSERT INTO entries VALUES ('racer', '', NULL)")
            outcomes.append(super().execute(statement).fetchone())
            return super().execute(statement)

    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Racing))
    store = await connect(path)
    await until(lambda: len(outcomes) == 2)

    (_, earlier, copied_earlier), (_, later, copied_later) = outcomes
    assert earlier == copied_earlier > later > copied_later == 0
    assert await store.get("racer") == b""
