"""macaroon-bakery's tickets, versions 1 to 3: a NaCl box from the sender to the third party."""

import functools
import os
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from ..caveat import Ticket
from ..conditions import join_conditions
from ..errors import FormatError, TicketError
from ..schemes import KEY_BYTES, STANDARD
from ..wire import as_text, from_base64, from_json, prefixed, read_prefixed, to_base64
from .opening import OpenedTicket, check_ticket_size, discharge_key, read_key

_HINT_BYTES = 4  # Versions 2 and 3 name their recipient by this much of its key.
_NONCE_BYTES = 24
_NAMESPACE = b"std:"  # Version 3: bakery's standard caveats carry no prefix.


class _V1Envelope(Struct, rename="pascal"):
    third_party_public_key: bytes
    first_party_public_key: bytes
    nonce: bytes
    id: bytes


class _V1Contents(Struct, rename="pascal"):
    root_key: bytes
    condition: str


class _Envelope(NamedTuple):
    version: int
    sender: bytes
    sealed: bytes  # The nonce, then the box.


def box_ticket(
    location: str,
    public_key: str | bytes,
    *conditions: str,
    sender_key: str | bytes | None = None,
    key: bytes | None = None,
    version: Literal[1, 2, 3] = 2,
) -> Ticket:
    """Seal conditions for the third party that has this Curve25519 public key.

    `sender_key` is the private key by which it knows the sender; without it, the sender is
    anonymous. `key` is the discharge key, random unless given. Version 1 gives an ASCII ticket.
    """
    if version not in (1, 2, 3):
        raise TicketError("a box ticket's version must be 1, 2 or 3")
    condition, key = join_conditions(*conditions), discharge_key(key)
    recipient = read_key(public_key, "the public key")
    sender = BoxOpener(os.urandom(KEY_BYTES) if sender_key is None else sender_key, cache_size=0)
    # A box is a secret box under the shared key, which is what the standard scheme seals with.
    sealed = STANDARD.encrypt(sender.shared_key(recipient), _contents(version, key, condition))
    if version == 1:
        nonce, box = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
        envelope = msgspec.json.encode(_V1Envelope(recipient, sender.public_key, nonce, box))
        ticket = to_base64(envelope).encode()
    else:
        ticket = bytes([version]) + recipient[:_HINT_BYTES] + sender.public_key + sealed
    return Ticket(location, check_ticket_size(ticket), key)


def _contents(version: int, key: bytes, condition: str) -> bytes:
    if version == 1:
        return msgspec.json.encode(_V1Contents(key, condition))
    namespace = prefixed(_NAMESPACE) if version == 3 else b""
    return bytes([version]) + prefixed(key) + namespace + condition.encode()


class BoxOpener:
    """Opens box tickets. It keeps the shared keys of the latest `cache_size` senders."""

    def __init__(self, private_key: str | bytes, *, cache_size: int = 1024) -> None:
        import nacl.bindings

        self._private_key = read_key(private_key, "the private key")
        self._shared_key = functools.lru_cache(cache_size)(self._agree)
        self.public_key: bytes = nacl.bindings.crypto_scalarmult_base(self._private_key)

    def shared_key(self, public_key: str | bytes) -> bytes:
        """The secret shared with this party: compare it with an opened ticket's `shared_key`."""
        return self._shared_key(read_key(public_key, "the public key"))

    def open(self, ticket: bytes) -> OpenedTicket | None:
        envelope = self._envelope(check_ticket_size(ticket))
        if envelope is None or len(envelope.sender) != KEY_BYTES:
            return None
        shared_key = self._shared_key(envelope.sender)
        contents = STANDARD.decrypt(shared_key, envelope.sealed)
        if contents is None:
            return None
        try:
            key, condition = _read_contents(envelope.version, contents)
        except FormatError as error:
            raise TicketError(f"the box ticket is malformed: {error}") from None
        return OpenedTicket("box", discharge_key(key), condition, shared_key)

    def _agree(self, public_key: bytes) -> bytes:
        import nacl.bindings
        import nacl.exceptions

        try:
            return nacl.bindings.crypto_box_beforenm(public_key, self._private_key)
        except nacl.exceptions.CryptoError:
            # A point of low order gives a shared key that everyone knows; libsodium refuses it.
            raise TicketError("the public key is not a usable Curve25519 key") from None

    def _envelope(self, ticket: bytes) -> _Envelope | None:
        if ticket.startswith((b"\x02", b"\x03")):
            hint, rest = ticket[1 : 1 + _HINT_BYTES], ticket[1 + _HINT_BYTES :]
            if hint == self.public_key[:_HINT_BYTES]:
                return _Envelope(ticket[0], rest[:KEY_BYTES], rest[KEY_BYTES:])
        elif ticket.startswith(b"e"):  # How the base64 of a JSON object begins.
            try:
                found = from_json(from_base64(ticket), _V1Envelope, "the envelope")
            except FormatError:
                return None
            if found.third_party_public_key == self.public_key:
                return _Envelope(1, found.first_party_public_key, found.nonce + found.id)
        return None


def _read_contents(version: int, contents: bytes) -> tuple[bytes, str]:
    if version == 1:
        found = from_json(contents, _V1Contents, "its JSON")
        return found.root_key, found.condition
    if contents[:1] != bytes([version]):
        raise FormatError("its inner and outer versions differ")
    key, at = read_prefixed(contents, 1)
    if version == 3:
        _namespace, at = read_prefixed(contents, at)
    return key, as_text(contents[at:], "its condition")
