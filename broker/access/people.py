"""Users, groups and lists of people."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from broker.address import domain_of, normalize_address
from broker.config import Settings
from broker.config.people import EVERYONE, GROUP, WHOLE_DOMAIN


@dataclass(frozen=True, slots=True)
class People:
    addresses: frozenset[str] = frozenset()
    domains: frozenset[str] = frozenset()
    groups: tuple["People", ...] = ()
    """Shared, not copied: a large group may stand in the lists of many sites."""
    everyone: bool = False

    def __contains__(self, address: str) -> bool:
        if self.everyone or address in self.addresses:
            return True
        for group in self.groups:
            if address in group:
                return True
        return bool(self.domains) and domain_of(address) in self.domains


class Directory:
    """Its methods raise ValueError, with a message that repeats no name."""

    def __init__(self, settings: Settings) -> None:
        self._users = settings.users
        self._default_domain = settings.default_domain
        self._groups = {name: _members(members) for name, members in settings.groups.items()}
        self._groups_by_member: defaultdict[str, list[str]] = defaultdict(list)
        for name, members in settings.groups.items():
            for member in members:
                self._groups_by_member[member].append(name)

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

    def groups_of(self, address: str) -> list[str]:
        """The names of the address's groups, sorted."""
        listed = self._groups_by_member.get
        return sorted({*listed(address, ()), *listed(WHOLE_DOMAIN + domain_of(address), ())})

    def people(self, entries: Collection[str]) -> People:
        """A list of people from the settings, which have resolved and checked its names."""
        names = [entry.removeprefix(GROUP) for entry in entries if entry.startswith(GROUP)]
        own = _members([each for each in entries if "@" in each])
        groups = tuple(self._groups[name] for name in names)
        return People(own.addresses, own.domains, groups, everyone=EVERYONE in entries)


def _members(members: Collection[str]) -> People:
    wildcards = {member for member in members if member.startswith(WHOLE_DOMAIN)}
    return People(
        addresses=frozenset(members) - wildcards,
        domains=frozenset(member.removeprefix(WHOLE_DOMAIN) for member in wildcards),
    )
