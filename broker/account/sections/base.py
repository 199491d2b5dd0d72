"""What a section is."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import ClassVar

import msgspec

from broker.access import Access


@dataclass(frozen=True)
class Section(ABC):
    """One kind of thing that an address has. It serves a command too, and so knows no request."""

    access: Access
    """Its `state` has the settings, the store, the secrets, the clock and the revocations."""
    name: ClassVar[str]
    """Of its template, and of its part in `broker account`."""

    @property
    def enabled(self) -> bool:
        return True

    @abstractmethod
    async def rows(self, address: str) -> Sequence[msgspec.Struct]:
        """`broker account` prints every field, so none may hold a secret."""

    async def revoke(self, address: str, ids: Collection[str] | None) -> list[str]:
        """End those that the address owns, or with None all, and return the ids that ended."""
        return []


@dataclass(frozen=True, slots=True)
class Listing:
    name: str
    rows: Sequence[msgspec.Struct]


def moment(time: float) -> datetime:
    """A time as rows hold it."""
    return datetime.fromtimestamp(int(time), UTC)
