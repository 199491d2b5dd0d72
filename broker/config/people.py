"""Reading a list of people: names, addresses, `*@DOMAIN`, `group=NAME` and `*`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from broker.config import readers
from broker.config.errors import ConfigError, suggest
from broker.config.values import list_of, shown, text

EVERYONE = "*"
WHOLE_DOMAIN = "*@"
GROUP = "group="


def bare_name(value: object) -> str:
    name = text(value).casefold()
    if re.search(r"[@,\s]", name):
        raise ConfigError(f"{shown(name)} is no bare name", hint="leave out @, commas and spaces")
    return name


def member(value: object) -> str:
    # "*@example.com" has the form of an address, so it is normalised as one.
    entry = text(value)
    if "*" in entry and not entry.startswith(WHOLE_DOMAIN):
        raise ConfigError(f"{shown(entry)} has a stray *", hint="a whole domain is *@example.com")
    if entry.startswith("@"):
        raise ConfigError(f"{shown(entry)} is no address", hint="a whole domain is *@example.com")
    return readers.address(entry) if "@" in entry else bare_name(entry)


def _entry(value: object) -> str:
    entry = text(value)
    key, equals, name = entry.partition("=")
    if equals and key.strip().lower() == "group":
        return GROUP + bare_name(name)
    # `user=bob@example.com` is a valid address, but nobody means it as one.
    if equals and key.strip().lower() in ("user", "email", "domain"):
        hint = 'write an address alone, and a whole domain as "*@example.com"'
        raise ConfigError(f"{shown(entry)} is a ticket's condition", hint)
    return entry if entry == EVERYONE else member(entry)


people = list_of(_entry, r"[,\n]")


@dataclass(frozen=True, slots=True)
class Names:
    """What the names in a list can stand for."""

    users: Mapping[str, str]
    groups: Mapping[str, object]
    default_domain: str | None

    def resolve(self, entries: Iterable[str]) -> tuple[str, ...]:
        """The list with addresses in place of bare names. An unknown name is a ConfigError."""
        return tuple(map(self._resolve, entries))

    def address(self, name: str) -> str:
        if "@" in name:
            return name
        if name in self.users:
            return self.users[name]
        if self.default_domain is None:
            raise ConfigError(
                f"{shown(name)} is not in [users]",
                f'for the group, write "{GROUP}{name}"'
                if name in self.groups
                else suggest(
                    name, self.users, "add it there, write an address, or set default_domain"
                ),
            )
        return readers.address(f"{name}@{self.default_domain}")

    def _resolve(self, entry: str) -> str:
        if not entry.startswith(GROUP):
            return entry if entry == EVERYONE else self.address(entry)
        if (name := entry.removeprefix(GROUP)) not in self.groups:
            hint = suggest(name, self.groups, "add it there")
            raise ConfigError(f"the group {shown(name)} is not in [groups]", hint)
        return entry
