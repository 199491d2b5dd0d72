"""Sealing every stored record with the current secret, so that earlier ones can be dropped."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

from broker.keys.lasting import LastingRecord, SealedUnderAnotherSecret
from broker.keys.records import BACKED_UP, open_record, seal_record
from broker.keys.secrets import Secrets
from broker.store import Listed, Store

MAX_PASSES = 4


class StillSealedEarlier(Exception):
    """Some process goes on sealing records with an earlier secret."""


@dataclass(slots=True)
class Resealed:
    count: int = 0
    unreadable: set[str] = field(default_factory=set)
    """The keys of lasting records that none of the secrets opens."""


async def reseal(store: Store, secrets: Secrets) -> Resealed:
    """Safe while the broker runs. It returns once a whole pass has found nothing to do."""
    result = Resealed()
    for _ in range(MAX_PASSES):
        before = result.count
        await _one_pass(store, secrets, result)
        if result.count == before:
            await store.sync()
            return result
    raise StillSealedEarlier


async def _one_pass(store: Store, secrets: Secrets, result: Resealed) -> None:
    current = secrets.without_earlier()

    async def renew(entry: Listed) -> None:
        key, stored, ttl = entry
        if key.startswith("signing-keys:"):
            # Keys that are in use reseal themselves. Lost ones are replaced when they are needed.
            with suppress(SealedUnderAnotherSecret):
                result.count += await LastingRecord.reseal(store, secrets, key)
        elif open_record(current, key, stored) is not None:
            return
        elif (opened := open_record(secrets, key, stored)) is not None:
            # Whoever writes meanwhile wins, and the next pass looks at what they wrote.
            await store.swap(key, stored, seal_record(secrets, key, opened), ttl)
            result.count += 1
        elif key.startswith(BACKED_UP):
            result.unreadable.add(key)

    async for page in store.pages():
        await asyncio.gather(*map(renew, page))
