"""Caveats as they stand in a macaroon, and the ticket from which a third-party one is made."""

from collections.abc import Sequence
from typing import Any, Self

from msgspec import Raw, Struct

from .errors import FormatError
from .limits import check_caveat_count
from .wire import from_msgpack, to_msgpack

# Fly's caveat types. The last is ours, from the range that Fly leaves to its users.
VALIDITY_WINDOW = 4
THIRD_PARTY = 11
BIND_TO_PARENT = 12
GOOGLE_DOMAIN = 19
MAX_VALIDITY = 21
ATTESTATIONS = frozenset({23, 24, 25})
TEXT = 0x6D62726F6B657201

_PAIR = b"\x92"  # Fly signs each caveat as the msgpack array [type, body].
_SHORT_ARRAY, _LONG_ARRAY = 0x90, b"\xdc"


class Caveat(Struct, frozen=True):
    """One restriction. `id` is the predicate or, in a third-party caveat, the ticket."""

    id: bytes
    verification_id: bytes = b""
    location: str = ""

    @property
    def third_party(self) -> bool:
        return bool(self.verification_id)

    @property
    def text(self) -> str | None:
        """The predicate, or None if it is not text or a third party must discharge it."""
        if self.verification_id:
            return None
        try:
            return self.id.decode()
        except UnicodeDecodeError:
            return None


class FlyCaveat(Caveat, frozen=True, kw_only=True):
    """A typed caveat of a Fly token. Make one with `FlyCaveat.of`.

    `id` is empty unless the caveat is a text or third-party one.
    """

    type: int
    signed: bytes  # The bytes as they came: another encoding would have another signature.

    @classmethod
    def of(cls, type: int, value: object) -> Self:
        """A caveat of this type. Write a Go struct as the list of its fields."""
        return cls._read(to_msgpack(type), to_msgpack(value))

    @property
    def text(self) -> str | None:
        return self.id.decode() if self.type == TEXT else None

    @property
    def value(self) -> Any:
        """The decoded body."""
        return from_msgpack(self.signed, tuple[int, Any], "a Fly caveat")[1]

    @classmethod
    def _read(cls, encoded_type: bytes | Raw, body: bytes | Raw) -> Self:
        type = from_msgpack(encoded_type, int, "a Fly caveat's type")
        signed = b"".join((_PAIR, encoded_type, body))
        if type < 0:
            raise FormatError("a Fly caveat's type is negative")
        if type == TEXT:
            (text,) = from_msgpack(body, tuple[str], "a Fly text caveat")
            return cls(text.encode(), type=type, signed=signed)
        if type == THIRD_PARTY:
            location, sealed_key, ticket = from_msgpack(
                body, tuple[str, bytes, bytes], "a Fly third-party caveat"
            )
            if not sealed_key:
                raise FormatError("a Fly third-party caveat has no key")
            return cls(ticket, sealed_key, location, type=type, signed=signed)
        return cls(b"", type=type, signed=signed)


def read_fly_caveats(items: list[Raw]) -> tuple[FlyCaveat, ...]:
    """Read Fly's flat list: type, body, type, body."""
    if len(items) % 2:
        raise FormatError("a Fly caveat has no body")
    check_caveat_count(len(items) // 2)
    return tuple(map(FlyCaveat._read, items[::2], items[1::2]))


def write_fly_caveats(caveats: Sequence[Caveat]) -> Raw:
    """The flat list, of the very bytes that were signed."""
    count = 2 * len(caveats)
    head = bytes([_SHORT_ARRAY + count]) if count < 16 else _LONG_ARRAY + count.to_bytes(2)
    return Raw(head + b"".join([as_fly(each).signed[len(_PAIR) :] for each in caveats]))


def as_fly(caveat: Caveat) -> FlyCaveat:
    if isinstance(caveat, FlyCaveat):
        return caveat
    if caveat.third_party:
        return FlyCaveat.of(THIRD_PARTY, [caveat.location, caveat.verification_id, caveat.id])
    if caveat.text is None:
        raise FormatError("a Fly token takes only text and typed caveats")
    return FlyCaveat.of(TEXT, [caveat.text])


class Ticket(Struct, frozen=True):
    """A third-party caveat that is yet to be added: pass it to `mint` or `attenuate`.

    The third party at `location` must be able to learn the discharge `key` from `id`.
    """

    location: str
    id: bytes
    key: bytes

    def __repr__(self) -> str:
        return f"Ticket(location={self.location!r}, id={self.id!r})"
