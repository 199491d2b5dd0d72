"""libmacaroons V2: sections of typed, length-prefixed fields, each section ended by a zero."""

from typing import TypeVar

from ..caveat import Caveat
from ..errors import FormatError
from ..limits import MAX_CAVEATS, check_caveat_count
from ..schemes import Scheme
from ..wire import as_bytes, as_text, prefixed, read_prefixed
from .fields import Fields, read_caveat

F = TypeVar("F", bound=Fields)

VERSION = b"\x02"
_END, _LOCATION, _IDENTIFIER, _VERIFICATION_ID, _SIGNATURE = 0, 1, 2, 4, 6


def read(kind: type[F], data: bytes, at: int, scheme: Scheme) -> tuple[F, int]:
    """The macaroon that starts at `at`, and the position after it."""
    caveats: list[Caveat] = []
    try:
        identifier, stray, location, at = _section(data, at + 1)
        while data[at] != _END and len(caveats) <= MAX_CAVEATS:
            size = data[at + 1]
            if data[at] == _IDENTIFIER and size < 0x80 and data[at + 2 + size] == _END:
                # Nearly every caveat is a short first-party one, so these are read in place.
                caveats.append(Caveat(data[at + 2 : at + 2 + size]))
                at += size + 3
            else:
                id, verification_id, third_party, at = _section(data, at)
                caveats.append(read_caveat(id, verification_id, third_party))
        check_caveat_count(len(caveats))
        if stray or data[at + 1] != _SIGNATURE:
            raise FormatError("a V2 field is unknown or out of order")
    except IndexError:
        raise FormatError("the macaroon is cut short") from None
    signature, at = read_prefixed(data, at + 2)
    return kind(identifier, location, tuple(caveats), signature, "v2", scheme), at


def _section(data: bytes, at: int) -> tuple[bytes, bytes, str, int]:
    location, verification_id = "", b""
    if data[at] == _LOCATION:
        value, at = read_prefixed(data, at + 1)
        location = as_text(value, "a location")
    if data[at] != _IDENTIFIER:
        raise FormatError("a V2 section has no identifier")
    id, at = read_prefixed(data, at + 1)
    if data[at] == _VERIFICATION_ID:
        verification_id, at = read_prefixed(data, at + 1)
    if data[at] != _END:
        raise FormatError("a V2 field is unknown or out of order")
    return id, verification_id, location, at + 1


def write(macaroon: Fields) -> bytes:
    out = bytearray(VERSION)
    for section in (Caveat(macaroon.identifier, b"", macaroon.location), *macaroon.caveats):
        if section.location:
            out += _field(_LOCATION, as_bytes(section.location))
        out += _field(_IDENTIFIER, section.id)
        if section.verification_id:
            out += _field(_VERIFICATION_ID, section.verification_id)
        out.append(_END)
    out.append(_END)
    return bytes(out + _field(_SIGNATURE, macaroon.signature))


def _field(type: int, value: bytes) -> bytes:
    return bytes([type]) + prefixed(value)
