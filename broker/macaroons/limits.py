"""Bounds on input, each checked before the work that it bounds."""

from .errors import FormatError

MAX_MACAROON_BYTES = 256 * 1024
MAX_CAVEATS = 1000
MAX_DISCHARGES = 64
MAX_NESTING = 16
MAX_TICKET_BYTES = 8 * 1024
MAX_CONDITIONS = 32


def check_size(size: int) -> None:
    if size > MAX_MACAROON_BYTES:
        raise FormatError(f"the token is larger than {MAX_MACAROON_BYTES // 1024} KiB")


def check_caveat_count(count: int) -> None:
    if count > MAX_CAVEATS:
        raise FormatError(f"the macaroon has more than {MAX_CAVEATS} caveats")


def check_discharge_count(count: int) -> None:
    if count > MAX_DISCHARGES:
        raise FormatError(f"the bundle has more than {MAX_DISCHARGES} discharges")
