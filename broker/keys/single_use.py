"""Single use for values that have no record to take, since they travel sealed or signed."""

from dataclasses import dataclass

from broker.keys.secrets import Secrets
from broker.store import Store


@dataclass(frozen=True, slots=True)
class SingleUse:
    _store: Store
    _secrets: Secrets
    _name: str

    async def spend(self, *value: str, ttl: float) -> bool:
        """True for one caller, across all processes. `ttl` must outlast the value itself."""
        return (await self._store.count(self._key(*value), ttl)).value == 1

    async def prolong(self, *value: str, ttl: float) -> None:
        """For a caller that spent it only briefly, until it knew that its work was done."""
        await self._store.count(self._key(*value), ttl, extend=True)

    async def refund(self, *value: str, ttl: float) -> None:
        """Only for the caller that spent it, and then did nothing with it."""
        await self._store.count(self._key(*value), ttl, step=-1)

    def _key(self, *value: str) -> str:
        return f"{self._name}:{self._secrets.digest(self._name, *value)}"
