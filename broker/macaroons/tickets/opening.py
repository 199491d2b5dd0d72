"""What all kinds of ticket share."""

import os
from typing import Protocol

from msgspec import Struct

from ..errors import FormatError, TicketError
from ..limits import MAX_TICKET_BYTES
from ..macaroon import TicketKind
from ..schemes import KEY_BYTES
from ..wire import from_base64


class OpenedTicket(Struct, frozen=True):
    """What a third party finds in a ticket. It must enforce every field that is set."""

    kind: TicketKind
    key: bytes  # The discharge key.
    condition: str  # Conditions, one a line.

    # Box and Fly: the key that opened the ticket, by which its sender is known. A box's public
    # key is left out, since a holder can swap it for another that gives the same shared key.
    shared_key: bytes = b""

    # Fly's own caveats. Where one is repeated, the strictest counts.
    not_before: int | None = None
    not_after: int | None = None
    max_validity: int | None = None
    google_domains: tuple[str, ...] = ()
    unknown_types: tuple[int, ...] = ()  # Refuse the ticket if there are any.

    def __repr__(self) -> str:
        return f"<OpenedTicket {self.kind}>"


class Opener(Protocol):
    def open(self, ticket: bytes, /) -> OpenedTicket | None:
        """None means "not sealed for this key; try another". Bad contents raise TicketError."""


def open_ticket(ticket: bytes, *openers: Opener) -> OpenedTicket:
    """Open a ticket of any kind with the first key that fits, or raise TicketError."""
    check_ticket_size(ticket)
    for opener in openers:
        if opened := opener.open(ticket):
            return opened
    raise TicketError("the ticket is damaged, or was sealed for another key")


def check_ticket_size(ticket: bytes) -> bytes:
    if len(ticket) > MAX_TICKET_BYTES:
        raise TicketError(f"the ticket is larger than {MAX_TICKET_BYTES // 1024} KiB")
    return ticket


def discharge_key(key: bytes | None) -> bytes:
    """The given key, or a new one."""
    if key is None:
        return os.urandom(KEY_BYTES)
    if not key:
        raise TicketError("the discharge key is empty")
    return key


def read_key(key: str | bytes, what: str) -> bytes:
    """A key from its bytes or its base64."""
    try:
        raw = from_base64(key) if isinstance(key, str) else key
    except FormatError:
        raw = b""
    if len(raw) != KEY_BYTES:
        raise TicketError(f"{what} must be {KEY_BYTES} bytes, or their base64 as text")
    return raw
