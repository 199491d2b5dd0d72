"""Reading conditions from a ticket's text. Whatever is not understood refuses the ticket."""

import re
from collections.abc import Callable
from typing import Literal

import msgspec

from broker.access import Directory
from broker.address import normalize_domain
from broker.discharge.conditions import kinds, values
from broker.discharge.conditions.kinds import Condition
from broker.discharge.conditions.values import choices
from broker.discharge.refusals import BadCondition
from broker.macaroons.limits import MAX_CONDITIONS

_PAIR = re.compile(r"([A-Za-z-]+)\s*[=:]\s*(.*)")
_TIME_LIMIT = re.compile(r"time\s*<\s*(.*)", re.IGNORECASE | re.ASCII)
_DECLARED_KEY = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028\u2029]")
_SPACE_OR_COMMA = r"\s*,\s*|\s+"


class _MackPredicate(msgspec.Struct, forbid_unknown_fields=True):
    op: Literal["user"]
    args: tuple[str]


def _addresses(text: str, directory: Directory) -> frozenset[str]:
    return frozenset(map(directory.address, choices(text)))


def _domains(text: str) -> kinds.OneOf:
    return kinds.OneOf(domains=frozenset(map(normalize_domain, choices(text))))


def _declare(text: str, directory: Directory) -> list[Condition]:
    if text:
        raise ValueError("it takes no value")
    return [kinds.Declare()]


def _authenticated(text: str, directory: Directory) -> list[Condition]:
    if text and not text.startswith("@"):
        raise ValueError("it takes nothing, or @DOMAIN")
    return [kinds.Declare(), _domains(text[1:])] if text else [kinds.Declare()]


def _need_declared(text: str, directory: Directory) -> list[Condition]:
    listed, _, inner = text.partition(" ")
    keys = choices(listed)
    if not all(map(_DECLARED_KEY.fullmatch, keys)):
        raise ValueError("a key must be letters, digits, '_', '.' and '-'")
    if not inner or inner.lstrip().lower().startswith("need-declared"):
        raise ValueError("its keys must be followed by one other condition")
    return [kinds.NeedDeclared(tuple(keys)), *_read_line(inner.strip(), directory)]


# KEY=VALUE, or KEY:VALUE
_PAIRS: dict[str, Callable[[str, Directory], Condition]] = {
    "user": lambda text, directory: kinds.OneOf(_addresses(text, directory)),
    "email": lambda text, directory: kinds.OneOf(_addresses(text, directory)),
    "domain": lambda text, _: _domains(text),
    "group": lambda text, directory: kinds.MemberOf(directory.groups(choices(text))),
    "max-age": lambda text, _: kinds.MaxAge(values.duration(text)),
    "approval": lambda text, directory: kinds.Approval(_addresses(text, directory)),
    "client": lambda text, _: kinds.Client(frozenset(choices(text))),
    "ip": lambda text, _: kinds.CallsFrom(tuple(map(values.network, choices(text)))),
    "rate": lambda text, _: values.rate(text),
    "before": lambda text, _: kinds.Before(values.moment(text)),
    "after": lambda text, _: kinds.After(values.moment(text)),
    "weekday": lambda text, _: kinds.Weekday(frozenset(map(values.weekday, choices(text)))),
    "max-validity": lambda text, _: kinds.MaxValidity(values.duration(text)),
    "dialect": lambda text, _: kinds.SpeakDialect(values.dialect(text)),
    "purpose": lambda text, _: kinds.Purpose(text),
}
# WORD ARGUMENTS, as macaroon-bakery and Candid write them
_WORDS: dict[str, Callable[[str, Directory], list[Condition]]] = {
    "declare": _declare,
    "is-authenticated-user": _authenticated,
    "is-member-of": lambda text, directory: [
        kinds.MemberOf(directory.groups(choices(text, _SPACE_OR_COMMA)))
    ],
    "need-declared": _need_declared,
}

NAMES = tuple(sorted([*_PAIRS, *_WORDS, "time"]))


def read_conditions(text: str, directory: Directory) -> list[Condition]:
    """One condition a line; blank lines do not count. Raises BadCondition."""
    lines = [line for each in text.split("\n") if (line := each.strip(" \t\r"))]
    if len(lines) > MAX_CONDITIONS:
        raise BadCondition(f"the ticket has more than {MAX_CONDITIONS} conditions")
    conditions = []
    for number, line in enumerate(lines, 1):
        try:
            conditions += _read_line(line, directory)
        except ValueError as error:
            raise BadCondition(f"condition {number}{_label(line)} is refused: {error}") from None
    return conditions


def _read_line(line: str, directory: Directory) -> list[Condition]:
    if _CONTROL.search(line):
        raise ValueError("it holds a control character")
    if (pair := _PAIR.fullmatch(line)) and (read := _PAIRS.get(pair[1].lower())):
        if not pair[2]:
            raise ValueError("its value is empty")
        return [read(pair[2], directory)]
    word, _, arguments = line.partition(" ")
    if read_word := _WORDS.get(word.lower()):
        return read_word(arguments.strip(), directory)
    if limit := _TIME_LIMIT.fullmatch(line):
        return [kinds.Before(values.moment(limit[1]))]
    if line.startswith("{"):
        return [_mack_user(line, directory)]
    raise ValueError("it is unknown")


def _mack_user(line: str, directory: Directory) -> Condition:
    try:
        (name,) = msgspec.json.decode(line, type=_MackPredicate).args
    except msgspec.DecodeError:
        raise ValueError('the only JSON predicate is {"op":"user","args":[NAME]}') from None
    return kinds.OneOf(frozenset([directory.address(name)]))


def _label(line: str) -> str:
    """The condition's key, if it plainly has one. Anything else might be somebody's name."""
    if (pair := _PAIR.fullmatch(line)) and len(pair[1]) <= 32:
        return f" ({pair[1].lower()})"
    word = line.partition(" ")[0].lower()
    return f" ({word})" if word in NAMES else ""
