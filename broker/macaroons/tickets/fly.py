"""Fly's tickets: [discharge key, caveats] under a key that both parties hold."""

import functools
from typing import TypeVar

from msgspec import Raw
from msgspec.structs import replace

from ..caveat import (
    GOOGLE_DOMAIN,
    MAX_VALIDITY,
    TEXT,
    VALIDITY_WINDOW,
    FlyCaveat,
    Ticket,
    read_fly_caveats,
    write_fly_caveats,
)
from ..conditions import check_conditions
from ..errors import FormatError, TicketError
from ..expiry import read_window
from ..limits import MAX_CONDITIONS
from ..schemes import FLY, fly_decrypter
from ..wire import from_msgpack, to_msgpack
from .opening import OpenedTicket, check_ticket_size, discharge_key, read_key

T = TypeVar("T")

_CACHED_CAVEAT_LISTS = 64
_KNOWN = (TEXT, VALIDITY_WINDOW, MAX_VALIDITY, GOOGLE_DOMAIN)


def fly_ticket(
    location: str, shared_key: str | bytes, *conditions: str | FlyCaveat, key: bytes | None = None
) -> Ticket:
    """Seal conditions for the third party that holds the shared key."""
    check_conditions(conditions)
    key = discharge_key(key)
    caveats = [FlyCaveat.of(TEXT, [each]) if isinstance(each, str) else each for each in conditions]
    contents = to_msgpack([key, write_fly_caveats(caveats)])
    ticket = FLY.encrypt(read_key(shared_key, "the shared key"), contents)
    return Ticket(location, check_ticket_size(ticket), key)


class FlyOpener:
    """Opens the Fly tickets of one service. They have no header, so try this opener last."""

    def __init__(self, shared_key: str | bytes) -> None:
        self._shared_key = read_key(shared_key, "the shared key")
        self._decrypt = fly_decrypter(self._shared_key)
        # A service's tickets differ in their keys far more often than in their caveats.
        self._without_key = functools.lru_cache(_CACHED_CAVEAT_LISTS)(self._read_caveats)

    def open(self, ticket: bytes) -> OpenedTicket | None:
        contents = self._decrypt(check_ticket_size(ticket))
        if contents is None:
            return None
        try:
            key, caveats = from_msgpack(contents, tuple[bytes, Raw], "its msgpack")
            return replace(self._without_key(bytes(caveats)), key=discharge_key(key))
        except FormatError as error:
            raise TicketError(f"the Fly ticket is malformed: {error}") from None

    def _read_caveats(self, encoded: bytes) -> OpenedTicket:
        items = from_msgpack(encoded, list[Raw], "its msgpack")
        if len(items) > 2 * MAX_CONDITIONS:
            raise TicketError(f"the ticket has more than {MAX_CONDITIONS} conditions")
        caveats = read_fly_caveats(items)
        windows = [_window(each) for each in caveats if each.type == VALIDITY_WINDOW]
        validities = [_body(each, int) for each in caveats if each.type == MAX_VALIDITY]
        return OpenedTicket(
            "fly",
            b"",
            "\n".join(each.text for each in caveats if each.text is not None),
            shared_key=self._shared_key,
            not_before=max((start for start, _ in windows), default=None),
            not_after=min((end for _, end in windows), default=None),
            max_validity=min(validities, default=None),
            google_domains=tuple(
                _body(each, str) for each in caveats if each.type == GOOGLE_DOMAIN
            ),
            unknown_types=tuple(each.type for each in caveats if each.type not in _KNOWN),
        )


def _window(caveat: FlyCaveat) -> tuple[int, int]:
    if window := read_window(caveat):
        return window
    raise FormatError("a validity window is not two whole numbers")


def _body(caveat: FlyCaveat, kind: type[T]) -> T:
    value = caveat.value
    if type(value) is not kind or (isinstance(value, int) and value < 0):
        raise FormatError(f"a caveat of type {caveat.type} has the wrong body")
    return value
