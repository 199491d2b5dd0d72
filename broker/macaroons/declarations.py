"""`declared NAME VALUE`: how a discharge tells the first party who was proven."""

from .caveat import Caveat
from .conditions import check_line
from .errors import CaveatError, MacaroonError, quoted
from .macaroon import checked_key
from .schemes import mac
from .wire import as_bytes

_PREFIX = "declared "


def declared(name: str, value: str) -> str:
    """The caveat with which a third party declares a value."""
    if not name or " " in name:
        raise MacaroonError("a declared name must be one word")
    return check_line(f"{_PREFIX}{name} {value}")


def declaring_key(root_key: str | bytes, identifier: str | bytes) -> bytes:
    """The discharge key for the one caveat of a macaroon that `identify` is to believe.

    Only the first party can work it out, so it marks the caveat with nothing stored. Use it only
    in a ticket that makes the third party declare: to any other discharge, a holder can add a name.
    """
    return mac(mac(b"macaroon-broker declaring key 1", checked_key(root_key)), as_bytes(identifier))


class Declarations:
    """Clears declarations for as long as they agree."""

    def __init__(self) -> None:
        self.values: dict[str, str] = {}

    def clears(self, caveat: Caveat) -> bool:
        text = caveat.text
        if text is None or not text.startswith(_PREFIX):
            return False
        name, space, value = text.removeprefix(_PREFIX).partition(" ")
        if not name or not space:
            raise CaveatError(f"the caveat {quoted(text)} is malformed")
        if self.values.setdefault(name, value) != value:
            raise CaveatError(f"{quoted(name)} is declared twice, with different values")
        return True
