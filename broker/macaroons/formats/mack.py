"""The token of Mack's example services: a msgpack array of maps, one for each macaroon."""

import re
from collections.abc import Sequence
from typing import TypeVar

from msgspec import Struct

from ..limits import check_caveat_count, check_discharge_count
from ..schemes import MACK
from ..wire import from_msgpack, to_msgpack
from .fields import Fields, read_caveat

F = TypeVar("F", bound=Fields)

PREFIX = b"mack.v1."

_MAP_OF_FOUR = b"\x84"
_START = re.compile(rb"(?:[\x91-\x9f]|\xdc..)?\x84", re.DOTALL)  # That map, or an array of such.


class _Caveat(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    loc: str = ""
    vid: bytes = b""
    cid: bytes


class _Macaroon(Struct, forbid_unknown_fields=True):
    loc: str
    id: bytes
    caveats: list[_Caveat]
    sig: bytes


def starts(data: bytes) -> bool:
    return _START.match(data) is not None


def read(kind: type[F], data: bytes) -> list[F]:
    if data.startswith(_MAP_OF_FOUR):  # Mack's services hand out a new macaroon without the array.
        return [_read_one(kind, from_msgpack(data, _Macaroon, "the Mack token"))]
    stack = from_msgpack(data, list[_Macaroon], "the Mack token")
    check_discharge_count(len(stack) - 1)
    return [_read_one(kind, found) for found in stack]


def _read_one(kind: type[F], found: _Macaroon) -> F:
    check_caveat_count(len(found.caveats))
    caveats = tuple(read_caveat(each.cid, each.vid, each.loc) for each in found.caveats)
    return kind(found.id, found.loc, caveats, found.sig, "mack", MACK)


def write(macaroons: Sequence[Fields]) -> bytes:
    return to_msgpack([_write_one(macaroon) for macaroon in macaroons])


def _write_one(macaroon: Fields) -> _Macaroon:
    caveats = [_Caveat(loc=c.location, vid=c.verification_id, cid=c.id) for c in macaroon.caveats]
    return _Macaroon(macaroon.location, macaroon.identifier, caveats, macaroon.signature)
