import asyncio
import errno
import os
import threading

import pytest

from broker.store import StoreUnavailable


async def test_syncs_share_an_fsync_of_the_log_for_which_nobody_else_waits(
    tmp_path, connect, monkeypatch
):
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
