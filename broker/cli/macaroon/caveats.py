"""The options with which `mint` and `attenuate` add first-party caveats."""

import functools
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, get_args

import click

from broker.cli.macaroon.files import warn
from broker.cli.macaroon.inputs import Command
from broker.macaroons import Caveat, Dialect, FlyCaveat, expires, expiry_of, validity_window
from broker.macaroons.expiry import dialect_of

_UNITS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
    **dict.fromkeys(["w", "week", "weeks"], 7 * 86400),
}
_SPAN = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?([a-z]+) ?")
# Before its T, ISO 8601's M means months, which have no fixed length.
_ISO_DURATION = re.compile(r"p((?:[0-9.]+[wd])*)(?:t((?:[0-9.]+[hms])+))?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


@dataclass(frozen=True)
class NewCaveats:
    texts: tuple[str, ...]
    end: float | None
    dialect: Dialect | None

    def __bool__(self) -> bool:
        return bool(self.texts) or self.end is not None

    def spelt_for(self, scheme: str, earlier: Sequence[Caveat] = ()) -> list[str | FlyCaveat]:
        """The caveats for a macaroon of this scheme that has the `earlier` ones."""
        given = [Caveat(text.encode(errors="replace")) for text in self.texts]
        for caveat in given:
            if dialect_of(caveat) and expiry_of(caveat) is None:
                warn(f"{caveat.text!r} is no expiry, since its time cannot be read; try --expires.")
        if self.end is None:
            return [*self.texts]
        if scheme == "fly" and not self.dialect:
            return [*self.texts, validity_window(0, self.end)]
        expiry = expires(self.end, self.dialect or _dialect_for(scheme, [*earlier, *given]))
        if (expiry_of(Caveat(expiry.encode())) or 0) <= time.time():
            raise click.UsageError(f"the macaroon would already have expired: {expiry}")
        return [*self.texts, expiry]


def with_caveats(command: Command) -> Command:
    """Add `--caveat`, `--expires` and `--dialect`, and call the command with `caveats`."""

    @click.option(
        "--caveat", "texts", multiple=True, metavar="TEXT", help="A caveat to add. Repeatable."
    )
    @click.option(
        "--expires",
        "end",
        type=_end,
        metavar="WHEN",
        help="Add an expiry: 7d, 1h30m, PT5M, 2030-01-31 or 2030-01-31T12:00, in UTC.",
    )
    @click.option(
        "--dialect",
        type=click.Choice(get_args(Dialect)),
        help="How --expires is spelt. Default: like the macaroon's other caveats, else bakery.",
    )
    @functools.wraps(command)
    def gather_and_call(
        *args: Any, texts: tuple[str, ...], end: float | None, dialect: Dialect | None, **rest: Any
    ) -> None:
        if dialect and end is None:
            raise click.UsageError("--dialect needs --expires")
        command(*args, caveats=NewCaveats(texts, end, dialect), **rest)

    return gather_and_call


def _dialect_for(scheme: str, caveats: Sequence[Caveat]) -> Dialect:
    """A verifier refuses a spelling that it does not know, so follow what its own caveats show."""
    for caveat in caveats:
        if caveat.id.startswith(b"iid:"):
            return "dcache"
        if dialect := dialect_of(caveat):
            return dialect
    return "mack" if scheme == "mack" else "bakery"


def _end(text: str) -> float:
    text, now = text.strip(), time.time()
    end = _moment(text) if _DATE.match(text) else now + _seconds(text.lower())
    if end <= now:
        raise ValueError(f"{text} is not in the future; a date alone means its start, in UTC")
    return end


def _moment(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text!r} is no time such as 2030-01-31T12:00:00Z") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _seconds(text: str) -> float:
    if iso := _ISO_DURATION.fullmatch(text):
        text = "".join(iso.groups(""))
    spans = _SPAN.findall(text)
    if not spans or _SPAN.sub("", text) or any(unit not in _UNITS for _, unit in spans):
        raise ValueError(
            "give seconds, minutes, hours, days or weeks, such as 90s, 7d or PT5M, "
            "or a date such as 2030-01-31"
        )
    return sum(float(count) * _UNITS[unit] for count, unit in spans)
