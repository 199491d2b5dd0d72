"""Typed values that leave the process only sealed: in the store, in cookies and in forms.

A value is a msgpack map of its fields. To stay readable, a type only ever gains fields, each
with a default; any other change needs a new name or purpose.
"""

import asyncio
import base64
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Generic, TypeVar

import msgspec

from broker.keys.secrets import Secrets, base64url
from broker.store import Store, StoreUnavailable

T = TypeVar("T", bound=msgspec.Struct)

MAX_CONFLICTS = 64
BACKED_UP = "lasting:"
"""Begins the key of each record that belongs in a backup."""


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


class _Records(ABC, Generic[T]):
    """Records of one type in the store. Each is sealed to its key, and so cannot be moved."""

    def __init__(self, store: Store, secrets: Secrets, name: str, type: type[T]) -> None:
        self._store = store
        self._secrets = secrets
        self._name = name
        self._decoder = msgspec.msgpack.Decoder(type)

    async def get(self, id: str) -> T | None:
        key = self._key(id)
        return self._open(key, await self._store.get(key))

    @abstractmethod
    def _key(self, id: str) -> str: ...

    async def _revise(
        self, id: str, change: Callable[[T | None], T | None], ttl: Callable[[T], float | None]
    ) -> T | None:
        key = self._key(id)
        for _ in range(MAX_CONFLICTS):
            stored = await self._store.get(key)
            record = self._open(key, stored)
            # Encoded first, since `change` may alter a list or dict in place.
            before = msgspec.msgpack.encode(record)
            changed = change(record)
            lifetime = 0 if changed is None else ttl(changed)
            if lifetime is not None and lifetime <= 0:
                changed = None
            if self._may_skip(before, changed):
                return changed
            sealed = b"" if changed is None else self._seal(key, changed)
            if await self._store.swap(key, stored, sealed, lifetime):
                return changed
        raise StoreUnavailable(f"too many writers compete for one {self._name} record")

    @abstractmethod
    def _may_skip(self, before: bytes, changed: T | None) -> bool:
        """Whether a change needs no write. `before` is the encoded record that it was given."""

    def _seal(self, key: str, record: T) -> bytes:
        return seal_record(self._secrets, key, msgspec.msgpack.encode(record))

    def _open(self, key: str, stored: bytes | None) -> T | None:
        opened = None if stored is None else open_record(self._secrets, key, stored)
        return None if opened is None else self._decoder.decode(opened)


class Table(_Records[T]):
    """Expiring records, each under the hash of its id. Ids must be unguessable.

    A record that does not open counts as absent.
    """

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
        return await self._revise(id, lambda found: None if found is None else change(found), ttl)

    async def signal(self, id: str) -> None:
        await self._store.signal(self._key(id))

    def watch(self, id: str) -> AbstractContextManager[asyncio.Event]:
        return self._store.watch(self._key(id))

    def _key(self, id: str) -> str:
        digest = hashlib.sha256(id.encode(errors="surrogatepass")).digest()
        return f"{self._name}:{base64url(digest[:24])}"

    def _may_skip(self, before: bytes, changed: T | None) -> bool:
        return changed is None


class LastingTable(_Records[T]):
    """Records that people would miss, each under a keyed hash of its id, which may be guessable.

    A record that does not open raises StoreUnavailable, since writing over it would lose it.
    With `backed_up` off, it counts as absent instead, and a restore brings none back.
    """

    def __init__(
        self, store: Store, secrets: Secrets, name: str, type: type[T], *, backed_up: bool = True
    ) -> None:
        super().__init__(store, secrets, name, type)
        self._prefix = BACKED_UP if backed_up else ""

    async def revise(
        self,
        id: str,
        change: Callable[[T | None], T | None],
        ttl: Callable[[T], float | None],
        *,
        sync: bool = True,
    ) -> T | None:
        """Create, replace or remove a record atomically, and return what is stored now.

        `change` runs again whenever another writer came first, and may raise to refuse. The record
        is removed if it returns None, or if `ttl` is over; a `ttl` of None keeps it for ever.
        An unchanged record keeps its lifetime. With `sync`, the result is on disk on return.
        """
        revised = await self._revise(id, change, ttl)
        # Even if nothing changed: whoever made this change first may not have synced it yet.
        if sync:
            await self._store.sync()
        return revised

    def _key(self, id: str) -> str:
        return f"{self._prefix}{self._name}:{self._secrets.digest('record', self._name, id)}"

    def _may_skip(self, before: bytes, changed: T | None) -> bool:
        return msgspec.msgpack.encode(changed) == before

    def _open(self, key: str, stored: bytes | None) -> T | None:
        record = super()._open(key, stored)
        if record is None and stored is not None and key.startswith(BACKED_UP):
            raise StoreUnavailable(
                f"the record {key} opens with none of secret_keys: "
                "put the earlier secret back, and run `broker keys reseal`"
            )
        return record


def seal_record(secrets: Secrets, key: str, encoded: bytes) -> bytes:
    return secrets.seal("record", encoded, context=key.encode())


def open_record(secrets: Secrets, key: str, stored: bytes) -> bytes | None:
    return secrets.open("record", stored, context=key.encode())
