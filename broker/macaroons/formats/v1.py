"""libmacaroons V1: packets of four hex digits of length, a name, a space, a value, a line end."""

from binascii import a2b_hex
from typing import TypeVar

from ..caveat import Caveat
from ..errors import FormatError
from ..limits import MAX_CAVEATS, check_caveat_count
from ..schemes import Scheme
from ..wire import as_bytes, as_text
from .fields import Fields, read_caveat

F = TypeVar("F", bound=Fields)

_LINE_END = 0x0A


def starts(data: bytes, at: int) -> bool:
    return data.startswith((b"location ", b"identifier "), at + 4)


def read(kind: type[F], data: bytes, at: int, scheme: Scheme) -> tuple[F, int]:
    """The macaroon that starts at `at`, and the position after it."""
    location = ""
    name, value, at = _packet_at(data, at)
    if name == b"location":
        location = as_text(value, "the location")
        name, value, at = _packet_at(data, at)
    if name != b"identifier":
        raise FormatError("the macaroon has no identifier")
    identifier = value
    caveats: list[Caveat] = []
    name, value, at = _packet_at(data, at)
    while name == b"cid" and len(caveats) <= MAX_CAVEATS:
        id = value
        name, value, at = _packet_at(data, at)
        if name == b"vid":
            verification_id, third_party = value, ""
            name, value, at = _packet_at(data, at)
            if name in (b"cl", b"location"):  # Mack writes the second.
                third_party = as_text(value, "a caveat's location")
                name, value, at = _packet_at(data, at)
            caveats.append(read_caveat(id, verification_id, third_party))
        else:
            caveats.append(Caveat(id))
    check_caveat_count(len(caveats))
    if name != b"signature":
        raise FormatError("a V1 packet is unknown or out of order")
    return kind(identifier, location, tuple(caveats), value, "v1", scheme), at


def _packet_at(data: bytes, at: int) -> tuple[bytes, bytes, int]:
    try:
        high, low = a2b_hex(data[at : at + 4])
        end = at + high * 256 + low
        name, space, value = data[at + 4 : end - 1].partition(b" ")
        if end > at and space and data[end - 1] == _LINE_END:
            return name, value, end
    except (ValueError, IndexError):
        pass
    raise FormatError("a V1 packet is malformed or cut short")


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
