"""What a backup holds, and how it gets into an empty store.

It holds only what people made to last. A session, code or signing key may be ended after the
backup was taken, and must then stay ended.
"""

import asyncio
import itertools
from collections import Counter
from dataclasses import dataclass, field
from typing import IO

from broker.backup.archive import Reader, Record, Writer
from broker.clock import Clock
from broker.keys import Secrets
from broker.keys.master import restoring
from broker.keys.records import BACKED_UP, open_record, seal_record
from broker.store import PAGE_SIZE, Listed, Store

# Revocations go last, so that they are no older than anything that they end.
_PREFIXES = (BACKED_UP, "revoked:")


@dataclass(slots=True)
class Tally:
    kinds: Counter[str] = field(default_factory=Counter)
    """How many records of each table were copied."""
    expired: int = 0
    unreadable: int = 0
    """Records that none of the secrets opens. They are copied as they are."""

    def add(self, record: Record) -> None:
        self.kinds[record.key.removeprefix(BACKED_UP).rpartition(":")[0]] += 1
        self.unreadable += record.key.startswith(BACKED_UP) and not record.opened


async def back_up(store: Store, secrets: Secrets, clock: Clock, file: IO[bytes]) -> Tally:
    """Copy all that was acknowledged before the call. The broker may go on serving."""

    def as_record(entry: Listed) -> Record:
        # Opened, so that the backup needs no secret but its own.
        opened = open_record(secrets, entry.key, entry.value)
        expires_at = None if entry.ttl is None else clock() + entry.ttl
        record = Record(entry.key, opened or entry.value, opened is not None, expires_at)
        tally.add(record)
        return record

    tally = Tally()
    writer = await asyncio.to_thread(Writer, file, secrets, clock())
    for prefix in _PREFIXES:
        async for page in store.pages(prefix):
            await asyncio.to_thread(writer.add, [as_record(entry) for entry in page])
    await asyncio.to_thread(writer.finish)
    return tally


async def restore(store: Store, secrets: Secrets, clock: Clock, backup: Reader) -> Tally:
    """Fill an empty store, or finish an interrupted restore. Raises ConfigError for any other."""

    async def bring_back(record: Record) -> None:
        ttl = None if record.expires_at is None else record.expires_at - clock()
        if ttl is not None and ttl <= 0:
            tally.expired += 1
            return
        value = seal_record(secrets, record.key, record.value) if record.opened else record.value
        # Never over what is there, in case a second restore has finished and a broker serves.
        await store.swap(record.key, None, value, ttl)
        tally.add(record)

    tally, records = Tally(), backup.records()
    async with restoring(store, secrets, backup.header.id, backup.header.index_key):
        while page := await asyncio.to_thread(list, itertools.islice(records, PAGE_SIZE)):
            await asyncio.gather(*map(bring_back, page))
    return tally
