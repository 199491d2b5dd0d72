"""Mack's tickets: a msgpack map around an age-encrypted one."""

from typing import Literal

from msgspec import Struct

from ..caveat import Ticket
from ..conditions import join_conditions
from ..errors import FormatError, TicketError
from ..wire import as_text, from_msgpack, to_msgpack
from .opening import OpenedTicket, check_ticket_size, discharge_key, read_key

_BECH32_DIGITS = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
_BECH32_GENERATOR = (0x3B6A57B2, 0x26508E6D, 0x1EA119FA, 0x3D4233DD, 0x2A1462B3)


class _Envelope(Struct, kw_only=True):
    type: Literal["age:v1"]
    kid: str = ""
    data: bytes


class _Contents(Struct):
    ck: bytes
    id: bytes


def age_ticket(location: str, recipient: str, *conditions: str, key: bytes | None = None) -> Ticket:
    """Seal conditions for the third party that has this `age1…` recipient."""
    import pyrage  # type: ignore[import-untyped]

    key = discharge_key(key)
    contents = to_msgpack(_Contents(key, join_conditions(*conditions).encode()))
    try:
        sealed = pyrage.encrypt(contents, [pyrage.x25519.Recipient.from_str(recipient)])
    except (pyrage.RecipientError, pyrage.EncryptError):
        raise TicketError("the recipient is not an age public key") from None
    ticket = to_msgpack(_Envelope(type="age:v1", kid=recipient, data=sealed))
    return Ticket(location, check_ticket_size(ticket), key)


class AgeOpener:
    """Opens age tickets with an `AGE-SECRET-KEY-1…` identity, or with its 32 bytes."""

    def __init__(self, identity: str | bytes) -> None:
        import pyrage

        if isinstance(identity, bytes):
            identity = _bech32("age-secret-key-", read_key(identity, "the identity")).upper()
        try:
            self._identity = pyrage.x25519.Identity.from_str(identity)
        except pyrage.IdentityError:
            raise TicketError("the identity is not an age secret key") from None
        self.recipient: str = str(self._identity.to_public())

    def open(self, ticket: bytes) -> OpenedTicket | None:
        if b"age:v1" not in check_ticket_size(ticket):
            return None
        import pyrage

        try:
            envelope = from_msgpack(ticket, _Envelope, "the envelope")
            contents = pyrage.decrypt(envelope.data, [self._identity])
        except (FormatError, pyrage.DecryptError, OSError):  # A damaged body is an OSError.
            return None
        try:
            found = from_msgpack(contents, _Contents, "its msgpack")
            return OpenedTicket("age", discharge_key(found.ck), as_text(found.id, "its condition"))
        except FormatError as error:
            raise TicketError(f"the age ticket is malformed: {error}") from None


def _bech32(label: str, key: bytes) -> str:
    """BIP 173's text form of a 32-byte key, the only form in which pyrage takes one."""
    bits = int.from_bytes(key) << 4
    digits = [bits >> shift & 31 for shift in range(255, -1, -5)]
    letters = label.encode()
    check = 1
    for value in [*(c >> 5 for c in letters), 0, *(c & 31 for c in letters), *digits, *[0] * 6]:
        top, check = check >> 25, (check & 0x1FFFFFF) << 5 ^ value
        for bit, term in enumerate(_BECH32_GENERATOR):
            check ^= term * (top >> bit & 1)
    digits += [(check ^ 1) >> shift & 31 for shift in range(25, -1, -5)]
    return f"{label}1{''.join(_BECH32_DIGITS[digit] for digit in digits)}"
