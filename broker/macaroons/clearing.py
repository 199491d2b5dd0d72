"""The second phase: every caveat of a verified bundle must be cleared by some checker."""

import hmac
from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn, Protocol, TypeAlias, final

from msgspec.structs import replace

from .bundle import Bundle, bind
from .caveat import Caveat, FlyCaveat
from .declarations import Declarations, declaring_key
from .errors import CaveatError, quoted
from .macaroon import Macaroon, Restriction
from .schemes import FLY, revocation_id
from .wire import as_bytes


class CaveatChecker(Protocol):
    def clears(self, caveat: Caveat, /) -> bool:
        """True if the caveat holds; False to let another checker try. CaveatError refuses it."""


Checker: TypeAlias = str | bytes | FlyCaveat | Callable[[str], bool] | CaveatChecker
# A macaroon, with its unbound signature before each caveat and after the last.
Chain: TypeAlias = tuple[Macaroon, list[bytes]]


@final
class Verified:
    """A bundle whose signatures are right. It allows nothing until `clear` or `identify` returns.

    Checkers see the root's caveats in order, then those of each discharge.
    """

    __slots__ = ("_caveats", "_chains", "_discharged", "_key", "_root")

    def __init__(
        self,
        root: Macaroon,
        key: bytes,
        caveats: list[Caveat],
        discharged: list[tuple[bytes, Macaroon]],
        chains: list[Chain],
    ) -> None:
        self._root, self._key, self._caveats, self._discharged = root, key, caveats, discharged
        self._chains = chains  # The root's first.

    def __bool__(self) -> NoReturn:
        raise TypeError("verifying checks only signatures; call clear() on the result")

    def clear(self, *checkers: Checker) -> None:
        """Return if every caveat holds; raise CaveatError at the first that does not.

        Text, bytes or a FlyCaveat clears the caveat that equals it. A function is given each text
        caveat, and an object with a `clears` method each Caveat; they clear it by returning True.
        """
        _clear(self._caveats, checkers)

    def identify(
        self, *checkers: Checker, name: str = "username", ticket: bytes | None = None
    ) -> str:
        """Clear as `clear` does, and return what the third party declared under `name`.

        Only the discharge of the first party's own declaring caveat is believed: the one sealed
        with `declaring_key`, or else the one whose id is `ticket`. Never take `ticket` from the
        bundle, since a holder can add caveats and discharge them.
        """
        everywhere = Declarations()
        _clear([each for each in self._caveats if not everywhere.clears(each)], checkers)
        own = Declarations()
        for caveat in self._own_discharge(ticket).caveats:
            own.clears(caveat)
        if not own.values.get(name):
            raise CaveatError(f"the discharge declares no {quoted(name)}")
        return own.values[name]

    @property
    def revocation_ids(self) -> list[str]:
        """The `revocation_id` of each macaroon from which the root is derived, and last its own.

        They come from the chain of signatures, which no encoding and no later caveat changes.
        """
        _, signatures = self._chains[0]
        return [*map(revocation_id, signatures[:-1]), self._root.revocation_id]

    def attenuate(self, *caveats: Restriction) -> Bundle:
        """The bundle with more caveats on its root, and its discharges bound to the new root.

        A holder cannot do this, since only the root key undoes a binding.
        """
        root, chains = self._root.attenuate(*caveats), self._chains[1:]
        if root.scheme is FLY:  # Its bindings outlast attenuation.
            return Bundle(root, tuple(discharge for discharge, _ in chains))
        return bind(root, *(replace(each, signature=signatures[-1]) for each, signatures in chains))

    def _own_discharge(self, ticket: bytes | None) -> Macaroon:
        own_key = self._root.scheme.derive(declaring_key(self._key, self._root.identifier))
        # The first match: a holder who repeats the ticket under a key of their own comes later.
        for key, discharge in self._discharged:
            if (
                hmac.compare_digest(key, own_key)
                if ticket is None
                else discharge.identifier == ticket
            ):
                return discharge
        raise CaveatError("the macaroon has no declaring caveat from its first party")


def caveats_of(verified: Verified) -> tuple[list[Caveat], list[Caveat]]:
    """The root's caveats and those of its discharges, for languages in which the place matters."""
    own = len(verified._root.caveats) - len(verified._root.third_party_caveats)
    return verified._caveats[:own], verified._caveats[own:]


def _clear(caveats: Iterable[Caveat], checkers: Sequence[Checker]) -> None:
    exact: set[bytes | Caveat] = set()
    general: list[Callable[[Caveat], bool]] = []
    for checker in checkers:
        if isinstance(checker, (str, bytes)):
            exact.add(as_bytes(checker))
        elif isinstance(checker, FlyCaveat):
            exact.add(checker)
        elif hasattr(checker, "clears"):
            general.append(checker.clears)
        elif callable(checker):
            general.append(_on_text(checker))
        else:
            raise TypeError(f"a {type(checker).__name__} is not a checker")
    for caveat in caveats:
        if (caveat.id and caveat.id in exact) or caveat in exact:
            continue
        for clears in general:
            # Not merely true: a coroutine or an error text must not let anyone in.
            if clears(caveat) is True:
                break
        else:
            raise CaveatError(f"the caveat {_describe(caveat)} is not satisfied")


def _on_text(function: Callable[[str], bool]) -> Callable[[Caveat], bool]:
    return lambda caveat: (text := caveat.text) is not None and function(text)


def _describe(caveat: Caveat) -> str:
    if caveat.text is not None:
        return quoted(caveat.text)
    return f"of type {caveat.type}" if isinstance(caveat, FlyCaveat) else quoted(caveat.id)
