"""The names that conditions use for people."""

from collections.abc import Iterable

from broker.address import normalize_address
from broker.config import Settings
from broker.discharge.conditions.kinds import MemberOf, OneOf

_WHOLE_DOMAIN = "*@"


class Directory:
    """Its methods raise ValueError, with a message that repeats no name."""

    def __init__(self, settings: Settings) -> None:
        self._users = settings.users
        self._default_domain = settings.default_domain
        self._groups = {name: _group(members) for name, members in settings.groups.items()}

    def address(self, name: str) -> str:
        if "@" in name:
            return normalize_address(name)
        name = name.casefold()
        if name in self._users:
            return self._users[name]
        if self._default_domain:
            return normalize_address(f"{name}@{self._default_domain}")
        raise ValueError("a bare name is not in [users], and no default_domain is set")

    def member_of(self, names: Iterable[str]) -> MemberOf:
        """A group that does not exist has no members, but one of them must exist."""
        found = (self._groups.get(name.casefold()) for name in names)
        if groups := tuple(filter(None, found)):
            return MemberOf(groups)
        raise ValueError("no such group is in [groups]")


def _group(members: tuple[str, ...]) -> OneOf:
    wildcards = {member for member in members if member.startswith(_WHOLE_DOMAIN)}
    return OneOf(
        addresses=frozenset(members) - wildcards,
        domains=frozenset(member.removeprefix(_WHOLE_DOMAIN) for member in wildcards),
    )
