"""`broker revoke`: whatever an address was granted up to a moment no longer counts."""

import msgspec

from broker.clock import Clock
from broker.keys import Secrets
from broker.store import Store


class _Revocation(msgspec.Struct, frozen=True):
    version: int
    time: float


class Revocations:
    """A revocation is only a time under a keyed hash. It is not sealed and never expires, so
    that no later change of secret or of a lifetime can undo it."""

    def __init__(self, store: Store, secrets: Secrets, clock: Clock) -> None:
        self._store = store
        self._secrets = secrets
        self._clock = clock

    async def revoke(self, address: str) -> None:
        revocation = _Revocation(1, self._clock())
        await self._store.put(self._key(address), msgspec.msgpack.encode(revocation), None)

    async def covers(self, address: str, granted_at: float) -> bool:
        """Whether something granted to the address at that time has been revoked."""
        stored = await self._store.get(self._key(address))
        if stored is None:
            return False
        return granted_at <= msgspec.msgpack.decode(stored, type=_Revocation).time

    def _key(self, address: str) -> str:
        return f"revoked:{self._secrets.digest('revoked', address)}"
