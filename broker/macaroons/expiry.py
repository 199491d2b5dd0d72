"""Expiry, as each family of macaroons spells it."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal, TypeAlias

from msgspec import Struct

from .caveat import VALIDITY_WINDOW, Caveat, FlyCaveat
from .errors import CaveatError, ExpiredError, FormatError, MacaroonError, quoted
from .wire import from_json

Dialect = Literal["bakery", "libmacaroons", "jmacaroons", "dcache", "mack"]
Time: TypeAlias = float | datetime

_SPELLINGS: dict[Dialect, str] = {
    "bakery": "time-before {}Z",
    "libmacaroons": "time < {:.16}",  # To the minute.
    "jmacaroons": "time < {}Z",  # It takes a time without a zone for local time.
    "dcache": "before:{}Z",
    "mack": "expires = {}Z",
}
_DATE = r"\d{4}-\d\d-\d\d"  # Alone, it means the start of that day in UTC.
_SECOND = r":\d\d(?:\.\d{1,9})?"
_RFC_3339 = re.compile(rf"{_DATE}(?:T\d\d:\d\d{_SECOND}(?:Z|[+-]\d\d:[0-5]\d))?", re.ASCII)
_IN_UTC = re.compile(rf"{_DATE}(?:T\d\d:\d\d{_SECOND}Z)?", re.ASCII)
_ISO_8601 = re.compile(
    rf"{_DATE}(?:T\d\d(?::\d\d(?:{_SECOND})?)?(?:Z|[+-]\d\d(?::?[0-5]\d)?)?)?", re.ASCII
)
_READINGS = {
    "time-before ": _RFC_3339,
    "time < ": _ISO_8601,
    "before:": _IN_UTC,
    "expires = ": _RFC_3339,
}
_MACK_EXPIRY = re.compile(r'\{\s*"op"\s*:\s*"expires"')


class _MackPredicate(Struct, forbid_unknown_fields=True):
    op: Literal["expires"]
    args: tuple[str]


def expires(when: Time, dialect: Dialect = "bakery") -> str:
    """The caveat that ends a macaroon at `when`, rounded down to what the dialect can say."""
    if dialect not in _SPELLINGS:
        raise MacaroonError(f"the dialect must be one of {', '.join(_SPELLINGS)}")
    try:
        moment = datetime.fromtimestamp(math.floor(_seconds(when)), UTC)
    except (OverflowError, OSError, ValueError):
        raise MacaroonError("the time is out of range") from None
    return _SPELLINGS[dialect].format(moment.replace(tzinfo=None).isoformat())


def validity_window(not_before: Time, not_after: Time) -> FlyCaveat:
    """Fly's caveat for a span of time, in whole seconds that are rounded down."""
    span = [math.floor(_seconds(not_before)), math.floor(_seconds(not_after))]
    return FlyCaveat.of(VALIDITY_WINDOW, span)


def expiry_of(caveat: Caveat) -> float | None:
    """When this caveat ends the macaroon, or None if it is no well-formed expiry."""
    if window := read_window(caveat):
        return window[1]
    text = caveat.text or ""
    for prefix, shape in _READINGS.items():
        if text.startswith(prefix):
            return _read_time(text.removeprefix(prefix), shape)
    if text.startswith("{"):
        try:
            return _read_time(from_json(caveat.id, _MackPredicate, "it").args[0], _RFC_3339)
        except FormatError:
            return None
    return None


def earliest_expiry(caveats: Iterable[Caveat]) -> float | None:
    return min((end for end in map(expiry_of, caveats) if end is not None), default=None)


def dialect_of(caveat: Caveat) -> Dialect | None:
    """The dialect whose expiry this caveat resembles, even if its time is malformed."""
    text = caveat.text or ""
    if text.startswith("time < "):
        return "jmacaroons" if text.endswith("Z") else "libmacaroons"
    for dialect, spelling in _SPELLINGS.items():
        if text.startswith(spelling.partition("{")[0]):
            return dialect
    return "mack" if _MACK_EXPIRY.match(text) else None


def read_window(caveat: Caveat) -> tuple[int, int] | None:
    if not isinstance(caveat, FlyCaveat) or caveat.type != VALIDITY_WINDOW:
        return None
    try:
        value = caveat.value
    except FormatError:
        return None
    match value:
        case [start, end] | {"NotBefore": start, "NotAfter": end} if len(value) == 2:
            if type(start) is int and type(end) is int:
                return start, end
    return None


class Expiry:
    """A checker for the expiry caveats of every dialect, and for Fly's validity window."""

    __slots__ = ("_now",)

    def __init__(self, now: Time) -> None:
        self._now = _seconds(now)

    def clears(self, caveat: Caveat) -> bool:
        if window := read_window(caveat):
            if self._now < window[0]:
                raise CaveatError("the macaroon is not valid yet")
            if self._now > window[1]:
                raise ExpiredError("the macaroon has expired: its validity window is over")
            return True
        end = expiry_of(caveat)
        if end is not None and self._now >= end:
            raise ExpiredError(f"the macaroon has expired: {quoted(caveat.text or '')}")
        return end is not None


def _read_time(text: str, shape: re.Pattern[str]) -> float | None:
    if not shape.fullmatch(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _seconds(time: Time) -> float:
    if isinstance(time, datetime):
        if time.utcoffset() is None:
            raise MacaroonError("the datetime has no time zone")
        return time.timestamp()
    if not math.isfinite(time):
        raise MacaroonError("the time is not a finite number")
    return time
