"""The macaroon: minting, attenuating, reading and writing."""

import hmac
from collections.abc import Sequence
from typing import Literal, Self, TypeAlias

from msgspec.structs import replace

from . import formats
from .caveat import Caveat, FlyCaveat, Ticket, as_fly
from .errors import FormatError, MacaroonError
from .formats.fields import Fields, Format
from .formats.fly import new_nonce
from .limits import check_caveat_count
from .schemes import FLY, MACK, STANDARD, Scheme, close_proof, revocation_id
from .wire import as_bytes

Restriction: TypeAlias = str | bytes | FlyCaveat | Ticket
TicketKind = Literal["box", "registered", "fly", "age"]


class Macaroon(Fields, frozen=True, eq=False):
    """An immutable token. Make one with `mint` or `parse`; believe it only after `verify`.

    It has an `identifier`, a `location` (an unsigned hint), `caveats`, a `signature`, a `scheme`
    and the `format` in which it is written unless another is asked for.
    """

    @property
    def third_party_caveats(self) -> tuple[Caveat, ...]:
        """The caveats that each need a discharge."""
        return tuple(caveat for caveat in self.caveats if caveat.verification_id)

    @property
    def revocation_id(self) -> str:
        """What to record to revoke this macaroon and all that is derived from it. No secret."""
        return revocation_id(self.signature)

    def attenuate(self, *caveats: Restriction) -> Self:
        """A macaroon that allows no more than this one. A Ticket adds a third-party caveat."""
        if self.proof:
            raise MacaroonError("a Fly proof takes no more caveats")
        check_caveat_count(len(self.caveats) + len(caveats))
        added, signature = _chain(caveats, self.scheme, self.signature)
        return replace(self, caveats=(*self.caveats, *added), signature=signature)

    def serialize(self, format: Format | None = None) -> str:
        """The token as text. It is a secret: whoever has it can use it."""
        return formats.to_text([self], format or self.format)

    def to_bytes(self, format: Format | None = None) -> bytes:
        """The token without its prefix and its base64."""
        return formats.to_bytes(self, format or self.format)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Macaroon):
            return NotImplemented
        return self._public() == other._public() and hmac.compare_digest(
            self.signature, other.signature
        )

    def __hash__(self) -> int:
        return hash(self._public())

    def __repr__(self) -> str:
        return (
            f"<Macaroon {self.format} identifier={self.identifier!r} "
            f"location={self.location!r} caveats={len(self.caveats)}>"
        )

    def _public(self) -> tuple[object, ...]:
        return self.identifier, self.location, self.caveats, self.scheme, self.nonce


def _chain(
    restrictions: Sequence[Restriction], scheme: Scheme, signature: bytes
) -> tuple[tuple[Caveat, ...], bytes]:
    """The restrictions as caveats, and the signature after the last."""
    caveats = []
    for restriction in restrictions:
        caveats.append(caveat := _caveat(restriction, scheme, signature))
        signature = scheme.chain(signature, caveat)
    return tuple(caveats), signature


def _caveat(restriction: Restriction, scheme: Scheme, signature: bytes) -> Caveat:
    caveat: Caveat
    if isinstance(restriction, Ticket):
        sealed_key = scheme.encrypt(signature, scheme.derive(checked_key(restriction.key)))
        caveat = Caveat(as_bytes(restriction.id), sealed_key, restriction.location)
    elif isinstance(restriction, FlyCaveat):
        if scheme is not FLY:
            raise MacaroonError("only a Fly token takes a typed caveat")
        return restriction
    else:
        caveat = Caveat(as_bytes(restriction))
    if not caveat.id:
        raise MacaroonError("a caveat cannot be empty")
    return as_fly(caveat) if scheme is FLY else caveat


def checked_key(key: str | bytes) -> bytes:
    if not key:
        raise MacaroonError("the key is empty")
    return as_bytes(key)


def mint(
    key: str | bytes,
    identifier: str | bytes,
    *caveats: Restriction,
    location: str = "",
    format: Format = "v2",
    scheme: Scheme | None = None,
    unrestricted: bool = False,
) -> Macaroon:
    """A new macaroon. One with no caveat allows everything, so it takes `unrestricted=True`.

    The scheme follows from the format unless it is given.
    """
    if not caveats and not unrestricted:
        raise MacaroonError("a macaroon with no caveat allows everything; add one, or opt in")
    scheme = scheme or {"fly": FLY, "mack": MACK}.get(format, STANDARD)
    formats.check_format(format, scheme)
    return _mint(key, as_bytes(identifier), caveats, location, format, scheme)


def mint_discharge(
    kind: TicketKind, key: bytes, ticket: bytes, *caveats: Restriction, location: str = ""
) -> Macaroon:
    """The unbound discharge that holders of this kind of ticket expect.

    `key` is the ticket's discharge key, and `ticket` the caveat's id as the holder sent it.
    """
    match kind:
        case "box":
            return _mint(key, ticket, caveats, location, "v2", STANDARD)
        case "registered":
            return _mint(key, ticket, caveats, location, "v1", STANDARD)
        case "age":
            return _mint(key, ticket, caveats, location, "v2", MACK)
        case "fly":
            return _mint(key, ticket, caveats, location, "fly", FLY, proof=True)
    raise MacaroonError("the kind of ticket must be box, registered, fly or age")


def _mint(
    key: str | bytes,
    identifier: bytes,
    caveats: Sequence[Restriction],
    location: str,
    format: Format,
    scheme: Scheme,
    proof: bool = False,
) -> Macaroon:
    if not identifier:
        raise MacaroonError("the identifier is empty")
    check_caveat_count(len(caveats))
    nonce = new_nonce(identifier, proof) if scheme is FLY else b""
    signature = scheme.mac(scheme.derive(checked_key(key)), nonce or identifier)
    added, signature = _chain(caveats, scheme, signature)
    if proof:
        signature = close_proof(signature)
    return Macaroon(identifier, location, added, signature, format, scheme, nonce, proof)


def parse(token: str | bytes, *, scheme: Scheme = STANDARD) -> Macaroon:
    """Read one macaroon in any format. V1, V2 and JSON do not name their scheme: `scheme` does."""
    found = formats.read(Macaroon, token, scheme)
    if len(found) != 1:
        raise FormatError(f"expected one macaroon, found {len(found)}")
    return found[0]
