"""Warnings about `--require`. A sealed ticket is first read by the broker, so without them it would
be the recipient who met the mistake. They are no errors: another third party may know more.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from broker.access import Directory
from broker.access.people import People
from broker.address import normalize_address
from broker.cli.macaroon.files import warn
from broker.discharge.conditions import NAMES, read_conditions
from broker.discharge.refusals import BadCondition

_NAME = re.compile(r"\s*([\w-]*)")


class _AnyDirectory(Directory):
    """Only the broker knows its users and groups, so every name passes."""

    def __init__(self) -> None:
        pass

    def address(self, name: str) -> str:
        return normalize_address(name) if "@" in name else name

    def groups(self, names: Iterable[str]) -> tuple[People, ...]:
        return ()


def warn_of_mistakes(conditions: Iterable[str]) -> None:
    for condition in conditions:
        try:
            read_conditions(condition, _AnyDirectory())
        except BadCondition as refusal:
            cause = refusal.detail.partition(" is refused: ")[2]
            warn(f"a broker will refuse {condition!r}: {cause}.{_suggestion(condition)}")


def _suggestion(condition: str) -> str:
    _, name, rest = _NAME.split(condition, maxsplit=1)
    if name.lower() in NAMES:
        return ""
    nearest = get_close_matches(name.lower(), NAMES, n=1)
    if not nearest:
        return f" The conditions are {', '.join(NAMES)}."
    return f" Did you mean {nearest[0] + rest!r}?"
