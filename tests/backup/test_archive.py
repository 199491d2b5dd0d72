import asyncio
import io
import tracemalloc
from contextlib import asynccontextmanager

import msgspec
import pytest

from broker.backup import BadBackup, Reader, back_up, restore
from broker.keys import LastingTable, Secrets, anchor
from broker.store.sqlite.store import SqliteStore
from tests.support.broker import SECRET
from tests.support.tools import ROOT

DAY = 86400


class Note(msgspec.Struct, frozen=True):
    text: str


@asynccontextmanager
async def memory(clock):
    store = await SqliteStore.open(None, clock)
    try:
        yield store, Secrets([SECRET])
    finally:
        await store.close()


def write(table, id, text, ttl=None):
    return table.revise(id, lambda _: Note(text), lambda _: ttl)


async def sample():
    file = io.BytesIO()
    async with memory(lambda: 0) as state:
        await anchor(*state)
        notes = LastingTable(*state, "notes", Note)
        for id, ttl in (("lasting", None), ("long", 3 * DAY), ("brief", DAY)):
            await write(notes, id, f"a {id} note", ttl)
        await write(LastingTable(*state, "apps", Note, backed_up=False), "lasting", "an app")
        await back_up(*state, lambda: 0, file)
    return file.getvalue()


@pytest.mark.parametrize("frozen", [False, True])
async def test_records_end_when_they_would_have_and_those_not_backed_up_stay_out(frozen):
    data = (ROOT / "tests/frozen/v2/notes/backup").read_bytes() if frozen else await sample()
    now = 2 * DAY
    async with memory(lambda: now) as (store, secrets):
        tally = await restore(store, secrets, lambda: now, Reader(io.BytesIO(data), secrets))
        await anchor(store, secrets, create=False)
        notes = LastingTable(store, secrets, "notes", Note)

        assert (tally.kinds, tally.expired) == ({"notes": 2}, 1)
        assert await notes.get("long") == Note("a long note")
        now = 3 * DAY
        assert [await notes.get(id) for id in ("lasting", "long")] == [Note("a lasting note"), None]


async def test_every_cut_changed_byte_and_rearrangement_is_refused():
    data, secrets = await sample(), Secrets([SECRET])
    line, frames = split(data)
    _, foreign = split(await sample())
    spoiled = [data[:end] for end in range(len(data))] + [data + b"\n"]
    spoiled += [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data))]
    for at in range(len(frames) - 1):
        before, (one, other, *after) = frames[:at], frames[at:]
        for middle in ([other], [other, one], [one, one, other], [foreign[at], other]):
            spoiled.append(b"".join([line, *before, *middle, *after]))

    assert len(list(Reader(io.BytesIO(line + b"".join(frames)), secrets).records())) == 3
    for each in spoiled:
        with pytest.raises(BadBackup):
            Reader(io.BytesIO(each), secrets)


def split(data):
    file, frames = io.BytesIO(data), []
    line = file.readline()
    while size := file.read(4):
        frames.append(size + file.read(int.from_bytes(size)))
    return line, frames


async def test_memory_does_not_grow_with_the_number_of_records(tmp_path, monkeypatch):
    for module in ("broker.store.sqlite.database", "broker.backup.transfer"):
        monkeypatch.setattr(f"{module}.PAGE_SIZE", 20)

    async def peak(count):
        async with memory(lambda: 0) as source, memory(lambda: 0) as target:
            notes = LastingTable(*source, "notes", Note)
            await asyncio.gather(*(write(notes, str(n), "x" * 4000) for n in range(count)))
            with (tmp_path / str(count)).open("w+b") as file:
                tracemalloc.start()
                try:
                    await back_up(*source, lambda: 0, file)
                    file.seek(0)
                    tally = await restore(*target, lambda: 0, Reader(file, target[1]))
                    assert tally.kinds.total() == count
                    return tracemalloc.get_traced_memory()[1]
                finally:
                    tracemalloc.stop()

    assert await peak(500) < 1.5 * await peak(100)
