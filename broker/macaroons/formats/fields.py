"""What every format carries."""

from typing import Literal

from msgspec import Struct

from ..caveat import Caveat
from ..errors import FormatError
from ..schemes import FLY, KEY_BYTES, STANDARD, Scheme

Format = Literal["v1", "v2", "v2j", "fly", "mack"]


class Fields(Struct, frozen=True, eq=False):
    identifier: bytes
    location: str
    caveats: tuple[Caveat, ...]
    signature: bytes
    format: Format = "v2"
    scheme: Scheme = STANDARD
    nonce: bytes = b""  # Fly only: the signed encoding of the identifier, a salt and `proof`.
    proof: bool = False  # Fly only: a discharge to which nothing can be added.

    def __post_init__(self) -> None:
        if len(self.signature) != KEY_BYTES:
            raise FormatError(f"the signature is not {KEY_BYTES} bytes long")
        if self.scheme is FLY and not self.nonce:
            raise FormatError("this is not a Fly token")


def read_caveat(id: bytes, verification_id: bytes, location: str) -> Caveat:
    if location and not verification_id:
        raise FormatError("a first-party caveat has a location")
    return Caveat(id, verification_id, location)
