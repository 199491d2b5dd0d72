"""Rate limits, written as Portier writes them: `ip:email:decr_complete:5/15m`."""

import re

import msgspec

_FLAGS = ("ip", "email", "domain", "origin", "decr_complete", "extend_window")
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_MAX_WINDOW_YEARS = 30
_RATE = re.compile(r"(?P<count>[0-9]{1,15}) */ *(?P<units>[0-9]{0,9}) *(?P<unit>[a-z]+)")


class Limit(msgspec.Struct, frozen=True):
    """At most `count` attempts in `window` seconds, for each value of the flagged keys."""

    count: int
    window: int
    ip: bool = False
    email: bool = False
    domain: bool = False
    origin: bool = False
    decr_complete: bool = False  # A completed login gives its attempt back.
    extend_window: bool = False  # Every attempt starts the window again.

    def __str__(self) -> str:
        flags = [flag for flag in _FLAGS if getattr(self, flag)]
        return ":".join([*flags, f"{self.count}/{self.window}s"])


def parse_limit(text: str) -> Limit:
    """Return the limit that the text describes, or raise ValueError."""
    *flags, rate = (part.strip() for part in text.lower().split(":"))
    for flag in flags:
        if flag not in _FLAGS:
            raise ValueError(f"{flag!r} is none of the flags {', '.join(_FLAGS)}")
    match = _RATE.fullmatch(rate)
    if match is None:
        raise ValueError("it does not end in COUNT/WINDOW")
    if match["unit"] not in _SECONDS_PER_UNIT:
        raise ValueError(f"{match['unit']!r} is none of the units s, m, h, d")
    window = int(match["units"] or 1) * _SECONDS_PER_UNIT[match["unit"]]
    if window == 0:
        raise ValueError("its window is zero")
    if window > _MAX_WINDOW_YEARS * 365 * 86400:
        raise ValueError(f"its window is longer than {_MAX_WINDOW_YEARS} years")
    return Limit(int(match["count"]), window, **dict.fromkeys(flags, True))


DEFAULT_LIMITS = (
    parse_limit("ip:50/s"),
    parse_limit("ip:extend_window:100/5s"),
    parse_limit("ip:email:30/h"),
    parse_limit("ip:email:decr_complete:5/15m"),
    parse_limit("ip:email:origin:decr_complete:2/15m"),
)
