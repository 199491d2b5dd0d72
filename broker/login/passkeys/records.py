"""The passkeys of each address, in one lasting record."""

from collections.abc import Callable, Collection

import msgspec
from msgspec.structs import replace

from broker.clock import Clock
from broker.config import Settings
from broker.keys import LastingTable, Secrets
from broker.login.revocations import Revocations
from broker.store import Store

MAX_PASSKEYS = 20

_MAX_CLOCK_SKEW = 3600
# For so long after it could last have counted, a proof can still renew a passkey.
_KEPT_UNUSED = 365 * 86_400


class Passkey(msgspec.Struct, frozen=True):
    id: str
    """The credential's id, in URL-safe base64."""
    public_key: bytes
    """As a COSE key."""
    name: str
    added_at: float
    proven_at: float
    """When a mail or a provider last proved the address together with this passkey."""
    revocations: int
    """The address's, when it was added. It counts only while they are unchanged."""
    sign_count: int = 0
    used_at: float | None = None


class Keyring(msgspec.Struct, frozen=True):
    address: str
    passkeys: tuple[Passkey, ...]

    def find(self, id: str) -> Passkey | None:
        return next((each for each in self.passkeys if each.id == id), None)


class TooManyPasskeys(Exception):
    """The address has MAX_PASSKEYS."""


_Change = Callable[[tuple[Passkey, ...]], tuple[Passkey, ...]]


class Passkeys:
    def __init__(self, settings: Settings, store: Store, secrets: Secrets, clock: Clock) -> None:
        self._ttl = settings.passkey_ttl
        self._secrets = secrets
        self._clock = clock
        self._revocations = Revocations(store, secrets, clock)
        self._table = LastingTable(store, secrets, "passkeys", Keyring)

    def handle(self, address: str) -> str:
        """WebAuthn's user handle. Authenticators keep it, and it gives no address away."""
        return self._secrets.digest("passkey user", address)

    async def by_handle(self, handle: str) -> Keyring | None:
        """The record as it is stored, revoked passkeys included."""
        return await self._table.get(handle)

    async def of(self, address: str) -> list[Passkey]:
        """Those that were not revoked, the oldest first."""
        keyring = await self.by_handle(self.handle(address))
        if keyring is None:
            return []
        revocations = (await self._revocations.generation(address)).revocations
        return [each for each in keyring.passkeys if each.revocations == revocations]

    def is_due(self, passkey: Passkey) -> bool:
        """Whether the address has to be proven once more before the passkey counts."""
        return not -_MAX_CLOCK_SKEW < self._clock() - passkey.proven_at < self._ttl

    async def add(self, address: str, new: Passkey) -> None:
        def change(passkeys: tuple[Passkey, ...]) -> tuple[Passkey, ...]:
            kept = [p for p in passkeys if p.revocations >= new.revocations and p.id != new.id]
            if len(kept) >= MAX_PASSKEYS:
                raise TooManyPasskeys
            return (*kept, new)

        await self._revise(address, change)

    async def note_use(self, address: str, id: str, sign_count: int | None) -> bool:
        """False if the passkey is gone, or its counter shows that a copy has been used."""
        accepted = False

        def use(passkey: Passkey) -> Passkey:
            nonlocal accepted
            if sign_count is None:
                accepted = True
                return replace(passkey, used_at=self._clock())
            # An authenticator that keeps no counter always says 0.
            accepted = sign_count > passkey.sign_count or sign_count == passkey.sign_count == 0
            used = replace(passkey, used_at=self._clock(), sign_count=sign_count)
            return used if accepted else passkey

        keyring = await self._revise(address, _only(id, use), sync=False)
        return accepted and keyring is not None and keyring.find(id) is not None

    async def renew(self, address: str, id: str) -> None:
        await self._revise(address, _only(id, lambda each: replace(each, proven_at=self._clock())))

    async def remove(self, address: str, ids: Collection[str] | None) -> list[str]:
        """Remove these, or with None all, and return the ids of those that were there."""
        removed: list[str] = []

        def change(passkeys: tuple[Passkey, ...]) -> tuple[Passkey, ...]:
            removed[:] = (each.id for each in passkeys if ids is None or each.id in ids)
            return tuple(each for each in passkeys if each.id not in removed)

        await self._revise(address, change)
        return removed

    async def _revise(self, address: str, change: _Change, *, sync: bool = True) -> Keyring | None:
        def revised(keyring: Keyring | None) -> Keyring | None:
            passkeys = change(keyring.passkeys if keyring else ())
            return Keyring(address, passkeys) if passkeys else None

        ttl = self._ttl + _KEPT_UNUSED
        return await self._table.revise(self.handle(address), revised, lambda _: ttl, sync=sync)


def _only(id: str, change: Callable[[Passkey], Passkey]) -> _Change:
    return lambda passkeys: tuple(change(each) if each.id == id else each for each in passkeys)
