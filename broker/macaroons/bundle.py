"""A macaroon with its discharges, as it goes into a request."""

from msgspec import Struct
from msgspec.structs import replace

from . import formats
from .caveat import BIND_TO_PARENT, FlyCaveat
from .errors import FormatError, quoted
from .formats.fields import Format
from .limits import check_discharge_count
from .macaroon import Macaroon
from .schemes import FLY, STANDARD, Scheme, fly_binding


class Bundle(Struct, frozen=True):
    """A root macaroon and the discharges bound to it. Make one with `bind` or `parse_bundle`."""

    root: Macaroon
    discharges: tuple[Macaroon, ...] = ()

    def __post_init__(self) -> None:
        check_discharge_count(len(self.discharges))
        for discharge in self.discharges:
            if (discharge.scheme is FLY) != (self.root.scheme is FLY):
                raise FormatError("Fly tokens and other macaroons cannot share a bundle")

    def serialize(self, format: Format | None = None) -> str:
        """The macaroons joined by commas, root first. Mack's format holds them in one token."""
        macaroons = (self.root, *self.discharges)
        if format is None and all(each.format in ("v1", "v2") for each in macaroons):
            # Each keeps its own: peers refuse V1 for a discharge whose identifier is binary.
            return ",".join(each.serialize() for each in macaroons)
        return formats.to_text(macaroons, format or self.root.format)

    def authorization(self) -> str:
        """The value of an Authorization header."""
        if self.root.scheme is FLY:
            return f"FlyV1 {self.serialize()}"
        return f"Bearer {self.serialize('v2' if self.root.format == 'v2j' else None)}"


def bind(root: Macaroon, *discharges: Macaroon) -> Bundle:
    """Tie unbound discharges, nested ones too, to the root. Attenuate the root first."""
    unbound = Bundle(root, discharges)
    return Bundle(root, tuple(_bound(root, each) for each in unbound.discharges))


def _bound(root: Macaroon, discharge: Macaroon) -> Macaroon:
    if root.scheme is not FLY:
        signature = root.scheme.bind(root.signature, discharge.signature)
        return replace(discharge, signature=signature, scheme=root.scheme)
    if discharge.proof:
        return discharge  # Only the third party could have bound it.
    return discharge.attenuate(FlyCaveat.of(BIND_TO_PARENT, fly_binding(root.signature)))


def parse_bundle(
    token: str | bytes, *, scheme: Scheme = STANDARD, location: str | None = None
) -> Bundle:
    """Read a root macaroon and its bound discharges, or a whole Authorization header.

    A Fly header may hold the tokens of several services: `location` picks the root among them.
    """
    found = formats.read(Macaroon, token, scheme)
    if not found:
        raise FormatError("the token holds no macaroon")
    root = found.pop(_fly_root(found, location) if found[0].format == "fly" else 0)
    return Bundle(root, tuple(found))


def _fly_root(found: list[Macaroon], location: str | None) -> int:
    """Fly's tokens come in any order. The root is the first that is no discharge."""
    tickets = {caveat.id for each in found for caveat in each.third_party_caveats}
    for at, each in enumerate(found):
        if not each.proof and each.identifier not in tickets and location in (None, each.location):
            return at
    if location is not None:
        raise FormatError(f"the header holds no token for {quoted(location)}")
    return 0
