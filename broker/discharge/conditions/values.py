"""The values in conditions. A bad one raises ValueError, whose message does not repeat it."""

import re
from datetime import UTC, datetime
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import get_args

from broker.discharge.conditions.kinds import DAY, Rate
from broker.macaroons import Dialect

MAX_CHOICES = 64
MAX_RATE_WINDOW = 31 * DAY

_UNITS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], DAY),
}
_SPAN = re.compile(r"([0-9]{1,9}) ?([a-z]+)")
_TIME = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAYS = {name: number for number, day in enumerate(_WEEK) for name in (day, day[:3])}


def choices(text: str, separator: str = ",") -> list[str]:
    items = [item.strip() for item in re.split(separator, text)]
    if not all(items):
        raise ValueError("a value is empty")
    if len(items) > MAX_CHOICES:
        raise ValueError(f"it lists more than {MAX_CHOICES} values")
    return items


def duration(text: str) -> int:
    """Seconds, from `90`, `5m` or `1h30m`."""
    text = f"{text}s" if text.isdigit() else text.lower()
    spans = _SPAN.findall(text)
    if not _SPAN.sub("", text) and all(unit in _UNITS for _, unit in spans):
        seconds = sum(int(count) * _UNITS[unit] for count, unit in spans)
        if seconds > 0:
            return seconds
    raise ValueError("it needs a duration above zero, such as 90s, 5m or 1h30m")


def moment(text: str) -> float:
    """Seconds since the epoch, from ISO 8601. A time without a zone is in UTC."""
    try:
        found = datetime.fromisoformat(text) if _TIME.fullmatch(text) else None
    except ValueError:
        found = None
    if found is None:
        raise ValueError("it needs a time such as 2030-01-31T12:00:00Z")
    return (found if found.tzinfo else found.replace(tzinfo=UTC)).timestamp()


def weekday(text: str) -> int:
    if text.lower() not in _WEEKDAYS:
        raise ValueError("it needs weekdays such as mon,tue")
    return _WEEKDAYS[text.lower()]


def network(text: str) -> IPv4Network | IPv6Network:
    try:
        if "%" not in text:  # A zone may be any text, and means nothing on another machine.
            return ip_network(text, strict=False)
    except ValueError:
        pass
    raise ValueError("it needs IP addresses or networks such as 10.0.0.0/8")


def rate(text: str) -> Rate:
    found = re.fullmatch(r"([1-9][0-9]{0,8}) */ *(?:([A-Za-z]+)|([0-9].*))", text)
    if found is None:
        raise ValueError("it needs a rate such as 10/min or 5/15m")
    count, unit, span = found.groups()
    window = duration(span or f"1{unit}")
    if window > MAX_RATE_WINDOW:
        raise ValueError(f"its window is longer than {MAX_RATE_WINDOW // DAY} days")
    return Rate(int(count), window)


def dialect(text: str) -> Dialect:
    known: tuple[Dialect, ...] = get_args(Dialect)
    for name in known:
        if name == text.lower():
            return name
    raise ValueError(f"it needs one of {', '.join(known)}")
