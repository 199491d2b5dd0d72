"""Users and groups: the names that settings and conditions use for people."""

from collections.abc import Iterable
from dataclasses import dataclass

from broker.address import domain_of, normalize_address
from broker.config import Settings

_WHOLE_DOMAIN = "*@"


@dataclass(frozen=True, slots=True)
class People:
    addresses: frozenset[str] = frozenset()
    domains: frozenset[str] = frozenset()

    def __contains__(self, address: str) -> bool:
        return address in self.addresses or domain_of(address) in self.domains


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

    def groups(self, names: Iterable[str]) -> tuple[People, ...]:
        """A group that does not exist has no members, but one of them must exist."""
        found = (self._groups.get(name.casefold()) for name in names)
        if groups := tuple(filter(None, found)):
            return groups
        raise ValueError("no such group is in [groups]")


def _group(members: tuple[str, ...]) -> People:
    wildcards = {member for member in members if member.startswith(_WHOLE_DOMAIN)}
    return People(
        addresses=frozenset(members) - wildcards,
        domains=frozenset(member.removeprefix(_WHOLE_DOMAIN) for member in wildcards),
    )
