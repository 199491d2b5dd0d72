"""dCache's caveat language: `KEY:VALUE`, where a later caveat can only take rights away."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import PurePosixPath

from ..caveat import Caveat
from ..clearing import Checker, Verified, caveats_of
from ..errors import CaveatError, quoted
from ..expiry import Expiry, Time, expiry_of
from .activities import Activity
from .grant import DCacheGrant, DCacheUser
from .paths import TOP, descend, is_within, seen_from

Address = IPv4Address | IPv6Address

# These mean the same wherever they stand. The others depend on what came before them.
_IN_ANY_ORDER = frozenset({"activity", "before", "ip"})
_KEYS = _IN_ANY_ORDER | {"home", "id", "iid", "path", "root"}
_USER = re.compile(r"([0-9]{1,19});([0-9]{1,19}(?:,[0-9]{1,19})*);(.+)")


def clear_dcache(
    verified: Verified, *checkers: Checker, now: Time, ip: str | Address | None
) -> DCacheGrant:
    """Clear a bundle's dCache caveats for a client at `ip`, and return what they allow.

    Expiry is understood in every dialect. Any other caveat is refused unless one of `checkers`
    clears it. Mint with both `id:` and `iid:`, or a holder can supply the one that is missing.
    """
    verified.clear(Expiry(now), _is_dcache, *checkers)
    of_root, of_discharges = caveats_of(verified)
    for key, _ in _pairs(of_discharges):
        # Holders add to discharges too, and discharges have no order among themselves.
        if key not in _IN_ANY_ORDER:
            raise CaveatError(f"a discharge cannot carry a {key}: caveat")
    caveats, reading = of_root + of_discharges, _Reading(_client(ip))
    for key, value in _pairs(caveats):
        try:
            reading.add(key, value)
        except ValueError:
            raise CaveatError(f"the caveat {quoted(f'{key}:{value}')} is malformed") from None
    ends = (end for caveat in caveats if (end := expiry_of(caveat)) is not None)
    return reading.grant(min(ends, default=None))


def _pairs(caveats: list[Caveat]) -> Iterator[tuple[str, str]]:
    for caveat in caveats:
        if (text := caveat.text) and _is_dcache(text):
            key, _, value = text.partition(":")
            yield key, value


def _is_dcache(text: str) -> bool:
    key, colon, _ = text.partition(":")
    return bool(colon) and key in _KEYS


def _client(ip: str | Address | None) -> Address | None:
    try:
        address = ip_address(ip or "")
    except ValueError:
        return None  # A Unix socket, say. No ip: caveat holds for it.
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


class _Reading:
    """The caveats so far. All paths are the service's own, so a new root cannot move them."""

    def __init__(self, client: Address | None) -> None:
        self._client = client
        self._activities = frozenset(Activity)
        self._root = self._visible = self._home = TOP
        self._users: list[DCacheUser] = []
        self._issuer_ids: list[str] = []

    def add(self, key: str, value: str) -> None:
        """ValueError means that the value is malformed."""
        if not value:
            raise ValueError
        match key:
            case "activity":
                named = {Activity(name.strip()) for name in value.split(",")}
                self._activities &= named | {Activity.READ_METADATA}
            case "before":
                if expiry_of(Caveat(f"before:{value}".encode())) is None:
                    raise ValueError
            case "ip":
                self._check_client(value)
            case "path":
                self._visible = descend(self._visible, value)
            case "root":
                self._change_root(descend(self._root, value))
            case "home":
                self._home = descend(self._root, value)
            case "id":
                self._users.append(_user(value))
            case "iid":
                self._issuer_ids.append(value)

    def grant(self, expires: float | None) -> DCacheGrant:
        if len(self._users) != 1 or len(self._issuer_ids) != 1:
            raise CaveatError("the macaroon must have exactly one id: and one iid: caveat")
        return DCacheGrant(
            user=self._users[0],
            issuer_id=self._issuer_ids[0],
            root=PurePosixPath(self._root),
            path=PurePosixPath(seen_from(self._root, self._visible)),
            home=PurePosixPath(seen_from(self._root, self._home)),
            activities=self._activities,
            expires=expires,
        )

    def _check_client(self, value: str) -> None:
        networks = [ip_network(each.strip(), strict=False) for each in value.split(",")]
        if self._client is None or not any(self._client in network for network in networks):
            raise CaveatError("the macaroon cannot be used from this IP address")

    def _change_root(self, root: str) -> None:
        if is_within(root, self._visible):
            self._visible = root
        elif not is_within(self._visible, root):
            raise CaveatError("the macaroon's root lies outside its visible path")
        if not is_within(self._home, root):
            self._home = root
        self._root = root


def _user(value: str) -> DCacheUser:
    if not (found := _USER.fullmatch(value)):
        raise ValueError
    uid, gids, name = found.groups()
    return DCacheUser(int(uid), tuple(map(int, gids.split(","))), name)
