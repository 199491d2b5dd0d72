"""Readers of the sections: users, groups, services, providers and domain overrides."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from msgspec.structs import replace

from broker.config import readers
from broker.config.errors import ConfigError
from broker.config.origins import origin_of, private_scheme
from broker.config.people import Names, bare_name, member, people
from broker.config.settings import GOOGLE_REL, PORTIER_REL, Link, Provider, Service, Settings
from broker.config.sites import check_site_keys
from broker.config.tables import by_name, misplaced, read_table, table
from broker.config.values import (
    Reader,
    choice,
    integer,
    lifetime,
    list_of,
    naming,
    shown,
    switch,
    text,
)

T = TypeVar("T")


def _path_rules(value: object) -> dict[str, tuple[str, ...]]:
    return _named(value, _rule_path, lambda _, entries: people(entries))


def _rule_path(value: object) -> str:
    if (path := text(value)) in SERVICE:
        raise ConfigError(
            f"{path} is a key of the service", hint="move it above [services.*.paths]"
        )
    return path


SERVICE: Mapping[str, Reader[Any]] = {
    "title": text,
    "secret": text,
    "assertion_keys": readers.pem_or_jwks,
    "origins": list_of(readers.origin),
    "redirect_uris": list_of(readers.redirect_uri, r"\s"),
    "post_logout_redirect_uris": list_of(readers.redirect_uri, r"\s"),
    "device": switch,
    "refresh_ttl": lifetime,
    "public_keys": list_of(readers.key),
    "shared_keys": list_of(readers.key),
    "require": list_of(text, r"\n"),
    "dialect": choice("bakery", "libmacaroons", "jmacaroons", "dcache", "mack"),
    "interaction": choice("browser", "email"),
    "accept_id_tokens": switch,
    "allow": people,
    "gate": readers.origin,
    "public_paths": list_of(text, r"\s"),
    "guest_paths": list_of(text, r"\s"),
    "paths": _path_rules,
    "share": people,
    "tokens": people,
    "login_ttl": lifetime,
    "max_days": integer(1, 3650, "a number of days"),
    "cross_origins": list_of(readers.origin),
    "signed_header": switch,
}
PROVIDER: Mapping[str, Reader[Any]] = {
    "issuer": readers.issuer,
    "client_id": text,
    "client_secret": text,
    "domains": list_of(readers.domain),
    "required": switch,
    "tenant": lambda value: text(value).lower(),
    "team_id": text,
    "key_id": text,
    "private_key": readers.pem,
}
LINK: Mapping[str, Reader[Any]] = {"rel": choice(PORTIER_REL, GOOGLE_REL), "href": readers.issuer}


def users(value: object) -> dict[str, str]:
    return _named(value, bare_name, lambda _, entry: readers.address(entry))


def groups(value: object) -> dict[str, tuple[str, ...]]:
    return _named(value, bare_name, lambda _, members: list_of(member)(members))


def services(value: object) -> dict[str, Service]:
    return _named(value, _identifier, _service)


def providers(value: object) -> dict[str, Provider]:
    return _named(value, lambda name: _identifier(name).lower(), _provider)


def domain_overrides(value: object) -> dict[str, tuple[Link, ...]]:
    return _named(value, readers.domain, lambda _, links: _links(links))


def resolve_names(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The groups and services, with addresses in place of the bare names in their lists."""
    groups, services = dict(fields.get("groups", {})), dict(fields.get("services", {}))
    names = Names(fields.get("users", {}), {}, fields.get("default_domain"))
    for name, members in groups.items():
        with naming(f"groups: {name}"):
            groups[name] = tuple(map(names.address, members))
    names = Names(names.users, groups, names.default_domain)
    for name, service in services.items():
        with naming(f"services: {name}"):
            services[name] = _with_addresses(service, names)
    return {"groups": groups, "services": services}


def _with_addresses(service: Service, names: Names) -> Service:
    def resolve(setting: str, entries: tuple[str, ...]) -> tuple[str, ...]:
        with naming(setting):
            return names.resolve(entries)

    return replace(
        service,
        allow=None if service.allow is None else resolve("allow", service.allow),
        share=resolve("share", service.share),
        tokens=resolve("tokens", service.tokens),
        paths={path: resolve(f"paths: {path}", who) for path, who in service.paths.items()},
    )


def _named(value: object, read_name: Reader[str], read: Callable[[str, object], T]) -> dict[str, T]:
    entries: dict[str, T] = {}
    for key, entry in table(value).items():
        # A plain word, such as `workers`, may well be meant as a name.
        if "_" in key and key in Settings.__struct_fields__:
            raise misplaced(key)
        name = read_name(key)
        if name in entries:
            raise ConfigError(f"{name} is listed twice", hint="remove one")
        with naming(name):
            entries[name] = read(name, entry)
    return entries


def _identifier(value: object) -> str:
    # With no colon in it, a service's name can never be taken for a website's origin.
    name = text(value)
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", name):
        raise ConfigError(
            f"{shown(name)} will not do as a name", hint="use letters, digits, '.', '_' and '-'"
        )
    return name


def _service(name: str, value: object) -> Service:
    fields = read_table(by_name(table(value)), SERVICE, Service.SECRETS | {"assertion_keys"})
    check_site_keys(fields)
    web_uris = [uri for uri in fields.get("redirect_uris", ()) if not private_scheme(uri)]
    origins = (*fields.get("origins", ()), *map(origin_of, web_uris))
    fields["origins"] = tuple(dict.fromkeys(origins))
    fields.setdefault("title", name)
    return Service(name, **fields)


def _provider(name: str, value: object) -> Provider:
    # Which keys a provider needs depends on its preset, so broker.login.providers checks that.
    return Provider(name, **read_table(by_name(table(value)), PROVIDER, Provider.SECRETS))


def _links(value: object) -> tuple[Link, ...]:
    links = []
    for entry in value if isinstance(value, list) else [value]:
        fields = read_table(by_name(table(entry)), LINK)
        if fields.keys() != LINK.keys():
            raise ConfigError("an entry is incomplete", hint="give it both rel and href")
        links.append(Link(**fields))
    return tuple(links)
