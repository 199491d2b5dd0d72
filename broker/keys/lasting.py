"""Records that never expire, and so must follow the secret when it changes."""

from collections.abc import Awaitable, Callable
from typing import Any, Generic

import msgspec

from broker.config import ConfigError
from broker.keys.records import MAX_CONFLICTS, T
from broker.keys.secrets import Secrets
from broker.store import Store, StoreUnavailable


class _Envelope(msgspec.Struct, frozen=True):
    version: int
    fingerprint: str
    sealed: bytes


class SealedUnderAnotherSecret(ConfigError):
    pass


class LastingRecord(Generic[T]):
    def __init__(self, store: Store, secrets: Secrets, key: str, type: type[T]) -> None:
        self._store = store
        self._secrets = secrets
        self._key = key
        self._type = type

    async def revise(
        self, change: Callable[[T | None], Awaitable[T]], *, replace_foreign: bool = False
    ) -> T:
        """Apply `change` atomically, and leave the result sealed under the current secret.

        Raises ConfigError if the record belongs to another secret, unless that is to be replaced.
        """
        for _ in range(MAX_CONFLICTS):
            stored = await self._store.get(self._key)
            try:
                fingerprint, record = self._open(stored) if stored else (None, None)
            except SealedUnderAnotherSecret:
                if not replace_foreign:
                    raise
                fingerprint, record = None, None
            revised = await change(record)
            if revised == record and fingerprint == self._secrets.fingerprints[0]:
                return revised
            if await self._store.swap(self._key, stored, self._seal(revised), None):
                await self._store.sync()
                return revised
        raise StoreUnavailable(f"too many writers compete for the {self._key} record")

    @staticmethod
    async def reseal(store: Store, secrets: Secrets, key: str) -> bool:
        """Seal a record of any type with the current secret, and say whether it needed that."""
        record: LastingRecord[Any] = LastingRecord(store, secrets, key, msgspec.Raw)
        if (stored := await store.get(key)) is None:
            return False
        fingerprint, contents = record._open(stored)
        if fingerprint == secrets.fingerprints[0]:
            return False
        await store.swap(key, stored, record._seal(contents), None)
        return True

    def _seal(self, record: T) -> bytes:
        sealed = self._secrets.seal(self._key, msgspec.msgpack.encode(record))
        return msgspec.msgpack.encode(_Envelope(1, self._secrets.fingerprints[0], sealed))

    def _open(self, stored: bytes) -> tuple[str, T]:
        try:
            envelope = msgspec.msgpack.decode(stored, type=_Envelope)
        except msgspec.DecodeError:
            envelope = None
        if envelope is None or envelope.version != 1:
            raise ConfigError(
                f"the store's {self._key} record is damaged or comes from a newer release",
                hint="upgrade the broker, or restore the store from a backup",
            )
        opened = self._secrets.open(self._key, envelope.sealed)
        if opened is None:
            raise SealedUnderAnotherSecret(
                f"the store belongs to the secret with fingerprint {envelope.fingerprint}, "
                f"but secret_keys holds only {', '.join(self._secrets.fingerprints)}",
                hint="add that secret to secret_keys (a generated one is the file 'secret' in the "
                "state_dir of the first process), or use an empty store",
            )
        return envelope.fingerprint, msgspec.msgpack.decode(opened, type=self._type)
