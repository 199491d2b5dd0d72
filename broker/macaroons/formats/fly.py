"""Fly's token: the msgpack array [nonce, location, caveats, signature]."""

import os
from typing import TypeVar

from msgspec import Raw, Struct

from ..caveat import read_fly_caveats, write_fly_caveats
from ..schemes import FLY
from ..wire import from_msgpack, to_msgpack
from .fields import Fields

F = TypeVar("F", bound=Fields)

PREFIX = "fm2_"
PREFIXES = (b"fm2_", b"fm1r_", b"fm1a_")
OAUTH_PREFIX = b"fo1_"  # Not a macaroon, but it travels in the same header.
ARRAY_OF_FOUR = b"\x94"


class _Nonce(Struct, array_like=True, forbid_unknown_fields=True):
    identifier: bytes | None  # Go writes an empty slice as nil.
    salt: bytes
    proof: bool = False  # Older tokens lack it.


def new_nonce(identifier: bytes, proof: bool) -> bytes:
    return to_msgpack(_Nonce(identifier, os.urandom(16), proof))


def read(kind: type[F], data: bytes) -> F:
    signed, location, items, signature = from_msgpack(
        data, tuple[Raw, str, list[Raw], bytes], "the Fly token"
    )
    nonce = from_msgpack(signed, _Nonce, "the Fly token's nonce")
    identifier, caveats = nonce.identifier or b"", read_fly_caveats(items)
    return kind(identifier, location, caveats, signature, "fly", FLY, bytes(signed), nonce.proof)


def write(macaroon: Fields) -> bytes:
    caveats = write_fly_caveats(macaroon.caveats)
    return to_msgpack([Raw(macaroon.nonce), macaroon.location, caveats, macaroon.signature])
