"""Ending whatever an address was granted, without trusting a clock.

Each address has a generation, which every revocation raises. A proof is stamped with the
generation under which it was accepted, and counts only while that is unchanged.
"""

from collections.abc import Mapping
from secrets import randbelow
from typing import Any

import msgspec

from broker.clock import Clock
from broker.keys import Seal, Secrets
from broker.keys.records import MAX_CONFLICTS
from broker.login.proof import Generation, Proof
from broker.store import Store, StoreUnavailable

_VERSION = 2
_LONGEST_STEP = 2**32
_CLAIM = "generation"


class RevocationRecord(msgspec.Struct, frozen=True):
    version: int
    time: float
    """Of the latest revocation. Version 1 holds nothing else, and its workers read only this."""
    sign_outs: int = 0
    revocations: int = 0
    by_person: int = 0
    """How many of the `revocations` were the person's own doing."""

    @property
    def by_operator(self) -> int:
        """Only these end the shares that the address was given."""
        return self.generation.revocations - self.by_person

    @property
    def generation(self) -> Generation:
        if self.version != 1:
            return Generation(self.sign_outs, self.revocations)
        # A version 1 `broker revoke` overwrites the counters. Its time stands in for them, as a
        # number that no earlier generation had.
        microseconds = int(self.time * 1_000_000)
        return Generation(microseconds, microseconds)

    def ends(self, proof: Proof, since: float) -> bool:
        """Whether this ends a proof that the broker accepted at `since`."""
        if proof.generation is not None:
            return proof.generation != self.generation
        # Version 1 stamped no proof, and judged by the time.
        if self.version == 1:
            return since <= self.time
        return self.generation != Generation()


_NEVER_REVOKED = RevocationRecord(_VERSION, 0)


class Revocations:
    """A record lies under a keyed hash. It is not sealed and never expires, so that no later
    change of secret or of a lifetime can undo it."""

    def __init__(self, store: Store, secrets: Secrets, clock: Clock) -> None:
        self._store = store
        self._secrets = secrets
        self._clock = clock

    async def record(self, address: str) -> RevocationRecord:
        return _decode(await self._store.get(self._key(address)))

    async def generation(self, address: str) -> Generation:
        return (await self.record(address)).generation

    async def sign_out_everywhere(self, address: str, *, and_end_owned: bool = False) -> None:
        """End every proof, and if asked all that the address owns. It is on disk on return."""
        await self._advance(address, by_person=int(and_end_owned))

    async def revoke(self, address: str) -> None:
        """End every proof of the address, all that it owns, and the shares that it was given."""
        await self._advance(address, by_operator=1)

    async def _advance(self, address: str, *, by_person: int = 0, by_operator: int = 0) -> None:
        key = self._key(address)
        for _ in range(MAX_CONFLICTS):
            stored = await self._store.get(key)
            last = _decode(stored)
            record = RevocationRecord(
                _VERSION,
                time=max(last.time, self._clock()),
                # A restore sets the count back, and cookies from before may outlive that. By steps
                # of one, it would come to their number again.
                sign_outs=last.generation.sign_outs + 1 + randbelow(_LONGEST_STEP),
                revocations=last.generation.revocations + by_person + by_operator,
                by_person=last.by_person + by_person,
            )
            if await self._store.swap(key, stored, msgspec.msgpack.encode(record), None):
                await self._store.sync()
                return
        raise StoreUnavailable("too many writers compete for one revocation record")

    def _key(self, address: str) -> str:
        return f"revoked:{self._secrets.digest('revoked', address)}"


class GenerationClaim:
    """Carries a proof's generation through a signed token that may come back as a credential.

    It is sealed, since how often a person was signed out is no business of the token's readers.
    """

    def __init__(self, secrets: Secrets) -> None:
        self._seal = Seal(secrets, "generation claim", Generation)

    def write(self, proof: Proof) -> dict[str, str]:
        # The first generation needs no claim: any revocation ends a proof without a stamp.
        if proof.generation is None or proof.generation == Generation():
            return {}
        return {_CLAIM: self._seal.dumps(proof.generation)}

    def read(self, claims: Mapping[str, Any]) -> Generation | None:
        return self._seal.loads(claims.get(_CLAIM, ""))


def _decode(stored: bytes | None) -> RevocationRecord:
    if stored is None:
        return _NEVER_REVOKED
    return msgspec.msgpack.decode(stored, type=RevocationRecord)
