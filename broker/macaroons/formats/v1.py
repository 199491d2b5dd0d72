"""libmacaroons V1: packets of four hex digits of length, a name, a space, a value, a line end."""

import re
from typing import TypeVar

from ..caveat import Caveat
from ..errors import FormatError
from ..limits import MAX_CAVEATS
from ..schemes import Scheme
from ..wire import as_bytes, as_text
from .fields import Fields, read_caveat

F = TypeVar("F", bound=Fields)

_LINE_END = 0x0A
# Nearly every packet is short, and looking its length up costs far less than decoding it.
_SHORT_SIZES = {b"%04x" % size: size for size in range(512)}
_SIZE = re.compile(rb"(?!0000)[0-9A-Fa-f]{4}")
_MALFORMED = "a V1 packet is malformed or cut short"


def starts(data: bytes, at: int) -> bool:
    return data.startswith((b"location ", b"identifier "), at + 4)


def read(kind: type[F], data: bytes, at: int, scheme: Scheme) -> tuple[F, int]:
    """The macaroon that starts at `at`, and the position after it."""
    location, identifier, before = "", None, b""
    caveats: list[Caveat] = []
    while len(caveats) <= MAX_CAVEATS:
        end = at + (_SHORT_SIZES.get(data[at : at + 4]) or _size(data[at : at + 4]))
        name, space, value = data[at + 4 : end - 1].partition(b" ")
        if not space or end > len(data) or data[end - 1] != _LINE_END:
            raise FormatError(_MALFORMED)
        if identifier is None:
            if name == b"identifier":
                identifier = value
            elif name == b"location" and not before:
                location = as_text(value, "the location")
            else:
                raise FormatError("the macaroon has no identifier")
        elif name == b"cid":
            caveats.append(Caveat(value))
        elif name == b"signature":
            return kind(identifier, location, tuple(caveats), value, "v1", scheme), end
        elif name == b"vid" and before == b"cid":
            caveats[-1] = Caveat(caveats[-1].id, value)
        elif name in (b"cl", b"location") and before == b"vid":  # Mack writes the second.
            last = caveats[-1]
            third_party = as_text(value, "a caveat's location")
            caveats[-1] = read_caveat(last.id, last.verification_id, third_party)
        else:
            raise FormatError("a V1 packet is unknown or out of order")
        before, at = name, end
    raise FormatError(f"the macaroon has more than {MAX_CAVEATS} caveats")


def _size(digits: bytes) -> int:
    if not _SIZE.fullmatch(digits):
        raise FormatError(_MALFORMED)
    return int(digits, 16)


def write(macaroon: Fields) -> bytes:
    packets = [(b"location", as_bytes(macaroon.location)), (b"identifier", macaroon.identifier)]
    for caveat in macaroon.caveats:
        packets.append((b"cid", caveat.id))
        if caveat.third_party:
            packets += [(b"vid", caveat.verification_id), (b"cl", as_bytes(caveat.location))]
    packets.append((b"signature", macaroon.signature))
    return b"".join(_packet(name, value) for name, value in packets)


def _packet(name: bytes, value: bytes) -> bytes:
    size = len(name) + len(value) + 6
    if size > 0xFFFF:
        raise FormatError("a field of 64 KiB does not fit in V1; use V2")
    return b"%04x%b %b\n" % (size, name, value)
