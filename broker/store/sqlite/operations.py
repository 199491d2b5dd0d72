"""The store's operations, as pure functions from a key's entry to its next entry and a result."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

from broker.store.base import Count
from broker.store.lifetime import milliseconds

Result = TypeVar("Result")


class Entry(NamedTuple):
    value: bytes
    expires: int | None
    """Milliseconds since the Unix epoch."""


Change: TypeAlias = Callable[[Entry | None, int], tuple[Entry | None, Result]]
"""Takes the live entry, if any, and the time in milliseconds."""


def get(entry: Entry | None, now: int) -> tuple[Entry | None, bytes | None]:
    return entry, _value(entry)


def take(entry: Entry | None, now: int) -> tuple[None, bytes | None]:
    return None, _value(entry)


def put(value: bytes, ttl: float | None) -> Change[None]:
    lifetime = _lifetime(ttl)
    return lambda _, now: (_entry(value, lifetime, now), None)


def swap(old: bytes | None, new: bytes, ttl: float | None) -> Change[bool]:
    lifetime = _lifetime(ttl)

    def change(entry: Entry | None, now: int) -> tuple[Entry | None, bool]:
        if _value(entry) != old:
            return entry, False
        return _entry(new, lifetime, now), True

    return change


def count(ttl: float, step: int, extend: bool) -> Change[Count]:
    lifetime = milliseconds(ttl)

    def change(entry: Entry | None, now: int) -> tuple[Entry | None, Count]:
        if entry is None and step <= 0:
            return None, Count(0, 0.0)
        value = max(0, (int(entry.value) if entry else 0) + step)
        if entry is None or entry.expires is None or (extend and step > 0):
            left = lifetime
        else:
            left = entry.expires - now
        return _entry(b"%d" % value, left, now), Count(value, left / 1000)

    return change


def _value(entry: Entry | None) -> bytes | None:
    return None if entry is None else entry.value


def _lifetime(ttl: float | None) -> int | None:
    return None if ttl is None else milliseconds(ttl)


def _entry(value: bytes, lifetime: int | None, now: int) -> Entry | None:
    if lifetime is None:
        return Entry(value, None)
    return Entry(value, now + lifetime) if lifetime else None
