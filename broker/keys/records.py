"""Typed values that leave the process only sealed: in the store, in cookies and in forms.

A value is a msgpack map of its fields. To stay readable, a type only ever gains fields, each
with a default; any other change needs a new name or purpose.
"""

import asyncio
import base64
import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Generic, TypeVar

import msgspec

from broker.keys.secrets import Secrets, base64url
from broker.store import Store, StoreUnavailable

T = TypeVar("T", bound=msgspec.Struct)

MAX_CONFLICTS = 64


class Seal(Generic[T]):
    """Values as URL-safe text that others can carry but neither read nor change."""

    def __init__(self, secrets: Secrets, purpose: str, type: type[T]) -> None:
        self._secrets = secrets
        self._purpose = purpose
        self._decoder = msgspec.msgpack.Decoder(type)

    def dumps(self, value: T) -> str:
        return base64url(self._secrets.seal(self._purpose, msgspec.msgpack.encode(value)))

    def loads(self, text: str) -> T | None:
        try:
            sealed = base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
        except ValueError:
            return None
        opened = self._secrets.open(self._purpose, sealed)
        return None if opened is None else self._decoder.decode(opened)


class Table(Generic[T]):
    """Expiring records, each under the hash of its id. Ids must be unguessable.

    A record is sealed to its key, so it cannot be moved to another. One that does not open
    counts as absent.
    """

    def __init__(self, store: Store, secrets: Secrets, name: str, type: type[T]) -> None:
        self._store = store
        self._secrets = secrets
        self._name = name
        self._decoder = msgspec.msgpack.Decoder(type)

    async def get(self, id: str) -> T | None:
        key = self._key(id)
        return self._open(key, await self._store.get(key))

    async def put(self, id: str, record: T, ttl: float) -> None:
        key = self._key(id)
        await self._store.put(key, self._seal(key, record), ttl)

    async def take(self, id: str) -> T | None:
        """Remove and return the record; only one caller gets it."""
        key = self._key(id)
        return self._open(key, await self._store.take(key))

    async def update(
        self, id: str, change: Callable[[T], T], ttl: Callable[[T], float]
    ) -> T | None:
        """Replace a record atomically and return the new one, or None if there is none.

        `change` runs again whenever another writer came first, and may raise to refuse.
        """
        key = self._key(id)
        for _ in range(MAX_CONFLICTS):
            stored = await self._store.get(key)
            record = self._open(key, stored)
            if record is None:
                return None
            changed = change(record)
            if (lifetime := ttl(changed)) <= 0:
                return None
            if await self._store.swap(key, stored, self._seal(key, changed), lifetime):
                return changed
        raise StoreUnavailable(f"too many writers compete for one {self._name} record")

    async def signal(self, id: str) -> None:
        await self._store.signal(self._key(id))

    def watch(self, id: str) -> AbstractContextManager[asyncio.Event]:
        return self._store.watch(self._key(id))

    def _key(self, id: str) -> str:
        digest = hashlib.sha256(id.encode(errors="surrogatepass")).digest()
        return f"{self._name}:{base64url(digest[:24])}"

    def _seal(self, key: str, record: T) -> bytes:
        return self._secrets.seal("record", msgspec.msgpack.encode(record), context=key.encode())

    def _open(self, key: str, stored: bytes | None) -> T | None:
        if stored is None:
            return None
        opened = self._secrets.open("record", stored, context=key.encode())
        return None if opened is None else self._decoder.decode(opened)
