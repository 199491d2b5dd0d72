"""libmacaroons V1: packets of four hex digits of length, a name, a space, a value, a line end."""

import re
from collections.abc import Iterator
from typing import TypeVar

from ..caveat import Caveat
from ..errors import FormatError
from ..limits import check_caveat_count
from ..schemes import Scheme
from ..wire import as_bytes, as_text
from .fields import Fields, read_caveat

F = TypeVar("F", bound=Fields)

_HEADER = re.compile(rb"([0-9a-fA-F]{4})(location|identifier|cid|vid|cl|signature) ")


def starts(data: bytes, at: int) -> bool:
    return data.startswith((b"location ", b"identifier "), at + 4)


def read(kind: type[F], data: bytes, at: int, scheme: Scheme) -> tuple[F, int]:
    """The macaroon that starts at `at`, and the position after it."""
    packets = _packets(data, at)
    name, value, at = next(packets)
    location = ""
    if name == b"location":
        location = as_text(value, "the location")
        name, value, at = next(packets)
    if name != b"identifier":
        raise FormatError("the macaroon has no identifier")
    identifier = value
    caveats: list[Caveat] = []
    name, value, at = next(packets)
    while name == b"cid":
        id, verification_id, third_party = value, b"", ""
        name, value, at = next(packets)
        if name == b"vid":
            verification_id = value
            name, value, at = next(packets)
        if name == b"cl":
            third_party = as_text(value, "a caveat's location")
            name, value, at = next(packets)
        caveats.append(read_caveat(id, verification_id, third_party))
        check_caveat_count(len(caveats))
    if name != b"signature":
        raise FormatError("a V1 packet is out of order")
    return kind(identifier, location, tuple(caveats), value, "v1", scheme), at


def _packets(data: bytes, at: int) -> Iterator[tuple[bytes, bytes, int]]:
    while header := _HEADER.match(data, at):
        start, at = header.end(), at + int(header[1], 16)
        if at <= start or data[at - 1 : at] != b"\n":
            break
        yield header[2], data[start : at - 1], at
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
