"""Macaroons: mint, attenuate, discharge, verify and clear them. No I/O, and no clock.

    token = mint(key, "id-1", "account = 7", expires(now + 600)).serialize()
    verify(token, key).clear("account = 7", Expiry(now))

The names in `__all__` are the API. The modules behind them are private.
"""

from .bundle import Bundle, bind, parse_bundle
from .caveat import Caveat, FlyCaveat, Ticket
from .clearing import Checker, Verified
from .conditions import condition
from .dcache.activities import Activity
from .dcache.caveats import clear_dcache
from .dcache.grant import DCacheGrant
from .declarations import declaring_key
from .errors import CaveatError, FormatError, MacaroonError, TicketError, VerificationError
from .expiry import Dialect, Expiry, expires, expiry_of, validity_window
from .formats.fields import Format
from .macaroon import Macaroon, mint, mint_discharge, parse
from .schemes import FLY, MACK, STANDARD, Scheme
from .tickets.age import AgeOpener, age_ticket
from .tickets.box import BoxOpener, box_ticket
from .tickets.fly import FlyOpener, fly_ticket
from .tickets.opening import OpenedTicket, open_ticket
from .verifying import verify

__all__ = [
    "FLY",
    "MACK",
    "STANDARD",
    "Activity",
    "AgeOpener",
    "BoxOpener",
    "Bundle",
    "Caveat",
    "CaveatError",
    "Checker",
    "DCacheGrant",
    "Dialect",
    "Expiry",
    "FlyCaveat",
    "FlyOpener",
    "Format",
    "FormatError",
    "Macaroon",
    "MacaroonError",
    "OpenedTicket",
    "Scheme",
    "Ticket",
    "TicketError",
    "VerificationError",
    "Verified",
    "age_ticket",
    "bind",
    "box_ticket",
    "clear_dcache",
    "condition",
    "declaring_key",
    "expires",
    "expiry_of",
    "fly_ticket",
    "mint",
    "mint_discharge",
    "open_ticket",
    "parse",
    "parse_bundle",
    "validity_window",
    "verify",
]
