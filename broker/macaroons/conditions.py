"""Conditions for a ticket, built so that a stranger's text cannot add to them or widen them."""

import re
from collections.abc import Sequence

from .errors import TicketError
from .limits import MAX_CONDITIONS

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9-]*")
# Whatever some reader takes for a line end, the other controls but tab, and lone surrogates.
_NOT_IN_A_LINE = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def condition(name: str, *values: str) -> str:
    """`name=a,b`, which holds for any one of the values. Use it for values that others choose."""
    if not _NAME.fullmatch(name):
        raise TicketError("a condition's name must be letters, digits and hyphens")
    if not values or not all(value.strip() for value in values):
        raise TicketError(f"the condition {name} lacks a value")
    if name.lower() != "purpose" and any("," in value for value in values):
        raise TicketError(f"a value of {name} holds a comma, which would make it a list")
    return check_line(f"{name}={','.join(values)}")


def check_line(text: str) -> str:
    if _NOT_IN_A_LINE.search(text):
        raise TicketError("a value holds a line break or another control character")
    return text


def check_conditions(conditions: Sequence[object]) -> None:
    if not 0 < len(conditions) <= MAX_CONDITIONS:
        raise TicketError(f"a ticket takes 1 to {MAX_CONDITIONS} conditions")
    for each in conditions:
        if isinstance(each, str) and not check_line(each).strip():
            raise TicketError("a condition is empty")


def join_conditions(*conditions: str) -> str:
    """The conditions one a line, as a ticket holds them and as `POST /tickets` takes them."""
    check_conditions(conditions)
    return "\n".join(conditions)
