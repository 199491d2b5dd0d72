"""Checks on who may use each service, and on the services that stand behind the gate."""

import logging
from collections.abc import Mapping
from urllib.parse import urlsplit

from broker.config.errors import ConfigError
from broker.config.origins import is_loopback, origin_of
from broker.config.settings import Service, Settings
from broker.config.values import naming

logger = logging.getLogger("broker.config")

_ONLY_FOR_SITES = (
    *("public_paths", "guest_paths", "paths", "share", "tokens"),
    *("login_ttl", "max_days", "cross_origins", "signed_header"),
)
_ABOUT_PEOPLE = ("user", "email", "domain", "group", "is-member-of", "is-authenticated-user")


def check_site_keys(given: Mapping[str, object]) -> None:
    """A rule that nothing would enforce must not look as if it were in force."""
    if "gate" in given and "allow" not in given:
        hint = 'say who may enter, like allow = ["*@example.com"]; ["*"] admits anyone'
        raise ConfigError("gate is set without allow", hint)
    if "gate" not in given and (stray := [key for key in _ONLY_FOR_SITES if key in given]):
        hint = 'add gate = "https://wiki.example.com", or remove it'
        raise ConfigError(f"{stray[0]} has no effect without gate", hint)


def check_sites(settings: Settings) -> None:
    owners = {origin_of(settings.public_url): "the broker"}
    for site in settings.sites:
        with naming(f"services: {site.name}"):
            if owner := owners.get(site.gate):
                hint = "give each site a host of its own: the pages of one origin control it all"
                raise ConfigError(f"gate {site.gate} is also the origin of {owner}", hint)
        owners[site.gate] = site.name


def warn_about_services(settings: Settings) -> None:
    for service in settings.services.values():
        has_logins = service.redirect_uris or service.device
        if has_logins and service.allow is None and _requires_people(service):
            logger.warning(
                "services: %s: require binds only tickets, so anyone can log in; set allow",
                service.name,
            )
    hosts = {urlsplit(settings.public_url).hostname: "the broker"}
    for site in settings.sites:
        host = urlsplit(site.gate).hostname or ""
        if is_loopback(host):
            continue
        if site.gate.startswith("http:"):
            logger.warning("services: %s: gate is not https, so cookies can be read", site.name)
        if (other := hosts.setdefault(host, site.name)) != site.name:
            logger.warning(
                "services: %s: browsers send it the cookies of %s, which has the same host",
                site.name,
                other,
            )


def _requires_people(service: Service) -> bool:
    words = " ".join(service.require).lower().replace("=", " ").replace(":", " ").split()
    return any(word in _ABOUT_PEOPLE for word in words)
