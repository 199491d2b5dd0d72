"""The settings about who may do what, in the form in which requests are judged."""

from collections.abc import Iterable
from dataclasses import dataclass

from broker.access.paths import Path
from broker.access.people import Directory, People
from broker.config import ConfigError, Service, Settings
from broker.config.people import EVERYONE
from broker.config.values import naming, shown

DAY = 86_400


@dataclass(frozen=True, slots=True)
class PathRule:
    written: str
    path: Path
    people: People


@dataclass(frozen=True, slots=True, eq=False)
class Site:
    """A service behind the gate."""

    name: str
    title: str
    origin: str
    members: People
    sharers: People
    token_holders: People
    public_paths: tuple[Path, ...]
    guest_paths: tuple[Path, ...]
    rules: tuple[PathRule, ...]
    cross_origins: frozenset[str]
    login_ttl: int
    max_days: int
    signed_header: bool

    def may_share(self, address: str) -> bool:
        return address in self.sharers and address in self.members

    def may_hold_tokens(self, address: str) -> bool:
        return address in self.token_holders and address in self.members


class Policy:
    """Raises ConfigError for a path that could never match."""

    def __init__(self, settings: Settings) -> None:
        self.directory = Directory(settings)
        self._members = {
            name: self.directory.people([EVERYONE] if service.allow is None else service.allow)
            for name, service in settings.services.items()
        }
        self.sites = {service.name: self._site(service) for service in settings.sites}

    def allows(self, service: str, address: str) -> bool:
        """Whether the service's `allow` admits the address. A service that is gone admits none."""
        return service in self._members and address in self._members[service]

    def _site(self, service: Service) -> Site:
        people = self.directory.people
        with naming(f"services: {service.name}"):
            rules = zip(service.paths.items(), _paths("paths", service.paths), strict=True)
            return Site(
                name=service.name,
                title=service.title,
                origin=service.gate,
                members=self._members[service.name],
                sharers=people(service.share),
                token_holders=people(service.tokens),
                public_paths=_paths("public_paths", service.public_paths),
                guest_paths=_paths("guest_paths", service.guest_paths),
                rules=tuple(PathRule(text, path, people(who)) for (text, who), path in rules),
                cross_origins=frozenset(service.cross_origins),
                login_ttl=service.login_ttl,
                max_days=service.max_days,
                signed_header=service.signed_header,
            )


def _paths(setting: str, texts: Iterable[str]) -> tuple[Path, ...]:
    paths = []
    for text in texts:
        try:
            # As a rule, "/admin/*" would guard only a file named *.
            if "*" in text:
                raise ValueError("there are no wildcards")
            paths.append(Path.parse(text))
        except ValueError as error:
            hint = 'write it like "/admin/", which covers all that lies below'
            raise ConfigError(f"{setting}: {shown(text)} will not do, as {error}", hint) from None
    return tuple(paths)
